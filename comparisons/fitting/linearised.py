"""The statistics of a fit, from the model linearised about one point.

With J the weighted derivatives and r the weighted residual, the minimum lies a move of
J^+ r away, and the noise of the data and of the model reaches the parameters through J^+.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from comparisons.fitting.misfit import Misfit
from spinmodel import Spectrum
from spinmodel.arrays import Floats
from spinmodel.hamiltonian.shape import Shape

_INDEPENDENT = 0.01  # the least share of a derivative that the others must not explain
_CLEAR = 4  # standard errors
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class LinearFile:
    """A file's `model` at the point, and its values a stride `up` and `down` in each parameter."""

    misfit: Misfit
    model: Spectrum
    up: Sequence[Floats]
    down: Sequence[Floats]

    @cached_property
    def scale(self) -> float:
        return self.misfit.scale(self.model.values)

    @cached_property
    def residual(self) -> Floats:
        return self.misfit.residual(self.model.values)

    @property
    def model_errors(self) -> Floats:
        return self.scale * self.model.errors

    def rows(self, models: Sequence[Floats]) -> Floats:
        """Each of `models`, scaled and weighted, as a row of bins."""
        return np.array([self.scale * self.misfit.weighted(each).ravel() for each in models])

    def model_covariance(self, gains: Floats) -> Floats:
        """What the model's noise does to sums over the weighted bins, one per row of `gains`."""
        return broadened_covariance(self._per_bin(gains) * self.model_errors, self.model)

    def data_covariance(self, gains: Floats) -> Floats:
        """The same for the noise of the data. That of measured bins is independent."""
        terms = self._per_bin(gains) * self.misfit.data_errors(self.residual)
        if "batches" in self.misfit.data.diagnostics:
            return broadened_covariance(terms, self.misfit.data)
        return np.tensordot(terms, terms, ([1, 2, 3], [1, 2, 3]))

    def chi_squared(self, explained: Floats) -> float:
        """Against the errors of the data and of the model, once so much more is `explained`."""
        variance = self.misfit.data_errors(self.residual) ** 2 + self.model_errors**2
        left = self.residual - explained.reshape(self.residual.shape)
        return self.misfit.chi_squared_of_errors(left, variance)

    def _per_bin(self, gains: Floats) -> Floats:
        return gains.reshape(-1, *self.residual.shape) * self.misfit.weights


