"""The default integrator: explicit, time-reversible, volume-preserving and of second order.

    i dZ/dt = (H_unit + sum_sites B . S) Z

One step is exp(-i H_unit dt/2), the motion due to the couplings for dt, and exp(-i H_unit dt/2).
The couplings only rotate spins. Each spin precesses in the field of its frozen neighbours, one
colour of the bond graph after another and back, which conserves the coupling energy exactly.
A spin's rotations are multiplied together as SU(2) matrices, and act on Z once per step.
"""

from typing import NamedTuple

from classical.dynamics.kernels.functions import Lanes, abs2, cos_and_sinc
from classical.dynamics.kernels.state import (
    Couplings,
    Layout,
    Matrices,
    add_infidelity,
    field,
    load_vector,
    normalise,
    row_product,
    store_vector,
    update_dipoles,
)
from spinmodel.arrays import Floats, Ints
from spinmodel.simd.compiled import inline, kernel
from spinmodel.simd.lanes import conj, load, make_complex, store

# The flags of an operation.
FREE = 1  # propagate the unit on its own; the other flags describe the precession of a site
WHOLE = 2  # for dt, not dt/2
COMPOSE = 4  # an earlier rotation of this step waits in the slot
LAST = 8  # apply the rotation to Z instead of leaving it in the slot
TURN = 16  # a later operation reads this dipole


class Program(NamedTuple):
    """The operations of one step, in order: each array has an entry for each."""

    flags: Ints
    unit: Ints
    site_kind: Ints
    couplings: Ints  # the list of terms whose field the site turns in
    slot: Ints  # where its rotation waits


class Step(NamedTuple):
    """`half` and `whole` are exp(-i H_unit t) for dt/2 and dt. The last three are work space."""

    layout: Layout
    couplings: Couplings
    program: Program
    half: Matrices
    whole: Matrices
    dt: float
    dipoles: Floats
    slots: Floats
    scratch: Floats


@inline
def propagate(layout: Layout, U: Matrices, unit: int, z: Floats, scratch: Floats) -> None:
    kind, start = layout.kind[unit], layout.first_row[unit]
    for row in range(layout.levels[kind]):
        store(scratch, row, row_product(U, kind, row, z, start))
    for row in range(layout.levels[kind]):
        store(z, start + row, load(scratch, row))


@inline
def _rotate(layout: Layout, kind: int, a: Lanes, b: Lanes, z: Floats, start: int) -> None:
    """Apply [[a, -b*], [b, a*]] in the representation of one spin of the unit at z[start:]."""
    levels, stride = layout.spin_levels[kind], layout.stride[kind]
    if levels == 2:
        for fibre in range(layout.n_fibres[kind]):
            row = start + layout.fibres[kind, fibre]
            up, down = load(z, row), load(z, row + stride)
            store(z, row, a * up - conj(b) * down)
            store(z, row + stride, b * up + conj(a) * down)
        return
    # The rotation is exp(S- b/a) a^(2 Sz) exp(-S+ b*/a), and each exponential is a Horner scheme.
    inverse = conj(a) * (1 / abs2(a))
    raising, lowering = -conj(b) * inverse, b * inverse
    top = a
    for _ in range(levels - 2):
        top *= a
    for fibre in range(layout.n_fibres[kind]):
        first = start + layout.fibres[kind, fibre]
        last = first + (levels - 1) * stride
        _shear(layout, kind, raising, z, first, stride)
        factor = top
        for level in range(levels):
            row = first + level * stride
            store(z, row, factor * load(z, row))
            factor *= inverse * inverse
        _shear(layout, kind, lowering, z, last, -stride)


@inline
def _shear(layout: Layout, kind: int, t: Lanes, z: Floats, first: int, stride: int) -> None:
    """exp(t S+) on the rows first, first + stride, ...; from the other end it is exp(t S-)."""
    levels = layout.spin_levels[kind]
    for lowest in range(levels - 1):
        below = load(z, first + (levels - 1) * stride)
        for level in range(levels - 2, lowest - 1, -1):
            row = first + level * stride
            below = load(z, row) + layout.shear[kind, level] * (t * below)
            store(z, row, below)


@inline
def _precess(step: Step, line: int, z: Floats) -> None:
    layout, couplings, program, dt = step.layout, step.couplings, step.program, step.dt
    dipoles, slots = step.dipoles, step.slots
    flags, unit, kind = program.flags[line], program.unit[line], program.site_kind[line]
    site, slot = layout.first_site[unit] + kind, 2 * program.slot[line]
    half_angle = 0.5 * dt if flags & WHOLE else 0.25 * dt
    bx, by, bz = field(couplings, program.couplings[line], dipoles)
    cos, sinc = cos_and_sinc((bx * bx + by * by + bz * bz) * (half_angle * half_angle))
    sinc *= half_angle
    vx, vy, vz = sinc * bx, sinc * by, sinc * bz  # the rotation is cos - i v . sigma
    if flags & TURN:
        x, y, sz = load_vector(dipoles, site)
        cx, cy, cz = vy * sz - vz * y, vz * x - vx * sz, vx * y - vy * x
        x += 2 * (cos * cx + vy * cz - vz * cy)
        y += 2 * (cos * cy + vz * cx - vx * cz)
        sz += 2 * (cos * cz + vx * cy - vy * cx)
        store_vector(dipoles, site, x, y, sz)
    a, b = make_complex(cos, -vz), make_complex(vy, -vx)
    if flags & COMPOSE:
        a0, b0 = load(slots, slot), load(slots, slot + 1)
        a, b = a * a0 - conj(b) * b0, b * a0 + conj(a) * b0
    if flags & LAST:
        _rotate(layout, kind, a, b, z, layout.first_row[unit])
    else:
        store(slots, slot, a)
        store(slots, slot + 1, b)


@inline
def _advance(step: Step, steps: int, z: Floats) -> None:
    """All of `steps` steps but the last half step of H_unit, which `_finish` takes."""
    layout, program = step.layout, step.program
    for count in range(steps):
        U = step.whole if count else step.half
        for line in range(len(program.flags)):
            if program.flags[line] & FREE:
                propagate(layout, U, program.unit[line], z, step.scratch)
                update_dipoles(layout, program.unit[line], z, step.dipoles)
            else:
                _precess(step, line, z)


@inline
def _finish(step: Step, unit: int, z: Floats) -> None:
    layout = step.layout
    propagate(layout, step.half, unit, z, step.scratch)
    normalise(z, layout.first_row[unit], layout.levels[layout.kind[unit]])


@kernel()
def record_dipoles(step: Step, steps: int, z: Floats, frames: Floats) -> None:
    """Fill each of `frames` (n_frames, 3 n_sites, LANES) with the dipoles `steps` steps later."""
    for frame in range(len(frames)):
        _advance(step, steps, z)
        for unit in range(len(step.layout.kind)):
            _finish(step, unit, z)
            update_dipoles(step.layout, unit, z, frames[frame])


@kernel()
def sum_infidelity(
    step: Step, steps: int, z: Floats, origin: Floats, quadrature: Floats, total: Floats
) -> None:
    """total[kind] += sum_n quadrature[n] (1 - |<origin|Z>|^2), with Z after (n + 1) `steps`."""
    for frame in range(len(quadrature)):
        _advance(step, steps, z)
        for unit in range(len(step.layout.kind)):
            _finish(step, unit, z)
        add_infidelity(step.layout, origin, z, quadrature[frame], total)
