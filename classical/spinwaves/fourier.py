"""A Hermitian matrix that depends on q, and the search for its lowest eigenvalue over q."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter
from scipy.optimize import minimize

from spinmodel.arrays import Complexes, Floats, Ints

# Points per primitive zone along each axis, by dimension. Multiples of 12 hold 1/2, 1/3 and 1/4.
_GRID_POINTS = {0: 1, 1: 120, 2: 24, 3: 12}
_LARGE_MATRIX = 48  # beyond this many rows, the grid is half as fine
_BATCH_ELEMENTS = 2**20
_SEEDS = 6
_MOST_OPERATIONS = 4e9  # rows^3, summed over a grid; and again over the descents from it
_STEPS_OF_A_DESCENT = 20
# A descent starts this far from its grid point, in grid steps, since symmetry makes most of the
# points stationary. No mirror or axis contains these directions.
_NUDGES = np.array([[0.41, 0.23, -0.13], [-0.19, 0.37, 0.29], [0.11, -0.17, 0.43]])


@dataclass(frozen=True, eq=False)
class FourierMatrix:
    """M(q) = sum_n blocks[n] exp(2 pi i q . offsets[n]), along the first `dimension` axes."""

    offsets: Ints
    blocks: Complexes
    dimension: int

    @property
    def rows(self) -> int:
        return self.blocks.shape[1]

    @property
    def _most_evaluations(self) -> float:
        """Few for a huge matrix, whose cell is so large that its zone is small."""
        return _MOST_OPERATIONS / self.rows**3

    def at(self, q: Floats) -> Complexes:
        """M(q), (n_q, rows, rows)."""
        return np.tensordot(np.exp(2j * np.pi * q @ self.offsets.T), self.blocks, 1)

    def batches(self, q: NDArray[Any]) -> list[NDArray[Any]]:
        """`q`, or their indices, in parts whose matrices take a few tens of megabytes."""
        return np.array_split(q, min(len(q), 1 + len(q) * self.rows**2 // _BATCH_ELEMENTS))

    def lowest(self, q: Floats) -> Floats:
        """The least eigenvalue at each q."""
        return np.concatenate([np.linalg.eigvalsh(self.at(part))[:, 0] for part in self.batches(q)])

    def grid(self, periods: Ints) -> Floats:
        """Even steps (a, b, c, 3) over the zone of a cell whose triangular basis is `periods`."""
        points = _GRID_POINTS[self.dimension] // (2 if self.rows > _LARGE_MATRIX else 1)
        affordable = int(self._most_evaluations ** (1 / max(self.dimension, 1)))
        axes = []
        for axis, period in enumerate(periods.diagonal()):
            count = max(2, min(-(-points // period), affordable)) if axis < self.dimension else 1
            axes.append(np.arange(count) / (count * period))
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)

    def low_points(self, periods: Ints) -> tuple[Floats, Floats]:
        """Wave vectors (n, 3) and the least eigenvalue at each, ascending.

        They are the points of a grid, and the minima that descents reach from its deepest valleys.
        """
        grid = self.grid(periods)
        q = grid.reshape(-1, 3)
        values = self.lowest(q)
        n_descents = int(self._most_evaluations / _STEPS_OF_A_DESCENT)
        if self.dimension and n_descents:
            surface = values.reshape(grid.shape[:3])
            is_valley = (surface <= minimum_filter(surface, size=3, mode="nearest")).ravel()
            valleys = [n for n in np.argsort(values) if is_valley[n]][:_SEEDS]
            step = 1 / (np.array(grid.shape[:3]) * periods.diagonal())
            nudges = np.vstack([_NUDGES[: self.dimension], -_NUDGES[:1]]) * step
            starts = [q[n] + nudge for n in valleys for nudge in nudges][:n_descents]
            minima = np.array([self._descend(start, step) for start in starts])
            q, values = np.vstack([q, minima]), np.append(values, self.lowest(minima))
        order = np.argsort(values.round(12), kind="stable")
        return q[order], values[order]

    def _descend(self, start: Floats, step: Floats) -> Floats:
        """The nearest minimum. The slope is <v| dM/dq |v>, with v the lowest eigenvector."""
        free = np.arange(3) < self.dimension
        stride = step * free / 4  # the optimiser's first move is one stride long

        def value_and_slope(x: Floats) -> tuple[float, Floats]:
            phases = np.exp(2j * np.pi * self.offsets @ (start * free + stride * x))
            values, vectors = np.linalg.eigh(np.tensordot(phases, self.blocks, 1))
            terms = phases * ((self.blocks @ vectors[:, 0]) @ vectors[:, 0].conj())
            return values[0], stride * (2j * np.pi * terms @ self.offsets).real

        limits = {"ftol": 1e-14, "gtol": 1e-11, "maxfun": 60}
        found = minimize(value_and_slope, np.zeros(3), jac=True, method="L-BFGS-B", options=limits)
        return start * free + stride * found.x
