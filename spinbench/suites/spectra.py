"""Computes the spectra that a suite asks for."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from comparisons.moment_metrics import has_line_shape, where_converged
from comparisons.studies import Case, Missing
from spinbench.execution.runner import Runner
from spinbench.execution.tasks import Outcome, Task
from spinbench.suites.plan import CasePlan, Job, Suite
from spinmodel import Moments, Spectrum, SpinbenchError
from spinmodel.arrays import read_only
from spinmodel.measurement.spectrum import join_temperatures
from spinmodel.moments.in_diagnostics import moments_in
from spinmodel.moments.integrals import join_moments


def compute_cases(
    suite: Suite, runner: Runner, *, line_shapes: bool = False
) -> dict[CasePlan, Case]:
    """Every spectrum, in two rounds: the second repeats those that the first has calibrated.

    A series that is a reference gives its moments. With `line_shapes` it gives spectra, and goes
    first, since it decides the resolution at which the engines are run.
    """
    cases = {
        plan: Case(plan.problem, plan.reference.label if plan.reference else None)
        for plan in suite.cases
    }
    series = [(case, job) for plan, case in cases.items() if (job := _series_of(plan))]
    if line_shapes:
        _compute_line_shapes(series, runner)
    jobs = {plan: _jobs_left(plan, case) for plan, case in cases.items()}
    first = [(case, job.first_run) for plan, case in cases.items() for job in jobs[plan]]
    compute_jobs(first, runner)
    again = [pair for plan, case in cases.items() for pair in _calibrated(case, jobs[plan])]
    compute_jobs(again, runner)
    for plan, case in cases.items():  # back in the suite's order
        case.spectra = {
            j.label: case.spectra[j.label] for j in plan.jobs if j.label in case.spectra
        }
    return cases


def _series_of(plan: CasePlan) -> Job | None:
    """The reference, if it limits the resolution."""
    job = plan.reference
    return job if job and job.tasks and job.tasks[0].engine.limits_resolution else None


def _compute_line_shapes(pairs: list[tuple[Case, Job]], runner: Runner) -> None:
    """Keep each reference where it has converged, and its moments alone if that is nowhere."""
    outcomes = runner.run([task for _, job in pairs for task in job.tasks])
    for case, job in pairs:
        found = _joined(job.tasks, outcomes)
        if not isinstance(found, Spectrum):
            if not all(outcomes[task].refused for task in job.tasks):
                collect(case, job, outcomes)
        elif (has_shape := has_line_shape(found)).any():
            widths = np.where(has_shape, found.widths, case.problem.fwhm)
            case.spectra[job.label] = where_converged(found).with_widths(widths)
        else:
            case.moments[job.label] = moments_in(found)


def _jobs_left(plan: CasePlan, case: Case) -> list[Job]:
    """After a series has been asked for its line shapes, or in place of that."""
    series = _series_of(plan)
    if series is None:
        return list(plan.jobs)
    if series.label in case.spectra:
        return [_at_resolution_of(case.spectra[series.label], job) for job in plan.engines]
    if series.label in case.moments or case.missing:
        return list(plan.engines)
    tasks = tuple(replace(task, for_moments=True) for task in series.tasks)
    return [replace(series, tasks=tasks), *plan.engines]


def _at_resolution_of(reference: Spectrum, job: Job) -> Job:
    """The job under the same Gaussian at each kT. A file is broadened when it is compared."""
    width_at = dict(zip(reference.kT.tolist(), reference.widths.tolist(), strict=True))
    tasks = []
    for task in job.tasks:
        for fwhm, kT in itertools.groupby(task.problem.kT.tolist(), width_at.__getitem__):
            problem = replace(task.problem, kT=read_only(list(kT)), fwhm=fwhm)
            tasks.append(replace(task, problem=problem))
    return replace(job, tasks=tuple(tasks))


def compute_jobs(pairs: list[tuple[Case, Job]], runner: Runner) -> None:
    tasks = [task for _, job in pairs for task in job.tasks]
    outcomes = runner.run(tasks, lines=any(map(_has_exact_gap, tasks)))
    for case, job in pairs:
        collect(case, job, outcomes)


def collect(case: Case, job: Job, outcomes: dict[Task, Outcome]) -> None:
    """Put the job's spectrum into its case, or the reason why it is missing."""
    case.spectra.pop(job.label, None)
    result = job.data or _joined(job.tasks, outcomes)
    if isinstance(result, Moments):
        case.moments[job.label] = result
    elif result is not None:
        case.spectra[job.label] = result
    errors = {outcomes[task].error: outcomes[task].refused for task in job.tasks}
    for error, refused in errors.items():
        missing = Missing(job.label, error, job.may_decline and refused)
        if error and missing not in case.missing:
            case.missing.append(missing)


def _joined(tasks: Sequence[Task], outcomes: dict[Task, Outcome]) -> Spectrum | Moments | None:
    """The temperatures that succeeded. Lines are kept only where they are bands or give a gap."""
    parts: list[Any] = [outcomes[task].result for task in tasks if outcomes[task].result]
    if not parts:
        return None
    if tasks[0].for_moments:
        return join_moments(parts)
    joined = join_temperatures(parts)
    keeps_lines = not tasks[0].engine.finite or _has_exact_gap(tasks[0])
    return joined if keeps_lines else replace(joined, lines=None)


def _has_exact_gap(task: Task) -> bool:
    """Whether it gives a cluster's exact lines at kT = 0. Those are few, and they tell apart the
    modes that the broadening joins."""
    engine, problem = task.engine, task.problem
    return engine.finite and not problem.kT.any() and engine.resolution(problem, task.options) == 0


def _calibrated(case: Case, jobs: list[Job]) -> list[tuple[Case, Job]]:
    """Fit the options that are to be fitted, and return the jobs to run again with them."""
    pairs = []
    for job in jobs:
        if job.calibration is None or job.label not in case.spectra:
            continue
        option, first_run = job.calibration.option, case.spectra.pop(job.label)
        try:
            value, found = job.calibration.fit(first_run, case.reference_spectrum)
        except SpinbenchError as error:
            case.missing.append(Missing.because(job.label, error, f"{option} cannot be fitted: "))
            continue
        case.calibrations[job.label] = found
        pairs.append((case, job.with_options(**{option: value})))
    return pairs
