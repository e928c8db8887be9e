"""A cluster of classical units, as the tables that the kernels read."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from classical.biquadratic import pair_energy
from classical.dynamics.kernels.heat_bath import Eigenbases
from classical.dynamics.kernels.mean_field import Operators
from classical.dynamics.kernels.quadrupolar import Generators
from classical.dynamics.kernels.splitting import Program
from classical.dynamics.kernels.state import Couplings, Layout, Matrices
from classical.dynamics.system.higher_terms import HigherTerms
from classical.dynamics.system.step_program import Precession, step_program
from classical.dynamics.system.unit_moves import generators, unit_program
from classical.units import Unit
from spinmodel import Cluster
from spinmodel.arrays import Complexes, Floats
from spinmodel.hamiltonian.operators import spin_matrices

_NEGLIGIBLE = 1e-12
_DEGENERATE = 1e-9
# numba tests every signed index for being negative, which would cost a fifth of the time.
_INDEX = np.uint32

Pair = tuple[int, int]


class System:
    """The `units` of a cell, repeated over `cluster`.

    Every energy here and in what uses it is in units of `scale`, so that no default depends on
    the model's energy unit. `kappa` is always an array with one entry per unit of the cell.
    """

    def __init__(self, cluster: Cluster, units: Sequence[Unit], scale: float) -> None:
        self.cluster, self.units, self.scale = cluster, units, scale
        self.n_units = cluster.n_cells * len(units)
        self.n_rows = cluster.n_cells * sum(unit.levels for unit in units)
        self.quanta = np.array([unit.quanta for unit in units])
        kind_of = {site: kind for kind, unit in enumerate(units) for site in unit.sites}
        self.site_kinds = np.array([kind_of[site] for site in range(len(kind_of))])
        self._anisotropies = np.array([unit.anisotropy for unit in units])
        self.anisotropic = any(np.ptp(np.linalg.eigvalsh(u.anisotropy)) > 0 for u in units)
        self._eigen = [_eigenbasis(unit.hamiltonian / scale) for unit in units]
        self.bandwidth = max(float(np.ptp(energies)) for energies, _ in self._eigen)
        self.hamiltonians = _sparse([unit.hamiltonian / scale for unit in units])
        self._propagators: dict[float, Matrices] = {}
        self.layout = self._layout()
        exchange, quadrupolar, constant = self._between_units()
        self._list_couplings(exchange)
        self.higher = HigherTerms(cluster, units, quadrupolar, scale)
        self.constant = constant / scale + self.higher.constant

    def _layout(self) -> Layout:
        cells, per_cell = self.cluster.n_cells, len(self.site_kinds)
        levels = np.tile([unit.levels for unit in self.units], cells)
        kinds = np.tile(np.arange(len(self.units)), cells)
        first_sites = np.repeat(np.arange(cells) * per_cell, len(self.units))
        spins = {
            site: spin
            for unit in self.units
            for site, spin in zip(unit.sites, unit.spins, strict=True)
        }
        strides, fibres = {}, {}
        for unit in self.units:
            shape = [round(2 * spin) + 1 for spin in unit.spins]
            for member, site in enumerate(unit.sites):
                fibres[site] = np.arange(unit.levels).reshape(shape).take(0, member).ravel()
                strides[site] = math.prod(shape[member + 1 :])
        sites = range(per_cell)
        matrices = [spin_matrices(spins[site]).real for site in sites]
        raising = [np.append(2 * Sx.diagonal(1), 0) for Sx, _, _ in matrices]
        return Layout(
            kind=kinds.astype(_INDEX),
            first_row=(np.cumsum(levels) - levels).astype(_INDEX),
            first_site=first_sites.astype(_INDEX),
            levels=np.array([unit.levels for unit in self.units]),
            n_members=np.array([len(unit.sites) for unit in self.units]),
            members=_padded([unit.sites for unit in self.units], _INDEX),
            spin_levels=np.array([len(elements) for elements in raising]),
            stride=np.array([strides[site] for site in sites]),
            n_fibres=np.array([len(fibres[site]) for site in sites]),
            fibres=_padded([fibres[site] for site in sites], _INDEX),
            m=_padded([Sz.diagonal() for _, _, Sz in matrices], np.float32),
            raising=_padded(raising, np.float32),
            shear=_padded([r / np.arange(1, len(r) + 1) for r in raising], np.float32),
        )

    def _between_units(self) -> tuple[dict[Pair, Floats], dict[Pair, float], float]:
        """J and K of each pair of sites in different units, and the constant that they leave."""
        per_cell, unit = len(self.site_kinds), self.units[0]
        exchange: dict[Pair, Floats] = {}
        quadrupolar, constant = {}, 0.0
        for term in self.cluster.pair_terms:
            i, j = term.sites
            in_one_cell = i // per_cell == j // per_cell
            if in_one_cell and self.site_kinds[i % per_cell] == self.site_kinds[j % per_cell]:
                continue
            energy = pair_energy(term, unit.is_dipole, unit.is_bare)
            exchange[i, j] = exchange[i, j] + energy.J if (i, j) in exchange else energy.J
            constant += energy.constant
            if energy.K:
                quadrupolar[i, j] = energy.K
        return exchange, quadrupolar, constant

    def _list_couplings(self, exchange: dict[Pair, Floats]) -> None:
        """One list of terms per site, then one per principal axis of a dipole's anisotropy."""
        per_cell, n_sites = len(self.site_kinds), self.cluster.n_sites
        starts = range(0, n_sites, per_cell)
        members = [[s + site for site in unit.sites] for s in starts for unit in self.units]
        lists: list[list[tuple[int, Floats]]] = [[] for _ in range(n_sites)]
        for (i, j), J in exchange.items():
            lists[i].append((j, J))
            lists[j].append((i, J.T))
        turns = [Precession(i, i, [j for j, _ in row]) for i, row in enumerate(lists) if row]
        anisotropy = []
        for unit in self.units:
            # Each principal term a (s . e)^2 conserves s . e, so it is an exact rotation about e.
            strengths, axes = np.linalg.eigh(unit.anisotropy)
            for a, e in zip(strengths - strengths[1], axes.T, strict=True):
                if a == 0:
                    continue
                for site in range(unit.sites[0], n_sites, per_cell):
                    anisotropy.append(Precession(site, len(lists), [site]))
                    lists.append([(site, 2 * a * np.outer(e, e))])
        self.program = step_program(members, per_cell, turns, anisotropy)
        self._targets = np.array([*range(n_sites), *(move.site for move in anisotropy)])
        self._first = np.cumsum([0, *map(len, lists)], dtype=_INDEX)

        sources = np.array([j for row in lists for j, _ in row], dtype=np.int64)
        matrices = np.reshape([J for row in lists for _, J in row], (-1, 9))
        labelled = np.column_stack([matrices, self.site_kinds[sources % per_cell]])
        distinct, index = np.unique(labelled, axis=0, return_inverse=True)
        self._matrices = distinct[:, :9].reshape(-1, 3, 3) / self.scale
        self._source_kinds = distinct[:, 9].astype(int)
        multiples_of_one = self._matrices[:, :1, :1] * np.eye(3)
        self._is_scalar = (self._matrices == multiples_of_one).all(axis=(1, 2)).astype(_INDEX)
        self._sources, self._matrix_of = sources.astype(_INDEX), index.ravel().astype(_INDEX)

    def _scaled(self, kappa: Floats) -> Floats:
        return self._matrices * (kappa * self.quanta)[self._source_kinds, None, None]

    def couplings(self, kappa: Floats) -> Couplings:
        own = (kappa * self.quanta)[:, None, None] * self._anisotropies / self.scale
        return Couplings(
            first=self._first,
            source=self._sources,
            matrix=self._matrix_of,
            is_scalar=self._is_scalar,
            matrices=self._scaled(kappa).astype(np.float32),
            anisotropy=own.astype(np.float32)[self.site_kinds],
        )

    def strongest_field(self, kappa: Floats) -> float:
        """A bound on |B| at any site."""
        spins = (self.layout.spin_levels - 1) / 2
        norms = np.linalg.norm(self._scaled(kappa), 2, axis=(1, 2))
        reach = norms[self._matrix_of] * spins[self._sources % len(spins)]
        return float(np.bincount(np.repeat(self._targets, np.diff(self._first)), reach, 1).max())

    def coupling_rate(self, kappa: Floats) -> float:
        """A bound on the spread of a unit's mean-field levels, without H_unit."""
        spins = max(2 * sum(unit.spins) for unit in self.units)
        members = max(len(unit.sites) for unit in self.units)
        return spins * self.strongest_field(kappa) + members * self.higher.fastest_rate(kappa)

    def fastest_rate(self, kappa: Floats) -> float:
        """That bound with H_unit, and at least one half."""
        return max(self.bandwidth + self.coupling_rate(kappa), 0.5)

    def propagators(self, t: float) -> Matrices:
        """exp(-i H_unit t)."""
        if t not in self._propagators:
            matrices = [(V * np.exp(-1j * E * t)) @ V.conj().T for E, V in self._eigen]
            self._propagators[t] = _sparse(matrices)
        return self._propagators[t]

    @cached_property
    def unit_moves(self) -> tuple[Program, Generators]:
        """The order and the matrices of the moves in `kernels.quadrupolar`."""
        targets = np.repeat(self._targets, np.diff(self._first))
        pairs = np.vstack([np.column_stack([targets, self._sources]), self.higher.pairs])
        cells, sites = np.divmod(pairs, len(self.site_kinds))
        unit_pairs = np.unique(np.sort(cells * len(self.units) + self.site_kinds[sites]), axis=0)
        return unit_program(self.n_units, unit_pairs), generators(self.units)

    @cached_property
    def eigenbases(self) -> Eigenbases:
        places, spins = {}, {}
        for unit, (_, V) in zip(self.units, self._eigen, strict=True):
            for site, S in zip(unit.sites, unit.operators, strict=True):
                upper = np.triu(V.conj().T @ S @ V).reshape(3, -1).T
                places[site] = np.flatnonzero(np.abs(upper).max(axis=1) > _NEGLIGIBLE)
                spins[site] = upper[places[site]]
        sites = sorted(places)
        moments = [
            np.triu(V.conj().T @ self.higher.operators(unit) @ V)
            for unit, (_, V) in zip(self.units, self._eigen, strict=True)
        ]
        return Eigenbases(
            into=_sparse([V.conj().T for _, V in self._eigen]),
            back=_sparse([V for _, V in self._eigen]),
            energies=_padded([E - E[0] for E, _ in self._eigen], np.float32),
            first=np.cumsum([0, *(len(places[site]) for site in sites)], dtype=_INDEX),
            places=np.concatenate([places[site] for site in sites]).astype(_INDEX),
            spins=np.ascontiguousarray(np.concatenate([spins[s] for s in sites]), np.complex64),
            moments=self.higher.elements(moments),
            anisotropic=bool(self.anisotropic),
            nonlinear=self.units[0].is_dipole and bool(self.higher),
        )

    def operators(self, kappa: Floats) -> Operators:
        """The description that the paper's integrator and sampler read."""
        layout, rows, columns, operators, values = self.layout, [], [], [], []
        for kind, unit in enumerate(self.units):
            H = unit.hamiltonian - np.trace(unit.hamiltonian) / unit.levels * np.eye(unit.levels)
            stack = np.concatenate(
                [self.higher.operators(unit).reshape(-1, *H.shape), [H / self.scale]]
            )
            which, row, column = np.nonzero(stack)
            for copy in np.flatnonzero(layout.kind == kind):
                start, cell = int(layout.first_row[copy]), int(layout.first_site[copy])
                rows.append(start + row)
                columns.append(start + column)
                moments = self.higher.moments[np.add(cell, unit.sites)]
                operators.append(np.append(moments, -1)[which])
                values.append(stack[which, row, column])
        matrices = self._scaled(kappa)[self._matrix_of]
        term, a, b = np.nonzero(matrices)
        targets = np.repeat(self._targets, np.diff(self._first))
        return Operators(
            row=np.concatenate(rows),
            column=np.concatenate(columns),
            operator=np.concatenate(operators),
            values=np.concatenate(values),
            target=3 * targets[term] + a,
            source=3 * self._sources[term] + b,
            strengths=matrices[term, a, b],
            monomial_target=np.ascontiguousarray(self.higher.target),
            monomial_factors=np.ascontiguousarray(self.higher.factors),
            monomial_strengths=self.higher.strengths(kappa),
            n_moments=self.higher.moments.size,
            starts=np.append(layout.first_row, self.n_rows),
        )


