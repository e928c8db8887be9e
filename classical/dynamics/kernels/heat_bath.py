"""The default sampler: each unit is redrawn from exp(-beta <h>) in the field of the others.

In the eigenbasis of h = H_unit + sum B . S, with the levels e_n, Z = sum c_n |n> is distributed as

    P(c) ~ exp(-beta sum_n e_n |c_n|^2) delta(1 - sum_n |c_n|^2),

so its phases are uniform and its populations exponential on a simplex. The share x of a pair's
total t that the upper level holds is drawn from exp(-beta (e_n - e_0) t x) on (0, 1).

A few Jacobi sweeps find that basis well enough; a Metropolis test on what remains off the diagonal,
and on what is not linear in a dipole, makes the sampling exact.
"""

from typing import NamedTuple

from classical.dynamics.kernels.functions import Lanes, abs2, complex_zero, exp_minus, log, phase
from classical.dynamics.kernels.monomials import (
    Elements,
    Monomials,
    dipole_energy,
    monomial_field,
    update_quadrupoles,
)
from classical.dynamics.kernels.state import (
    Couplings,
    Layout,
    Matrices,
    anisotropy_energy,
    dipole,
    field,
    load_vector,
    normalise,
    row_product,
    store_vector,
    update_dipoles,
)
from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.simd.compiled import inline, kernel
from spinmodel.simd.lanes import (
    conj,
    copysign,
    if_less,
    load,
    make_complex,
    splat,
    sqrt,
    store,
    uniform,
)

# The moves of a sweep.
REDRAW = 0
REFLECT = 1  # over-relaxation: the same energy, the opposite deviation from the local ground state
WALK = 2  # a small random step, for dipoles whose anisotropy outweighs their field


class Eigenbases(NamedTuple):
    """Each kind of unit in the eigenbasis of its own Hamiltonian."""

    into: Matrices
    back: Matrices
    energies: Floats  # (n_unit_kinds, N)
    first: Ints  # (n_site_kinds + 1,): the entries of each site's spin, in the upper triangle
    places: Ints  # (n_entries,): row * N + column
    spins: Complexes  # (n_entries, 3)
    moments: Elements  # the upper triangles; only the quadrupoles are read
    anisotropic: bool
    nonlinear: bool  # dipoles with monomials


class Workspace(NamedTuple):
    h: Floats  # (N^2, 2, LANES), upper triangle
    turns: Floats  # (2 * rotations, 2, LANES): the cosine and sine of each Jacobi rotation
    c: Floats  # (N, 2, LANES): Z in the current basis
    trial: Floats  # (N, 2, LANES)
    populations: Floats  # (N, LANES): |c|^2
    random: Ints  # (4, LANES)
    accepted: Floats  # (1, LANES): counts the accepted REDRAW moves


@inline
def _mix(c: Floats, p: int, q: int, cos: Lanes, sin: Lanes) -> None:
    x, y = load(c, p), load(c, q)
    store(c, p, cos * x - sin * y)
    store(c, q, conj(sin) * x + cos * y)


@inline
def _jacobi(work: Workspace, N: int, p: int, q: int, turn: int) -> None:
    """Rotate h and c in the plane p < q so that h[p, q] vanishes."""
    h = work.h
    a, d, b = load(h, p * N + p), load(h, q * N + q), load(h, p * N + q)
    delta = 0.5 * (d.real - a.real)
    inverse = 1 / (delta + copysign(sqrt(delta * delta + abs2(b) + 1e-20), delta))
    shift = abs2(b) * inverse
    cos = 1 / sqrt(1 + shift * inverse)
    sin = b * (inverse * cos)
    store(h, p * N + p, a - shift)
    store(h, q * N + q, d + shift)
    store(h, p * N + q, complex_zero())
    for k in range(p):
        _mix(h, k * N + p, k * N + q, cos, conj(sin))
    for k in range(p + 1, q):
        x, y = load(h, p * N + k), load(h, k * N + q)
        store(h, p * N + k, cos * x - sin * conj(y))
        store(h, k * N + q, sin * conj(x) + cos * y)
    for k in range(q + 1, N):
        _mix(h, p * N + k, q * N + k, cos, sin)
    _mix(work.c, p, q, cos, sin)
    store(work.turns, turn, make_complex(cos, 0))
    store(work.turns, turn + 1, sin)


