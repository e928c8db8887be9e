"""Hamiltonian parameters from a list of measured modes.

    chi^2 = sum_peaks (E_measured - E_model)^2 / sigma^2

Nobody says which branch a peak lies on, so at every point each is given the nearest visible mode.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import orth
from scipy.optimize import least_squares, linear_sum_assignment

from comparisons.fitting.parameters import BIAS_NOTE, Estimate, ParameterFit, correlations_of
from comparisons.fitting.quality import BETTER, Standard, quality_notes
from comparisons.fitting.trials import Unknowns
from spinmodel import InputError, Spectrum
from spinmodel.arrays import Floats, Ints
from spinmodel.errors import Refusal
from spinmodel.files.peak_list import PeakList
from spinmodel.measurement.modes import modes_by_point

PredictOne = Callable[[Mapping[str, float]], Spectrum]
"""A spectrum that has every kT and q of the peaks, for one set of parameters."""

POOR_L1 = 0.05  # of the energies

_VISIBLE = 0.01  # of the strongest inelastic mode at that q
_ELASTIC = 1e-9  # of the highest peak's energy
_SAME_PEAK = 0.03  # of their energy: two peaks this near, without errors, are one measured twice
_STRIDE = 1e-3  # of a parameter's size
_INDEPENDENT = 3e-3  # the least share of a derivative that the others must not explain
_NO_EFFECT = 1e-7  # of the energies, for a change by the parameter's whole size
_FIRST_STEP = 0.3
_MOST_STEPS = 40
_STRETCHES = 4.0 ** np.linspace(-1, 1, 141)
_NEARBY = np.abs(np.log(_STRETCHES)) < math.log(1.6)  # as far as quantum effects move modes


@dataclass(frozen=True, eq=False)
class Matching:
    """The `peaks` beside the modes of a `spectrum`."""

    peaks: PeakList
    spectrum: Spectrum

    @cached_property
    def _groups(self) -> list[tuple[Ints, Floats]]:
        """For each kT, q and sign of the energy: its peaks, ascending, and its visible modes."""
        peaks, spectrum = self.peaks, self.spectrum
        t = np.array([np.argmax(spectrum.kT == kT) for kT in peaks.kT])
        i = np.abs(peaks.q[:, None] - spectrum.q).sum(axis=2).argmin(axis=1)
        places = np.column_stack([t, i, np.sign(peaks.energy).astype(int)])
        modes, elastic = modes_by_point(spectrum), _ELASTIC * np.abs(peaks.energy).max()
        groups: list[tuple[Ints, Floats]] = []
        for t, i, sign in np.unique(places, axis=0):
            rows = np.flatnonzero((places == (t, i, sign)).all(axis=1))
            inelastic = [mode[:2] for mode in modes[t, i] if sign * mode.energy > elastic]
            energy, weight = np.reshape(inelastic, (-1, 2)).T
            is_dark = weight < _VISIBLE * weight.max(initial=0)  # a divergent weight is NaN
            groups.append((rows[np.argsort(peaks.energy[rows])], energy[~is_dark]))
        return groups

    def energies(self, stretch: float = 1.0) -> Floats:
        """That of each peak's mode, or 0 if it has none; chosen as if all were `stretch` times
        higher. Peaks that are clearly apart get different modes, while there are enough."""
        found = np.zeros(len(self.peaks.energy))
        for rows, modes in self._groups:
            if not len(modes):
                continue
            misses = np.square(self.peaks.energy[rows, None] - stretch * modes)
            branch = _branches(self.peaks.energy[rows], self.peaks.error[rows])
            costs = np.add.reduceat(misses, np.flatnonzero(np.diff(branch, prepend=-1)))
            chosen = costs.argmin(axis=1)
            assigned, own = linear_sum_assignment(costs)
            chosen[assigned] = own
            found[rows] = modes[chosen[branch]]
        return found

    def best_stretch(self, stretches: Floats) -> float:
        """The factor on all modes that brings them nearest to the peaks."""
        squares = [np.square(self.peaks.energy - s * self.energies(s)).sum() for s in stretches]
        return float(stretches[np.argmin(squares)])

    def shifted_energies(self) -> Floats:
        """For modes that all lie off their peaks by about one factor, as quantum ones do."""
        return self.energies(self.best_stretch(_STRETCHES[_NEARBY]))


def _branches(energy: Floats, error: Floats) -> Ints:
    """A number for each ascending peak, which is the same for those that may be one."""
    apart = 3 * np.hypot(error[1:], error[:-1]) if error.any() else _SAME_PEAK * abs(energy[1:])
    return np.r_[0, np.cumsum(np.diff(energy) > apart)]


@dataclass(frozen=True, eq=False)
class LinearPeaks:
    """The model's `energies` at one `point`, and their `slopes` (n_peaks, n_parameters)."""

    peaks: PeakList
    point: Floats
    sizes: Floats
    energies: Floats
    slopes: Floats

    @property
    def sigma(self) -> Floats:
        return _sigma(self.peaks)

    @cached_property
    def _columns(self) -> tuple[Floats, Floats]:
        """The weighted slopes with columns of unit length, and those lengths. A parameter that has
        no effect gets a column of zeros."""
        weighted = self.slopes / self.sigma[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        least = _NO_EFFECT * np.linalg.norm(self.peaks.energy / self.sigma)
        lengths = np.where(lengths * self.sizes > least, lengths, np.inf)
        return weighted / lengths, lengths

    @cached_property
    def determined(self) -> np.ndarray:
        columns, own = self._columns[0], []
        for n, column in enumerate(columns.T):
            others = np.delete(columns, n, axis=1)
            own.append(np.linalg.norm(column - others @ np.linalg.lstsq(others, column)[0]))
        return np.array(own) > _INDEPENDENT

    @property
    def directions(self) -> Floats:
        """Those in which the peaks move, (n_parameters, n), each one parameter's size long."""
        columns, lengths = self._columns
        felt = orth(columns.T, _INDEPENDENT) * np.nan_to_num(lengths, posinf=0)[:, None]
        return self.sizes[:, None] * np.linalg.qr(felt * self.sizes[:, None]).Q

    @cached_property
    def gains(self) -> Floats:
        """How the best parameters move with each measured energy, (n_parameters, n_peaks)."""
        columns, lengths = self._columns
        cutoff = 0.0 if self.determined.all() else _INDEPENDENT
        return np.linalg.pinv(columns, cutoff) / lengths[:, None] / self.sigma

    @property
    def move(self) -> Floats:
        return self.gains @ (self.peaks.energy - self.energies)

    @property
    def freedom(self) -> int:
        return len(self.energies) - int(np.linalg.matrix_rank(self._columns[0], _INDEPENDENT))

    @property
    def chi_squared(self) -> float:
        """Per degree of freedom, after the move."""
        left = (self.peaks.energy - self.energies - self.slopes @ self.move) / self.sigma
        return float(left @ left / self.freedom) if self.freedom > 0 else math.nan

    @property
    def covariance(self) -> Floats:
        """Scaled up by a chi^2 above one. Peaks without errors get their scatter as theirs."""
        factor = np.fmax(self.chi_squared, 1) if self.peaks.error.any() else self.chi_squared
        return factor * (self.gains * self.sigma**2) @ self.gains.T

    @property
    def errors(self) -> Floats:
        return np.where(self.determined, np.sqrt(self.covariance.diagonal()), np.inf)


def _sigma(peaks: PeakList) -> Floats:
    return peaks.error if peaks.error.any() else np.full(len(peaks.error), abs(peaks.energy).max())


def linearised(
    peaks: PeakList,
    predict: PredictOne,
    unknowns: Unknowns,
    point: Floats,
    *,
    shifted: bool = False,
) -> LinearPeaks:
    """By forward differences, in which each peak keeps its mode. For `shifted`, see `Matching`."""
    matching, sizes = Matching(peaks, predict(unknowns.named(point))), unknowns.sizes(point)
    energies = matching.shifted_energies() if shifted else matching.energies()
    own_modes = replace(peaks, energy=np.where(energies, energies, peaks.energy))
    slopes = []
    for step in np.diag(_STRIDE * sizes):
        try:
            there = predict(unknowns.named(point + step))
        except Refusal:
            step = -step
            there = predict(unknowns.named(point + step))
        moved = Matching(own_modes, there).energies()
        slopes.append(np.where(moved * energies, moved - energies, 0) / step.sum())
    return LinearPeaks(peaks, point, sizes, energies, np.transpose(slopes))


@dataclass(frozen=True, eq=False)
class _Search:
    peaks: PeakList
    predict: PredictOne
    unknowns: Unknowns

    def matching(self, point: Floats) -> Matching:
        return Matching(self.peaks, self.predict(self.unknowns.named(point)))

    def residuals(self, point: Floats) -> Floats:
        """Infinite where the engine refuses the point."""
        try:
            return (self.matching(point).energies() - self.peaks.energy) / _sigma(self.peaks)
        except Refusal:
            return np.full(len(self.peaks.energy), np.inf)

    def squares(self, point: Floats) -> float:
        return float(np.square(self.residuals(point)).sum())

    def stretched(self, start: Floats) -> Floats:
        """All couplings times the one factor that suits the peaks, if that fits better."""
        return min(start, start * self.matching(start).best_stretch(_STRETCHES), key=self.squares)

    def descend(self, start: Floats) -> LinearPeaks:
        """Trust-region steps. A direction that the peaks do not feel is left alone, since nothing
        would stop the steps along it; if they feel it at the end, the search goes on from there."""
        linear, n_searched = linearised(self.peaks, self.predict, self.unknowns, start), 0
        while (directions := linear.directions).shape[1] > n_searched:
            linear, n_searched = self._descend_along(directions, linear.point), directions.shape[1]
        return linear

    def _descend_along(self, directions: Floats, start: Floats) -> LinearPeaks:
        def at(along: Floats) -> LinearPeaks:
            return linearised(self.peaks, self.predict, self.unknowns, start + directions @ along)

        found = least_squares(
            lambda along: self.residuals(start + directions @ along),
            np.zeros(directions.shape[1]),
            lambda along: at(along).slopes @ directions / _sigma(self.peaks)[:, None],
            x_scale=_FIRST_STEP,
            ftol=1e-3,
            xtol=1e-5,
            gtol=1e-12,
            max_nfev=_MOST_STEPS,
        )
        return at(found.x)


def fit_peaks(
    peaks: PeakList, predict: PredictOne, unknowns: Unknowns, standard: Standard
) -> ParameterFit:
    """`predict` should remember its latest spectra, since some are asked for twice."""
    search, start = _Search(peaks, predict, unknowns), unknowns.first_point
    _check(search.matching(start), len(start))
    best = search.descend(search.stretched(start))
    result = _result(best, search, standard)
    if result.is_poor and standard.restarts:
        others = sorted(unknowns.scattered(), key=search.squares)
        for other in [start, *others][: standard.restarts]:
            found = search.descend(other) if math.isfinite(search.squares(other)) else best
            if search.squares(found.point) < BETTER * search.squares(best.point):
                best, result = found, _result(found, search, standard, has_restarted=True)
            if not result.is_poor:
                break
    return result


def _check(first: Matching, n_parameters: int) -> None:
    peaks = first.peaks
    if len(peaks.energy) <= n_parameters and not peaks.error.any():
        raise InputError(
            f"{len(peaks.energy)} peaks without errors cannot give {n_parameters} parameters and "
            "their errors. State the peaks' error, as --table omega_err=0.1, or free fewer."
        )
    if not first.energies().any():
        raise InputError("the model has no visible mode at these q; check q, --set and component")


def _result(
    linear: LinearPeaks, search: _Search, standard: Standard, has_restarted: bool = False
) -> ParameterFit:
    peaks, names = linear.peaks, list(search.unknowns.start)
    near_enough = np.maximum(linear.errors, _STRIDE * linear.sizes)
    is_at_minimum = bool((np.abs(linear.move) <= near_enough).all())
    residual = float(np.abs(peaks.energy - linear.energies).sum() / np.abs(peaks.energy).sum())
    chi_squared = linear.chi_squared if peaks.error.any() else math.nan
    estimates = map(Estimate, linear.point.tolist(), linear.errors.tolist())
    result = ParameterFit(
        method="peaks",
        parameters=dict(zip(names, estimates, strict=True)),
        residual=residual,
        converged=is_at_minimum and bool(linear.determined.any()),
        notes=(),
        spectrum=search.matching(linear.point).spectrum,
        chi_squared=chi_squared,
        correlations=correlations_of(names, linear.covariance, linear.determined),
        is_poor=standard.is_poor(chi_squared, residual, POOR_L1),
        peaks=peaks.to_dataframe().assign(
            fitted=np.where(linear.energies, linear.energies, np.nan)
        ),
    )
    notes = quality_notes(result, is_at_minimum, linear.freedom, has_restarted)
    return replace(result, notes=(*notes, *_unmatched(linear), BIAS_NOTE))


def _unmatched(linear: LinearPeaks) -> Sequence[str]:
    if not (count := int((linear.energies == 0).sum())):
        return []
    return [f"{count} of the peaks have no visible mode at their q, and count as missed entirely"]
