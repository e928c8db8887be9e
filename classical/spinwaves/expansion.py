"""The energy near a state, to second order in Holstein-Primakoff bosons."""

from dataclasses import dataclass, replace

import numpy as np

from classical.spinwaves.fourier import FourierMatrix
from classical.spinwaves.magnet import State, StateStack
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

    def rotation_directions(self) -> Floats:
        """The coordinates (n, n_coordinates) in which the conserved rotations move the state."""
        magnet = self.state.cell.magnet
        axes = magnet.symmetry.axes if self.state.k is None else magnet.spiral_axis[None]
        bosons = -1j * axes @ self.spins.sum(axis=0)[:, self.hamiltonian.rows // 2 :]
        return np.hstack([bosons.real, bosons.imag, np.zeros((len(axes), self.free_k))])


def expand(state: State) -> Expansion:
    """With e_m the states normal to Z, a unit's spin changes by sqrt(w) <Z|S|e_m> b_m + h.c."""
    magnet, n_cells = state.cell.magnet, len(state.Z)
    bosons = magnet.n_bosons
    slopes = StateStack([state]).slopes()
    frames = np.zeros((n_cells, magnet.n_levels, bosons), complex)
    on_site = np.zeros((n_cells, bosons, bosons), complex)
    lowering = np.zeros((n_cells, magnet.n_sites, magnet.width, bosons), complex)
    curvature = np.zeros((n_cells, magnet.n_sites, 3, 3))
    for number, (moments, levels) in enumerate(zip(magnet.moments, magnet.levels, strict=True)):
        unit, own = moments.unit, slice(levels.start - number, levels.stop - number - 1)
        Z, m, B = state.Z[:, levels], slopes.moments[:, unit.sites], slopes.fields[:, unit.sites]
        normal = np.linalg.qr(Z[:, :, None], mode="complete")[0][:, :, 1:]
        h = unit.hamiltonian / magnet.scale
        h = h + np.tensordot(moments.field(m, B), moments.operators, 2)
        h -= np.einsum("cm,cmn,cn->c", Z.conj(), h, Z).real[:, None, None] * np.eye(unit.levels)
        frames[:, levels, own] = normal / np.sqrt(unit.quanta)
        on_site[:, own, own] = normal.conj().mT @ h @ normal
        bras = np.einsum("cm,iamn->cian", Z.conj(), moments.operators)
        changes = np.sqrt(unit.quanta) * bras @ normal[:, None]
        lowering[:, unit.sites, :, own] = moments.changes(m, changes)
        curvature[:, unit.sites] = moments.curvature(m, B)

    # Each cell's moments as linear forms in its own (b, b+), and the couplings in the turning
    # frame.
    forms = np.concatenate([lowering, lowering.conj()], axis=3)
    bending = (forms[:, :, :3].conj().mT @ curvature @ forms[:, :, :3]).sum(axis=1)
    forms = forms.reshape(n_cells, -1, 2 * bosons)
    couplings = magnet.couplings
    if state.k is not None:
        angles = 2 * np.pi * magnet.offsets @ state.k
        rows = couplings.reshape(len(angles), -1, magnet.width)
        couplings = magnet.turned(rows, -angles[:, None, None]).reshape(couplings.shape)
    blocks = np.zeros((len(couplings), 2, n_cells, bosons, 2, n_cells, bosons), complex)
    for cell, neighbours in enumerate(state.cell.neighbours):
        for offset, other in enumerate(neighbours):
            pair = forms[cell].conj().T @ couplings[offset] @ forms[other]
            blocks[offset, :, cell, :, :, other, :] = pair.reshape(2, bosons, 2, bosons)
        blocks[0, :, cell, :, :, cell, :] += bending[cell].reshape(2, bosons, 2, bosons)
        blocks[0, 0, cell, :, 0, cell, :] += on_site[cell]
        blocks[0, 1, cell, :, 1, cell, :] += on_site[cell].conj()

    size = 2 * n_cells * bosons
    hamiltonian = FourierMatrix(magnet.offsets, blocks.reshape(-1, size, size), magnet.dimension)
    annihilation = np.moveaxis(lowering[:, :, :3], 0, 2).reshape(magnet.n_sites, 3, -1)
    spins = np.concatenate([annihilation, annihilation.conj()], axis=2)
    dipoles = slopes.moments[..., :3]
    return Expansion(state, float(slopes.energy[0]), dipoles, hamiltonian, spins, frames)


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
