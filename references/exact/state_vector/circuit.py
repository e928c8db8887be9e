"""Gates that act on state vectors, and operators that are measured there, on several threads."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from references.exact.state_vector.kernels import (
    Gates,
    Tiling,
    Workspace,
    add_overlaps,
    apply_gates,
)
from references.exact.state_vector.layers import Gate, blocks, in_passes
from spinmodel.arrays import Complexes, Ints
from spinmodel.simd.lanes import LANES, lane_array

_SHARES = 16  # of a pass, whatever the number of threads, so that sums do not depend on that
_CACHE_LINE = 64  # bytes
_LEAST_SHARE = 2**17  # amplitudes


class _Pass(NamedTuple):
    tiling: Tiling
    packed: Gates
    gates: list[Gate]


class Circuit:
    """`gates` on a state whose sites have `levels`; the first site's index is the slowest."""

    def __init__(
        self, gates: Sequence[Gate], levels: Sequence[int], pool: ThreadPoolExecutor
    ) -> None:
        self._pool, self._passes = pool, _passes(gates, levels)

    def apply(self, state: Complexes) -> None:
        """All the gates in turn, in place."""
        for tiling, packed, _ in self._passes:
            _in_shares(partial(_apply, state, tiling, packed), tiling, self._pool)


class Meter:
    """Matrix elements of `operators`. Those on the same sites share their sums over the state."""

    def __init__(
        self, operators: Sequence[Gate], levels: Sequence[int], pool: ThreadPoolExecutor
    ) -> None:
        patterns: dict[tuple[int, ...], Complexes] = {}
        for sites, matrix in operators:
            patterns[sites] = patterns.get(sites, 0j) + (matrix != 0)
        self._pool = pool
        self._passes = _passes([Gate(*pattern) for pattern in patterns.items()], levels)
        self._elements = [
            (sites, _in_blocks(matrix, blocks(patterns[sites]))) for sites, matrix in operators
        ]

    def read(self, bra: Complexes, ket: Complexes) -> Complexes:
        """<bra| operator |ket> for each."""
        sums: dict[tuple[int, ...], Complexes] = {}
        for tiling, packed, gates in self._passes:
            parts = _in_shares(partial(_overlaps, bra, ket, tiling, packed), tiling, self._pool)
            starts = packed.first_value[packed.first_block[1:-1]]
            by_gate = np.split(np.sum(parts, axis=0), starts)
            sums |= {gate.sites: own for gate, own in zip(gates, by_gate, strict=True)}
        return np.array([elements @ sums[sites] for sites, elements in self._elements])


def _passes(gates: Sequence[Gate], levels: Sequence[int]) -> list[_Pass]:
    tilings: dict[tuple[int, ...], Tiling] = {}
    passes = []
    for active, own in in_passes(gates, levels):
        if tuple(active) not in tilings:
            others = [site for site in range(len(levels)) if site not in active]
            rows, columns = (
                _offsets(sites, levels).astype(np.uint64) for sites in (active, others)
            )
            tilings[tuple(active)] = Tiling(rows, columns)
        passes.append(_Pass(tilings[tuple(active)], _packed(own, active, levels), own))
    return passes


def _in_shares(
    work: Callable[[tuple[int, int]], Any], tiling: Tiling, pool: ThreadPoolExecutor
) -> list[Any]:
    """`work` for each range of the columns."""
    tiles = math.ceil(len(tiling.columns) / LANES)
    count = min(_SHARES, tiles, math.ceil(len(tiling.rows) * len(tiling.columns) / _LEAST_SHARE))
    shares = pairwise(LANES * (tiles * n // count) for n in range(count + 1))
    return list(pool.map(work, shares) if count > 1 else map(work, shares))


def aligned_copy(state: Complexes) -> Complexes:
    """One that starts on a cache line, so that no two tiles share one."""
    raw = np.empty(len(state) + LANES, np.complex64)
    start = -raw.ctypes.data % _CACHE_LINE // raw.itemsize
    copy = raw[start : start + len(state)]
    copy[:] = state
    return copy


def _workspace(tiling: Tiling) -> Workspace:
    tile, spare = lane_array(2, len(tiling.rows), 2)
    return Workspace(tile, spare, np.zeros(LANES**2, np.complex64))


def _apply(state: Complexes, tiling: Tiling, gates: Gates, share: tuple[int, int]) -> None:
    apply_gates(state, tiling, gates, *share, _workspace(tiling))


def _overlaps(
    bra: Complexes, ket: Complexes, tiling: Tiling, gates: Gates, share: tuple[int, int]
) -> Complexes:
    sums = lane_array(len(gates.values), 2)
    add_overlaps(bra, ket, tiling, gates, *share, _workspace(tiling), sums)
    return sums.sum(axis=2, dtype=float) @ np.array([1, 1j])


def _offsets(sites: Sequence[int], levels: Sequence[int]) -> Ints:
    """Where each configuration of these sites lies, with the others at their first level."""
    steps = [np.arange(levels[site]) * math.prod(levels[site + 1 :]) for site in sites]
    return reduce(np.add.outer, steps, np.zeros((), int)).ravel()


def _in_blocks(matrix: Complexes, own_blocks: list[Ints]) -> Complexes:
    return np.concatenate([matrix[np.ix_(block, block)].ravel() for block in own_blocks])


def _packed(gates: Sequence[Gate], active: list[int], levels: Sequence[int]) -> Gates:
    tile_levels = [levels[site] for site in active]
    fibres, n_blocks, rows, values = [], [], [], []
    for gate in gates:
        places, own_blocks = [active.index(site) for site in gate.sites], blocks(gate.matrix)
        fibres.append(_offsets([n for n in range(len(active)) if n not in places], tile_levels))
        n_blocks.append(len(own_blocks))
        offsets = _offsets(places, tile_levels)
        rows += [offsets[block] for block in own_blocks]
        values.append(_in_blocks(gate.matrix, own_blocks))
    return Gates(
        first_fibre=np.cumsum([0, *map(len, fibres)], dtype=np.uint32),
        first_block=np.cumsum([0, *n_blocks], dtype=np.uint32),
        first_level=np.cumsum([0, *map(len, rows)], dtype=np.uint32),
        first_value=np.cumsum([0, *(len(block) ** 2 for block in rows)], dtype=np.uint32),
        fibres=np.concatenate(fibres).astype(np.uint32),
        levels=np.concatenate(rows).astype(np.uint32),
        values=np.concatenate(values).astype(np.complex64),
    )
