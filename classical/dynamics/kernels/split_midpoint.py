"""The default integrator where the energy has `monomials`, which do more than rotate spins.

One step is exp(-i H_unit dt/2), the implicit midpoint rule for all the rest, and exp(-i H_unit
dt/2). It is symplectic, time-reversible and of second order. The middle part is

    Z' = 2 M - Z,      M = Z - i (dt/2) h(M) M,

where M is found by iteration, for every replica at once.
"""

from typing import NamedTuple

from classical.dynamics.kernels.functions import Lanes, abs2, complex_zero
from classical.dynamics.kernels.monomials import Monomials, monomial_field, update_quadrupoles
from classical.dynamics.kernels.splitting import propagate
from classical.dynamics.kernels.state import (
    Couplings,
    Layout,
    Matrices,
    add_infidelity,
    field,
    load_vector,
    normalise,
    transformed,
    update_dipoles,
)
from spinmodel.arrays import Floats
from spinmodel.simd.compiled import inline, kernel
from spinmodel.simd.lanes import LANES, if_less, load, make_complex, splat, store

# The largest |change|^2 of an amplitude in the last iteration. What is then left is rounding.
_SETTLED = 1e-12
_MOST_ITERATIONS = 60


class Step(NamedTuple):
    """`half` is exp(-i H_unit dt/2). The last four are work space."""

    layout: Layout
    couplings: Couplings
    monomials: Monomials
    half: Matrices
    dt: float
    moments: Floats
    middle: Floats
    scratch: Floats
    change: Floats


@inline
def _act(step: Step, site_kind: int, moment: int, strength: Lanes, start: int) -> None:
    """scratch += strength T M, for one moment T of the unit at middle[start:]."""
    T = step.monomials.operators
    for n in range(T.first[site_kind, moment], T.first[site_kind, moment + 1]):
        acted = T.values[n] * load(step.middle, start + T.column[n])
        store(step.scratch, T.row[n], load(step.scratch, T.row[n]) + strength * acted)


@inline
def _force(step: Step, unit: int) -> None:
    """scratch = h(M) M, without H_unit."""
    layout, table, m = step.layout, step.monomials, step.moments
    kind, start = layout.kind[unit], layout.first_row[unit]
    for row in range(layout.levels[kind]):
        store(step.scratch, row, complex_zero())
    for member in range(layout.n_members[kind]):
        site_kind = layout.members[kind, member]
        site = layout.first_site[unit] + site_kind
        bx, by, bz = field(step.couplings, site, m)
        x, y, z = load_vector(m, site)
        ax, ay, az = transformed(step.couplings.anisotropy, site_kind, x, y, z)
        for moment in range(table.moments.shape[1]):
            strength = monomial_field(table, table.moments[site, moment], m)
            if moment == 0:
                strength += bx + 2 * ax
            elif moment == 1:
                strength += by + 2 * ay
            elif moment == 2:
                strength += bz + 2 * az
            _act(step, site_kind, moment, strength, start)


@inline
def _iterate(step: Step, z: Floats) -> float:
    """Improve M once; return the largest |change|^2."""
    layout, largest = step.layout, splat(0)
    for unit in range(len(layout.kind)):
        update_dipoles(layout, unit, step.middle, step.moments)
        update_quadrupoles(layout, step.monomials, unit, step.middle, step.moments)
    for unit in range(len(layout.kind)):
        _force(step, unit)
        start = layout.first_row[unit]
        for row in range(layout.levels[layout.kind[unit]]):
            force = load(step.scratch, row) * (0.5 * step.dt)
            middle = load(z, start + row) + make_complex(force.imag, -force.real)
            change = abs2(middle - load(step.middle, start + row))
            largest = if_less(change, largest, largest, change)
            store(step.middle, start + row, middle)
    store(step.change, 0, largest)
    total = 0.0  # a sum, which unlike a maximum keeps a NaN
    for lane in range(LANES):
        total += step.change[0, lane]
    return total / LANES


@kernel()
def advance(step: Step, steps: int, z: Floats, dipoles: Floats) -> bool:
    """Take `steps` steps and fill `dipoles`; return whether every iteration converged."""
    layout = step.layout
    for _ in range(steps):
        for unit in range(len(layout.kind)):
            propagate(layout, step.half, unit, z, step.scratch)
        for row in range(len(z)):
            store(step.middle, row, load(z, row))
        for _ in range(_MOST_ITERATIONS):
            if _iterate(step, z) < _SETTLED:
                break
        else:
            return False
        for row in range(len(z)):
            store(z, row, 2 * load(step.middle, row) - load(z, row))
        for unit in range(len(layout.kind)):
            propagate(layout, step.half, unit, z, step.scratch)
    for unit in range(len(layout.kind)):
        normalise(z, layout.first_row[unit], layout.levels[layout.kind[unit]])
        update_dipoles(layout, unit, z, dipoles)
    return True


@kernel()
def sum_infidelity(layout: Layout, origin: Floats, z: Floats, weight: float, total: Floats) -> None:
    """total[kind] += weight (1 - |<origin|Z>|^2)."""
    add_infidelity(layout, origin, z, weight, total)
