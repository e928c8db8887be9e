"""The default integrator for SU(N) units with biquadratic bonds, which couple their quadrupoles.

The energy is still linear in each unit's moments <T_k>. So while its neighbours are frozen, a unit
feels a constant field, and moves by

    Z -> exp(-i h t) Z,      h = sum_k B_k T_k,

which conserves the coupling energy. The step is that of `splitting`, with these moves of whole
units in place of the precessions of spins: explicit, time-reversible, volume-preserving and of
second order. The exponential is its Taylor series, taken as far as single precision needs.
"""

from typing import NamedTuple

from classical.dynamics.kernels.functions import complex_zero
from classical.dynamics.kernels.monomials import Monomials, monomial_field, update_quadrupoles
from classical.dynamics.kernels.splitting import (
    FREE_UNIT,
    IS_READ_LATER,
    WHOLE_STEP,
    Program,
    propagate,
)
from classical.dynamics.kernels.state import (
    Couplings,
    Layout,
    Matrices,
    Records,
    end_frame,
    field,
    update_dipoles,
)
from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.simd.compiled import inline, kernel
from spinmodel.simd.lanes import load, store

MOMENTS = 8  # of a site: its dipole, then its quadrupole


class Generators(NamedTuple):
    """-i h of each kind of unit, as a sparse matrix whose entries are sums over the fields."""

    first_entry: Ints  # (n_unit_kinds, N + 1): row r has the entries first_entry[r]:[r + 1]
    # For each entry:
    column: Ints
    first_term: Ints  # and one more
    # For each term:
    field: Ints  # MOMENTS times the site's place in its unit, plus the moment
    values: Complexes


class Step(NamedTuple):
    """`half` and `whole` are exp(-i H_unit t) for dt/2 and dt. The last four are work space."""

    layout: Layout
    couplings: Couplings
    monomials: Monomials
    generators: Generators
    program: Program
    half: Matrices
    whole: Matrices
    dt: float
    orders: tuple[int, int]  # of the series, for a move of dt/2 and of dt
    moments: Floats
    fields: Floats
    entries: Floats
    scratch: Floats  # (2 N, 2, LANES)


@inline
def _find_fields(step: Step, unit: int, time: float) -> None:
    """fields = B_k time, for each moment of each of the unit's sites."""
    layout, table = step.layout, step.monomials
    kind = layout.kind[unit]
    for member in range(layout.n_members[kind]):
        site, first = layout.first_site[unit] + layout.members[kind, member], MOMENTS * member
        bx, by, bz = field(step.couplings, site, step.moments)
        store(step.fields, first, time * bx)
        store(step.fields, first + 1, time * by)
        store(step.fields, first + 2, time * bz)
        for moment in range(3, MOMENTS):
            strength = monomial_field(table, table.moments[site, moment], step.moments)
            store(step.fields, first + moment, time * strength)


@inline
def _find_entries(generators: Generators, kind: int, N: int, fields: Floats, out: Floats) -> None:
    for entry in range(generators.first_entry[kind, 0], generators.first_entry[kind, N]):
        total = complex_zero()
        for term in range(generators.first_term[entry], generators.first_term[entry + 1]):
            total += generators.values[term] * load(fields, generators.field[term])
        store(out, entry, total)


@inline
def _move(step: Step, unit: int, order: int, z: Floats) -> None:
    """Z -> exp(A) Z = Z + A (Z + A (Z + ...) / 2), with A = -i h t."""
    layout, generators, scratch = step.layout, step.generators, step.scratch
    kind, start = layout.kind[unit], layout.first_row[unit]
    N = layout.levels[kind]
    _find_entries(generators, kind, N, step.fields, step.entries)
    inner, outer = 0, N  # where the last two brackets are in `scratch`
    for row in range(N):
        store(scratch, row, load(z, start + row))
    for power in range(order, 0, -1):
        inverse = 1 / power
        for row in range(N):
            total, first = complex_zero(), generators.first_entry
            for entry in range(first[kind, row], first[kind, row + 1]):
                total += load(step.entries, entry) * load(scratch, inner + generators.column[entry])
            store(scratch, outer + row, load(z, start + row) + inverse * total)
        inner, outer = outer, inner
    for row in range(N):
        store(z, start + row, load(scratch, inner + row))


@kernel()
def advance(step: Step, steps: int, z: Floats, records: Records) -> None:
    """Take `steps` steps for each frame of the `records`."""
    layout, program = step.layout, step.program
    for frame in range(records.n_frames):
        for count in range(steps):
            U = step.whole if count else step.half
            for line in range(len(program.flags)):
                flags, unit = program.flags[line], program.unit[line]
                if flags & FREE_UNIT:
                    propagate(layout, U, unit, z, step.scratch)
                else:
                    halves = 2 if flags & WHOLE_STEP else 1
                    _find_fields(step, unit, 0.5 * halves * step.dt)
                    _move(step, unit, step.orders[halves - 1], z)
                if flags & IS_READ_LATER:
                    update_dipoles(layout, unit, z, step.moments)
                    update_quadrupoles(layout, step.monomials, unit, z, step.moments)
        for unit in range(len(layout.kind)):
            propagate(layout, step.half, unit, z, step.scratch)
        end_frame(layout, records, frame, z)
