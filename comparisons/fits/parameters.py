"""Hamiltonian parameters from a whole spectrum, by Gauss-Newton steps on a noisy model."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from comparisons.alignment import bin_widths
from comparisons.left_out import comparable, left_out_notes
from comparisons.metrics import GRADES
from spinmodel import InputError, Spectrum
from spinmodel.arrays import Floats

Predict = Callable[[Sequence[Mapping[str, float]]], list[Spectrum]]
"""Spectra on the data's grid for some sets of parameters, with independent noise."""

BIAS_NOTE = (
    "the error bars are statistical: they leave out the bias of the classical approximation itself"
)
_MOST_STEPS = 16
_STRIDE = 0.08  # of a parameter's size, for central differences that rise above the noise
_TRUST = 4  # strides that one step may go
_FLOOR = 0.1  # of a curve's peak: below it, misfits count absolutely rather than relatively
_FAR = 0.5  # an l1 at which the peaks hardly overlap
_STRAIGHT = 0.3  # the most `bend` at which a central difference is a derivative
_INDEPENDENT = 0.01  # the least share of a derivative that the others must not explain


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
        decimals = max(0, -math.floor(math.log10(last)))
        return f"{self.value:.{decimals}f} ± {self.error:.1g}"


@dataclass(frozen=True)
class ParameterFit:
    """`residual` is the l1 between the data and `spectrum`, the model at the fitted values.

    `scan` holds the second-moment method's trial values, squared differences and parabola.
    """

    method: str
    parameters: dict[str, Estimate]
    residual: float
    converged: bool
    notes: tuple[str, ...]
    spectrum: Spectrum = field(repr=False)
    scan: tuple[Floats, Floats, Floats] | None = field(default=None, repr=False)


def stride(value: float, typical: float) -> float:
    return _STRIDE * max(abs(value), typical)


def fit_spectrum(
    data: Spectrum, predict: Predict, start: Mapping[str, float], typical: float, free_scale: bool
) -> ParameterFit:
    """Least squares over every kT, q and omega. `typical` is the size of a parameter near zero.

    While the peaks do not overlap, the steps match mean energies instead, which works from afar.
    """
    names, x = list(start), np.array(list(start.values()))
    shrink, converged = np.ones(len(x)), False
    for count in range(_MOST_STEPS):
        strides = np.array([stride(value, typical) for value in x])
        h = shrink * strides
        points = [x, *(x + np.diag(h)), *(x - np.diag(h))]
        spectra = predict([dict(zip(names, point.tolist(), strict=True)) for point in points])
        kept, spectra, left_out = comparable(data, spectra)
        step = _Step(kept, spectra, free_scale)
        move = step.move[: len(x)]
        if count < _MOST_STEPS // 2 and step.far and np.abs(rough := step.rough_move()).max() > 0.5:
            move = rough
        elif (step.bend > _STRAIGHT).any():  # the stride is wider than a peak
            shrink /= np.where(step.bend > _STRAIGHT, np.clip(2 * step.bend / _STRAIGHT, 1, 5), 1)
            move = np.clip(move, -0.5, 0.5)
        else:
            # Noise moves the minimum by its own error at every step, so stop within that.
            converged = bool((np.abs(move) <= np.maximum(2 * step.errors[: len(x)], 0.01)).all())
        x = x + h * move / max(1, np.abs(h * move / strides).max() / _TRUST)
        if converged:
            break

    (best,) = predict([dict(zip(names, x.tolist(), strict=True))])
    errors, scale = np.where(step.determined, step.errors, np.inf), step.scale
    found = {name: Estimate(float(x[i]), float(h[i] * errors[i])) for i, name in enumerate(names)}
    if free_scale:
        scale *= 1 + float(step.move[-1])
        found["intensity_scale"] = Estimate(scale, scale * float(errors[-1]))
    notes = [
        f"the data do not determine {name}: its effect is lost in the noise, or another parameter "
        "has the same. Fix it, start it elsewhere (--set), or raise --samples"
        for name, estimate in found.items()
        if not estimate.determined
    ]
    kept, _, left_out_of_best = comparable(data, [best])
    notes += left_out_notes(left_out | left_out_of_best, data.kT, data.q)
    residual = l1_residual(kept, scale * best.values)
    if not converged:
        notes.append(f"the fit has not converged in {_MOST_STEPS} steps; start nearer (--set)")
    elif residual > GRADES["fair"]:
        notes.append(f"the best fit is poor (l1 = {residual:.2f}), so do not rely on its values")
    return ParameterFit("spectrum", found, residual, converged, (*notes, BIAS_NOTE), best)


