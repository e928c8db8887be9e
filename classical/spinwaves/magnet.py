"""The classical energy of ordered states on the infinite lattice.

A state repeats with the periods of a magnetic cell, in a frame that turns about a conserved spin
axis by the angle 2 pi k . n from cell to cell. So k = 0 is a periodic state, and any other k a
spiral or a cone. In that frame a bond to the cell n away has the coupling J R(2 pi k . n).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from classical.spinwaves.fourier import FourierMatrix
from classical.units import Unit
from spinmodel import Model
from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.hamiltonian.spin_symmetry import spin_symmetry
from spinmodel.hamiltonian.sublattice import cell_index, cells_of


class Magnet:
    """The `units` of a connected model and the couplings between them, over the energy `scale`.

    `couplings` (n_offsets, 3 n_sites, 3 n_sites) lists each bond in both directions, by the
    `offsets` between its cells. `levels[u]` is the slice of a cell's amplitudes that is unit u's.
    """

    def __init__(self, model: Model, units: Sequence[Unit], scale: float) -> None:
        self.model, self.units, self.scale = model, units, scale
        self.dimension = sum(model.extended_axes)
        self.n_sites = len(model.sites)
        self.symmetry = spin_symmetry(model)
        self.spiral_axis = self.symmetry.axes[-1] if len(self.symmetry.axes) else np.zeros(3)
        ends = np.cumsum([unit.levels for unit in units]).tolist()
        self.levels = [slice(end - u.levels, end) for u, end in zip(units, ends, strict=True)]
        self.n_levels = ends[-1]
        self.n_bosons = self.n_levels - len(units)

        shape = (self.n_sites, 3, self.n_sites, 3)
        unit_of = {site: unit for unit in units for site in unit.sites}
        blocks = {(0, 0, 0): np.zeros(shape)}
        for site, unit in unit_of.items():
            blocks[0, 0, 0][site, :, site] = 2 * unit.anisotropy
        for term in model.pair_terms:
            (i, j), (a, b, c) = term.sites, term.offset
            if unit_of[i] is unit_of[j] and not any(term.offset):
                continue  # it is part of the unit's own Hamiltonian
            blocks.setdefault((a, b, c), np.zeros(shape))[i, :, j] += term.tensor
            blocks.setdefault((-a, -b, -c), np.zeros(shape))[j, :, i] += term.tensor.T
        self.offsets = np.array(list(blocks))
        self.couplings = np.reshape(list(blocks.values()), (len(blocks), 3 * self.n_sites, -1))
        self.couplings /= scale

    def turned(self, vectors: Floats, angle: Floats) -> Floats:
        """`vectors` (..., 3) rotated about the spiral axis; `angle` broadcasts against them."""
        along = (vectors @ self.spiral_axis)[..., None] * self.spiral_axis
        across = vectors @ np.cross(self.spiral_axis, np.eye(3))
        return along + np.cos(angle) * (vectors - along) + np.sin(angle) * across

    def normalised(self, Z: Complexes) -> Complexes:
        """The amplitudes (n_cells, n_levels) with every unit's part scaled to one."""
        parts = [Z[:, levels] for levels in self.levels]
        return np.hstack([part / np.linalg.norm(part, axis=1, keepdims=True) for part in parts])

    def pointing(self, directions: Floats) -> Complexes:
        """The amplitudes with every spin along its direction of (n_cells, n_sites, 3)."""
        parts = []
        for unit in self.units:
            zeeman = -np.tensordot(directions[:, unit.sites], unit.operators, 2)
            parts.append(np.linalg.eigh(zeeman)[1][:, :, 0])
        return np.hstack(parts)

    def exchange_matrix(self) -> FourierMatrix:
        """s_i J(q) s_j, whose lowest mode is the order that Luttinger and Tisza's method gives."""
        lengths = np.repeat([site.spin for site in self.model.sites], 3)
        blocks = self.couplings * np.outer(lengths, lengths) / lengths.max() ** 2
        return FourierMatrix(self.offsets, blocks.astype(complex), self.dimension)


@dataclass(frozen=True, eq=False)
class MagneticCell:
    """The cells of a magnet that its triangular `periods` (3, 3) leave distinct."""

    magnet: Magnet
    periods: Ints

    @cached_property
    def cells(self) -> Ints:
        return cells_of(self.periods)

    @cached_property
    def neighbours(self) -> Ints:
        """The cell that lies at each of the magnet's offsets, (n_cells, n_offsets)."""
        return cell_index(self.periods, self.cells[:, None] + self.magnet.offsets)


@dataclass(frozen=True, eq=False)
class State:
    """The amplitudes `Z` (n_cells, n_levels) of a magnetic cell; a spiral has a `k` (3,) too."""

    cell: MagneticCell
    Z: Complexes
    k: Floats | None = None


