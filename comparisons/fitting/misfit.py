"""How far a model lies from one file of data.

    chi^2 = sum_bins w^2 (data - a S - b)^2

The file may have a scale a, and at each temperature a background b, which is flat or has a value
for each energy. Both are linear, so they are solved for exactly, whatever S is.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from comparisons.alignment import bin_widths
from comparisons.verdict import GRADES
from spinmodel import InputError, Spectrum
from spinmodel.arrays import Floats

_FLOOR = 0.1  # of a curve's peak: below it, misfits count absolutely rather than relatively
_FAR_L1 = 0.5
_BASELINE = 0.1  # the quantile of the data that stands for a background at first


@dataclass(frozen=True)
class Nuisances:
    """Whether the scale is free, and the `background`: None, "flat" or "energy"."""

    free_scale: bool = False
    background: str | None = None

    @property
    def background_axes(self) -> tuple[int, ...]:
        """Those of (kT, q, omega) along which the background is one value."""
        return (1, 2) if self.background == "flat" else (1,)


@dataclass(frozen=True, eq=False)
class Misfit:
    """`weights` are w, and like every model they are (n_kT, n_q, n_omega). `blur` is a matrix
    over omega through which the residual is seen, to compare at a broader resolution."""

    data: Spectrum
    nuisances: Nuisances
    weights: Floats
    blur: Floats | None = None

    @classmethod
    def even(cls, data: Spectrum, nuisances: Nuisances) -> "Misfit":
        """With weights that no model has a say in: all of a curve counts alike."""
        heights = _heights(_signal(data, nuisances))
        return cls(data, nuisances, _weights(data, GRADES["excellent"] * heights))

    @classmethod
    def local(cls, data: Spectrum, nuisances: Nuisances, model: Floats) -> "Misfit":
        """With weights that expect each bin to be off by a share of the `model`'s height there.

        Equal weights would let the peaks decide, and their shape is what classical dynamics gets
        wrong. It has the second moment right, and much of that is in the flanks.
        """
        scaled = _scale_of_totals(data, nuisances, model) * model
        tolerated = GRADES["excellent"] * (np.abs(scaled) + _FLOOR * _heights(scaled))
        return cls(data, nuisances, _weights(data, tolerated))

    def blurred(self, share: float) -> "Misfit":
        """Seen through a Gaussian in energy, whose sigma is this `share` of the range."""
        omega = self.data.omega
        if not (sigma := share * float(np.ptp(omega))):
            return self
        centres = np.arange(omega[0], omega[-1] + sigma / 2, sigma / 2)
        return replace(self, blur=np.exp(-(((omega[:, None] - centres) / sigma) ** 2) / 2))

    @cached_property
    def usable(self) -> np.ndarray:
        return np.isfinite(self.data.values)

    @cached_property
    def _target(self) -> Floats:
        return self.weighted(np.nan_to_num(self.data.values))

    def residual(self, model: Floats) -> Floats:
        """w (data - a S - b), for the best a and b."""
        return self._target - self.scale(model) * self.weighted(model)

    def weighted(self, values: Floats) -> Floats:
        """w (values - b), for the b that fits them best."""
        weighted = self.weights * (values - self.background(values))
        return weighted if self.blur is None else weighted @ self.blur

    def scale(self, model: Floats) -> float:
        """The best a. Where that is not positive, the one that makes the totals agree."""
        if self.nuisances.free_scale:
            weighted = self.weighted(model)
            if (overlap := np.vdot(self._target, weighted)) > 0:
                return float(overlap / np.vdot(weighted, weighted))
        return _scale_of_totals(self.data, self.nuisances, model)

    def background(self, values: Floats) -> Floats:
        """The weighted mean of `values` along the background's axes."""
        if self.nuisances.background is None:
            return np.zeros(1)
        over, squares = self.nuisances.background_axes, self.weights**2
        total = squares.sum(axis=over, keepdims=True)
        return (values * squares).sum(axis=over, keepdims=True) / np.where(total > 0, total, 1)

    def is_far(self, model: Floats, overlap: float) -> bool:
        """Whether the l1 is large, and the cosine between model and data is below `overlap`."""
        signal, measure = _signal(self.data, self.nuisances), _measure(self.data)
        scaled = _scale_of_totals(self.data, self.nuisances, model) * model
        l1 = (np.abs(signal - scaled) * measure).sum() / abs((signal * measure).sum())
        weighted = self.weighted(model)
        lengths = np.linalg.norm(self._target) * np.linalg.norm(weighted)
        return bool(l1 > _FAR_L1 and np.vdot(self._target, weighted) <= overlap * lengths)

    @property
    def degrees_of_freedom(self) -> int:
        """The bins, less the backgrounds."""
        bins = int(self.usable.sum())
        if self.nuisances.background is None:
            return bins
        return bins - int(self.usable.any(axis=self.nuisances.background_axes).sum())

    def data_errors(self, residual: Floats) -> Floats:
        """Data without errors get the point-to-point scatter of the `residual` as theirs."""
        errors = np.nan_to_num(self.data.errors)
        if errors.any() or len(self.data.omega) < 3:
            return errors
        curves = self._unweighted(residual)[self.usable.any(axis=2)]
        return np.full(errors.shape, np.diff(curves, 2).std() / math.sqrt(6))

    def chi_squared_of_errors(self, residual: Floats, variance: Floats) -> float:
        """The `residual` against each bin's `variance`, in place of the weights.

        The errors of a simulation vanish in the tails, so if the data come from one, or have no
        errors, the squares are summed first and divided afterwards.
        """
        has_error = self.usable & (self.data.errors > 0)
        if has_error.any() and "batches" not in self.data.diagnostics:
            # The background that suits the weights is not the one that suits the errors.
            weights = np.where(has_error, 1 / np.sqrt(np.where(has_error, variance, 1)), 0)
            by_errors = Misfit(self.data, self.nuisances, weights)
            return float(np.square(by_errors.weighted(self._unweighted(residual))).sum())
        expected = (variance * self.weights**2).sum()
        return float(self.usable.sum() * np.square(residual).sum() / expected) if expected else 0.0

    def _unweighted(self, residual: Floats) -> Floats:
        return residual / np.where(self.usable, self.weights, 1)


