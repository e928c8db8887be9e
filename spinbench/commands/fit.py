"""`spinbench fit`: Hamiltonian parameters from spectra."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from comparisons.alignment import in_unit
from comparisons.fitting.parameters import BIAS_NOTE, ParameterFit
from spinbench.commands.compare import SpectrumSource, reading_notes
from spinbench.execution.runner import Resources, Runner
from spinbench.fitting.bias import AUTOMATIC, with_bias
from spinbench.fitting.peaks import problem_for_peaks, read_lists
from spinbench.fitting.predictions import Predictor, at_values, first_problem
from spinbench.fitting.procedure import Procedure, with_first_widths
from spinbench.fitting.repeats import Fitted
from spinbench.fitting.window import Ranges, Windows, cropped, parse_windows
from spinbench.outputs.guard import Output, claim
from spinbench.outputs.kinds import Kind
from spinbench.registry import EngineSource, find_engine
from spinmodel import InputError, Model, Problem, Spectrum, load_model
from spinmodel.hamiltonian.shape import Shape
from spinmodel.model_files.loading import ModelSource

Tables = Mapping[str, Any] | Sequence[Mapping[str, Any] | None] | None


def fit(
    spectrum: SpectrumSource | pd.DataFrame | Sequence[SpectrumSource | pd.DataFrame],
    *,
    model: ModelSource,
    free: str | Sequence[str],
    engine: EngineSource | None = None,
    peaks: bool = False,
    method: str = "spectrum",
    free_scale: bool = False,
    background: str | None = None,
    window: Windows = None,
    parameters: Mapping[str, Any] | None = None,
    size: Any = None,
    open: bool = False,
    off_grid: bool = True,
    table: Tables = None,
    reference: EngineSource | None = AUTOMATIC,
    reference_size: Any = None,
    samples: int | None = None,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    html: str | PathLike[str] | None = None,
    **resources: Unpack[Resources],
) -> ParameterFit:
    """Fit the parameters `free` of `model`, so that `engine` reproduces `spectrum`.

    The method "spectrum" minimises sum (S_data - a S - b)^2 / sigma^2 over the bins, where sigma
    combines the data's error with 5% of the local height. "moment" is the parabola through the
    second moments of Dahlbom et al., Phys. Rev. B 110, 104403 (2024), for one parameter.

    With `peaks` it minimises sum (E_measured - E_model)^2 / sigma^2 over a list of modes instead.

    A classical fit is biased, the more so as kT falls. So a quantum spectrum is computed and fitted
    in the same way. The corrected values are those for which that fit gives what the data gave.

    Args:
        spectrum: a `Spectrum` or a file, or several to fit at once.
        engine: by default "gll-sc", or "glswt" for peaks.
        peaks: whether each row is a measured mode, with its q, its energy and perhaps that one's
            error. Such a list may also be a DataFrame.
        table: describes the files of another program; or one such table for each file.
        model, parameters: the model, whose values are the start.
        free: the names of the parameters to fit; "fwhm" or "eta" is the width of the resolution.
        free_scale: whether each file's factor a is fitted too. That of an instrument always is.
        background: b is "flat", or has a value for each "energy"; by default it is 0.
        window: the ranges of h, k, l, Q, omega or kT to fit, as {"l": (0.75, 1.25)}.
        size, open: the cluster; by default the file's own, or one of about 256 sites.
        off_grid: whether a periodic cluster may interpolate to the data's q.
        reference, reference_size: the quantum engine for the bias and its cluster. "auto" takes
            what fits in about a minute, and None measures no bias.
        samples, seed, options: for the engine.
        html: a page to write, with the data, the fit and the residual.

    Returns:
        A `ParameterFit`. Its `parameters` each have a `value` and an `error`, which is scaled up
        by the misfit, and each of its `bias` has a `value` and the `corrected` parameter. Look at
        `converged` and `is_poor` first. A parameter that the data do not determine is NaN.

    >>> import spinbench
    >>> data = spinbench.spectrum("ladder", engine="ed", size=4, q=[0.5, 1, 0], eta=0.2)
    >>> found = fit(data, model="ladder", free="Jp", engine="glswt")
    >>> abs(found.bias["Jp"].corrected.value - 0.3) < abs(found.parameters["Jp"].value - 0.3)
    True
    """
    start = load_model(model, parameters)
    is_one = isinstance(spectrum, str | PathLike | Spectrum | pd.DataFrame)
    sources: list[Any] = [spectrum] if is_one else list(spectrum)  # type: ignore[arg-type]
    paths = [source for source in sources if not isinstance(source, pd.DataFrame)]
    claim(Output("--html", html, Kind.PAGE), inputs=[*paths, model])
    _check_reference(reference, reference_size)
    chosen = find_engine(engine or ("glswt" if peaks else "gll-sc"))
    predictor = Predictor(chosen, Runner(**resources), options, samples, seed or 0).following()
    procedure = Procedure.of(start, free, method, free_scale, background, predictor)
    tables, ranges = _one_each(table, sources), parse_windows(window, start.energy_unit)

    if peaks:
        procedure.check_for_peaks()
        listed, notes = read_lists(sources, tables, start, ranges)
        problem = problem_for_peaks(listed, start, predictor, size, open)
        fitted = _fitted(procedure.fit_to_peaks(listed, problem), [problem], procedure)
        fitted = replace(fitted, peaks=listed)
    else:
        files, notes = _read(sources, tables, start, ranges)
        fitted, more = _fit_spectra(files, procedure, size, open, off_grid)
        notes += more

    result = fitted.result
    if chosen.kind == "quantum":
        result = replace(result, notes=tuple(note for note in result.notes if note != BIAS_NOTE))
    elif reference is not None and result.converged and fitted.unknowns.start:
        result = with_bias(fitted, reference, reference_size)
    result = _as_reported(result, notes)
    if html is not None:
        from spinbench.fitting.page import write_page  # Matplotlib is slow to import

        write_page(Path(html), result, f"{start.name}, by {chosen.name}")
    return result


def _fit_spectra(
    files: list[Spectrum], procedure: Procedure, size: Any, open: bool, off_grid: bool
) -> tuple[Fitted, list[str]]:
    """The fit, and notes on what was chosen for it."""
    procedure, notes = procedure.for_files(files)
    model, engine = procedure.model, procedure.predictor.engine
    files = [with_first_widths(data, procedure.widths) for data in files]
    problems = [first_problem(data, model, engine, size, open, off_grid) for data in files]
    if engine.finite and any(model.extended_axes) and not (size or files[0].inputs.get("size")):
        cells = ",".join(map(str, problems[0].size))
        notes.append(f"the cluster has {cells} cells; --size sets it")
    return _fitted(procedure.fit_from_start(files, problems), problems, procedure), notes


def _fitted(result: ParameterFit, problems: Sequence[Problem], procedure: Procedure) -> Fitted:
    values = {name: estimate.value for name, estimate in result.parameters.items()}
    of_model = {name: x for name, x in values.items() if name in procedure.model.parameters}
    posed = [at_values(problem, values) for problem in problems]
    return Fitted(result, posed, procedure.predictor, procedure.unknowns(of_model), procedure.fit)


def _one_each(tables: Tables, sources: Sequence[Any]) -> list[Mapping[str, Any] | None]:
    is_shared = tables is None or isinstance(tables, Mapping)
    each: list[Any] = [tables] * len(sources) if is_shared else list(tables or ())
    if not sources or len(each) != len(sources):
        raise InputError(
            f"got {len(sources)} spectra and {len(each)} tables; give one table for each"
        )
    return each


def _check_reference(reference: EngineSource | None, size: Any) -> None:
    """Refuse a misspelt one before the fit, though it is needed only afterwards."""
    if reference not in (None, AUTOMATIC):
        find_engine(reference)
    if size is not None:
        Shape.of(size)


def _as_reported(result: ParameterFit, notes: Sequence[str]) -> ParameterFit:
    """With every note, a failure first, and with no value where the data determine none."""
    failure = () if result.converged else result.notes[:1]
    doubts = [text for file in result.files for text in file.fit.warnings]
    parameters = {
        name: estimate if estimate.determined else replace(estimate, value=math.nan)
        for name, estimate in result.parameters.items()
    }
    every_note = dict.fromkeys([*failure, *notes, *doubts, *result.notes])
    return replace(result, parameters=parameters, notes=tuple(every_note))


def _read(
    sources: list[Any], tables: Sequence[Mapping[str, Any] | None], model: Model, ranges: Ranges
) -> tuple[list[Spectrum], list[str]]:
    """Each file within the window and in the model's unit, and notes on what was read."""
    files, notes = [], []
    for source, table in zip(sources, tables, strict=True):
        if isinstance(source, pd.DataFrame):
            raise InputError(
                "a DataFrame is fitted as a list of modes, with peaks=True; save that of a "
                "spectrum as a CSV file"
            )
        data = Spectrum.load(source, table, model)
        if not data.component:
            notes.append("the table states no component, so zz was taken")
        notes += reading_notes(source, data)
        data = replace(
            in_unit(data, model.energy_unit), energy_unit=model.energy_unit or data.energy_unit
        )
        files.append(cropped(data, ranges, model))
    return files, notes