@dataclass(frozen=True)
class Slopes:
    """`energy` (n_states,) is per cell. `Z` is dE/dZ* of each state's whole magnetic cell, normal
    to Z, and `k` (n_states, 3) is dE/dk. `dipoles` and their `fields` are (n_cells, n_sites, 3)."""

    energy: Floats
    Z: Complexes
    k: Floats
    dipoles: Floats
    fields: Floats


class StateStack:
    """Many states of one magnet, with their cells laid end to end, to be evaluated at once.

    `Z` is (n_cells, n_levels), `k` is (n_states, 3), and `owner` gives each cell's state.
    """

    def __init__(self, states: Sequence[State]) -> None:
        self._states = states
        self.magnet = states[0].cell.magnet
        self.sizes = np.array([len(state.Z) for state in states])
        self.owner = np.repeat(np.arange(len(states)), self.sizes)
        self._starts = np.cumsum(self.sizes) - self.sizes
        self._neighbours = np.vstack([state.cell.neighbours for state in states])
        self._neighbours += self._starts[self.owner, None]
        self._is_spiral = np.array([state.k is not None for state in states])
        self._turning = np.flatnonzero(self._is_spiral[self.owner])
        self.Z = np.vstack([state.Z for state in states])
        self.k = np.array([np.zeros(3) if state.k is None else state.k for state in states])

    def states(self) -> list[State]:
        """The states at the present `Z` and `k`."""
        parts = np.split(self.Z, self._starts[1:])
        return [
            State(state.cell, Z, None if state.k is None else k)
            for state, Z, k in zip(self._states, parts, self.k, strict=True)
        ]

    def per_state(self, values: Floats) -> Floats:
        """The sums of `values` (n_cells, ...) over each state's cells."""
        return np.add.reduceat(values, self._starts)

    def around(self, vectors: Floats) -> Floats:
        """The `vectors` of the cell at each offset, in the frame of the cell that sees them:
        (n_cells, n_offsets, n_sites, 3) from (n_cells, n_sites, 3)."""
        seen = vectors[self._neighbours]
        if len(self._turning):
            angles = 2 * np.pi * self.k[self.owner[self._turning]] @ self.magnet.offsets.T
            seen[self._turning] = self.magnet.turned(seen[self._turning], angles[..., None, None])
        return seen

    def slopes(self) -> Slopes:
        """E = sum w <H_unit> + (1/2) sum s . B, and dE/dZ* = w (h - <h>) Z with h = H + B . S."""
        magnet, n_cells = self.magnet, len(self.Z)
        dipoles, spins_applied = np.zeros((n_cells, magnet.n_sites, 3)), []
        for unit, levels in zip(magnet.units, magnet.levels, strict=True):
            Z = self.Z[:, levels]
            SZ = (Z @ unit.operators.reshape(-1, unit.levels).T).reshape(n_cells, -1, unit.levels)
            expectations = np.einsum("can,cn->ca", SZ, Z.conj()).real
            dipoles[:, unit.sites] = unit.quanta * expectations.reshape(n_cells, -1, 3)
            spins_applied.append(SZ)

        seen = self.around(dipoles)
        gather = magnet.couplings.mT.reshape(-1, 3 * magnet.n_sites)
        fields = (seen.reshape(n_cells, -1) @ gather).reshape(dipoles.shape)
        energy = (fields * dipoles).sum(axis=(1, 2)) / 2
        slope = np.empty_like(self.Z)
        for unit, levels, SZ in zip(magnet.units, magnet.levels, spins_applied, strict=True):
            Z = self.Z[:, levels]
            HZ = Z @ unit.hamiltonian.T / magnet.scale
            energy += unit.quanta * np.einsum("cn,cn->c", Z.conj(), HZ).real
            hZ = HZ + np.einsum("ca,can->cn", fields[:, unit.sites].reshape(n_cells, -1), SZ)
            level = np.einsum("cn,cn->c", Z.conj(), hZ).real
            slope[:, levels] = unit.quanta * (hZ - level[:, None] * Z)

        twist = np.zeros((n_cells, 3))
        if len(self._turning):
            rates = seen[self._turning] @ np.cross(magnet.spiral_axis, np.eye(3))
            pulls = dipoles[self._turning].reshape(len(rates), -1) @ magnet.couplings
            torques = np.einsum("ocj,coj->co", pulls, rates.reshape(*rates.shape[:2], -1))
            twist[self._turning] = np.pi * torques @ magnet.offsets
        per_cell = self.per_state(energy) / self.sizes
        return Slopes(per_cell, slope, self.per_state(twist), dipoles, fields)
