"""The energy near a state, to second order in Holstein-Primakoff bosons."""

from dataclasses import dataclass, replace

import numpy as np

from classical.spinwaves.fourier import FourierMatrix
from classical.spinwaves.magnet import Slopes, State, StateStack
from spinmodel.arrays import Complexes, Floats

ZERO_CURVATURE = 1e-8  # over the energy scale
STATIONARY = 1e-13  # a Goldstone mode's energy is the square root of the slope that is left
_NEWTON_STEPS = 60
_K_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Expansion:
    """E = E0 + (slope . b+ + h.c.) + (1/2) sum_q x_q+ H(q) x_q, with x_q = (b_q, b+_-q).

    A unit has N - 1 bosons, for the states normal to its Z, and the magnetic cell has M. `frames`
    (n_cells, n_levels, M / n_cells) turn them into changes of Z. `spins` (n_sites, 3, 2M) gives
    each site's change of spin, summed over the cells, as a linear form in x. `energy` is per
    cell, and `dipoles` are (n_cells, n_sites, 3).
    """

    state: State
    energy: float
    dipoles: Floats
    hamiltonian: FourierMatrix
    spins: Complexes
    frames: Complexes

    def slope(self, k_change: Floats | float = 0.0) -> Floats:
        """The gradient in the real coordinates (Re b, Im b), and then k for a spiral."""
        batch = StateStack([self.state])
        batch.k = batch.k + k_change
        slopes = batch.slopes()
        bosons = np.einsum("clm,cl->cm", self.frames.conj(), slopes.Z).ravel()
        return np.r_[2 * bosons.real, 2 * bosons.imag, slopes.k[0, : self.free_k]]

    @property
    def free_k(self) -> int:
        """The number of components of k that may change."""
        return 0 if self.state.k is None else self.hamiltonian.dimension

    def hessian(self) -> Floats:
        """The second derivatives in the coordinates of `slope`."""
        rows = self.hamiltonian.rows
        to_bosons = np.kron([[1, 1j], [1, -1j]], np.eye(rows // 2))
        uniform = self.hamiltonian.blocks.sum(axis=0)
        hessian = np.pad((to_bosons.conj().T @ uniform @ to_bosons).real, (0, self.free_k))
        for axis, step in enumerate(_K_STEP * np.eye(3)[: self.free_k]):
            column = (self.slope(step) - self.slope(-step)) / (2 * _K_STEP)
            hessian[rows + axis] = hessian[:, rows + axis] = column
        return hessian

    def moved(self, step: Floats) -> State:
        """The state at these coordinates."""
        state, rows = self.state, self.hamiltonian.rows
        real, imaginary = step[:rows].reshape(2, len(state.Z), -1)
        change = np.einsum("clm,cm->cl", self.frames, real + 1j * imaginary)
        state = replace(state, Z=state.cell.magnet.normalised(state.Z + change))
        if state.k is None:
            return state
        return replace(state, k=state.k + np.pad(step[rows:], (0, 3 - self.free_k)))

    def rotation_directions(self, axes: Floats) -> Floats:
        """The coordinates (n, n_coordinates) in which all spins turn about each of `axes`."""
        bosons = -1j * axes @ self.spins.sum(axis=0)[:, self.hamiltonian.rows // 2 :]
        return np.hstack([bosons.real, bosons.imag, np.zeros((len(axes), self.free_k))])


@dataclass(frozen=True)
class _CellBosons:
    """What the bosons b of each cell do within it. Every array's first axis is the cell.

    `frames` (n_levels, n_bosons) turn them into changes of Z, and `lowering` (n_sites, width,
    n_bosons) into changes of the moments m: dm = lowering b + h.c. `excitation` (n_bosons,
    n_bosons) is their energy in the mean field. `curvature` (n_sites, 3, 3) is the second
    derivative of a dipole's own energy, at a fixed field of its neighbours.
    """

    frames: Complexes
    lowering: Complexes
    excitation: Complexes
    curvature: Floats


def expand(state: State) -> Expansion:
    """The energy of `state`, and its terms of second order in the bosons."""
    magnet = state.cell.magnet
    slopes = StateStack([state]).slopes()
    bosons = _cell_bosons(state, slopes)
    # Each site's change of spin, with the bosons of all cells side by side.
    lowering = np.concatenate(list(bosons.lowering[:, :, :3]), axis=2)
    return Expansion(
        state=state,
        energy=float(slopes.energy[0]),
        dipoles=slopes.moments[..., :3],
        hamiltonian=FourierMatrix(magnet.offsets, _blocks(state, bosons), magnet.dimension),
        spins=np.concatenate([lowering, lowering.conj()], axis=2),
        frames=bosons.frames,
    )


def _cell_bosons(state: State, slopes: Slopes) -> _CellBosons:
    """With e_n the states normal to a unit's Z, and h its mean field, the boson b_n has the
    energies <e_m| h - <h> |e_n>, and changes w <T> by sqrt(w) <Z|T|e_n> b_n + h.c."""
    magnet, n_cells = state.cell.magnet, len(state.Z)
    n_sites, n_bosons = magnet.n_sites, magnet.n_bosons
    frames = np.zeros((n_cells, magnet.n_levels, n_bosons), complex)
    lowering = np.zeros((n_cells, n_sites, magnet.width, n_bosons), complex)
    excitation = np.zeros((n_cells, n_bosons, n_bosons), complex)
    curvature = np.zeros((n_cells, n_sites, 3, 3))
    first_boson = 0
    for multipoles, levels in zip(magnet.multipoles, magnet.levels, strict=True):
        unit = multipoles.unit
        own = slice(first_boson, first_boson + unit.levels - 1)
        first_boson = own.stop
        Z, m, B = state.Z[:, levels], slopes.moments[:, unit.sites], slopes.fields[:, unit.sites]
        normal = np.linalg.qr(Z[:, :, None], mode="complete").Q[:, :, 1:]
        frames[:, levels, own] = normal / np.sqrt(unit.quanta)

        h = unit.hamiltonian / magnet.scale
        h = h + np.tensordot(multipoles.field(m, B), multipoles.operators, 2)
        mean = np.einsum("cm,cmn,cn->c", Z.conj(), h, Z).real
        h -= mean[:, None, None] * np.eye(unit.levels)
        excitation[:, own, own] = normal.conj().mT @ h @ normal

        bras = np.einsum("cm,iamn->cian", Z.conj(), multipoles.operators)  # <Z| T_a of site i
        changes = np.sqrt(unit.quanta) * bras @ normal[:, None]
        lowering[:, unit.sites, :, own] = multipoles.changes(m, changes)
        curvature[:, unit.sites] = multipoles.curvature(m, B)
    return _CellBosons(frames, lowering, excitation, curvature)


def _blocks(state: State, bosons: _CellBosons) -> Complexes:
    """The part of H at each of the magnet's offsets, (n_offsets, 2M, 2M).

    A cell's moments change by dm = F x, with x its own (b, b+). So a bond from the cell c to d
    adds F_c+ J F_d, in the rows of c and the columns of d.
    """
    n_cells, n_bosons = len(state.Z), state.cell.magnet.n_bosons
    M = n_cells * n_bosons
    annihilators = np.arange(M).reshape(n_cells, n_bosons)
    rows_of = np.hstack([annihilators, M + annihilators])  # each cell's places in x
    site_forms = np.concatenate([bosons.lowering, bosons.lowering.conj()], axis=3)
    forms = site_forms.reshape(n_cells, -1, 2 * n_bosons)
    dipole_forms = site_forms[:, :, :3]
    pulls = (bosons.curvature @ dipole_forms).reshape(n_cells, -1, 2 * n_bosons)
    within = dipole_forms.reshape(pulls.shape).conj().mT @ pulls

    couplings = _turning_couplings(state)
    # In a large cell, few of the moments have bonds to the next.
    reached = [np.flatnonzero(coupling.any(axis=0)) for coupling in couplings]
    blocks = np.zeros((len(couplings), 2 * M, 2 * M), complex)
    for cell, neighbours in enumerate(state.cell.neighbours):
        rows = rows_of[cell, :, None]
        for offset, other in enumerate(neighbours):
            ends = reached[offset]
            fields = couplings[offset][:, ends] @ forms[other, ends]
            blocks[offset, rows, rows_of[other]] = forms[cell].conj().T @ fields
        b, b_dagger = annihilators[cell], M + annihilators[cell]
        blocks[0, rows, rows_of[cell]] += within[cell]
        blocks[0, b[:, None], b] += bosons.excitation[cell]
        blocks[0, b_dagger[:, None], b_dagger] += bosons.excitation[cell].conj()
    return blocks


def _turning_couplings(state: State) -> Floats:
    """The magnet's couplings in the frame of a spiral: J R(2 pi k . n) at the offset n."""
    magnet = state.cell.magnet
    if state.k is None:
        return magnet.couplings
    angles = 2 * np.pi * magnet.offsets @ state.k
    rows = magnet.couplings.reshape(len(angles), -1, magnet.width)
    return magnet.turned(rows, -angles[:, None, None]).reshape(magnet.couplings.shape)


def polish(state: State) -> Expansion:
    """The expansion about the nearest stationary state, by Newton's method.

    The slope's size is added to each curvature, so that no step runs along a flat direction.
    """
    expansion = expand(state)
    for _ in range(_NEWTON_STEPS):
        slope = expansion.slope()
        if np.abs(slope).max() < STATIONARY:
            break
        curvatures, directions = np.linalg.eigh(expansion.hessian())
        stiffness = np.abs(curvatures) + np.linalg.norm(slope) + ZERO_CURVATURE
        expansion = expand(expansion.moved(-directions @ (slope @ directions / stiffness)))
    return expansion
