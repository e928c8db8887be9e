"""`spinbench run`: a suite, from its file to its report."""

import hashlib
import os
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Unpack

import pandas as pd

from comparisons.materials.exhibits import Material
from comparisons.report.stored.contents import Contents
from comparisons.report.stored.pieces import Pieces
from comparisons.report.stored.scores import remembered_comparison
from comparisons.studies import Case, Results, Study
from spinbench.commands.suite_fits import ParameterFits, methods_of
from spinbench.execution import pools
from spinbench.execution.origin import is_foreign
from spinbench.execution.runner import Resources, Runner
from spinbench.execution.store import Store
from spinbench.materials.studies import Question, suite_text, unit_hints
from spinbench.outputs.finished import Run, load_report
from spinbench.outputs.inputs import InputCopies, code_versions
from spinbench.outputs.last_report import LastReport
from spinbench.outputs.report_folder import ReportFolder, default_folder
from spinbench.registry import BUILT_IN, find_engine
from spinbench.suites.materials import materials_of
from spinbench.suites.plan import StudyPlan, Suite, SuiteSource, load_suite, selected
from spinbench.suites.spectra import compute_cases
from spinmodel import InputError, SpinbenchError, SpinbenchWarning, load_model
from spinmodel.engine import package_version
from spinmodel.files.atomic import write_text
from spinmodel.files.schema import match_name
from spinmodel.files.text import parse_temperatures
from spinmodel.files.toml_text import read_toml
from spinmodel.machine import usable_cores, usable_memory
from spinmodel.model_files.loading import PRESETS as MODELS
from spinmodel.model_files.loading import find_file, preset_names

_MANY_TASKS = 200  # then even a report from the cache takes seconds to make
_FORMATS = ("png", "pdf", "svg")


def run(
    suite: SuiteSource = "quick",
    output: str | PathLike[str] | None = None,
    *,
    figures: str = "png",
    kT: Any = None,
    eta: float | str | None = None,
    fwhm: float | str | None = None,
    component: str | None = None,
    budget: float | None = None,
    **resources: Unpack[Resources],
) -> Run:
    """Compute a suite, score each engine against its reference, and write the report.

    Args:
        suite: a suite file, a dict with its keys, or a preset: "quick", "paper" or "atlas". Or a
            model file or preset, for which a suite is made and saved that gives verdict.csv.
        output: the folder for the page, tables, figures and spectra; by default reports/<suite>.
            What the last run wrote there is replaced, and nothing else.
        figures: the format of the files in figures/: "png", or the vector formats "pdf" or "svg".
        kT, eta, fwhm, component: for a model, the measurement that is to be judged. By default that
            is the trace, from far below any order to the paramagnet.
        budget: for a model, the seconds on one core that its references may take.

    Returns:
        A `Run`, with its `tables`, `agreement()` and `figures`, and a row of `metrics` for each
        engine, case and temperature. A task that fails is listed in its `failures` and in the
        report; the others go on.

    >>> suite = {"model": "ladder", "size": 2, "reference": "ed", "engines": ["glswt"]}
    >>> run(suite, "small", jobs=1).metrics.engine.tolist()
    ['glswt']
    """
    runner, figures = Runner(**resources), match_name("format of figures", figures, _FORMATS)
    asked = {"kT": kT, "eta": eta, "fwhm": fwhm, "component": component, "budget": budget}
    if isinstance(suite, Mapping) or not _is_model(suite):
        _refuse_for_a_suite(asked)
        loaded = load_suite(suite)
        folder, made = _claimed(output, loaded.path, loaded.data_files), None
    else:
        folder = _claimed(output, find_file("model", suite, MODELS))
        made = folder.save_suite(_suite_for(suite, folder.path, asked))
        loaded = load_suite(made)
    copies = InputCopies(loaded.data, loaded.path)
    folder.keep_inputs(copies)
    store = Store().of_reports if runner.cache else None
    last = LastReport(
        store, loaded.file.title or loaded.path.stem, _inputs(loaded, copies, figures)
    )
    if last.is_current:
        with folder.replacing() as empty:
            last.copy_to(empty)
        return replace(load_report(folder.path), suite=made)
    with _helpers(loaded, runner) as helpers:
        pieces = last.pieces()
        results, materials = _results(loaded, runner, resources, pieces, helpers)
        with folder.replacing() as empty:
            contents = _write(results, materials, loaded, empty, figures, helpers, pieces)
            last.replace(empty, pieces, is_whole=not results.failures)
    return Run.of(folder.path, contents, made)


