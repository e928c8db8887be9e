"""The few measurements of which many others are linear combinations.

A spectrum is linear in the matrix G = sum_operators u u+, where u holds an operator's coefficients.
However many q are asked for, their matrices span a space of a modest dimension: one per pair of
sites and components, or fewer if a symmetry relates those.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import solve_triangular

from spinmodel.arrays import Floats, Ints
from spinmodel.errors import Refusal

Overlaps = Callable[[Ints, Ints], Floats]
"""tr(G_n G_m) for two lists of measurements, each of which has tr(G G) = 1."""

_SPANNED = 1e-11  # the square of the share of a matrix that may lie outside the span
_BLOCK = 4096
_MOST_CHOSEN = 3000


def spanning_set(overlaps: Overlaps, count: int) -> Ints:
    """Some of `count` measurements that span them all. They are sought in one block at a time."""
    chosen = np.zeros(0, int)
    outside = np.random.default_rng(0).permutation(count)
    while len(outside):
        chosen = _pivots(overlaps, np.r_[chosen, outside[:_BLOCK]])
        factor, rest = np.linalg.cholesky(overlaps(chosen, chosen)), outside[_BLOCK:]
        missed = [np.zeros(0, int)]
        for block in _blocks(rest):
            inside = solve_triangular(factor, overlaps(chosen, block), lower=True)
            missed.append(block[1 - np.square(inside).sum(axis=0) > 100 * _SPANNED])
        outside = np.concatenate(missed)
    return chosen


def combinations(overlaps: Overlaps, chosen: Ints, count: int) -> Iterator[tuple[Ints, Floats]]:
    """Blocks of the measurements n, and their A (n_block, n_chosen) with G_n = sum_m A_nm G_m."""
    factor = np.linalg.cholesky(overlaps(chosen, chosen))
    for block in _blocks(np.arange(count)):
        inside = solve_triangular(factor, overlaps(chosen, block), lower=True)
        yield block, solve_triangular(factor.T, inside).T


def _blocks(indices: Ints) -> list[Ints]:
    return [indices[start : start + _BLOCK] for start in range(0, len(indices), _BLOCK)]


def _pivots(overlaps: Overlaps, candidates: Ints) -> Ints:
    """Cholesky's method, which takes next the candidate that lies furthest from the span."""
    left = np.ones(len(candidates))
    factor = np.zeros((min(len(candidates), _MOST_CHOSEN), len(candidates)))
    chosen: list[int] = []
    while left.max() > _SPANNED:
        best, rank = int(left.round(14).argmax()), len(chosen)
        if rank == _MOST_CHOSEN:
            raise Refusal(
                f"these wave vectors need over {_MOST_CHOSEN:,} independent spectra. Ask for "
                "fewer or shorter ones, or use a smaller cluster."
            )
        row = overlaps(candidates[[best]], candidates)[0] - factor[:rank, best] @ factor[:rank]
        factor[rank] = row / np.sqrt(left[best])
        left -= factor[rank] ** 2
        left[best] = 0
        chosen.append(best)
    return candidates[chosen]
