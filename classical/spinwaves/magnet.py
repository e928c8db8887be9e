"""The classical energy of ordered states on the infinite lattice.

A state repeats with the periods of a magnetic cell, in a frame that turns about a conserved spin
axis by the angle 2 pi k . n from cell to cell. So k = 0 is a periodic state, and any other k a
spiral or a cone. In that frame a bond to the cell n away has the coupling J R(2 pi k . n).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from classical.biquadratic import QUADRUPOLES, pair_energy
from classical.spinwaves.fourier import FourierMatrix
from classical.spinwaves.multipoles import Multipoles
from classical.units import Unit
from spinmodel import Model
from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.hamiltonian.spin_symmetry import SpinSymmetry, conserved_spin, spin_symmetry
from spinmodel.hamiltonian.sublattice import cell_index, cells_of

_WEAK = 3e-3  # of the energy scale; the square of a weaker term is too small for a descent


class Magnet:
    """The `units` of a connected model and the couplings between them, over the energy `scale`.

    A site has `width` moments: its dipole and, if there are biquadratic bonds, its quadrupole.
    `couplings` (n_offsets, width n_sites, width n_sites) lists each bond in both directions, by the
    `offsets` between its cells. `levels[u]` is the slice of a cell's amplitudes that is unit u's.
    """

    def __init__(self, model: Model, units: Sequence[Unit], scale: float) -> None:
        self.model, self.units, self.scale = model, units, scale
        self.dimension = sum(model.extended_axes)
        self.n_sites = len(model.sites)
        ends = np.cumsum([unit.levels for unit in units]).tolist()
        self.levels = [slice(end - u.levels, end) for u, end in zip(units, ends, strict=True)]
        self.n_levels = ends[-1]
        self.n_bosons = self.n_levels - len(units)

        unit_of = {site: unit for unit in units for site in unit.sites}
        pairs = [
            (term, pair_energy(term, units[0].is_dipole, units[0].is_bare))
            for term in model.pair_terms
            # Any other term is part of a unit's own Hamiltonian.
            if any(term.offset) or unit_of[term.sites[0]] is not unit_of[term.sites[1]]
        ]
        self.constant = sum(energy.constant for _, energy in pairs) / scale
        self.width = 8 if any(energy.K for _, energy in pairs) else 3
        self.multipoles = [Multipoles(unit, self.width, scale) for unit in units]

        shape = (self.n_sites, self.width, self.n_sites, self.width)
        blocks = {(0, 0, 0): np.zeros(shape)}
        for site, unit in unit_of.items():
            blocks[0, 0, 0][site, :3, site, :3] = 2 * unit.anisotropy
        for term, energy in pairs:
            (i, j), (a, b, c) = term.sites, term.offset
            coupling = block_diag(energy.J, energy.K * np.eye(self.width - 3))
            blocks.setdefault((a, b, c), np.zeros(shape))[i, :, j] += coupling
            blocks.setdefault((-a, -b, -c), np.zeros(shape))[j, :, i] += coupling.T
        self.offsets = np.array(list(blocks))
        rows = self.width * self.n_sites
        self.couplings = np.reshape(list(blocks.values()), (len(blocks), rows, rows)) / scale

    @cached_property
    def gather(self) -> Floats:
        """The matrix that turns the moments around a cell into the fields on its own."""
        return self.couplings.mT.reshape(-1, self.width * self.n_sites)

    @cached_property
    def symmetry(self) -> SpinSymmetry:
        return spin_symmetry(self.model)

    @cached_property
    def nearly_conserved_axes(self) -> Floats:
        """The axes (0, 1 or 3; 3) about which only weak terms keep the spins from turning."""
        strong = [term for term in self.model.terms if term.flip_cost > _WEAK * self.scale]
        group, frame = conserved_spin(strong, _WEAK)
        return {"SU(2)": frame, "U(1)": frame[2:], "none": frame[:0]}[group]

    @cached_property
    def spiral_axis(self) -> Floats:
        """A conserved axis, or zero if there is none."""
        return self.symmetry.axes[-1] if len(self.symmetry.axes) else np.zeros(3)

    @cached_property
    def generator(self) -> Floats:
        """The moments m turn about the spiral axis at the rate m @ generator."""
        of_dipoles = np.cross(self.spiral_axis, np.eye(3))
        of_quadrupoles = 2 * np.einsum("mab,bc,nac->mn", QUADRUPOLES, of_dipoles, QUADRUPOLES)
        return block_diag(of_dipoles, of_quadrupoles)[: self.width, : self.width]

    def turned(self, moments: Floats, angle: Floats) -> Floats:
        """`moments` (..., width) rotated about the spiral axis; `angle` broadcasts against them.

        The parts on which the generator G has G^2 = -1 and -4 turn by once and twice the angle.
        """
        G = self.generator
        if self.width == 3:
            return moments + np.sin(angle) * (moments @ G) + (1 - np.cos(angle)) * (moments @ G @ G)
        square, one = G @ G, np.eye(self.width)
        projectors = {1: -square @ (square + 4 * one) / 3, 2: square @ (square + one) / 12}
        turned = moments
        for m, projector in projectors.items():
            part = moments @ projector
            turned = turned + (np.cos(m * angle) - 1) * part + np.sin(m * angle) / m * (part @ G)
        return turned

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
        dipoles = np.flatnonzero(np.arange(self.couplings.shape[1]) % self.width < 3)
        blocks = (
            self.couplings[:, dipoles[:, None], dipoles]
            * np.outer(lengths, lengths)
            / lengths.max() ** 2
        )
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
    to Z, and `k` (n_states, 3) is dE/dk. The `moments`, and the `fields` that the couplings put on
    them, are (n_cells, n_sites, width)."""

    energy: Floats
    Z: Complexes
    k: Floats
    moments: Floats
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
        (n_cells, n_offsets, n_sites, width) from (n_cells, n_sites, width)."""
        seen = vectors[self._neighbours]
        if len(self._turning):
            angles = 2 * np.pi * self.k[self.owner[self._turning]] @ self.magnet.offsets.T
            seen[self._turning] = self.magnet.turned(seen[self._turning], angles[..., None, None])
        return seen

    def slopes(self) -> Slopes:
        """E = sum w <H_unit> + (1/2) sum m . B, and dE/dZ* = w (h - <h>) Z with h = H + B . T."""
        magnet, n_cells = self.magnet, len(self.Z)
        moments, applied = np.zeros((n_cells, magnet.n_sites, magnet.width)), []
        for own, levels in zip(magnet.multipoles, magnet.levels, strict=True):
            Z, N = self.Z[:, levels], own.unit.levels
            TZ = (Z @ own.operators.reshape(-1, N).T).reshape(n_cells, -1, N)
            moments[:, own.unit.sites] = own.values(np.einsum("can,cn->ca", TZ, Z.conj()).real)
            applied.append(TZ)
        seen = self.around(moments)
        fields = (seen.reshape(n_cells, -1) @ magnet.gather).reshape(moments.shape)

        energy = (fields * moments).sum(axis=(1, 2)) / 2 + magnet.constant
        slope = np.empty_like(self.Z)
        for own, levels, TZ in zip(magnet.multipoles, magnet.levels, applied, strict=True):
            unit, Z = own.unit, self.Z[:, levels]
            m, B = moments[:, unit.sites], fields[:, unit.sites]
            HZ = Z @ unit.hamiltonian.T / magnet.scale
            energy += unit.quanta * np.einsum("cn,cn->c", Z.conj(), HZ).real + own.energy(m)
            hZ = HZ + np.einsum("ca,can->cn", own.field(m, B).reshape(n_cells, -1), TZ)
            level = np.einsum("cn,cn->c", Z.conj(), hZ).real
            slope[:, levels] = unit.quanta * (hZ - level[:, None] * Z)

        twist = np.zeros((n_cells, 3))
        if len(self._turning):
            rates = seen[self._turning] @ magnet.generator
            pulls = moments[self._turning].reshape(len(rates), -1) @ magnet.couplings
            torques = np.einsum("ocj,coj->co", pulls, rates.reshape(*rates.shape[:2], -1))
            twist[self._turning] = np.pi * torques @ magnet.offsets
        per_cell = self.per_state(energy) / self.sizes
        return Slopes(per_cell, slope, self.per_state(twist), moments, fields)
