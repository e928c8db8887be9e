"""Hamiltonian parameters from a whole spectrum, with their errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from comparisons.alignment import bin_widths
from comparisons.fitting.misfit import Misfit, Nuisances
from comparisons.fitting.quality import BETTER, Standard, misses_the_data, quality_notes
from comparisons.fitting.search import Found, other_minima, search
from comparisons.fitting.trials import Predict, Trials, Unknowns
from comparisons.left_out import comparable, left_out_notes
from comparisons.metrics import notes_html
from comparisons.verdict import GRADES
from spinmodel import Spectrum
from spinmodel.arrays import Floats
from spinmodel.measurement.divergence import divergent_points

BIAS_NOTE = (
    "the error bars are statistical: they leave out the bias of the classical approximation itself"
)
SCALE = "intensity_scale"
WIDTHS = ("fwhm", "eta")


@dataclass(frozen=True)
class Estimate:
    """`error` is one standard deviation; it is infinite if the data do not determine the value."""

    value: float
    error: float

    @property
    def determined(self) -> bool:
        return math.isfinite(self.error)

    def __str__(self) -> str:
        """To the first digit of the error, or to six digits if that is finer."""
        if not self.determined:
            return "not determined"
        last = max(self.error, 1e-6 * abs(self.value)) or 1
        decimals = -math.floor(math.log10(last))
        return f"{round(self.value, decimals):.{max(decimals, 0)}f} ± {self.error:.1g}"


@dataclass(frozen=True)
class Bias:
    """How far a classical fit lies above the quantum truth, and the parameter without that."""

    value: float
    corrected: Estimate


@dataclass(frozen=True)
class FittedFile:
    """The `data` that were fitted, and the `fit` to them, with its scale and background."""

    data: Spectrum
    fit: Spectrum
    scale: float = 1.0
    background: Floats | float = 0.0


@dataclass(frozen=True)
class ParameterFit:
    """`residual` is the l1 between the data and the fit. `spectrum` is the model at the fitted
    values, for the first of the `files`. `chi_squared` is per degree of freedom, `correlations` are
    by pair of names, and `noise` is the part of each error that the engine's samples give. `bias`
    is by name, if a quantum `reference` has measured it. It `is_poor` if it misses the data too
    far for its values to be relied on.

    `peaks` has a row for each measured mode, with its `fitted` energy, if those were the data.
    `scan` holds the second-moment method's trial values, squared differences and parabola.
    """

    method: str
    parameters: dict[str, Estimate]
    residual: float
    converged: bool
    notes: tuple[str, ...]
    spectrum: Spectrum = field(repr=False)
    scan: tuple[Floats, Floats, Floats] | None = field(default=None, repr=False)
    chi_squared: float = math.nan
    correlations: dict[str, dict[str, float]] = field(default_factory=dict)
    noise: dict[str, float] = field(default_factory=dict, repr=False)
    bias: dict[str, Bias] = field(default_factory=dict)
    reference: str | None = None
    files: tuple[FittedFile, ...] = field(default=(), repr=False)
    is_poor: bool = False
    peaks: pd.DataFrame | None = field(default=None, repr=False)

    def _repr_html_(self) -> str:
        """How a notebook shows it."""
        table = pd.DataFrame(
            {"fitted": {name: str(each) for name, each in self.parameters.items()}}
        )
        if self.bias:
            table["corrected"] = pd.Series(
                {name: str(each.corrected) for name, each in self.bias.items()}
            )
        alarm = "<p><b>The fit is poor.</b></p>" if self.is_poor else ""
        alarm = alarm if self.converged else "<p><b>The fit has not converged.</b></p>"
        return alarm + table.to_html(na_rep="") + notes_html(self.notes)


def fit_spectra(
    files: Sequence[tuple[Spectrum, Predict]],
    unknowns: Unknowns,
    nuisances: Nuisances,
    standard: Standard | None = None,
) -> ParameterFit:
    """Least squares over every file, kT, q and omega."""
    standard = standard or Standard()
    trials = Trials(files, unknowns, standard)
    best = search(trials, nuisances)
    result = _result(best, nuisances, standard)

    def may_be_local() -> bool:
        is_unexplained = standard.is_exact and misses_the_data(result, best.last.linear.freedom)
        return result.is_poor or is_unexplained

    if standard.restarts and may_be_local():
        least = best.squares
        for other in other_minima(trials, nuisances, standard.restarts):
            if other.squares < BETTER * least:
                best, least = other, other.squares
                result = _result(best, nuisances, standard, has_restarted=True)
            if not may_be_local():
                break
    return result


def _result(
    found: Found, nuisances: Nuisances, standard: Standard, has_restarted: bool = False
) -> ParameterFit:
    point, last, converged = found
    trials, unknowns = last.trials, last.trials.unknowns
    best = trials.at(point)
    fitted = [_fitted_file(*pair) for pair in zip(last.misfits, best, strict=True)]

    values, units = unknowns.named(point), last.strides
    if nuisances.free_scale:
        scales = [file.scale for file in fitted]
        values |= {SCALE + (f"_{n}" if n > 1 else ""): a for n, a in enumerate(scales, 1)}
        units = np.r_[units, scales]
    linear = last.linear
    errors = np.where(linear.determined, units * linear.errors, np.inf).tolist()
    missed = max(_missed_share(file, linear.chi_squared) for file in fitted)
    result = ParameterFit(
        method="spectrum",
        parameters={name: Estimate(values[name], errors[i]) for i, name in enumerate(values)},
        residual=float(np.mean([l1_residual(file.data, file.fit.values) for file in fitted])),
        converged=converged and bool(linear.determined[: len(point)].any()),
        notes=(),
        spectrum=best[0],
        chi_squared=linear.chi_squared,
        correlations=correlations_of(list(values), linear.covariance, linear.determined),
        noise=dict(zip(values, (units * linear.noise_errors).tolist(), strict=True)),
        files=tuple(fitted),
        is_poor=standard.is_poor(linear.chi_squared, missed, GRADES["fair"]),
    )

    notes = quality_notes(result, converged, linear.freedom, has_restarted)
    for data, left_out, spectrum in zip(trials.data, last.left_out, best, strict=True):
        notes += left_out_notes(left_out | divergent_points(spectrum), data.kT, data.q)
    return replace(result, notes=(*notes, BIAS_NOTE))


def _fitted_file(misfit: Misfit, spectrum: Spectrum) -> FittedFile:
    kept, (model,), _ = comparable(misfit.data, [spectrum])
    scale = misfit.scale(model.values)
    signal = scale * model.values
    background = misfit.background(np.nan_to_num(kept.values) - signal)
    fit = replace(model, values=signal + background, errors=scale * model.errors, lines=None)
    return FittedFile(kept, fit, scale, background)


def correlations_of(
    names: Sequence[str], covariance: Floats, determined: np.ndarray
) -> dict[str, dict[str, float]]:
    errors = np.sqrt(np.abs(covariance.diagonal()))
    known = {name: i for i, name in enumerate(names) if determined[i] and errors[i] > 0}
    return {
        a: {b: float(covariance[i, j] / (errors[i] * errors[j])) for b, j in known.items()}
        for a, i in known.items()
    }


def _missed_share(file: FittedFile, chi_squared: float) -> float:
    """The l1. A high background would hide any misfit in that, so half of the l1 over the signal
    alone counts too, less its noise."""
    data, dw = file.data, bin_widths(file.data.omega)
    signal = abs(np.nansum((data.values - file.background) * dw))
    beyond_noise = math.sqrt(1 - 1 / chi_squared) if chi_squared > 1 else 1.0
    of_signal = float(np.nansum(np.abs(data.values - file.fit.values) * dw) / signal)
    return max(l1_residual(data, file.fit.values), beyond_noise * of_signal / 2)


def l1_residual(data: Spectrum, values: Floats) -> float:
    dw = bin_widths(data.omega)
    return float(np.nansum(np.abs(data.values - values) * dw) / np.nansum(data.values * dw))
