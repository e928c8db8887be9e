"""The order of operations in one step of the splitting integrator."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from classical.dynamics.kernels.splitting import COMPOSE, FREE, LAST, TURN, WHOLE
from spinmodel.arrays import Ints

# Operations are grouped by stretches of this many units, which fit in the first-level cache.
_STRETCH = 8


class Precession(NamedTuple):
    """`site` turns in the field of the coupling list `terms`, which reads the sites `reads`."""

    site: int
    terms: int
    reads: Sequence[int]


def step_program(
    units: Sequence[Sequence[int]],
    sites_per_cell: int,
    exchange: Sequence[Precession],
    anisotropy: Sequence[Precession],
) -> Ints:
    """The rows (flags, unit, site kind, list of couplings, slot) that `splitting.evolve` runs.

    The precessions form a palindrome, which makes the step time-reversible. The rows are then
    sorted, within their dependencies, so that a step passes through memory once.
    """
    *outer, middle = _colours(exchange) or [[]]
    there = [*anisotropy, *itertools.chain(*outer)]
    moves = [*there, *middle, *reversed(there)]
    last_move = {move.site: n for n, move in enumerate(moves)}
    last_read = {site: n for n, move in enumerate(moves) for site in move.reads}
    unit_of = {site: unit for unit, sites in enumerate(units) for site in sites}

    rows = [(unit // _STRETCH, FREE, unit, 0, 0) for unit in range(len(units))]
    written = {site: unit // _STRETCH for site, unit in unit_of.items()}
    read = dict(written)
    moved: set[int] = set()
    for n, (site, terms, reads) in enumerate(moves):
        stretch = max(read[site], written[site], *(written[other] for other in reads))
        written[site] = stretch
        read.update({other: max(read[other], stretch) for other in reads})
        flags = (
            WHOLE * (len(there) <= n < len(there) + len(middle))
            | COMPOSE * (site in moved)
            | LAST * (last_move[site] == n)
            | TURN * (last_read[site] > n)
        )
        moved.add(site)
        rows.append((stretch, flags, unit_of[site], site % sites_per_cell, terms))
    rows.sort(key=lambda row: row[0])
    return _with_slots([row[1:] for row in rows])


def _colours(moves: Sequence[Precession]) -> list[list[Precession]]:
    """Greedy groups of sites that are not coupled to each other, the largest last."""
    colour_of: dict[int, int] = {}
    groups: dict[int, list[Precession]] = {}
    for move in moves:
        taken = {colour_of.get(site) for site in move.reads}
        colour_of[move.site] = next(c for c in itertools.count() if c not in taken)
        groups.setdefault(colour_of[move.site], []).append(move)
    return sorted(groups.values(), key=len)


def _with_slots(rows: list[tuple[int, int, int, int]]) -> Ints:
    """Give each waiting rotation a slot, reusing those that have been emptied."""
    held: dict[tuple[int, int], int] = {}
    empty: list[int] = []
    slots = []
    for flags, unit, kind, _ in rows:
        if not flags & (FREE | COMPOSE | LAST):
            held[unit, kind] = empty.pop() if empty else len(held)
        slots.append(held.get((unit, kind), 0))
        if flags & LAST and flags & COMPOSE:
            empty.append(held.pop((unit, kind)))
    return np.column_stack([rows, slots])
