"""The paper's T_sc: the factor that best maps a classical temperature axis onto the quantum one.

With I(T, q) = int_0^inf S dw and d_q(T) = I_cl(T / T_sc, q) - I_quantum(T, q), the objectives are

    corrected:  int dT sum_q d_q^2
    printed:    int dT (|d_1| - |d_2|)^2     as in the paper; the two errors can cancel
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from comparisons.alignment import align, common_q, in_unit, positive_bin_widths
from comparisons.left_out import NothingToScore, left_out_notes
from spinmodel import InputError, Spectrum
from spinmodel.arrays import Floats, Ints
from spinmodel.measurement.divergence import Points
from spinmodel.moments.in_diagnostics import has_moments, moments_in

_FEWEST_TEMPERATURES = 6
_RESAMPLES = 48
_SAME = 1e-6  # the relative difference of two weights that are one, in single precision
_WINDOW_IN_ENERGY_SCALES = (0.2, 6)
_ROOM_BELOW, _ROOM_ABOVE = 3, 1.5
_OBJECTIVES: dict[str, Callable[[Floats], Floats]] = {
    "corrected": lambda d: np.square(d).sum(axis=-1),
    "printed": lambda d: np.square(np.abs(d[..., 0]) - np.abs(d[..., -1])),
}


@dataclass(frozen=True)
class Scale:
    """One objective's T_sc, its statistical error, and its values at the fit's `trials`.

    At a limit of those, the value is only a bound, and the error is NaN.
    """

    value: float
    error: float
    objective: Floats
    at_limit: bool


@dataclass(frozen=True, repr=False)
class TemperatureFit:
    """`classical` (at T_sc = 1) and `quantum` are I(kT, q), (n_kT, n_q). `notes` say what was
    left out."""

    scales: dict[str, Scale]
    used: str
    trials: Floats
    window: tuple[float, float]
    kT: Floats
    q: Floats
    classical: Floats
    quantum: Floats
    notes: tuple[str, ...] = ()

    @property
    def T_sc(self) -> float:
        return self.scales[self.used].value

    @property
    def error(self) -> float:
        return self.scales[self.used].error

    def __repr__(self) -> str:
        low, high = self.window
        return (
            f"TemperatureFit(T_sc={self.T_sc:.4g} ± {self.error:.1g}, kT {low:.3g} to {high:.3g})"
        )


def _carries_fit(kT: Floats, window: tuple[float, float]) -> bool:
    finite = kT[(kT > 0) & np.isfinite(kT)]
    return bool(
        len(finite) >= _FEWEST_TEMPERATURES and finite.min() < window[0] < window[1] <= finite.max()
    )


def check_temperatures(kT: Floats, window: tuple[float, float]) -> None:
    """Refuse a grid that cannot carry the fit."""
    if not _carries_fit(kT, window):
        raise InputError(
            f"the fit of T_sc needs {_FEWEST_TEMPERATURES} or more temperatures that reach from "
            f"below its window to the top of it, {window[0]:g} to {window[1]:g}; got "
            f"{', '.join(f'{value:.4g}' for value in kT)}. Extend `kT`, or set `T_sc_fit.window`."
        )


def default_window(kT: Floats, energy_scale: float) -> tuple[float, float]:
    """About the paper's 0.3 to 10 J for its ladder, within what the temperatures `kT` allow.

    They must reach beyond the window on both sides, by the factors that T_sc may take.
    """
    finite = kT[(kT > 0) & np.isfinite(kT)]
    low, high = (share * energy_scale for share in _WINDOW_IN_ENERGY_SCALES)
    if not len(finite):
        return low, high
    inner = (
        max(low, _ROOM_BELOW * float(finite.min())),
        min(high, float(finite.max()) / _ROOM_ABOVE),
    )
    return inner if inner[0] < inner[1] else (low, high)


def fit_temperature_scale(
    classical: Spectrum,
    quantum: Spectrum,
    *,
    window: tuple[float, float],
    q: Floats | None = None,
    objective: str = "corrected",
) -> TemperatureFit:
    """Fit on `q`: by default, the two at which the coldest quantum weight is least and greatest.

    A q that diverges at a few temperatures is fitted without them; at many, it is left out.
    """
    aligned = align(classical, quantum)
    grid = aligned.reference
    check_temperatures(grid.kT, window)
    rising = [t for t in np.argsort(grid.kT) if 0 < grid.kT[t] < np.inf]
    kT, divergent = grid.kT[rising], aligned.divergent[rising]
    dw = positive_bin_widths(grid.omega)
    classical_weight = np.nan_to_num(aligned.spectrum.values[rising]) @ dw
    quantum_weight = np.nan_to_num(grid.values[rising]) @ dw

    wanted = _wanted_columns(q, grid.q)
    notes = left_out_notes(divergent[:, wanted], kT, grid.q[wanted])
    columns = _columns_that_carry_fit(wanted, divergent, kT, window)
    if len(columns) < (min(2, len(wanted)) if objective == "printed" else 1):
        raise NothingToScore.at(grid.q[wanted][divergent[:, wanted].any(axis=0)])
    if q is None:
        coldest = quantum_weight[~divergent[:, columns].any(axis=1)][0, columns]
        columns = columns[[coldest.argmin(), coldest.argmax()]]
    rows = ~divergent[:, columns].any(axis=1)

    kT, q = kT[rows], grid.q[columns]
    ours, theirs = classical_weight[rows][:, columns], quantum_weight[rows][:, columns]
    rng = np.random.default_rng(0)
    our_copies = _resampled(ours, in_unit(classical, quantum.energy_unit), q, kT, rng)
    copies = list(zip(our_copies, _resampled(theirs, quantum, q, kT, rng), strict=True))
    searches = {name: _Search(kT, window, name) for name in _OBJECTIVES}
    scales = {name: search.scale(ours, theirs, copies) for name, search in searches.items()}
    trials = searches[objective].trials
    return TemperatureFit(scales, objective, trials, window, kT, q, ours, theirs, notes)


@dataclass(frozen=True)
class _Search:
    """For the T_sc that brings classical weights (n_kT, n_q) nearest to the quantum ones."""

    kT: Floats
    window: tuple[float, float]
    objective: str

    @cached_property
    def trials(self) -> Floats:
        """The values for which T / T_sc stays among the temperatures, over all of the window."""
        low, high = self.window
        return np.geomspace(max(high / self.kT[-1], 0.2), min(low / self.kT[0], 10), 121)

    def scale(
        self, classical: Floats, quantum: Floats, copies: list[tuple[Floats, Floats]]
    ) -> Scale:
        """The error is the scatter of the fits to `copies` of both, which have new noise."""
        value, costs = self._minimum(classical, quantum)
        if costs.argmin() in (0, len(costs) - 1):
            return Scale(value, math.nan, costs, at_limit=True)
        error = np.std([self._minimum(*curves)[0] for curves in copies], ddof=1)
        return Scale(value, float(error), costs, at_limit=False)

    def _minimum(self, classical: Floats, quantum: Floats) -> tuple[float, Floats]:
        """The best T_sc, and the objective at the `trials`."""
        T = np.linspace(*self.window, 400)
        target = CubicSpline(np.log(self.kT), quantum)(np.log(T))
        spline = CubicSpline(np.log(self.kT), classical)

        def cost(T_sc: float | Floats) -> Floats:
            differences = spline(np.log(T) - np.log(T_sc)[..., None]) - target
            return np.asarray(np.trapezoid(_OBJECTIVES[self.objective](differences), T))

        costs = cost(self.trials)
        best = int(costs.argmin())
        bounds = self.trials[max(best - 1, 0)], self.trials[min(best + 1, len(costs) - 1)]
        return float(minimize_scalar(cost, bounds=bounds, method="bounded").x), costs


def _wanted_columns(q: Floats | None, available: Floats) -> Ints:
    if q is None:
        return np.arange(len(available))
    columns = common_q(q, available)[1]
    if len(columns) < len(q):
        raise InputError(f"the q of the T_sc fit, {q.tolist()}, must be among the study's")
    return columns


def _columns_that_carry_fit(
    wanted: Ints, divergent: Points, kT: Floats, window: tuple[float, float]
) -> Ints:
    """The `wanted` q, less the most divergent ones, until enough temperatures are free of any."""
    columns = wanted
    while len(columns) and not _carries_fit(kT[~divergent[:, columns].any(axis=1)], window):
        columns = np.delete(columns, divergent[:, columns].sum(axis=0).argmax())
    return columns


def _resampled(
    weights: Floats, spectrum: Spectrum, q: Floats, kT: Floats, rng: np.random.Generator
) -> Floats:
    """Copies of the `weights` (n_kT, n_q) of `spectrum`, with new noise like its own.

    Batches that span the temperatures tell how that noise is correlated. Without them it is
    independent, but for q that hold the same numbers: those are one measurement, counted twice.
    """
    rows = [int(np.abs(spectrum.kT - value).argmin()) for value in kT]
    cells = np.ix_(rows, [common_q(vector[None], spectrum.q)[1][0] for vector in q])
    if spectrum.lines is not None and (n := len(spectrum.lines.weight)) > 1:
        batches = spectrum.lines.weight.sum(axis=-1, dtype=float)[:, *cells]
        total = batches.mean(axis=0)
        deviations = (batches - total) / math.sqrt(n * (n - 1))
        noise = np.tensordot(rng.normal(size=(_RESAMPLES, n)), deviations, 1)
    else:
        total, error = (each[cells] for each in _weight_and_error(spectrum))
        is_same = np.isclose(weights[:, :, None], weights[:, None], rtol=_SAME, atol=0).all(axis=0)
        noise = error * rng.normal(size=(_RESAMPLES, *weights.shape))[..., is_same.argmax(axis=0)]
    return weights * (1 + np.divide(noise, total, out=np.zeros_like(noise), where=total > 0))


def _weight_and_error(spectrum: Spectrum) -> tuple[Floats, Floats]:
    """At each kT and q. Without the engine's own figure, errors add linearly."""
    if has_moments(spectrum) and np.isfinite((found := moments_in(spectrum)).errors.weight).all():
        return found.weight, found.errors.weight
    return np.nansum(spectrum.values, axis=2), np.nansum(spectrum.errors, axis=2)
