"""The lowest eigenstates of a sparse block, one at a time so that none of a multiplet is lost."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal

from references.exact.blocks.product_space import Sparse
from spinmodel import SpinbenchError

_STEPS = 200
_RESTARTS = 50
_STEPS_PER_CHECK = 8


def ascending_states(
    matrix: Sparse, tolerance: float, rng: np.random.Generator
) -> Iterator[tuple[float, NDArray[Any]]]:
    """Eigenvalues and eigenvectors from the bottom up, with residuals below `tolerance`."""
    found = np.empty((0, matrix.shape[0]), matrix.dtype)
    while len(found) < matrix.shape[0]:
        vector = rng.standard_normal(matrix.shape[0]).astype(matrix.dtype)
        for _ in range(_RESTARTS):
            energy, vector, residual = _lanczos(matrix, vector, found, tolerance)
            if residual <= tolerance:
                break
        else:
            raise SpinbenchError(
                f"the search for a low level stopped at a residual of {residual:.2g}, above "
                f"{tolerance:.2g}. Try another seed, or the engine ed on a smaller size."
            )
        found = np.vstack([found, vector])
        yield energy, vector


def _lanczos(
    matrix: Sparse, start: NDArray[Any], found: NDArray[Any], tolerance: float
) -> tuple[float, NDArray[Any], float]:
    """The lowest Ritz value orthogonal to the rows of `found`, its vector and its residual."""
    duals = found.conj()
    start = start - (duals @ start) @ found
    basis = np.empty((_STEPS + 1, len(start)), start.dtype)
    basis[0] = start / np.linalg.norm(start)
    diagonal, off_diagonal = np.zeros(_STEPS), np.zeros(_STEPS)
    for n in range(_STEPS):
        w = matrix @ basis[n]
        if n:
            w -= off_diagonal[n - 1] * basis[n - 1]
        diagonal[n] = np.vdot(basis[n], w).real
        w -= diagonal[n] * basis[n]
        if len(found):
            w -= (duals @ w) @ found
        off_diagonal[n] = np.linalg.norm(w)
        if off_diagonal[n] <= tolerance or (n + 1) % _STEPS_PER_CHECK == 0:
            values, ritz = eigh_tridiagonal(
                diagonal[: n + 1], off_diagonal[:n], select="i", select_range=(0, 0)
            )
            if (residual := off_diagonal[n] * abs(ritz[-1, 0])) <= tolerance:
                break
        basis[n + 1] = w / off_diagonal[n]
    vector = ritz[:, 0] @ basis[: len(ritz)]
    return float(values[0]), vector / np.linalg.norm(vector), float(residual)