def require_weight(data: Spectrum, model: Floats) -> None:
    if not (model * _measure(data)).sum() > 0:
        raise InputError("the model has no weight at these q and energies; check q and --set")


def _measure(data: Spectrum) -> Floats:
    """Each bin's share of an integral: 1 on an even grid, and 0 if it is masked."""
    widths = bin_widths(data.omega)
    return np.where(np.isfinite(data.values), widths / widths.mean(), 0)


def _weights(data: Spectrum, tolerated: Floats) -> Floats:
    return np.sqrt(_measure(data)) / np.hypot(np.nan_to_num(data.errors), tolerated)


def _signal(data: Spectrum, nuisances: Nuisances) -> Floats:
    """The data above a first guess at their background."""
    values = data.values
    if nuisances.background is not None:
        over = nuisances.background_axes
        filled = np.where(np.isfinite(values).any(axis=over, keepdims=True), values, 0)
        values = values - np.nanquantile(filled, _BASELINE, axis=over, keepdims=True)
    return np.nan_to_num(values)


def _scale_of_totals(data: Spectrum, nuisances: Nuisances, model: Floats) -> float:
    """The a that gives the model the data's total weight; 1 if the scale is not free."""
    if not nuisances.free_scale:
        return 1.0
    measure = _measure(data)
    total = float((model * measure).sum())
    return abs(float((_signal(data, nuisances) * measure).sum())) / total if total > 0 else 0.0


def _heights(values: Floats) -> Floats:
    """Each curve's peak, but no less than that of a typical curve; 1 if all are flat."""
    peaks = np.abs(values).max(axis=2, keepdims=True)
    if not peaks.any():
        return np.ones(peaks.shape)
    return np.maximum(peaks, np.median(peaks[peaks > 1e-6 * peaks.max()]))
