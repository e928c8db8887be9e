"""The part of the energy that is neither a unit's own Hamiltonian nor quadratic in the dipoles.

    E = sum_terms c m_1 m_2 ...,      h = sum_k (dE / dm_k) T_k / (kappa w),      m_k = <T_k>

The moments m are the dipoles and, for SU(N) units with biquadratic bonds, the quadrupoles after
them. For dipoles, E holds biquadratic bonds and single-ion terms above the second rank.
"""

from typing import NamedTuple

from classical.dynamics.kernels.functions import Lanes
from classical.dynamics.kernels.state import Layout
from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.simd.compiled import inline, kernel
from spinmodel.simd.lanes import conj, load, splat, store


class Elements(NamedTuple):
    """Upper triangles: moment n of site kind b has the elements first[b, n]:first[b, n + 1]."""

    first: Ints
    row: Ints
    column: Ints
    values: Complexes


class Monomials(NamedTuple):
    """The field on each moment, dE / dm_k over its unit's kappa w, as a sum of monomials."""

    moments: Ints  # (n_sites, 3 or 8): the index k of each moment
    operators: Elements  # doubled above the diagonal, so that <T> is the real part of their sum
    first: Ints  # (n_moments + 1,): moment k has the monomials first[k]:first[k + 1]
    # For each monomial:
    strength: Floats
    n_factors: Ints
    factors: Ints  # (n_monomials, most factors)
    own_degree: Ints  # the degree of its term of E in the moments of the site that it acts on


@inline
def monomial(table: Monomials, n: int, m: Floats) -> Lanes:
    value = splat(table.strength[n])
    for place in range(table.n_factors[n]):
        value *= load(m, table.factors[n, place])
    return value


@inline
def monomial_field(table: Monomials, k: int, m: Floats) -> Lanes:
    total = splat(0)
    for n in range(table.first[k], table.first[k + 1]):
        total += monomial(table, n, m)
    return total


@inline
def dipole_energy(table: Monomials, site: int, m: Floats) -> Lanes:
    """The terms of E that hold this dipole, from their derivatives by Euler's theorem."""
    total = splat(0)
    for k in range(3 * site, 3 * site + 3):
        for n in range(table.first[k], table.first[k + 1]):
            total += load(m, k) * monomial(table, n, m) * (1 / table.own_degree[n])
    return total


@inline
def update_quadrupoles(layout: Layout, table: Monomials, unit: int, z: Floats, m: Floats) -> None:
    kind, start, T = layout.kind[unit], layout.first_row[unit], table.operators
    for member in range(layout.n_members[kind]):
        site = layout.members[kind, member]
        for moment in range(3, table.moments.shape[1]):
            total = splat(0)
            for n in range(T.first[site, moment], T.first[site, moment + 1]):
                acted = T.values[n] * load(z, start + T.column[n])
                total += (conj(load(z, start + T.row[n])) * acted).real
            store(m, table.moments[layout.first_site[unit] + site, moment], total)


@kernel()
def measure_quadrupoles(layout: Layout, table: Monomials, z: Floats, m: Floats) -> None:
    for unit in range(len(layout.kind)):
        update_quadrupoles(layout, table, unit, z, m)


@kernel()
def add_energies(layout: Layout, table: Monomials, m: Floats, out: Floats) -> None:
    """out (n_units, LANES) += each unit's share of E, over its kappa w."""
    for unit in range(len(layout.kind)):
        kind, energy = layout.kind[unit], load(out, unit)
        for member in range(layout.n_members[kind]):
            site = layout.first_site[unit] + layout.members[kind, member]
            for moment in range(table.moments.shape[1]):
                k = table.moments[site, moment]
                for n in range(table.first[k], table.first[k + 1]):
                    energy += load(m, k) * monomial(table, n, m) * (1 / (table.n_factors[n] + 1))
        store(out, unit, energy)
