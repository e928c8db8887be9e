"""The default integrator: explicit, time-reversible, volume-preserving and of second order.

    i dZ/dt = (H_unit + sum_sites B . S) Z

One step is exp(-i H_unit dt/2), the motion due to the couplings for dt, and exp(-i H_unit dt/2).
The couplings only rotate spins. Each spin precesses in the field of its frozen neighbours, one
colour of the bond graph after another and back, which conserves the coupling energy exactly.
A spin's rotations are multiplied together as SU(2) matrices, and act on Z once per step.

The order of these moves is worked out once, as a `Program`. For two coupled spins A and B, a step
is: both units on their own; A for dt/2; B for dt; A for dt/2.
"""

from typing import NamedTuple

from classical.dynamics.kernels.functions import Lanes, abs2, cos_and_sinc
from classical.dynamics.kernels.state import (
    Couplings,
    Layout,
    Matrices,
    Records,
    end_frame,
    field,
    load_vector,
    row_product,
    store_vector,
    update_dipoles,
)
from spinmodel.arrays import Floats, Ints
from spinmodel.simd.compiled import inline, kernel
from spinmodel.simd.lanes import conj, load, make_complex, store

# The flags of a line of the program. It either propagates a unit on its own,
FREE_UNIT = 1
# or lets a site precess, and then says where that falls among the site's moves in this step.
WHOLE_STEP = 2  # the middle of the palindrome lasts dt, and every other move dt/2
HAS_MOVED = 4  # so an earlier rotation waits in its slot
IS_LAST_MOVE = 8
IS_READ_LATER = 16  # a later line needs this site's dipole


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
def _rotation(step: Step, terms: int, time: float) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """exp(-i B . sigma time / 2) = cos - i v . sigma, as (cos, vx, vy, vz), for the field B of
    the list `terms`."""
    half_time = 0.5 * time
    bx, by, bz = field(step.couplings, terms, step.dipoles)
    cos, sinc = cos_and_sinc((bx * bx + by * by + bz * bz) * (half_time * half_time))
    sinc *= half_time
    return cos, sinc * bx, sinc * by, sinc * bz


@inline
def _turn_dipole(dipoles: Floats, site: int, cos: Lanes, vx: Lanes, vy: Lanes, vz: Lanes) -> None:
    """s -> s + 2 cos v x s + 2 v x (v x s)."""
    sx, sy, sz = load_vector(dipoles, site)
    cx, cy, cz = vy * sz - vz * sy, vz * sx - vx * sz, vx * sy - vy * sx
    sx += 2 * (cos * cx + vy * cz - vz * cy)
    sy += 2 * (cos * cy + vz * cx - vx * cz)
    sz += 2 * (cos * cz + vx * cy - vy * cx)
    store_vector(dipoles, site, sx, sy, sz)


@inline
def _precess(step: Step, line: int, z: Floats) -> None:
    """One site precesses in the field of its frozen neighbours.

    A site does so several times in a step, and its neighbours see only its dipole. So the dipole
    is turned at once, while the costlier rotation of Z waits: the SU(2) matrices
    [[a, -b*], [b, a*]] are multiplied up in the site's slot, and the last one applies the product.
    """
    layout, program, slots = step.layout, step.program, step.slots
    flags, unit, kind = program.flags[line], program.unit[line], program.site_kind[line]
    site, slot = layout.first_site[unit] + kind, 2 * program.slot[line]

    time = step.dt if flags & WHOLE_STEP else 0.5 * step.dt
    cos, vx, vy, vz = _rotation(step, program.couplings[line], time)
    if flags & IS_READ_LATER:
        _turn_dipole(step.dipoles, site, cos, vx, vy, vz)

    a, b = make_complex(cos, -vz), make_complex(vy, -vx)
    if flags & HAS_MOVED:
        earlier_a, earlier_b = load(slots, slot), load(slots, slot + 1)
        a, b = a * earlier_a - conj(b) * earlier_b, b * earlier_a + conj(a) * earlier_b
    if flags & IS_LAST_MOVE:
        _rotate(layout, kind, a, b, z, layout.first_row[unit])
    else:
        store(slots, slot, a)
        store(slots, slot + 1, b)


@kernel()
def advance(step: Step, steps: int, z: Floats, records: Records) -> None:
    """Take `steps` steps for each frame of the `records`."""
    layout, program = step.layout, step.program
    for frame in range(records.n_frames):
        for count in range(steps):
            U = step.whole if count else step.half
            for line in range(len(program.flags)):
                if program.flags[line] & FREE_UNIT:
                    propagate(layout, U, program.unit[line], z, step.scratch)
                    update_dipoles(layout, program.unit[line], z, step.dipoles)
                else:
                    _precess(step, line, z)
        for unit in range(len(layout.kind)):
            propagate(layout, step.half, unit, z, step.scratch)
        end_frame(layout, records, frame, z)