@dataclass(frozen=True, eq=False)
class Linearised:
    """All `files` together. The unknowns are the parameters, in strides, and then each free scale,
    as a share of itself. If the model `is_smooth`, its errors are no noise between two points."""

    files: Sequence[LinearFile]
    is_smooth: bool = False

    @cached_property
    def derivatives(self) -> Floats:
        """J, with a row for each unknown and a column for each bin."""
        slopes = np.hstack([(file.rows(file.up) - file.rows(file.down)) / 2 for file in self.files])
        if not self.files[0].misfit.nuisances.free_scale:
            return slopes
        scales = block_diag(*(file.rows([file.model.values]) for file in self.files))
        return np.vstack([slopes, scales])

    @cached_property
    def bend(self) -> Floats:
        """Each parameter's second difference over its first. Near 1, a stride jumps a peak."""
        centre = np.hstack([file.rows([file.model.values]) for file in self.files])
        sides = np.hstack([file.rows(file.up) + file.rows(file.down) for file in self.files])
        first = np.square(2 * self.derivatives[: self._n_parameters]).sum(axis=1)
        second = np.square(sides - 2 * centre).sum(axis=1)
        # Noise adds 6 noise^2 to the second difference; twice that is taken off, to be safe.
        curvature = np.maximum(second - 12 * self._noise**2, 0)
        rounding = 1e-12 * np.square(centre).sum() + np.finfo(float).tiny
        return np.sqrt(curvature / (first + rounding))

    @cached_property
    def determined(self) -> np.ndarray:
        """Whether each unknown has an effect that neither noise nor the others could have."""
        determined = self._visible.copy()
        for i in np.flatnonzero(self._visible):
            row = self.derivatives[i]
            others = self.derivatives[[j for j in np.flatnonzero(self._visible) if j != i]].T
            own = np.linalg.norm(row - others @ np.linalg.lstsq(others, row)[0])
            determined[i] = own > max(self._floors[i], _INDEPENDENT * self._lengths[i])
        return determined

    @cached_property
    def directions(self) -> Floats:
        """Columns that span the moves of the parameters which the data can tell, in strides."""
        n = self._n_parameters
        slopes, scales = self._unit_rows[:n], self._unit_rows[n:]
        vectors, sizes, _ = np.linalg.svd(slopes - slopes @ scales.T @ scales, full_matrices=False)
        return vectors[:, sizes > self._cutoff] * self._inverse_lengths[:n, None]

    @cached_property
    def move(self) -> Floats:
        """To the minimum of the linear model: the step of Gauss and Newton."""
        return self._inverse @ np.concatenate([file.residual.ravel() for file in self.files])

    @property
    def promised_gain(self) -> float:
        """How far the weighted sum of squares would fall with that move."""
        return float(np.square(self.move @ self.derivatives).sum())

    @cached_property
    def noise_of_squares(self) -> float:
        """The standard error that the model's noise gives the weighted sum of squares."""
        if self.is_smooth:
            return 0.0
        return math.sqrt(
            sum(file.model_covariance(2 * file.residual).item() for file in self.files)
        )

    @cached_property
    def chi_squared(self) -> float:
        """Per degree of freedom, after the move."""
        explained = self._by_file(self.move @ self.derivatives)
        total = sum(file.chi_squared(part) for file, part in explained)
        return total / self.freedom if self.freedom > 0 else math.nan

    @property
    def freedom(self) -> int:
        return sum(file.misfit.degrees_of_freedom for file in self.files) - len(self.move)

    @cached_property
    def noise_covariance(self) -> Floats:
        """Of the unknowns, from the model's noise alone."""
        return self._noise_of_values + self._noise_of_slopes

    @cached_property
    def covariance(self) -> Floats:
        """With the noise of the data too, and scaled up by a `chi_squared` above one."""
        parts = [file.data_covariance(gains) for file, gains in self._by_file(self._inverse)]
        of_values = np.sum(parts, axis=0) + self._noise_of_values
        return of_values * np.fmax(self.chi_squared, 1) + self._noise_of_slopes

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.abs(self.covariance.diagonal()))

    @property
    def noise_errors(self) -> Floats:
        return np.sqrt(np.abs(self.noise_covariance.diagonal()))

    @property
    def _n_parameters(self) -> int:
        return len(self.files[0].up)

    @cached_property
    def _noise(self) -> float:
        """The length of the model's weighted noise."""
        if self.is_smooth:
            return 0.0
        return math.hypot(*(np.linalg.norm(f.model_errors * f.misfit.weights) for f in self.files))

    @cached_property
    def _noise_of_values(self) -> Floats:
        """The covariance that the model's noise gives the move through r."""
        parts = [file.model_covariance(gains) for file, gains in self._by_file(self._inverse)]
        return np.sum(parts, axis=0)

    @cached_property
    def _noise_of_slopes(self) -> Floats:
        """The same through J, which matters where the model misses the data by far."""
        shifts = self._gradient_noise * self._inverse @ self._inverse[: self._n_parameters].T
        return shifts @ shifts.T

    @property
    def _gradient_noise(self) -> float:
        """The standard error of J r, which is a quarter of a difference of two sums of squares."""
        return math.sqrt(2) * self.noise_of_squares / 4

    @cached_property
    def _lengths(self) -> Floats:
        return np.linalg.norm(self.derivatives, axis=1)

    @cached_property
    def _floors(self) -> Floats:
        """The least length of a parameter's derivative; that of a scale has no noise.

        It is twice the length that noise gives a central difference. And the slopes must place the
        minimum within the strides that measure them: by two errors of J r / |J|^2. That does not
        hold far from the minimum, where J r stands clear of its noise and shows the way.
        """
        gradient = self.derivatives @ np.concatenate([file.residual.ravel() for file in self.files])
        blur = np.where(np.abs(gradient) > _CLEAR * self._gradient_noise, 0, self._gradient_noise)
        floor = np.sqrt(2 * np.maximum(self._noise**2, blur))
        is_parameter = np.arange(len(self._lengths)) < self._n_parameters
        rounding = _ROUNDING * self._lengths.max()
        return np.where(is_parameter, floor, 0) + rounding

    @cached_property
    def _visible(self) -> np.ndarray:
        return self._lengths > self._floors

    @cached_property
    def _inverse_lengths(self) -> Floats:
        return 1 / np.where(self._visible, self._lengths, np.inf)

    @cached_property
    def _unit_rows(self) -> Floats:
        """J with rows of unit length, and of zeros for the unknowns that are lost in the noise."""
        return self.derivatives * self._inverse_lengths[:, None]

    @cached_property
    def _cutoff(self) -> float:
        """The singular value of those rows below which only noise tells directions apart."""
        if self.determined[self._visible].all():
            return _ROUNDING
        return max(_INDEPENDENT, (self._floors * self._inverse_lengths).max() / 2)

    @cached_property
    def _inverse(self) -> Floats:
        """J^+, which leaves those directions where they are."""
        return np.linalg.pinv(self._unit_rows.T, self._cutoff) * self._inverse_lengths[:, None]

    def _by_file(self, array: Floats) -> list[tuple[LinearFile, Floats]]:
        """Each file, with its own bins of the last axis."""
        ends = np.cumsum([file.residual.size for file in self.files])[:-1]
        return list(zip(self.files, np.split(array, ends, axis=-1), strict=True))


def broadened_covariance(terms: Floats, grid: Spectrum) -> Floats:
    """The covariance of sums of `terms` (n, n_kT, n_q, n_omega) times a simulation's unit noise.

    Broadening correlates that noise over twice its width. A classical S(q, w) and S(-q, -w) share
    their noise too, which at most doubles the variance; that bound is used.
    """
    distance = (grid.omega[:, None] - grid.omega) / (2 * (grid.width or np.inf))
    smoothed = terms @ (1 / (1 + distance**2))
    if np.any(grid.diagnostics.get("interpolated", False)):
        smoothed = _q_correlations(grid) @ smoothed
    return 2 * np.tensordot(smoothed, terms, ([1, 2, 3], [1, 2, 3]))


def _q_correlations(grid: Spectrum) -> Floats:
    """Interpolated q share their noise over about one step of the cluster's own grid."""
    model, edges = grid.model, Shape.of(grid.inputs.get("size") or 1).edges
    if model is None:
        return np.ones((len(grid.q), len(grid.q)))
    if grid.powder:
        lengths = np.linalg.norm(edges @ model.lattice, axis=1)
        steps = (
            grid.q[:, :1] * lengths[np.array(model.extended_axes)].min(initial=np.inf) / (2 * np.pi)
        )
    else:
        steps = grid.q @ edges.T * model.extended_axes
    steps = np.nan_to_num(steps, posinf=0)
    return np.exp(-np.pi * np.square(steps[:, None] - steps).sum(axis=2))


def broadened_variance(terms: Floats, grid: Spectrum) -> Floats:
    return broadened_covariance(terms, grid).diagonal()
