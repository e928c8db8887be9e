"""The spectra and fits that a check covers, and the engines that compute them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from comparisons.checking.baseline import Key
from spinbench.execution.tasks import make_tasks
from spinbench.registry import find_engine
from spinbench.suites.keys import Source, StudyEntry
from spinbench.suites.plan import CasePlan, Job, Suite, load_suite
from spinmodel import Engine, InputError
from spinmodel.errors import unknown_name
from spinmodel.files.schema import match_name
from spinmodel.files.text import parse_temperatures
from spinmodel.measurement.probe import COMPONENT_AXES

_ONLY_IF_TAKEN = {"samples", "seed"}  # as in a suite, an engine without these does not get them


@dataclass(frozen=True, eq=False)
class Item:
    """One engine or file in the case `name`. `job` is `own`, or a stand-in's version of it."""

    study: str
    name: str
    case: CasePlan
    job: Job
    own: Job

    @property
    def key(self) -> Key:
        return self.name, self.job.label


@dataclass(frozen=True, eq=False)
class Fit:
    """The calibration of a `job`, or with none the study's `fit`. `label` is the engine's."""

    study: str
    case_name: str
    case: CasePlan
    label: str
    job: Job | None

    @property
    def name(self) -> str:
        fitted = self.job.calibration.option if self.job and self.job.calibration else "parameters"
        return f"{self.case_name}, fit of {fitted}"

    @property
    def key(self) -> Key:
        return self.name, self.label


@dataclass(frozen=True)
class Selection:
    """The `suite` as it is to run, with its `items` and `fits`.

    `labels` are those asked for; none means all. `stand_ins` are the labels that another engine
    runs, and `beyond_stand_in` the keys of what it lacks the means for.
    """

    suite: Suite
    items: tuple[Item, ...]
    fits: tuple[Fit, ...]
    labels: frozenset[str]
    stand_ins: frozenset[str]
    beyond_stand_in: tuple[Key, ...]

    @property
    def keys(self) -> list[Key]:
        return [item.key for item in self.items] + [fit.key for fit in self.fits]

    def without(self, keys: Sequence[Key]) -> "Selection":
        items = tuple(item for item in self.items if item.key not in keys)
        return replace(self, items=items, fits=tuple(f for f in self.fits if f.key not in keys))


def select(source: str | PathLike[str], engines: Sequence[str], seed: int | None) -> Selection:
    """Each of `engines` is LABEL, LABEL=NAME, or a further engine for every study."""
    whole = load_suite(source)
    folder = whole.path.parent
    labels, stand_ins, added = _parsed(engines, whole)

    def edit(entry: StudyEntry) -> StudyEntry:
        changes: dict[str, Any] = {} if seed is None else {"seed": seed}
        if engines:
            changes["engines"] = added + [s for s in entry.engines if _label(s, folder) in labels]
            if entry.fit and find_engine(entry.fit.engine, folder).name not in labels:
                changes["fit"] = None
            if not changes["engines"] and not changes.get("fit", entry.fit):
                changes["reference"] = []
        return entry.model_copy(update=changes)

    suite = load_suite(source, edit) if engines or seed is not None else whole
    found = {label: find_engine(name, folder) for label, name in stand_ins.items()}
    studies, items = [], []
    fits: list[Fit] = []
    beyond: list[Key] = []
    for study in suite.studies:
        cases = []
        for name, plan in _named_cases(study.name, study.cases, folder):
            jobs = {own: _run_by(found.get(own.label), own, plan) for own in plan.engines}
            case = replace(plan, engines=tuple(job for job in jobs.values() if job))
            cases.append(case)
            for own, job in jobs.items():
                calibrations = (
                    [Fit(study.name, name, case, own.label, job or own)] if own.calibration else []
                )
                if job is None:
                    beyond += [(name, own.label), *(fit.key for fit in calibrations)]
                else:
                    items.append(Item(study.name, name, case, job, own))
                    fits += calibrations
            if own_fit := _fit_of_parameters(study.name, name, case, folder):
                if stand_in_fit := _fitted_by(own_fit, stand_ins, folder):
                    fits.append(stand_in_fit)
                else:
                    beyond.append(own_fit.key)
        studies.append(replace(study, cases=tuple(cases)))
    return Selection(
        replace(suite, studies=tuple(studies)),
        tuple(items),
        tuple(fits),
        frozenset({*labels, *(str(source.label) for source in added)}),
        frozenset(stand_ins),
        tuple(beyond),
    )


