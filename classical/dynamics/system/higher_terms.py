"""Biquadratic bonds between units, and a dipole's higher single-ion terms, as monomials."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from classical.biquadratic import moment_operators
from classical.dynamics.kernels.monomials import Elements, Monomials
from classical.units import Unit
from spinmodel import Cluster
from spinmodel.arrays import Complexes, Floats, Ints, sphere_points
from spinmodel.hamiltonian.polynomials import evaluate

_MOST_DEGREE = 6
_NO_FACTOR = -1
_NEGLIGIBLE = 1e-12
_DIRECTIONS = 200  # over which a polynomial's range is found


class HigherTerms:
    """The terms of `kernels.monomials`, over the energy `scale`.

    `quadrupolar` gives K of K q . q' for each pair of the cluster's sites.
    """

    def __init__(
        self,
        cluster: Cluster,
        units: Sequence[Unit],
        quadrupolar: Mapping[tuple[int, int], float],
        scale: float,
    ) -> None:
        self._units, self._scale = units, scale
        self.pairs = np.array(list(quadrupolar), int).reshape(-1, 2)
        self._K = np.array(list(quadrupolar.values())) / scale
        self._per_cell, n_sites = len(cluster.model.sites), cluster.n_sites
        self._spins = np.resize([site.spin for site in cluster.model.sites], n_sites)
        kind_of = {site: kind for kind, unit in enumerate(units) for site in unit.sites}
        self._kinds = np.resize([kind_of[site] for site in range(self._per_cell)], n_sites)

        self.moments = np.arange(3 * n_sites).reshape(-1, 3)
        self.has_quadrupoles = bool(quadrupolar) and not units[0].is_dipole
        if self.has_quadrupoles:
            quadrupoles = 3 * n_sites + np.arange(5 * n_sites).reshape(-1, 5)
            self.moments = np.hstack([self.moments, quadrupoles])
        self._site_of = np.empty(self.moments.size, int)
        self._site_of[self.moments] = np.arange(n_sites)[:, None]

        self.constant = 0.0
        if units[0].is_dipole:  # q . q' = (s . s')^2 - |s|^2 |s'|^2 / 3
            self.constant = -float(self._K @ np.prod(self._spins[self.pairs] ** 2, axis=1)) / 3
        self._differentiate([*self._bond_terms(), *self._single_ion_terms()])
        operators = map(self.operators, units)
        self._unscaled = self._monomials([np.triu(T) + np.triu(T, 1) for T in operators])

    def __bool__(self) -> bool:
        return len(self._strength) > 0

    def operators(self, unit: Unit) -> Complexes:
        """The operators of its sites' moments, (n_sites, 3 or 8, N, N)."""
        return moment_operators(unit) if self.has_quadrupoles else unit.operators

    def elements(self, operators: Sequence[Complexes]) -> Elements:
        """The sparse form of the `operators` of each unit."""
        by_site = {
            site: matrices
            for unit, of_unit in zip(self._units, operators, strict=True)
            for site, matrices in zip(unit.sites, of_unit, strict=True)
        }
        first, found, count = [], [], 0
        for _, matrices in sorted(by_site.items()):
            moment, row, column = np.nonzero(np.abs(matrices) > _NEGLIGIBLE)
            first.append(count + np.searchsorted(moment, np.arange(len(matrices) + 1)))
            found.append((row, column, matrices[moment, row, column]))
            count += len(row)
        rows, columns, values = map(np.concatenate, zip(*found, strict=True))
        return Elements(
            first=np.array(first, np.uint32),
            row=rows.astype(np.uint32),
            column=columns.astype(np.uint32),
            values=values.astype(np.complex64),
        )

    def strengths(self, kappa: Floats) -> Floats:
        """Each monomial's coefficient, with the kappa w of its factors."""
        lengths = np.append(self._lengths(kappa)[self._site_of], 1)  # the last is _NO_FACTOR's
        return self._strength * lengths[self.factors].prod(axis=1)

    def table(self, kappa: Floats) -> Monomials:
        if not self:
            return self._unscaled
        return self._unscaled._replace(strength=self.strengths(kappa).astype(np.float32))

    def _monomials(self, operators: Sequence[Complexes]) -> Monomials:
        is_factor = self.factors != _NO_FACTOR
        is_own = is_factor & (self._site_of[self.factors] == self._site_of[self.target, None])
        return Monomials(
            moments=self.moments.astype(np.uint32),
            operators=self.elements(operators),
            first=np.searchsorted(self.target, np.arange(self.moments.size + 1)).astype(np.uint32),
            strength=self._strength.astype(np.float32),
            n_factors=is_factor.sum(axis=1, dtype=np.uint32),
            factors=np.maximum(self.factors, 0).astype(np.uint32),
            own_degree=1 + is_own.sum(axis=1, dtype=np.uint32),
        )

    def fastest_rate(self, kappa: Floats) -> float:
        """About the most that these terms add to the frequency of any site."""
        rates = np.zeros(len(self._spins))
        length = kappa[self._kinds] * self._spins
        for site, other in (self.pairs.T, self.pairs.T[::-1]):
            if self.has_quadrupoles:  # |q'| times the spread of the levels of Q
                rate = 1.2 * self._spins[site] ** 2 * length[other] * self._spins[other]
            else:  # the field 2 K (s . s') s', and as much again from its change
                rate = 4 * length[site] * length[other] ** 2
            np.add.at(rates, site, np.abs(self._K) * rate)
        for unit in self._units:
            if unit.polynomial:  # Bernstein's bound on the curvature
                site, degree = unit.sites[0], max(map(sum, unit.polynomial))
                spread = np.ptp(
                    evaluate(unit.polynomial, length[site] * sphere_points(_DIRECTIONS))
                )
                rates[site :: self._per_cell] += (
                    degree**2 * spread / (2 * length[site] * self._scale)
                )
        return float(rates.max())

    def _lengths(self, kappa: Floats) -> Floats:
        return (kappa * [unit.quanta for unit in self._units])[self._kinds]

    def _bond_terms(self) -> list[tuple[Floats, Ints]]:
        """Terms of E: coefficients (n,), and the moments that they multiply (n, degree)."""
        first, second = self.moments[self.pairs[:, 0]], self.moments[self.pairs[:, 1]]
        if self.has_quadrupoles:
            choices = [[n] for n in range(3, 8)]
        else:
            choices = [[a, b] for a, b in itertools.product(range(3), repeat=2)]
        return [(self._K, np.hstack([first[:, n], second[:, n]])) for n in choices]

    def _single_ion_terms(self) -> list[tuple[Floats, Ints]]:
        terms: list[tuple[Floats, Ints]] = []
        for unit in self._units:
            copies = self.moments[unit.sites[0] :: self._per_cell]
            for powers, coefficient in unit.polynomial.items():
                factors = copies[:, np.repeat(range(3), powers)]
                terms.append((np.full(len(copies), coefficient / self._scale), factors))
        return terms

    def _differentiate(self, terms: list[tuple[Floats, Ints]]) -> None:
        """Take each factor out of each term in turn, and add up the monomials that are alike."""
        strengths, rows = [], []
        for coefficients, factors in terms:
            for place in range(factors.shape[1]):
                row = np.full((len(factors), _MOST_DEGREE), _NO_FACTOR)
                row[:, 0] = factors[:, place]
                row[:, 1 : factors.shape[1]] = np.sort(np.delete(factors, place, axis=1), axis=1)
                strengths.append(coefficients)
                rows.append(row)
        distinct, index = np.unique(np.vstack(rows), axis=0, return_inverse=True)
        self.target, self.factors = distinct[:, 0], distinct[:, 1:]
        self._strength = np.bincount(index.ravel(), np.concatenate(strengths), len(distinct))
