"""From a suite file to the problems that it poses and the tasks that answer them."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from comparisons.alignment import in_unit
from comparisons.studies import Case, Missing
from spinbench.execution.tasks import Task, make_tasks
from spinbench.materials.studies import Question, studies_for
from spinbench.registry import find_engine, require_spectrum
from spinbench.suites.keys import QPath, Source, StudyEntry, SuiteFile, Where, as_in_a_file
from spinbench.suites.temperature_scale import Calibration, split_calibration
from spinmodel import InputError, Model, Moments, Problem, Spectrum, load_model
from spinmodel.arrays import Floats
from spinmodel.errors import at_place
from spinmodel.files.schema import match_name
from spinmodel.files.text import parse_temperatures, read_text
from spinmodel.files.toml_text import read_toml
from spinmodel.hamiltonian.shape import Shape
from spinmodel.measurement.problem import parse_q
from spinmodel.model_files.loading import find_file
from spinmodel.moments.files import load_result

PRESETS = Path(__file__).parent
_MOST_CASES = 10_000

SuiteSource = str | PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Job:
    """One labelled spectrum of a case: `tasks` to compute, or `data` from a file.

    With a `calibration`, the tasks run twice: the second time with the option that it fitted.
    """

    label: str
    tasks: tuple[Task, ...] = ()
    data: Spectrum | Moments | None = None
    may_decline: bool = False
    calibration: Calibration | None = None

    @property
    def first_run(self) -> "Job":
        """The job itself, or as much of it as its calibration needs."""
        if self.calibration is None:
            return self
        kT = np.concatenate([task.problem.kT for task in self.tasks])
        needed = self.calibration.temperatures(kT)
        tasks = (task for task in self.tasks if np.isin(task.problem.kT, needed).any())
        return replace(self, tasks=tuple(tasks))

    def with_options(self, **changes: Any) -> "Job":
        tasks = (
            replace(t, options=t.engine.parse_options(t.options.model_dump() | changes))
            for t in self.tasks
        )
        return replace(self, tasks=tuple(tasks))


@dataclass(frozen=True, eq=False)
class CasePlan:
    """One point of a study's grid of parameters and sizes, at all of its temperatures."""

    entry: StudyEntry
    problem: Problem
    reference: Job | None
    engines: tuple[Job, ...]

    @property
    def jobs(self) -> tuple[Job, ...]:
        return (self.reference, *self.engines) if self.reference else self.engines

    def lacking_in_files(self) -> list[Missing]:
        """The files that lack some of the case's temperatures."""
        case, found = Case(self.problem, None), []
        for job in self.jobs:
            data: Any = job.data
            if data is None:
                continue
            has = case.own_kT(in_unit(data, self.problem.model.energy_unit).kT)
            if lacking := [kT for kT in self.problem.kT.tolist() if kT not in has]:
                reason = (
                    f"the file has no kT = {', '.join(f'{kT:g}' for kT in lacking)}. Add that to "
                    "it, or give it `may_decline = true`."
                )
                found.append(Missing(job.label, reason, declined=job.may_decline))
        return found


@dataclass(frozen=True, eq=False)
class StudyPlan:
    name: str
    cases: tuple[CasePlan, ...]


@dataclass(frozen=True, eq=False)
class Suite:
    path: Path
    file: SuiteFile
    studies: tuple[StudyPlan, ...]
    data: dict[str, Any]
    text: str

    @property
    def cases(self) -> list[CasePlan]:
        return [case for study in self.studies for case in study.cases]

    @property
    def data_files(self) -> list[Path]:
        studies = self.file.resolved_studies()
        sources = [source for study in studies for source in (*study.reference, *study.engines)]
        return [self.path.parent / source.file for source in sources if source.file]


def load_suite(
    source: SuiteSource, edit: Callable[[StudyEntry], StudyEntry] = lambda entry: entry
) -> Suite:
    """Read a suite's file, preset or dict, and check all that can be checked without computing.

    `edit` changes each study first, as the command line's overrides do.
    """
    if isinstance(source, Mapping):
        data, source = as_in_a_file(source), "suite"
        path, text = Path(source), tomli_w.dumps(data)  # it names files from the current folder
    else:
        path = find_file("suite", source, PRESETS)
        data, text = read_toml(path), read_text(path)
    file = SuiteFile.parse(data, source)
    studies: list[StudyPlan] = []
    for number, entry in enumerate(
        [*_of_materials(file, path.parent), *file.resolved_studies()], 1
    ):
        with at_place(f"{source}: studies #{number}" if file.studies else str(source)):
            cases = tuple(_cases(edit(entry), path.parent))
            _check_files(cases)
        name = entry.name or cases[0].problem.model.name
        if any(study.name == name for study in studies):
            name = f"{name} ({number})"
        studies.append(StudyPlan(name, cases))
    return Suite(path, file, tuple(studies), data, text)


def selected(where: Where, model: Model, size: Shape) -> bool:
    """Whether the model's parameters, and the first number of `size`, are among those listed."""
    values = {**model.parameters, "size": size.edges[0, 0]}
    return all(
        np.isclose(values[match_name("parameter", name, values)], allowed, rtol=1e-9, atol=0).any()
        for name, allowed in where.items()
    )


def _model(source: str | dict[str, Any], folder: Path) -> Model:
    """From a table, a file beside the suite, or a preset."""
    if isinstance(source, dict):
        return load_model(source)
    beside = folder / source
    return load_model(beside if beside.is_file() or beside.suffix else source)


