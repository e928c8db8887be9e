"""The tables that describe a cluster to the kernels, and what is measured on its states.

`z` (rows, 2, LANES) holds every unit's amplitudes, one unit after another. `dipoles`
(3 n_sites, LANES) holds <S>, which lacks the factors w and kappa: those are in the couplings.
A unit's or a site's *kind* is its index within the model's cell.
"""

from typing import NamedTuple

from classical.dynamics.kernels.functions import Lanes, abs2, complex_zero
from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.simd.compiled import inline, kernel
from spinmodel.simd.lanes import conj, load, splat, sqrt, store


class Layout(NamedTuple):
    """Where the units and their spins are in `z`."""

    # For each unit:
    kind: Ints
    first_row: Ints  # of z
    first_site: Ints  # of its cell
    # For each kind of unit:
    levels: Ints  # N
    n_members: Ints
    members: Ints  # (n_unit_kinds, most sites): the kinds of its sites
    # For each kind of site:
    spin_levels: Ints  # 2s + 1
    stride: Ints  # the rows between successive m
    n_fibres: Ints
    fibres: Ints  # (n_site_kinds, most fibres): the rows of the unit in which the spin has m = s
    # For each kind of site and each of its levels:
    m: Floats
    raising: Floats  # <m| S+ |m - 1>
    shear: Floats  # that over s - m + 1


class Couplings(NamedTuple):
    """The field B_i = sum_j J_ij kappa_j w_j <S_j> on each site, as lists of terms."""

    first: Ints  # (n_lists + 1,): list i has the terms first[i]:first[i + 1]; site i has list i
    source: Ints  # (n_terms,): the site j
    matrix: Ints  # (n_terms,): the index of its matrix
    is_scalar: Ints  # (n_matrices,): 1 for a multiple of the identity
    matrices: Floats  # (n_matrices, 3, 3)
    anisotropy: Floats  # (n_site_kinds, 3, 3): kappa w A of a dipole


class Matrices(NamedTuple):
    """One sparse N x N matrix per kind of unit."""

    first: Ints  # (n_unit_kinds, N + 1): row r has the entries first[r]:first[r + 1]
    columns: Ints
    values: Complexes


class Records(NamedTuple):
    """What is kept of a trajectory. `dipoles` or `quadrature` may be empty."""

    n_frames: int
    dipoles: Floats  # (n_frames, 3 n_sites, LANES)
    origin: Floats  # a state like `z`
    quadrature: Floats  # (n_frames,)
    infidelity: Floats  # [kind] += sum_n quadrature[n] (1 - |<origin|Z>|^2), with Z at frame n