def _eigenbasis(H: Complexes) -> tuple[Floats, Complexes]:
    """Energies and eigenvectors, with no choice left to LAPACK, so that a seed means the same on
    every machine. A fixed diagonal matrix splits each degenerate level, and sets the phases."""
    energies, vectors = np.linalg.eigh(H)
    generic = np.log(np.arange(len(H)) + np.e)
    level_starts = np.flatnonzero(np.diff(energies) > _DEGENERATE) + 1
    for level in np.split(np.arange(len(H)), level_starts):
        span = vectors[:, level]
        vectors[:, level] = span @ np.linalg.eigh(span.conj().T @ (generic[:, None] * span))[1]
    return energies, vectors * np.exp(-1j * np.angle(generic**-2 @ vectors))


def _padded(rows: Sequence[Any], dtype: type) -> Any:
    table: Any = np.zeros((len(rows), max(map(len, rows)), *np.shape(rows[0])[1:]), dtype)
    for index, row in enumerate(rows):
        table[index, : len(row)] = row
    return table


def _sparse(matrices: Sequence[Complexes]) -> Matrices:
    kept = [np.abs(matrix) > _NEGLIGIBLE for matrix in matrices]
    offsets = np.cumsum([0, *(mask.sum() for mask in kept)])
    first = [offsets[n] + np.cumsum([0, *mask.sum(axis=1)]) for n, mask in enumerate(kept)]
    values = [matrix[mask] for matrix, mask in zip(matrices, kept, strict=True)]
    return Matrices(
        first=_padded(first, _INDEX),
        columns=np.concatenate([np.nonzero(mask)[1] for mask in kept]).astype(_INDEX),
        values=np.concatenate(values).astype(np.complex64),
    )
