"""Repeats a suite's fits against the references that a baseline stores, and makes their entries."""

import math
from collections.abc import Callable, Sequence

from comparisons.checking.baseline import Entry, Fitted
from comparisons.studies import Case, Missing
from spinbench.checking.keys import fingerprint, problem_keys, procedure_keys
from spinbench.checking.selection import Fit
from spinbench.execution.runner import Runner
from spinbench.suites.keys import StudyEntry
from spinbench.suites.spectra import compute_jobs
from spinmodel import Spectrum, SpinbenchError

FitParameters = Callable[[Case, StudyEntry], None]
"""Does a study's `fit` as `run` does, and puts the results into the case."""


def fit_entries(
    fits: Sequence[Fit], stored: list[Entry], runner: Runner, fit_parameters: FitParameters
) -> list[Entry]:
    references = {entry.case: entry for entry in stored if entry.is_reference}
    cases = {fit: _with_reference(fit, references.get(fit.case_name)) for fit in fits}
    compute_jobs([(case, fit.job.first_run) for fit, case in cases.items() if fit.job], runner)
    entries = []
    for fit, case in cases.items():
        if fit.job:
            estimates = _calibration(fit, case)
        else:
            fit_parameters(case, fit.case.entry)
            estimates = _parameters(case)
        entries.append(
            Entry(
                case=fit.name,
                label=fit.label,
                problem=fingerprint(case.problem),
                is_reference=False,
                spectrum=None,
                reason=" ".join(missing.reason for missing in case.missing),
                keys=problem_keys(fit.study, case.problem),
                procedure=procedure_keys(fit.case, fit.job),
                estimates=estimates,
                is_broken=any(missing.failed for missing in case.missing),
            )
        )
    return entries


def _with_reference(fit: Fit, stored: Entry | None) -> Case:
    """A stored spectrum lacks the record of its inputs, from which a fit takes the cluster."""
    job, problem = fit.case.reference, fit.case.problem
    assert job is not None  # a suite is refused a fit without one
    result = job.data or (stored and (stored.spectrum or stored.moments))
    case = Case(problem, job.label)
    if stored and stored.moments:
        case.moments[job.label] = stored.moments
    elif isinstance(result, Spectrum):
        for task in job.tasks[:1]:
            result = task.engine.stamp(result, problem, task.options)
        case.spectra[job.label] = result
    return case


def _calibration(fit: Fit, case: Case) -> dict[str, Fitted]:
    if not (fit.job and fit.job.calibration and fit.label in case.spectra):
        return {}
    option = fit.job.calibration.option
    try:
        _, found = fit.job.calibration.fit(case.spectra[fit.label], case.reference_spectrum)
    except SpinbenchError as error:
        case.missing.append(Missing.because(fit.label, error, f"{option} cannot be fitted: "))
        return {}
    # Its error takes the temperatures to be independent, but they may share their random numbers.
    if_correlated = math.sqrt(len(found.kT))
    return {
        option if name == found.used else f"{option} ({name})": Fitted(
            each.value, if_correlated * each.error
        )
        for name, each in found.scales.items()
    }


def _parameters(case: Case) -> dict[str, Fitted]:
    """An error holds the misfit too. Only the part that the engine's samples give is noise."""
    return {
        f"{name} ({found.method})": Fitted(each.value, found.noise.get(name, each.error))
        for found in case.parameter_fits
        for name, each in found.parameters.items()
    }