@inline
def _off_diagonal_energy(work: Workspace, N: int) -> Lanes:
    energy = splat(0)
    for p in range(N - 1):
        row = complex_zero()
        for q in range(p + 1, N):
            row += load(work.h, p * N + q) * load(work.c, q)
        energy += (conj(load(work.c, p)) * row).real
    return 2 * energy


@inline
def _lowest_level(work: Workspace, N: int) -> tuple[Lanes, Lanes]:
    """The least diagonal element of h, and its index."""
    energy, index = load(work.h, 0).real, splat(0)
    for i in range(1, N):
        other = load(work.h, i * N + i).real
        energy, index = if_less(other, energy, other, energy), if_less(other, energy, i, index)
    return energy, index


@inline
def _if_at(i: int, index: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return if_less((index - i) * (index - i), 0.5, then, otherwise)


@inline
def _redraw(work: Workspace, N: int, beta: float) -> None:
    """New phases, and a new share of weight between the lowest level and each of the others.

    The levels are visited upwards or downwards at random, which makes the move reversible.
    """
    lowest, index = _lowest_level(work, N)
    pool = splat(0)
    for i in range(N):
        pool = _if_at(i, index, abs2(load(work.c, i)), pool)
    uniform(work.random)
    upwards = work.random[0, 0] >> 31
    for visit in range(N):
        i = visit if upwards else N - 1 - visit
        total = pool + abs2(load(work.c, i))
        x = beta * (load(work.h, i * N + i).real - lowest) * total
        u = uniform(work.random)
        # Invert the distribution exp(-x share) on (0, 1); its series serves where digits cancel.
        share = -log((1 - u) + u * exp_minus(x)) / x
        share = if_less(x, 0.02, u - 0.5 * x * u * (1 - u), share)
        share = if_less(share, 0, 0, if_less(share, 1, share, 1))
        store(work.populations, i, share * total)
        pool = _if_at(i, index, pool, (1 - share) * total)
    for i in range(N):
        weight = _if_at(i, index, pool, load(work.populations, i))
        store(work.c, i, sqrt(weight) * phase(uniform(work.random)))


@inline
def _reflect(work: Workspace, N: int) -> None:
    index = _lowest_level(work, N)[1]
    for i in range(N):
        store(work.c, i, _if_at(i, index, 1, -1) * load(work.c, i))


@inline
def _walk(work: Workspace, N: int, beta: float) -> Lanes:
    """Add Gaussian noise of about the thermal amplitude; return the change of diagonal energy."""
    change = splat(0)
    for i in range(N):
        c = load(work.c, i)
        change -= load(work.h, i * N + i).real * abs2(c)
        radius = sqrt(log(uniform(work.random)) * (-1 / (1 + beta)))
        store(work.c, i, c + radius * phase(uniform(work.random)))
    normalise(work.c, 0, N)
    for i in range(N):
        change += load(work.h, i * N + i).real * abs2(load(work.c, i))
    return change


@inline
def _mean_field(
    layout: Layout, couplings: Couplings, bases: Eigenbases, unit: int, dipoles: Floats, h: Floats
) -> None:
    kind, N = layout.kind[unit], layout.levels[layout.kind[unit]]
    for p in range(N):
        store(h, p * N + p, complex_zero() + bases.energies[kind, p])
        for q in range(p + 1, N):
            store(h, p * N + q, complex_zero())
    for member in range(layout.n_members[kind]):
        site = layout.members[kind, member]
        bx, by, bz = field(couplings, layout.first_site[unit] + site, dipoles)
        for n in range(bases.first[site], bases.first[site + 1]):
            term = bases.spins[n, 0] * bx + bases.spins[n, 1] * by + bases.spins[n, 2] * bz
            store(h, bases.places[n], load(h, bases.places[n]) + term)


@inline
def _add_quadrupole_field(
    layout: Layout, table: Monomials, bases: Eigenbases, unit: int, moments: Floats, h: Floats
) -> None:
    kind, N, Q = layout.kind[unit], layout.levels[layout.kind[unit]], bases.moments
    for member in range(layout.n_members[kind]):
        site = layout.members[kind, member]
        for moment in range(3, table.moments.shape[1]):
            k = table.moments[layout.first_site[unit] + site, moment]
            strength = monomial_field(table, k, moments)
            for n in range(Q.first[site, moment], Q.first[site, moment + 1]):
                place = Q.row[n] * N + Q.column[n]
                store(h, place, load(h, place) + Q.values[n] * strength)


@kernel()
def sweep(
    layout: Layout,
    couplings: Couplings,
    monomials: Monomials,
    bases: Eigenbases,
    jacobi_sweeps: int,
    betas: Floats,
    moves: Ints,
    z: Floats,
    moments: Floats,
    work: Workspace,
) -> None:
    """For each row of `betas` (n_sweeps, n_unit_kinds), make each of `moves` on every unit."""
    has_quadrupoles = monomials.moments.shape[1] > 3
    for count in range(len(betas) * len(moves)):
        move = moves[count % len(moves)]
        for unit in range(len(layout.kind)):
            kind, start = layout.kind[unit], layout.first_row[unit]
            N, beta = layout.levels[kind], betas[count // len(moves), kind]
            _mean_field(layout, couplings, bases, unit, moments, work.h)
            if has_quadrupoles:
                _add_quadrupole_field(layout, monomials, bases, unit, moments, work.h)
            for row in range(N):
                store(work.c, row, row_product(bases.into, kind, row, z, start))
            turn = 0
            for _ in range(jacobi_sweeps):
                for p in range(N - 1):
                    for q in range(p + 1, N):
                        _jacobi(work, N, p, q, turn)
                        turn += 2

            change = -_off_diagonal_energy(work, N)
            if move == REDRAW:
                _redraw(work, N, beta)
            elif move == REFLECT:
                _reflect(work, N)
            else:
                change += _walk(work, N, beta)
            change += _off_diagonal_energy(work, N)

            for _ in range(jacobi_sweeps):
                for p in range(N - 2, -1, -1):
                    for q in range(N - 1, p, -1):
                        turn -= 2
                        _mix(work.c, p, q, load(work.turns, turn).real, -load(work.turns, turn + 1))
            for row in range(N):
                store(work.trial, row, row_product(bases.back, kind, row, work.c, 0))
            normalise(work.trial, 0, N)
            if bases.anisotropic:
                site = layout.members[kind, 0]
                x, y, sz = dipole(layout, site, work.trial, 0)
                change += anisotropy_energy(couplings, site, x, y, sz)
                x, y, sz = load_vector(moments, layout.first_site[unit] + site)
                change -= anisotropy_energy(couplings, site, x, y, sz)

            if bases.nonlinear:
                site = layout.first_site[unit] + layout.members[kind, 0]
                change -= dipole_energy(monomials, site, moments)
                x, y, sz = dipole(layout, layout.members[kind, 0], work.trial, 0)
                store_vector(moments, site, x, y, sz)
                change += dipole_energy(monomials, site, moments)
            cost, allowed = beta * change, -log(uniform(work.random))
            for row in range(N):
                new, old = load(work.trial, row), load(z, start + row)
                store(z, start + row, if_less(cost, allowed, new, old))
            update_dipoles(layout, unit, z, moments)
            if has_quadrupoles:
                update_quadrupoles(layout, monomials, unit, z, moments)
            if move == REDRAW:
                store(work.accepted, 0, load(work.accepted, 0) + if_less(cost, allowed, 1, 0))
