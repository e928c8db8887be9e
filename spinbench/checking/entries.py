"""Runs a check's engines, and makes the entries of a baseline from their results."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from comparisons.checking.baseline import Entry, Replay
from comparisons.checking.sharp import changed_exactly
from comparisons.studies import Case
from spinbench.checking.keys import fingerprint, problem_keys, procedure_keys, reference_keys
from spinbench.checking.replays import ReplayPlan, replay_plans
from spinbench.checking.selection import Item, Selection, case_name
from spinbench.execution.runner import Runner
from spinbench.execution.tasks import Outcome, Task
from spinbench.suites.spectra import collect, compute_cases
from spinmodel.errors import Failure

Outcomes = Mapping[Task, Outcome]

# With no seed, their errors are estimates that every run repeats, and no noise.
_REPEATING_FAMILIES = ("exact", "dmrg", "series", "spin waves")
# What a classical estimate says of its own error is compared, as error bars are.
_DOUBTS = ("doubt", "weight_doubt", "l1_estimate", "grid_error")


def rerun(
    items: Iterable[Item], stored: list[Entry], runner: Runner, tolerance: float
) -> list[Entry]:
    """All but the references, each with the options that the baseline fitted for it."""
    before = {entry.key: entry for entry in stored}
    items = [_with(item, before[item.key].fitted) if item.key in before else item for item in items]
    plans = {
        plan: replay
        for item in items
        if item.key in before
        for plan in replay_plans(item)
        if (replay := before[item.key].replay_at(plan.kT))
    }
    spectra = [task for item in items for task in item.job.tasks]
    outcomes = runner.run(spectra + [plan.tasks[0] for plan in plans])
    doubtful = [
        plan
        for plan, replay in plans.items()
        if not _repeats(replay, plan.result(outcomes), before[plan.item.key], tolerance)
    ]
    outcomes |= runner.run([task for plan in doubtful for task in plan.tasks[1:]])

    entries = []
    for item in items:
        case = Case(item.case.problem, None)
        collect(case, item.job, outcomes)
        entries.append(_entry(item, case, plans, outcomes))
    return entries


def new_baseline(selection: Selection, runner: Runner) -> list[Entry]:
    """Every spectrum, with the references and all replays; a `Failure` if an engine breaks."""
    cases = compute_cases(selection.suite, runner)
    entries = []
    for study in selection.suite.studies:
        for plan in study.cases:
            case = cases[plan]
            for missing in (*case.missing, *plan.lacking_in_files()):
                if not missing.declined:
                    raise not_written(missing.label, missing.reason)
            if plan.reference and plan.reference.label in case.results:
                label = plan.reference.label
                entries.append(
                    Entry(
                        case=case_name(study.name, plan),
                        label=label,
                        problem=fingerprint(plan.problem),
                        is_reference=True,
                        spectrum=case.spectra.get(label),
                        moments=case.moments.get(label),
                        procedure=reference_keys(plan.reference),
                    )
                )

    items = [_with(item, _fitted(item, cases[item.case])) for item in selection.items]
    plans = [
        plan for item in items if _has_errors(item, cases[item.case]) for plan in replay_plans(item)
    ]
    outcomes = runner.run([task for plan in plans for task in plan.tasks])
    # An engine may decline a replay's problem, and one without errors needs none.
    results = {plan: plan.result(outcomes) for plan in plans}
    usable = [
        plan
        for plan, replay in results.items()
        if not replay.failure and replay.runs[0].errors.any()
    ]
    return entries + [_entry(item, cases[item.case], usable, outcomes) for item in items]


def not_written(label: str, reason: str) -> Failure:
    return Failure(f"the baseline was not written: {label}: {reason}")


def _repeats(stored: Replay, again: Replay, entry: Entry, tolerance: float) -> bool:
    if again.failure:
        return False
    first = (stored.runs[0], again.runs[0])
    return changed_exactly(*first, entry.checked, tolerance, is_stand_in=False) is None


def _fitted(item: Item, case: Case) -> dict[str, float]:
    spectrum, calibration = case.spectra.get(item.job.label), item.job.calibration
    if spectrum is None or calibration is None:
        return {}
    return {calibration.option: spectrum.inputs["options"][calibration.option]}


def _with(item: Item, fitted: Mapping[str, float]) -> Item:
    return replace(item, job=item.job.with_options(**fitted)) if item.job.calibration else item


def _has_errors(item: Item, case: Case) -> bool:
    spectrum = case.spectra.get(item.job.label)
    return spectrum is not None and bool(spectrum.errors.any())


def _entry(item: Item, case: Case, plans: Iterable[ReplayPlan], outcomes: Outcomes) -> Entry:
    label, problem = item.job.label, item.case.problem
    missing = [
        each for each in (*case.missing, *item.case.lacking_in_files()) if each.label == label
    ]
    entry = Entry(
        case=item.name,
        label=label,
        problem=fingerprint(problem),
        is_reference=False,
        spectrum=case.spectra.get(label),
        fitted=_fitted(item, case),
        reason=" ".join(each.reason for each in missing),
        replays=tuple(plan.result(outcomes) for plan in plans if plan.item is item),
        keys=problem_keys(item.study, problem),
        procedure=procedure_keys(item.case, item.job),
        is_broken=any(each.failed for each in missing),
    )
    if item.job.data is not None:
        spectrum = case.in_own_unit(label)
        spectrum = replace(spectrum, kT=np.array(case.own_kT(spectrum.kT)))
        return replace(entry, spectrum=spectrum, is_file=True)
    engine = item.job.tasks[0].engine
    repeats = engine.family in _REPEATING_FAMILIES and not engine.takes("seed")
    reported = entry.spectrum.diagnostics if entry.spectrum and engine.kind == "classical" else {}
    doubts = [name for name in _DOUBTS if name in reported and name not in engine.checked]
    return replace(entry, checked=(*engine.checked, *doubts), repeats=repeats)
