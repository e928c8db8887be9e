"""Gates and overlaps on a state vector, one cache-sized tile at a time.

A pass has some active sites. Their configurations are the rows of a tile, and LANES configurations
of the other sites are its columns. So a gate is the same sparse matrix in every lane.
"""

from typing import NamedTuple

import numpy as np

from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.simd.compiled import inline, kernel
from spinmodel.simd.interleaved import load_run, prefetch_run, store_run
from spinmodel.simd.lanes import LANES, conj, load, make_complex, splat, store

_AHEAD = 16  # rows, whose amplitudes are on their way from memory


class Tiling(NamedTuple):
    """Amplitude (row, column) is state[rows[row] + columns[column]]; both ascend."""

    rows: Ints
    columns: Ints


class Workspace(NamedTuple):
    tile: Floats  # (n_rows, 2, LANES)
    spare: Floats  # the same
    square: Complexes  # (LANES^2,)


class Gates(NamedTuple):
    """Each gate is made of dense blocks, such as those of the sectors of Sz. A block mixes the
    tile's rows fibre + `level`, for each of its gate's fibres."""

    # For each gate, and one more:
    first_fibre: Ints
    first_block: Ints
    # For each block, and one more:
    first_level: Ints
    first_value: Ints  # of its matrix, row by row
    fibres: Ints
    levels: Ints
    values: Complexes


@inline
def _is_contiguous(columns: Ints) -> bool:
    return len(columns) == LANES and columns[LANES - 1] - columns[0] == LANES - 1


@inline
def _prefetch(state: Complexes, rows: Ints, row: int, column: int) -> None:
    if row < len(rows):
        prefetch_run(state, np.int64(rows[row]) + column)


@inline
def _gather(state: Complexes, tiling: Tiling, first: int, tile: Floats, square: Complexes) -> None:
    """Columns that are not side by side in the state are put so in `square`, LANES rows at once."""
    rows, columns = tiling.rows, tiling.columns[first : first + LANES]
    if _is_contiguous(columns):
        for row in range(len(rows)):
            _prefetch(state, rows, row + _AHEAD, columns[0])
            store(tile, row, load_run(state, rows[row] + columns[0]))
        return
    for place in range(len(square)):
        square[place] = 0
    for start in range(0, len(rows), LANES):
        some = rows[start : start + LANES]
        for lane in range(len(columns)):
            column = columns[lane]
            _prefetch(state, rows, start + _AHEAD + lane, column)
            for row in range(len(some)):
                square[np.uint64(LANES * row + lane)] = state[some[row] + column]
        for row in range(len(some)):
            store(tile, start + row, load_run(square, LANES * row))


@inline
def _scatter(state: Complexes, tiling: Tiling, first: int, tile: Floats, square: Complexes) -> None:
    rows, columns = tiling.rows, tiling.columns[first : first + LANES]
    if _is_contiguous(columns):
        for row in range(len(rows)):
            _prefetch(state, rows, row + _AHEAD, columns[0])
            store_run(state, rows[row] + columns[0], load(tile, row))
        return
    for start in range(0, len(rows), LANES):
        some = rows[start : start + LANES]
        for row in range(len(some)):
            store_run(square, LANES * row, load(tile, start + row))
        for lane in range(len(columns)):
            column = columns[lane]
            _prefetch(state, rows, start + _AHEAD + lane, column)
            for row in range(len(some)):
                state[some[row] + column] = square[np.uint64(LANES * row + lane)]


@inline
def _mix(matrix: Complexes, levels: Ints, fibres: Ints, tile: Floats, before: Floats) -> None:
    """One block, in place. Two rows go at a time, whose sums do not wait for each other."""
    size = len(levels)
    if size == 1:
        value, level = matrix[0], levels[0]
        for fibre in fibres:
            store(tile, fibre + level, value * load(tile, fibre + level))
        return
    for fibre in fibres:
        for n in range(size):
            store(before, n, load(tile, fibre + levels[n]))
        for one in range(0, size, 2):
            other = one + 1 if one + 1 < size else one
            first = second = make_complex(splat(0), splat(0))
            for n in range(size):  # numba tests a signed index for being negative
                amplitude = load(before, n)
                first += matrix[np.uint64(one * size + n)] * amplitude
                second += matrix[np.uint64(other * size + n)] * amplitude
            store(tile, fibre + levels[np.uint64(one)], first)
            store(tile, fibre + levels[np.uint64(other)], second)


@inline
def _block(gates: Gates, gate: int, block: int) -> tuple[Complexes, Ints, Ints]:
    """Its matrix, levels and fibres."""
    return (
        gates.values[gates.first_value[block] : gates.first_value[block + 1]],
        gates.levels[gates.first_level[block] : gates.first_level[block + 1]],
        gates.fibres[gates.first_fibre[gate] : gates.first_fibre[gate + 1]],
    )


@kernel()
def apply_gates(
    state: Complexes, tiling: Tiling, gates: Gates, start: int, stop: int, work: Workspace
) -> None:
    """Each gate in turn, on the columns from `start` to `stop`."""
    tile, spare, square = work
    for first in range(start, stop, LANES):
        _gather(state, tiling, first, tile, square)
        for gate in range(len(gates.first_block) - 1):
            for block in range(gates.first_block[gate], gates.first_block[gate + 1]):
                matrix, levels, fibres = _block(gates, gate, block)
                _mix(matrix, levels, fibres, tile, spare)
        _scatter(state, tiling, first, tile, square)


@inline
def _add_block_overlaps(
    matrix: Complexes, levels: Ints, fibres: Ints, bra: Floats, ket: Floats, sums: Floats
) -> None:
    for row in range(len(levels)):
        for column in range(len(levels)):
            entry, target, source = row * len(levels) + column, levels[row], levels[column]
            if matrix[entry] != 0:
                overlap = make_complex(splat(0), splat(0))
                for fibre in fibres:
                    overlap += conj(load(bra, fibre + target)) * load(ket, fibre + source)
                store(sums, entry, load(sums, entry) + overlap)


@kernel()
def add_overlaps(
    bra: Complexes,
    ket: Complexes,
    tiling: Tiling,
    gates: Gates,
    start: int,
    stop: int,
    work: Workspace,
    sums: Floats,
) -> None:
    """For each of the gates' values that is not zero, add <bra| its row><its column |ket> to
    `sums`, lane by lane, over the tiling's columns from `start` to `stop`."""
    tile, spare, square = work
    for first in range(start, stop, LANES):
        _gather(bra, tiling, first, spare, square)
        _gather(ket, tiling, first, tile, square)
        for gate in range(len(gates.first_block) - 1):
            for block in range(gates.first_block[gate], gates.first_block[gate + 1]):
                matrix, levels, fibres = _block(gates, gate, block)
                own_sums = sums[gates.first_value[block] :]
                _add_block_overlaps(matrix, levels, fibres, spare, tile, own_sums)
