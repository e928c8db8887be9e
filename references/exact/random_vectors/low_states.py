"""The lowest eigenstates of a sparse block, one at a time so that none of a multiplet is lost."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal

from references.exact.blocks.product_space import Sparse
from references.lanczos import lanczos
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
            energy, vector, residual = _lowest_ritz_pair(matrix, vector, found, tolerance)
            if residual <= tolerance:
                break
        else:
            raise SpinbenchError(
                f"the search for a low level stopped at a residual of {residual:.2g}, above "
                f"{tolerance:.2g}. Try another seed, or the engine ed on a smaller size."
            )
        found = np.vstack([found, vector])
        yield energy, vector


def _lowest_ritz_pair(
    matrix: Sparse, start: NDArray[Any], found: NDArray[Any], tolerance: float
) -> tuple[float, NDArray[Any], float]:
    """The lowest Ritz value orthogonal to the rows of `found`, its vector and its residual."""
    basis = np.empty((_STEPS, len(start)), start.dtype)
    alphas, betas = [], []
    recursion = lanczos(matrix.dot, start, avoid=found if len(found) else None, exhausted=tolerance)
    for count, (vector, alpha, beta) in enumerate(islice(recursion, _STEPS), 1):
        basis[count - 1] = vector
        alphas.append(alpha)
        betas.append(beta)
        if beta <= tolerance or count % _STEPS_PER_CHECK == 0:
            values, ritz = eigh_tridiagonal(alphas, betas[:-1], select="i", select_range=(0, 0))
            if (residual := beta * abs(ritz[-1, 0])) <= tolerance:
                break
    vector = ritz[:, 0] @ basis[: len(ritz)]
    return float(values[0]), vector / np.linalg.norm(vector), float(residual)