@inline
def load_vector(array: Floats, index: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(array, 3 * index), load(array, 3 * index + 1), load(array, 3 * index + 2)


@inline
def store_vector(array: Floats, index: int, x: Lanes, y: Lanes, z: Lanes) -> None:
    store(array, 3 * index, x)
    store(array, 3 * index + 1, y)
    store(array, 3 * index + 2, z)


@inline
def transformed(M: Floats, k: int, x: Lanes, y: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """M[k] . (x, y, z)."""
    return (
        M[k, 0, 0] * x + M[k, 0, 1] * y + M[k, 0, 2] * z,
        M[k, 1, 0] * x + M[k, 1, 1] * y + M[k, 1, 2] * z,
        M[k, 2, 0] * x + M[k, 2, 1] * y + M[k, 2, 2] * z,
    )


@inline
def field(couplings: Couplings, index: int, dipoles: Floats) -> tuple[Lanes, Lanes, Lanes]:
    """The sum of the terms in list `index`."""
    bx = by = bz = splat(0)
    for term in range(couplings.first[index], couplings.first[index + 1]):
        x, y, z = load_vector(dipoles, couplings.source[term])
        matrix = couplings.matrix[term]
        if couplings.is_scalar[matrix]:
            J = couplings.matrices[matrix, 0, 0]
            bx, by, bz = bx + J * x, by + J * y, bz + J * z
        else:
            x, y, z = transformed(couplings.matrices, matrix, x, y, z)
            bx, by, bz = bx + x, by + y, bz + z
    return bx, by, bz


@inline
def anisotropy_energy(couplings: Couplings, kind: int, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    ax, ay, az = transformed(couplings.anisotropy, kind, x, y, z)
    return ax * x + ay * y + az * z


@inline
def row_product(matrices: Matrices, kind: int, row: int, z: Floats, start: int) -> Lanes:
    """One row of a unit's matrix, times the amplitudes z[start:]."""
    total = complex_zero()
    for entry in range(matrices.first[kind, row], matrices.first[kind, row + 1]):
        total += matrices.values[entry] * load(z, start + matrices.columns[entry])
    return total


@inline
def dipole(layout: Layout, kind: int, z: Floats, start: int) -> tuple[Lanes, Lanes, Lanes]:
    """<S> of a site of the given kind, in the unit whose amplitudes are z[start:]."""
    levels, stride = layout.spin_levels[kind], layout.stride[kind]
    plus, sz = complex_zero(), splat(0)
    if levels == 2:
        for fibre in range(layout.n_fibres[kind]):
            row = start + layout.fibres[kind, fibre]
            up, down = load(z, row), load(z, row + stride)
            plus += conj(up) * down
            sz += abs2(up) - abs2(down)
        return plus.real, plus.imag, 0.5 * sz
    fibres = max(layout.n_fibres[kind], 1)  # or LLVM emits a scalar loop for the case of none
    for level in range(levels):
        weight, overlap = splat(0), complex_zero()
        for fibre in range(fibres):
            row = start + layout.fibres[kind, fibre] + level * stride
            upper = load(z, row)
            weight += abs2(upper)
            if level + 1 < levels:
                overlap += conj(upper) * load(z, row + stride)
        plus += layout.raising[kind, level] * overlap
        sz += layout.m[kind, level] * weight
    return plus.real, plus.imag, sz


@inline
def update_dipoles(layout: Layout, unit: int, z: Floats, dipoles: Floats) -> None:
    kind, start, cell = layout.kind[unit], layout.first_row[unit], layout.first_site[unit]
    for member in range(layout.n_members[kind]):
        site = layout.members[kind, member]
        x, y, sz = dipole(layout, site, z, start)
        store_vector(dipoles, cell + site, x, y, sz)


@inline
def normalise(z: Floats, start: int, levels: int) -> None:
    norm = splat(0)
    for row in range(start, start + levels):
        norm += abs2(load(z, row))
    factor = 1 / sqrt(norm)
    for row in range(start, start + levels):
        store(z, row, factor * load(z, row))


@kernel()
def measure_dipoles(layout: Layout, z: Floats, dipoles: Floats) -> None:
    for unit in range(len(layout.kind)):
        update_dipoles(layout, unit, z, dipoles)


@kernel()
def measure_energies(
    layout: Layout,
    couplings: Couplings,
    hamiltonians: Matrices,
    z: Floats,
    dipoles: Floats,
    out: Floats,
) -> None:
    """out (n_units, LANES) = each unit's share of the energy, over its kappa w."""
    for unit in range(len(layout.kind)):
        kind, start, cell = layout.kind[unit], layout.first_row[unit], layout.first_site[unit]
        energy = splat(0)
        for row in range(layout.levels[kind]):
            acted = row_product(hamiltonians, kind, row, z, start)
            energy += (conj(load(z, start + row)) * acted).real
        for member in range(layout.n_members[kind]):
            site = layout.members[kind, member]
            x, y, sz = load_vector(dipoles, cell + site)
            bx, by, bz = field(couplings, cell + site, dipoles)
            energy += 0.5 * (bx * x + by * y + bz * sz)
            energy += anisotropy_energy(couplings, site, x, y, sz)
        store(out, unit, energy)


@inline
def _add_infidelity(layout: Layout, origin: Floats, z: Floats, weight: float, out: Floats) -> None:
    """out[kind] += weight (1 - |<origin|z>|^2) for each unit.

    It is the squared norm of the part of z normal to `origin`, so nothing cancels at low T.
    """
    for unit in range(len(layout.kind)):
        kind, start = layout.kind[unit], layout.first_row[unit]
        overlap, normal = complex_zero(), splat(0)
        for row in range(start, start + layout.levels[kind]):
            overlap += conj(load(origin, row)) * load(z, row)
        for row in range(start, start + layout.levels[kind]):
            normal += abs2(load(z, row) - overlap * load(origin, row))
        store(out, kind, load(out, kind) + weight * normal)


@inline
def end_frame(layout: Layout, records: Records, frame: int, z: Floats) -> None:
    """Undo the rounding of each unit's norm, and keep the records."""
    for unit in range(len(layout.kind)):
        normalise(z, layout.first_row[unit], layout.levels[layout.kind[unit]])
        if len(records.dipoles):
            update_dipoles(layout, unit, z, records.dipoles[frame])
    if len(records.quadrature):
        _add_infidelity(layout, records.origin, z, records.quadrature[frame], records.infidelity)
