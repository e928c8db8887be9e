"""`spinbench fit`: Hamiltonian parameters from a spectrum."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from comparisons.alignment import in_unit
from comparisons.fits.parameters import ParameterFit, fit_spectrum
from comparisons.fits.second_moment import fit_moment
from spinbench.commands.compare import SpectrumSource
from spinbench.execution.runner import Resources, Runner
from spinbench.execution.tasks import make_tasks
from spinbench.registry import EngineSource, find_engine
from spinmodel import InputError, Problem, Spectrum, load_model
from spinmodel.files.schema import as_list, match_name
from spinmodel.model_files.loading import ModelSource

_SMALL_PARAMETER = 0.05  # of the model's energy scale: sets the stride of one that starts at zero


def fit(
    spectrum: SpectrumSource,
    *,
    model: ModelSource,
    free: str | Sequence[str],
    engine: EngineSource = "gll-sc",
    method: str = "spectrum",
    free_scale: bool = False,
    parameters: Mapping[str, Any] | None = None,
    size: Any = None,
    off_grid: bool = False,
    table: Mapping[str, Any] | None = None,
    samples: int | None = None,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    **resources: Unpack[Resources],
) -> ParameterFit:
    """Fit the parameters `free` of `model`, so that `engine` reproduces `spectrum`.

    The method "spectrum" minimises sum_q int (S_data - a S)^2 / sigma^2 dw, where sigma combines
    the data's error with 5% of the local height. "moment" is the parabola through the second
    moments of Dahlbom et al., Phys. Rev. B 110, 104403 (2024), for one parameter. The errors are
    statistical: they leave out the bias of a classical engine, which grows as kT falls.

    Args:
        spectrum: a `Spectrum` or a file; `table` describes one from another program.
        model, parameters: the model, whose values are the start.
        free: the names of the parameters to fit.
        free_scale: whether the factor a is fitted too, instead of being 1.
        size: the cluster; by default the file's own.
        samples, seed, options: for the engine.

    Returns:
        A `ParameterFit`, whose `parameters` each have a `value` and an `error`.

    >>> import spinbench
    >>> data = spinbench.spectrum("ladder", engine="glswt", q=[0.5, 1, 0], parameters={"Jp": 0.28})
    >>> round(fit(data, model="ladder", free="Jp", engine="glswt").parameters["Jp"].value, 3)
    0.28
    """
    start = load_model(model, parameters)
    given = [name for item in ([free] if isinstance(free, str) else free) for name in as_list(item)]
    names = list(dict.fromkeys(match_name("parameter", name, start.parameters) for name in given))
    method = match_name("method", method, ["spectrum", "moment"])
    if not names or (method == "moment" and len(names) > 1):
        raise InputError(
            f"got {len(names)} free parameters; name one with --free, or several with the "
            "method `spectrum`"
        )
    found, runner = find_engine(engine), Runner(**resources)
    data = in_unit(Spectrum.load(spectrum, table, start), start.energy_unit)
    size = size or data.inputs.get("size") or (None if found.finite else 1)
    _check_data(data, size)
    problem = Problem.of(
        start,
        size,
        periodic=bool(data.inputs.get("periodic", True)),
        kT=data.kT,
        q=None if data.powder else data.q,
        powder=data.q[:, 0] if data.powder else None,
        off_grid=off_grid or bool(data.inputs.get("off_grid")),
        fwhm=data.fwhm,
        component=data.component or "zz",
        omega=data.omega,
        eta=data.eta,
    )
    seeds = itertools.count(1000 * (seed or 0))

    def predict(points: Sequence[Mapping[str, float]]) -> list[Spectrum]:
        problems = (replace(problem, model=load_model(start, point)) for point in points)
        groups = [
            make_tasks(found, p, options, samples=samples, seed=next(seeds)) for p in problems
        ]
        return runner.spectra(groups, processes=False)

    values = {name: start.parameters[name] for name in names}
    typical = _SMALL_PARAMETER * (start.flip_energy or problem.width)
    if method == "moment":
        result = fit_moment(data, predict, names[0], values[names[0]], typical)
    else:
        result = fit_spectrum(data, predict, values, typical, free_scale)
    assumed = () if data.component else ("the table states no component, so zz was taken",)
    return replace(result, notes=(*assumed, *result.spectrum.warnings, *result.notes))


def _check_data(data: Spectrum, size: Any) -> None:
    missing = {
        "its temperature (--table kT=25)": np.isnan(data.kT).any(),
        "the half width of its broadening (--table eta=0.05)": not data.width,
        "a cluster that has its q (--size 8)": size is None,
    }
    if any(missing.values()):
        wanted = "; ".join(text for text, absent in missing.items() if absent)
        raise InputError(f"the spectrum does not record all that a fit needs. State {wanted}.")
    if not np.nansum(data.values) > 0:
        raise InputError("the spectrum has no weight to fit; check its column S")
