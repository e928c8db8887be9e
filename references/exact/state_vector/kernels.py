"""Gates and overlaps on a state vector, one cache-sized tile at a time.

A pass has some active sites. Their configurations are the rows of a tile, and LANES configurations
of the other sites are its columns. So a gate is the same sparse matrix in every lane.
"""

from typing import NamedTuple

from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.simd.compiled import inline, kernel
from spinmodel.simd.lanes import LANES, conj, load, make_complex, splat, store


class Tiling(NamedTuple):
    """Amplitude (row, column) is state[rows[row] + columns[column]]; both ascend."""

    rows: Ints
    columns: Ints


class Gates(NamedTuple):
    """Gate g has the matrix rows first_row[g]:first_row[g + 1], and acts on the tile's rows
    fibre + (the `target` or `source` of an entry), for each of its fibres."""

    first_fibre: Ints
    fibres: Ints
    first_row: Ints
    target: Ints
    first_entry: Ints
    source: Ints
    values: Complexes


@inline
def _is_contiguous(tiling: Tiling, first: int) -> bool:
    last = first + LANES - 1
    return last < len(tiling.columns) and tiling.columns[last] - tiling.columns[first] == LANES - 1


@inline
def _gather(state: Floats, tiling: Tiling, first: int, tile: Floats) -> None:
    """`state` has the real and imaginary parts in turn."""
    if _is_contiguous(tiling, first):
        for row in range(len(tiling.rows)):
            start = 2 * (tiling.rows[row] + tiling.columns[first])
            piece, target = state[start : start + 2 * LANES], tile[row]
            for lane in range(LANES):
                target[0, lane], target[1, lane] = piece[2 * lane], piece[2 * lane + 1]
        return
    for lane in range(LANES):
        if first + lane >= len(tiling.columns):
            for row in range(len(tiling.rows)):
                tile[row, 0, lane] = tile[row, 1, lane] = 0
            continue
        rest = state[2 * tiling.columns[first + lane] :]
        for row in range(len(tiling.rows)):
            place = tiling.rows[row] + tiling.rows[row]
            tile[row, 0, lane], tile[row, 1, lane] = rest[place], rest[1:][place]


@inline
def _scatter(state: Floats, tiling: Tiling, first: int, tile: Floats) -> None:
    if _is_contiguous(tiling, first):
        for row in range(len(tiling.rows)):
            start = 2 * (tiling.rows[row] + tiling.columns[first])
            piece, source = state[start : start + 2 * LANES], tile[row]
            for lane in range(LANES):
                piece[2 * lane], piece[2 * lane + 1] = source[0, lane], source[1, lane]
        return
    for lane in range(min(LANES, len(tiling.columns) - first)):
        rest = state[2 * tiling.columns[first + lane] :]
        for row in range(len(tiling.rows)):
            place = tiling.rows[row] + tiling.rows[row]
            rest[place], rest[1:][place] = tile[row, 0, lane], tile[row, 1, lane]


@inline
def _apply(gates: Gates, gate: int, before: Floats, after: Floats) -> None:
    """Two fibres at a time, whose sums do not wait for each other. An odd last one is repeated."""
    end = gates.first_fibre[gate + 1]
    for fibre in range(gates.first_fibre[gate], end, 2):
        one, other = gates.fibres[fibre], gates.fibres[min(fibre + 1, end - 1)]
        for row in range(gates.first_row[gate], gates.first_row[gate + 1]):
            first = second = make_complex(splat(0), splat(0))
            for entry in range(gates.first_entry[row], gates.first_entry[row + 1]):
                value, source = gates.values[entry], gates.source[entry]
                first += value * load(before, one + source)
                second += value * load(before, other + source)
            store(after, one + gates.target[row], first)
            store(after, other + gates.target[row], second)


@kernel()
def apply_gates(
    state: Floats, tiling: Tiling, gates: Gates, start: int, stop: int, tile: Floats, spare: Floats
) -> None:
    """Each gate in turn, on the columns from `start` to `stop`."""
    for first in range(start, stop, LANES):
        _gather(state, tiling, first, tile)
        for gate in range(len(gates.first_row) - 1):
            _apply(gates, gate, tile, spare)
            tile, spare = spare, tile
        _scatter(state, tiling, first, tile)


@kernel()
def add_overlaps(
    bra: Floats,
    ket: Floats,
    tiling: Tiling,
    gates: Gates,
    start: int,
    stop: int,
    tile: Floats,
    spare: Floats,
    sums: Floats,
) -> None:
    """sums[g] += <bra| gate g |ket>, lane by lane, over the columns from `start` to `stop`."""
    for first in range(start, stop, LANES):
        _gather(bra, tiling, first, spare)
        _gather(ket, tiling, first, tile)
        for gate in range(len(gates.first_row) - 1):
            total = load(sums, gate)
            for row in range(gates.first_row[gate], gates.first_row[gate + 1]):
                for entry in range(gates.first_entry[row], gates.first_entry[row + 1]):
                    target, source = gates.target[row], gates.source[entry]
                    overlap = make_complex(splat(0), splat(0))
                    for fibre in range(gates.first_fibre[gate], gates.first_fibre[gate + 1]):
                        place = gates.fibres[fibre]
                        overlap += conj(load(spare, place + target)) * load(tile, place + source)
                    total += gates.values[entry] * overlap
            store(sums, gate, total)
