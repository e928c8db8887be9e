"""A list of gates, ready to act on state vectors on several threads."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from references.exact.state_vector.kernels import Gates, Tiling, add_overlaps, apply_gates
from references.exact.state_vector.layers import Gate, in_passes
from spinmodel.arrays import Complexes, Ints
from spinmodel.simd.lanes import LANES, lane_array

_SHARES = 16  # of a pass, whatever the number of threads, so that sums do not depend on that
_FEWEST_TILES = 8  # in a share


class Circuit:
    """`gates` on a state whose sites have `levels`; the first site's index is the slowest."""

    def __init__(
        self, gates: Sequence[Gate], levels: Sequence[int], pool: ThreadPoolExecutor
    ) -> None:
        self._pool, self._passes = pool, []
        number = {id(gate): n for n, gate in enumerate(gates)}
        tilings: dict[tuple[int, ...], Tiling] = {}
        order = []
        for active, own in in_passes(gates, levels):
            if tuple(active) not in tilings:
                others = [site for site in range(len(levels)) if site not in active]
                rows, columns = (_offsets(sites, levels) for sites in (active, others))
                tilings[tuple(active)] = Tiling(rows.astype(np.uint32), columns)
            self._passes.append((tilings[tuple(active)], _packed(own, active, levels)))
            order += [number[id(gate)] for gate in own]
        self._given_order = np.argsort(order)

    def apply(self, state: Complexes) -> None:
        """All the gates in turn, in place."""
        for tiling, gates in self._passes:
            list(self._pool.map(partial(_apply, state, tiling, gates), _shares(tiling)))

    def overlaps(self, bra: Complexes, ket: Complexes) -> Complexes:
        """<bra| gate |ket> for each gate by itself."""
        found = []
        for tiling, gates in self._passes:
            parts = self._pool.map(partial(_overlaps, bra, ket, tiling, gates), _shares(tiling))
            found.append(np.sum(list(parts), axis=0))
        return np.concatenate(found)[self._given_order]


def _shares(tiling: Tiling) -> list[tuple[int, int]]:
    tiles = math.ceil(len(tiling.columns) / LANES)
    count = min(_SHARES, math.ceil(tiles / _FEWEST_TILES))
    return list(pairwise(LANES * np.linspace(0, tiles, count + 1).astype(int)))


def _apply(state: Complexes, tiling: Tiling, gates: Gates, share: tuple[int, int]) -> None:
    tile, spare = lane_array(2, len(tiling.rows), 2)
    apply_gates(state.view(np.float32), tiling, gates, share[0], share[1], tile, spare)


def _overlaps(
    bra: Complexes, ket: Complexes, tiling: Tiling, gates: Gates, share: tuple[int, int]
) -> Complexes:
    tile, spare = lane_array(2, len(tiling.rows), 2)
    sums, (start, stop) = lane_array(len(gates.first_row) - 1, 2), share
    add_overlaps(
        bra.view(np.float32), ket.view(np.float32), tiling, gates, start, stop, tile, spare, sums
    )
    return sums.sum(axis=2, dtype=float) @ np.array([1, 1j])


def _offsets(sites: Sequence[int], levels: Sequence[int]) -> Ints:
    """Where each configuration of these sites lies, with the others at their first level."""
    steps = [np.arange(levels[site]) * math.prod(levels[site + 1 :]) for site in sites]
    return reduce(np.add.outer, steps, np.zeros((), int)).ravel()


def _packed(gates: Sequence[Gate], active: list[int], levels: Sequence[int]) -> Gates:
    tile_levels = [levels[site] for site in active]
    fibres, targets, lengths, sources, values = [], [], [], [], []
    for gate in gates:
        places = [active.index(site) for site in gate.sites]
        own, (rows, columns) = _offsets(places, tile_levels), np.nonzero(gate.matrix)
        fibres.append(_offsets([n for n in range(len(active)) if n not in places], tile_levels))
        targets.append(own)
        lengths.append(np.bincount(rows, minlength=len(own)))
        sources.append(own[columns])
        values.append(gate.matrix[rows, columns])
    return Gates(
        first_fibre=np.cumsum([0, *map(len, fibres)], dtype=np.uint32),
        fibres=np.concatenate(fibres).astype(np.uint32),
        first_row=np.cumsum([0, *map(len, targets)], dtype=np.uint32),
        target=np.concatenate(targets).astype(np.uint32),
        first_entry=np.cumsum(np.concatenate([[0], *lengths])).astype(np.uint32),
        source=np.concatenate(sources).astype(np.uint32),
        values=np.concatenate(values).astype(np.complex64),
    )