def case_name(study: str, plan: CasePlan) -> str:
    """It stays the same when other cases are added to the study. Baselines store it."""
    values, size = plan.problem.model.parameters, plan.problem.size
    gridded = (match_name("parameter", name, values) for name in plan.entry.parameters)
    parts = [study, *(f"{name} = {values[name]:.12g}" for name in gridded)]
    return ", ".join([*parts, f"size {size if size.is_tilted else str(size).replace(',', 'x')}"])


def _parsed(engines: Sequence[str], suite: Suite) -> tuple[set[str], dict[str, str], list[Source]]:
    """The suite's labels that are asked for, the stand-in of each that has one, and new engines."""
    folder = suite.path.parent
    known = {job.label for case in suite.cases for job in case.engines}
    known |= {find_engine(c.entry.fit.engine, folder).name for c in suite.cases if c.entry.fit}
    labels, stand_ins, added = set(), {}, []
    for text in engines:
        label, _, name = text.partition("=")
        if label in known:
            labels.add(label)
            if name:
                stand_ins[label] = name
        elif name:
            raise InputError(unknown_name("label", label, sorted(known)))
        else:
            added.append(Source(name=label, label=find_engine(label).name, may_decline=True))
    return labels, stand_ins, added


def _label(source: Source, folder: Path) -> str:
    if source.file:
        return source.label or Path(source.file).stem
    return source.label or find_engine(str(source.name), folder).name


def _named_cases(
    study: str, plans: Sequence[CasePlan], folder: Path
) -> Iterator[tuple[str, CasePlan]]:
    """A fit shows only a change that is beyond its noise. So a case with a `fit` is followed by one
    that has the spectrum of the fit's engine, which the sharp tiers can judge."""
    for plan in plans:
        name, entry = case_name(study, plan), plan.entry
        yield name, plan
        if entry.fit is None:
            continue
        kT = parse_temperatures(entry.fit.kT, plan.problem.model.energy_unit)
        problem, engine = replace(plan.problem, kT=kT), find_engine(entry.fit.engine, folder)
        tasks = make_tasks(
            engine, problem, entry.fit.options, samples=entry.samples, seed=entry.seed
        )
        job = Job(engine.name, tuple(tasks), may_decline=True)
        without_fit = entry.model_copy(update={"fit": None})
        yield f"{name}, as the fit's engine", CasePlan(without_fit, problem, None, (job,))


def _fit_of_parameters(study: str, name: str, plan: CasePlan, folder: Path) -> Fit | None:
    step = plan.entry.fit
    return Fit(study, name, plan, find_engine(step.engine, folder).name, None) if step else None


def _fitted_by(fit: Fit, stand_ins: Mapping[str, str], folder: Path) -> Fit | None:
    """The study's `fit` by its engine's stand-in, or None if that lacks the means."""
    plan, step = fit.case, fit.case.entry.fit
    if step is None or fit.label not in stand_ins:
        return fit
    name = stand_ins[fit.label]
    options = _options_for(find_engine(name, folder), step.options, plan)
    if options is None:
        return None
    step = step.model_copy(update={"engine": name, "options": options})
    return replace(fit, case=replace(plan, entry=plan.entry.model_copy(update={"fit": step})))


def _run_by(stand_in: Engine[Any] | None, own: Job, plan: CasePlan) -> Job | None:
    """The job for another engine, or None if that lacks the means."""
    if stand_in is None:
        return own
    given = own.tasks[0].options.model_dump(exclude_unset=True) if own.tasks else {}
    options = _options_for(stand_in, given, plan)
    if options is None:
        return None
    tasks = make_tasks(
        stand_in, plan.problem, options, samples=plan.entry.samples, seed=plan.entry.seed
    )
    return replace(own, tasks=tuple(tasks), data=None)


def _options_for(
    stand_in: Engine[Any], given: Mapping[str, Any], plan: CasePlan
) -> dict[str, Any] | None:
    """None if it lacks an option, a term or a probe that the case needs."""
    problem = plan.problem
    needs_probe = problem.powder or problem.off_grid or problem.component not in COMPONENT_AXES
    if needs_probe and not stand_in.reads_probe:
        return None
    if problem.model.further_terms and not stand_in.reads_terms:
        return None
    if not stand_in.takes(*(given.keys() - _ONLY_IF_TAKEN)):
        return None
    return {name: value for name, value in given.items() if stand_in.takes(name)}