def _of_materials(file: SuiteFile, folder: Path) -> Iterator[StudyEntry]:
    for number, material in enumerate(file.materials, 1):
        with at_place(f"materials #{number}"):
            model, asked = _model(material.model, folder), material.model_dump(exclude={"model"})
            for study in studies_for(Question.of(model, material.model, **asked)):
                yield StudyEntry.parse(study | {"name": f"{model.name}: {study['name']}"}, "study")


def _cases(entry: StudyEntry, folder: Path) -> Iterator[CasePlan]:
    sizes = entry.sizes or ([entry.size] if entry.size else [])
    for key, value in (("model", entry.model), ("size", sizes)):
        if not value:
            raise InputError(f"`{key}` is required; add it")
    if not (entry.engines or entry.reference or "engines" in entry.model_fields_set):
        raise InputError('nothing to compute; add engines = ["gll-sc"] and reference = "ed"')
    if (count := len(sizes) * math.prod(map(len, entry.parameters.values()))) > _MOST_CASES:
        raise InputError(f"the grid has {count:,} points, over {_MOST_CASES:,}; make it coarser")
    base = _model(entry.model or "", folder)
    grids = (dict.fromkeys(map(str, grid)) for grid in entry.parameters.values())
    for values, size in itertools.product(itertools.product(*grids), dict.fromkeys(sizes)):
        problem = Problem.of(
            load_model(base, dict(zip(entry.parameters, values, strict=True))),
            size,
            periodic=not entry.open,
            kT=entry.kT,
            q=_path(entry.q, size) if isinstance(entry.q, QPath) else entry.q,
            component=entry.component,
            omega=entry.omega,
            eta=entry.eta,
            fwhm=entry.fwhm,
            powder=entry.powder,
            directions=entry.directions,
            off_grid=entry.off_grid,
        )
        references, engines = (
            [
                _job(source, entry, problem, folder, is_reference=is_reference)
                for source in sources
                if selected(source.where, problem.model, size)
            ]
            for sources, is_reference in ((entry.reference, True), (entry.engines, False))
        )
        case = CasePlan(entry, problem, references[0] if references else None, tuple(engines))
        _check_case(case, folder)
        yield case


def _path(path: QPath, size: Shape) -> Floats:
    start, stop = parse_q(path.start)[0], parse_q(path.stop)[0]
    if path.points is not None:
        return np.linspace(start, stop, path.points)
    steps = math.gcd(*np.round(size.edges @ (stop - start)).astype(int).tolist())
    if not 0 < steps <= 1_000_000:
        raise InputError("q: the path holds none of the cluster's wave vectors; give its `points`")
    return start + (stop - start) * np.arange(steps)[:, None] / steps


def _job(
    source: Source, entry: StudyEntry, problem: Problem, folder: Path, *, is_reference: bool
) -> Job:
    if source.file is not None:
        data = load_result(folder / source.file, source.table, problem.model)
        if isinstance(data, Moments) and not is_reference:
            raise InputError(f"{source.file} has moments and no spectrum; make it the `reference`")
        return Job(
            source.label or Path(source.file).stem, data=data, may_decline=source.may_decline
        )
    engine = find_engine(source.name or "", folder)
    options, calibration = split_calibration(source.options, entry, problem)
    if engine.finite:
        problem.check_cluster()
    if is_reference and engine.limits_resolution:
        options = {**options, "coarsen": True}
    # A study's `samples` counts trajectories; as many random vectors would take days.
    samples = entry.samples if engine.kind == "classical" else None
    tasks = make_tasks(
        engine, problem, options, is_reference=is_reference, samples=samples, seed=entry.seed
    )
    return Job(
        source.label or engine.name,
        tuple(tasks),
        may_decline=source.may_decline,
        calibration=calibration,
    )


def _check_files(cases: tuple[CasePlan, ...]) -> None:
    """A computed spectrum belongs to one model. Only a measurement may be held against several."""
    entry = cases[0].entry
    for source in (source for source in (*entry.engines, *entry.reference) if source.file):
        label = source.label or Path(str(source.file)).stem
        served = [c for c in cases if selected(source.where, c.problem.model, c.problem.size)]
        is_computed = source in entry.engines or any(
            job.label == label and job.data and job.data.inputs.get("model")
            for case in served
            for job in case.jobs
        )
        for name in cases[0].problem.model.parameters:
            values = sorted({case.problem.model.parameters[name] for case in served})
            if is_computed and len(values) > 1:
                raise InputError(
                    f"{source.file} is listed for {len(values)} values of {name}, and can hold "
                    f"only one. Say which, as in `where = {{ {name} = {values[0]:g} }}`."
                )


def _check_case(case: CasePlan, folder: Path) -> None:
    entry, problem, labels = case.entry, case.problem, [job.label for job in case.jobs]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"{label!r} is listed twice; give each entry its own `label`")
    for job in case.engines:
        for task in job.tasks[:1]:
            require_spectrum(task.engine)
    calibrations = [job.calibration for job in case.jobs if job.calibration]
    if (calibrations or entry.fit) and (case.reference is None or case.reference.calibration):
        raise InputError("a fit needs a `reference` to fit to; add one")
    for calibration in calibrations:
        calibration.check(problem)
    selected(
        {k: v for k, v in (entry.maps or {}).items() if k.casefold() != "kt"},
        problem.model,
        problem.size,
    )
    wanted = [*(entry.highlight or []), *([entry.fit.kT] if entry.fit else [])]
    for given in wanted:
        (kT,) = parse_temperatures(given, problem.model.energy_unit)
        if not np.isclose(problem.kT, kT, rtol=1e-9, atol=0).any():
            raise InputError(f"kT = {kT:g}, in `highlight` or `fit`, is not in `kT`; add it there")
    if entry.fit:
        load_model(problem.model, entry.fit.start)
        find_engine(entry.fit.engine, folder).parse_options(entry.fit.options)
