"""The Lanczos recursion, for sparse matrices and for matrix product states alike."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[Any]
LinearMap = Callable[[Vector], Vector]


def lanczos(
    apply: LinearMap, start: Vector, *, avoid: Vector | None = None, exhausted: float | None = None
) -> Iterator[tuple[Vector, float, float]]:
    """(v_k, alpha_k, beta_k) of H v_k = beta_(k-1) v_(k-1) + alpha_k v_k + beta_k v_(k+1).

    The vectors stay normal to the orthonormal rows of `avoid`. The recursion ends when beta is
    below `exhausted`, which by default is the rounding error of a number near one. Nothing else is
    reorthogonalised: f(H) v_0 = V f(T) e_0 holds to rounding error even after the vectors have lost
    their orthogonality.
    """
    if exhausted is None:
        exhausted = 10 * float(np.finfo(start.dtype).eps)
    if avoid is not None:
        duals = avoid.conj()
        start = start - (duals @ start) @ avoid
    vector, previous, beta = start / np.linalg.norm(start), start, 0.0
    while True:
        following = apply(vector)
        alpha = float(np.vdot(vector, following).real)
        following -= alpha * vector
        following -= beta * previous
        if avoid is not None:
            following -= (duals @ following) @ avoid
        beta = float(np.sqrt(np.vdot(following, following).real))
        yield vector, alpha, beta
        if beta < exhausted:
            return
        following *= 1 / beta
        previous, vector = vector, following