def _inputs(loaded: Suite, copies: InputCopies, figures: str) -> list[Any] | None:
    """What a large suite's report is made from, besides our source; None with a foreign engine."""
    engines = [job.tasks[0].engine for case in loaded.cases for job in case.jobs if job.tasks]
    fits = [case.entry.fit for case in loaded.cases if case.entry.fit]
    engines += [find_engine(fit.engine, loaded.path.parent) for fit in fits]
    if not _is_large(loaded) or any(map(is_foreign, engines)):
        return None
    return [
        [loaded.path.stem, loaded.text, figures, code_versions()],
        {name: hashlib.sha256(data).hexdigest() for name, data in copies.contents.items()},
        {name: package_version(name) for engine in engines for name in engine.backends},
        usable_memory(),  # for which an engine may have declined
    ]


def _is_large(loaded: Suite) -> bool:
    return sum(len(job.tasks) for case in loaded.cases for job in case.jobs) > _MANY_TASKS


def _claimed(
    output: str | PathLike[str] | None, source: Path, inputs: Sequence[Path] = ()
) -> ReportFolder:
    path = default_folder(source) if output is None else Path(output)
    folder = ReportFolder(path, source, inputs)
    folder.claim()
    return folder


def _helpers(loaded: Suite, runner: Runner) -> AbstractContextManager[pools.Helpers | None]:
    """Further processes for a large suite's fits and figures."""
    cores = min(runner.jobs or usable_cores(), usable_cores())
    if not _is_large(loaded) or cores == 1:
        return nullcontext()
    n_fits = sum(len(methods_of(case.entry)) for case in loaded.cases)
    return pools.Helpers(n_fits, cores, usable_memory(), "comparisons.report.page")


def _results(
    loaded: Suite,
    runner: Runner,
    resources: Resources,
    pieces: Pieces,
    helpers: pools.Helpers | None,
) -> tuple[Results, list[Material]]:
    date, versions = datetime.now(UTC).isoformat(timespec="seconds"), code_versions()
    cases = compute_cases(loaded, runner, line_shapes=True)
    entries = [(case, case_plan.entry) for case_plan, case in cases.items()]
    fits = ParameterFits(entries, resources, loaded.path.parent, helpers)
    for case_plan, case in cases.items():
        case.missing += case_plan.lacking_in_files()
        case.limit = case_plan.entry.limit
        case.score(partial(remembered_comparison, pieces))
    fits.finish()
    jobs = [job for case in loaded.cases for job in case.jobs]
    engines = [task.engine for job in jobs for task in job.tasks]
    of_files = [find_engine(x.data.engine) for x in jobs if x.data and x.data.engine in BUILT_IN]
    results = Results(
        title=loaded.file.title or loaded.path.stem,
        summary=loaded.file.summary,
        studies=[_study(study, [cases[plan] for plan in study.cases]) for study in loaded.studies],
        engines={engine.name: engine.summary for engine in engines},
        families={engine.name: engine.family for engine in (*of_files, *engines)},
        source=loaded.text,
        date=date,
        versions=versions,
    )
    return results, materials_of(cases)


def _write(
    results: Results,
    materials: list[Material],
    loaded: Suite,
    folder: Path,
    figures: str,
    helper: Executor | None,
    pieces: Pieces,
) -> Contents:
    # Matplotlib is slow to import.
    from comparisons.paper.supplements import paper_supplements
    from comparisons.report.page import write_report
    from comparisons.report.verdicts import verdict_supplements

    supplements = paper_supplements(results, with_claims=loaded.file.claims is not None)
    supplements = [*verdict_supplements(materials), *supplements]
    return write_report(results, folder, supplements, helper, figures, pieces).contents