class _Step:
    """The model linearised from `spectra`: at a point, then a stride up in each parameter, then
    a stride down in each.

    `move`, `errors` and `determined` have an entry per parameter, in strides, and a last one for
    a free scale, as a share of it. `bend` is each second difference over the first.
    """

    def __init__(self, data: Spectrum, spectra: list[Spectrum], free_scale: bool) -> None:
        usable, errors = np.isfinite(data.values), np.nan_to_num(data.errors)
        self._data, self._omega = np.nan_to_num(data.values), data.omega
        self._measure = usable * bin_widths(data.omega)
        totals = [float((x * self._measure).sum()) for x in (self._data, spectra[0].values)]
        if not totals[1] > 0:
            raise InputError("the model has no weight at these q and energies; check q and --set")
        self.scale = totals[0] / totals[1] if free_scale else 1.0
        self._models = self.scale * np.array([spectrum.values for spectrum in spectra])
        centre, (up, down) = self._models[0], np.split(self._models[1:], 2)
        self.far = l1_residual(data, centre) > _FAR
        # From the other runs, so that the weights cannot follow the noise of the residual.
        inverse_errors = np.sqrt(self._measure) / np.hypot(
            errors, _tolerated(self._models[1:].mean(axis=0))
        )

        model_errors, residual = self.scale * spectra[0].errors, (self._data - centre) * usable
        noise = float(np.linalg.norm(model_errors * inverse_errors))
        first, second = (
            np.square(x * inverse_errors).sum(axis=(1, 2, 3))
            for x in (up - down, up + down - 2 * centre)
        )
        # Noise adds 6 noise^2 to the second difference; twice that is taken off, to be safe.
        curvature = np.maximum(second - 12 * noise**2, 0)
        self.bend = np.sqrt(curvature / (first + 1e-12 * np.square(centre * inverse_errors).sum()))

        columns = (up - down) / 2
        if free_scale:
            columns = np.concatenate([columns, [centre]])
        solver, self.determined = _solver(columns * inverse_errors, noise / math.sqrt(2), len(up))
        solver = solver.reshape(columns.shape) * inverse_errors
        self.move = (solver * residual).sum(axis=(1, 2, 3))
        self.errors = _propagated(solver, data, model_errors, residual)

    def rough_move(self) -> Floats:
        """The move that matches each curve's mean w and mean |w|."""
        weighted = np.array([self._data, *self._models]) * self._measure
        totals = weighted.sum(axis=3, keepdims=True)
        means = (
            weighted
            @ np.c_[self._omega, np.abs(self._omega)]
            / np.where(totals > 0, totals, np.inf)
        )
        target, centre, *sides = (means * np.sqrt(np.abs(totals[0]))).reshape(len(means), -1)
        up, down = np.split(np.array(sides), 2)
        return np.linalg.lstsq((up - down).T / 2, target - centre, rcond=0.1)[0]


def _tolerated(model: Floats) -> Floats:
    """The misfit to expect of a classical spectrum at each point: a share of its local height.

    Equal weights would let the peaks decide, and their shape is what classical dynamics gets
    wrong. It has the second moment right, and much of that is in the flanks.
    """
    peaks = np.abs(model).max(axis=2, keepdims=True)
    floor = _FLOOR * np.maximum(peaks, np.median(peaks[peaks > 1e-6 * peaks.max()]))
    return GRADES["excellent"] * (np.abs(model) + floor)


def l1_residual(data: Spectrum, values: Floats) -> float:
    dw = bin_widths(data.omega)
    return float(np.nansum(np.abs(data.values - values) * dw) / np.nansum(data.values * dw))


def _solver(columns: Floats, noise: float, n_parameters: int) -> tuple[Floats, np.ndarray]:
    """The pseudo-inverse, and which columns stand out from the others and from their `noise`."""
    A = columns.reshape(len(columns), -1).T
    norms = np.linalg.norm(A, axis=0)
    floor = np.where(np.arange(len(norms)) < n_parameters, 2 * noise, 0) + 1e-9 * norms.max()
    visible = norms > floor
    determined = visible.copy()
    for i in np.flatnonzero(visible):
        others = A[:, visible & (np.arange(len(norms)) != i)]
        own = A[:, i] - others @ np.linalg.lstsq(others, A[:, i])[0]
        determined[i] = np.linalg.norm(own) > max(floor[i], _INDEPENDENT * norms[i])
    inverse = np.zeros(A.T.shape)
    if visible.any():
        # Directions that only noise tells apart are left where they are.
        cutoff = (
            1e-9
            if determined[visible].all()
            else max(_INDEPENDENT, (floor[visible] / norms[visible]).max() / 2)
        )
        inverse[visible] = (
            np.linalg.pinv(A[:, visible] / norms[visible], cutoff) / norms[visible, None]
        )
    return inverse, determined


def _propagated(solver: Floats, data: Spectrum, model_errors: Floats, residual: Floats) -> Floats:
    """The errors of `solver` . (data - model).

    Data without errors get the point-to-point scatter of the residual as theirs.
    """
    errors = np.nan_to_num(data.errors)
    if not errors.any() and len(data.omega) > 2:
        curves = residual[np.isfinite(data.values).any(axis=2)]
        errors = np.full(errors.shape, np.diff(curves, 2).std() / math.sqrt(6))
    variance = broadened_variance(solver * model_errors, data)
    if "batches" in data.diagnostics:
        return np.sqrt(variance + broadened_variance(solver * errors, data))
    return np.sqrt(variance + np.square(solver * errors).sum(axis=(1, 2, 3)))


def broadened_variance(terms: Floats, grid: Spectrum) -> Floats:
    """The variance of sums of `terms` (n, n_kT, n_q, n_omega) times a simulation's unit noise.

    Broadening correlates that noise over 2 eta. A classical S(q, w) and S(-q, -w) share their
    noise too, which at most doubles the variance; that bound is used.
    """
    distance = (grid.omega[:, None] - grid.omega) / (2 * (grid.width or np.inf))
    return 2 * ((terms @ (1 / (1 + distance**2))) * terms).sum(axis=(1, 2, 3))
