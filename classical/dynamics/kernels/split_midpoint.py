"""The default integrator for dipoles whose energy has `monomials`, and so is not linear in each.

One step is exp(-i H_unit dt/2), the implicit midpoint rule for all the rest, and exp(-i H_unit
dt/2). It is symplectic, time-reversible and of second order. The middle part is

    Z' = 2 M - Z,      M = Z - i (dt/2) h(M) M,

where M is found by iteration, for every replica at once.
"""

from typing import NamedTuple

from classical.dynamics.kernels.functions import Lanes, abs2
from classical.dynamics.kernels.monomials import Monomials, monomial_field
from classical.dynamics.kernels.splitting import propagate
from classical.dynamics.kernels.state import (
    Couplings,
    Layout,
    Matrices,
    Records,
    end_frame,
    field,
    load_vector,
    transformed,
    update_dipoles,
)
from spinmodel.arrays import Floats
from spinmodel.simd.compiled import inline, kernel
from spinmodel.simd.lanes import LANES, conj, if_less, load, make_complex, splat, store

# The largest |change|^2 of a spinor in the last iteration. What is then left is rounding.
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
def _whole_field(step: Step, kind: int, site: int) -> tuple[Lanes, Lanes, Lanes]:
    """B of h = B . sigma / 2, without H_unit."""
    table, m = step.monomials, step.moments
    bx, by, bz = field(step.couplings, site, m)
    x, y, z = load_vector(m, site)
    ax, ay, az = transformed(step.couplings.anisotropy, kind, x, y, z)
    return (
        bx + 2 * ax + monomial_field(table, 3 * site, m),
        by + 2 * ay + monomial_field(table, 3 * site + 1, m),
        bz + 2 * az + monomial_field(table, 3 * site + 2, m),
    )


@inline
def _improve(step: Step, z: Floats, row: int, force: Lanes) -> Lanes:
    """M = Z - i (dt/4) force, for one amplitude; return its |change|^2."""
    middle = load(z, row) + 0.25 * step.dt * make_complex(force.imag, -force.real)
    change = abs2(middle - load(step.middle, row))
    store(step.middle, row, middle)
    return change


@inline
def _iterate(step: Step, z: Floats) -> float:
    """Improve M once; return the largest |change|^2."""
    layout, largest = step.layout, splat(0)
    for unit in range(len(layout.kind)):
        update_dipoles(layout, unit, step.middle, step.moments)
    for unit in range(len(layout.kind)):
        kind, row = layout.members[layout.kind[unit], 0], layout.first_row[unit]
        bx, by, bz = _whole_field(step, kind, layout.first_site[unit] + kind)
        up, down, across = load(step.middle, row), load(step.middle, row + 1), make_complex(bx, by)
        change = _improve(step, z, row, bz * up + conj(across) * down)
        change += _improve(step, z, row + 1, across * up - bz * down)
        largest = if_less(change, largest, largest, change)
    store(step.change, 0, largest)
    total = 0.0  # a sum, which unlike a maximum keeps a NaN
    for lane in range(LANES):
        total += step.change[0, lane]
    return total / LANES


@inline
def _take_step(step: Step, z: Floats) -> bool:
    layout = step.layout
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
    return True


@kernel()
def advance(step: Step, steps: int, z: Floats, records: Records) -> bool:
    """Take `steps` steps for each frame of the `records`; return whether all of them converged."""
    for frame in range(records.n_frames):
        for _ in range(steps):
            if not _take_step(step, z):
                return False
        end_frame(step.layout, records, frame, z)
    return True
