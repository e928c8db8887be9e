"""The tables of `kernels.quadrupolar`, in which whole units move in turn."""

from collections.abc import Sequence

import numpy as np

from classical.biquadratic import moment_operators
from classical.dynamics.kernels.quadrupolar import Generators
from classical.dynamics.kernels.splitting import FREE_UNIT, IS_READ_LATER, Program
from classical.dynamics.system.step_program import Precession, step_program
from classical.units import Unit
from spinmodel.arrays import Ints

_NEGLIGIBLE = 1e-12


def unit_program(n_units: int, pairs: Ints) -> Program:
    """One step, if the `pairs` (n, 2) of units are coupled. Each unit stands as a single site."""
    neighbours: list[list[int]] = [[] for _ in range(n_units)]
    for first, second in pairs.tolist():
        neighbours[first].append(second)
        neighbours[second].append(first)
    moves = [Precession(unit, unit, reads) for unit, reads in enumerate(neighbours) if reads]
    program = step_program([[unit] for unit in range(n_units)], 1, moves, [])

    # A unit's moments are worked out only if a neighbour reads them before it moves again.
    wanted: set[int] = set()
    for line, unit in reversed(list(enumerate(program.unit.tolist()))):
        flags = int(program.flags[line]) & ~IS_READ_LATER
        program.flags[line] = flags | IS_READ_LATER if unit in wanted else flags
        wanted.discard(unit)
        if not flags & FREE_UNIT:
            wanted.update(neighbours[unit])
    return program


def generators(units: Sequence[Unit]) -> Generators:
    """-i T_k for every moment of each unit, sorted by the entry of the matrix."""
    first_entry = np.zeros((len(units), max(unit.levels for unit in units) + 1), np.uint32)
    columns: list[int] = []
    lengths, fields, values = [0], [], []
    for kind, unit in enumerate(units):
        T = moment_operators(unit).reshape(-1, unit.levels, unit.levels).transpose(1, 2, 0)
        is_term = np.abs(T) > _NEGLIGIBLE
        is_entry = is_term.any(axis=2)
        first_entry[kind, : unit.levels + 1] = np.cumsum([len(columns), *is_entry.sum(axis=1)])
        columns += np.nonzero(is_entry)[1].tolist()
        lengths += is_term.sum(axis=2)[is_entry].tolist()
        fields.append(np.nonzero(is_term)[2])
        values.append(-1j * T[is_term])
    return Generators(
        first_entry=first_entry,
        column=np.array(columns, np.uint32),
        first_term=np.cumsum(lengths, dtype=np.uint32),
        field=np.concatenate(fields).astype(np.uint32),
        values=np.concatenate(values).astype(np.complex64),
    )