def _is_model(source: str | PathLike[str]) -> bool:
    path = Path(source)
    if path.is_file():
        return "sites" in {str(key).casefold() for key in read_toml(path)}
    return str(source).casefold() in preset_names()


def _refuse_for_a_suite(asked: Mapping[str, Any]) -> None:
    for name, value in asked.items():
        if value is not None:
            raise InputError(f"--{name} is for a model, and this is a suite. Set it in the suite.")


def _suite_for(source: str | PathLike[str], folder: Path, asked: Mapping[str, Any]) -> str:
    """The text of a suite for a model, which is to be saved in `folder`."""
    model = load_model(source)
    for hint in unit_hints(model):
        warnings.warn(hint, SpinbenchWarning, stacklevel=3)
    if Path(source).is_file():
        source = Path(os.path.relpath(Path(source).resolve(), folder.resolve())).as_posix()
    return suite_text(Question.of(model, str(source), **asked))


def plan(
    suite: SuiteSource = "quick",
    *,
    cache: bool = True,
    kT: Any = None,
    eta: float | str | None = None,
    fwhm: float | str | None = None,
    component: str | None = None,
    budget: float | None = None,
) -> pd.DataFrame:
    """What `run` would do: a row per study, case and engine, with its number of `tasks`, how many
    are `cached`, the `memory` in bytes of the largest, and the reason if it is `refused`.

    The tasks that follow from a fit are not known yet, and are not listed. For a model, it
    takes the same `kT`, `eta`, `fwhm`, `component` and `budget` as `run`.

    >>> sorted(set(plan("quick").engine))
    ['ed', 'gll', 'gll-matched', 'gll-sc']
    """
    rows, store = [], Store()
    asked = {"kT": kT, "eta": eta, "fwhm": fwhm, "component": component, "budget": budget}
    with TemporaryDirectory() as folder:
        if not isinstance(suite, Mapping) and _is_model(suite):
            made = Path(folder, "suite.toml")
            write_text(made, _suite_for(suite, made.parent, asked))
            suite = made
        else:
            _refuse_for_a_suite(asked)
        loaded = load_suite(suite)
    for study in loaded.studies:
        for case in study.cases:
            for job in (job.first_run for job in case.jobs if job.tasks):
                row: dict[str, Any] = {
                    "study": study.name,
                    "parameters": ", ".join(
                        f"{k}={v:g}" for k, v in case.problem.model.parameters.items()
                    ),
                    "size": str(case.problem.size),
                    "engine": job.label,
                    "tasks": len(job.tasks),
                    "cached": 0,
                    "memory": 0.0,
                    "refused": "",
                }
                for task in job.tasks:
                    try:
                        row["memory"] = max(
                            row["memory"], task.engine.admit(task.problem, task.options)
                        )
                        if cache and task.key and task.key in store:
                            row["cached"] += 1
                    except SpinbenchError as error:
                        row["refused"] = str(error)
                rows.append(row)
    return pd.DataFrame(rows, columns=list(rows[0]) if rows else ["tasks", "cached", "memory"])


def _study(plan: StudyPlan, cases: list[Case]) -> Study:
    entry, unit = plan.cases[0].entry, cases[0].problem.model.energy_unit
    study = Study(plan.name, entry.note, cases, is_evidence=entry.judges is not None)
    if entry.highlight is not None:
        study.highlight = parse_temperatures(entry.highlight, unit).tolist()
        study.has_own_highlight = True
    if entry.maps is not None:
        where = {key: values for key, values in entry.maps.items() if key.casefold() != "kt"}
        study.mapped = [c for c in cases if selected(where, c.problem.model, c.problem.size)]
        study.map_temperatures = next(
            (v for k, v in entry.maps.items() if k not in where), study.map_temperatures
        )
    return study
