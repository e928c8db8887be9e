"""Energies and intensities of the spin waves, by Colpa's method (Physica A 93, 327 (1978)).

With H(q) = K+ K and g = diag(1, -1), the energies w are the eigenvalues of K g K+. If U holds its
eigenvectors, the modes are the columns of K^-1 U sqrt|w|. One with w > 0 is created, and one with
w < 0 is absorbed. A spiral's spin at q has three parts, from the turning frame's q and q +- k.

    S(q, w) = sum_modes |<0| O_q+ |mode>|^2 (n(|w|) + [w > 0]) delta(w - w_mode)
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from classical.spinwaves.expansion import Expansion
from spinmodel.arrays import Complexes, Floats
from spinmodel.measurement.probe import Probe

REGULATOR = 1e-8  # the least curvature, over the energy scale, that a soft mode is given
STIFF = 1e-5  # a curvature that is far from needing it
_SOFT = 1e-3  # an energy, over the scale, that the regulator would change


@dataclass(frozen=True)
class Modes:
    """`energy` (n_q, n_modes) is over the scale. `amplitude` (n_q, n_sites, 3, n_modes) is each
    site's share of <0| S_q+ |mode>, without its phase in the cell. `curvature` (n_q,) is the least
    eigenvalue of H before it was regulated, or else `STIFF` if it is larger than that."""

    energy: Floats
    amplitude: Complexes
    curvature: Floats

    def strength(self, phases: Complexes, probe: Probe) -> Floats:
        """sum_operators |<0| O+ |mode>|^2 per site, (n_q, n_modes), for the sites' `phases`."""
        coefficients = (phases[:, None, :, None] * probe.weights).conj()
        n_q, n_operators = coefficients.shape[:2]
        overlaps = coefficients.reshape(n_q, n_operators, -1) @ self.amplitude.reshape(
            n_q, -1, self.energy.shape[1]
        )
        return np.square(np.abs(overlaps)).sum(axis=1)


class Diagonalised(NamedTuple):
    """Ascending energies (n_q, D), the modes as columns (n_q, D, D), and the curvatures (n_q,)."""

    energy: Floats
    vectors: Complexes
    curvature: Floats


def diagonalise(H: Complexes, regulator: float = REGULATOR) -> Diagonalised:
    """The modes of each H (n_q, D, D)."""
    curvature = np.linalg.eigvalsh(H)[:, 0]
    H = H + np.maximum(regulator - curvature, 0)[:, None, None] * np.eye(H.shape[1])
    K = np.linalg.cholesky(H, upper=True)
    energy, U = np.linalg.eigh(_commutator_form(K))
    return Diagonalised(energy, np.linalg.solve(K, U) * np.sqrt(np.abs(energy))[:, None], curvature)


def diagonalise_gapped(H: Complexes) -> tuple[Floats, Complexes]:
    """The energies and modes alone. With no soft mode, K^-1 U = g K+ U / w takes half the time."""
    with suppress(np.linalg.LinAlgError):
        K = np.linalg.cholesky(H, upper=True)
        energy, U = np.linalg.eigh(_commutator_form(K))
        if np.abs(energy).min() > _SOFT:
            g = np.repeat([1, -1], K.shape[1] // 2)[:, None]
            return energy, g * (K.conj().mT @ U) * (np.sqrt(np.abs(energy)) / energy)[:, None]
    return diagonalise(H)[:2]


def spin_wave_modes(expansion: Expansion, q: Floats, regulator: float = REGULATOR) -> Modes:
    """The modes that a probe of wave vector `q` (n_q, 3) couples to."""
    energies, amplitudes, curvatures = [], [], []
    for wave_vector, spins in _channels(expansion, q):
        energy, modes, curvature = _quickly(expansion.hamiltonian.at(wave_vector), regulator)
        energies.append(energy)
        amplitudes.append((spins @ modes).reshape(len(q), len(spins) // 3, 3, -1))
        curvatures.append(curvature)
    return Modes(np.hstack(energies), np.concatenate(amplitudes, axis=3), np.min(curvatures, 0))


def susceptibility(
    expansion: Expansion, q: Floats, operators: Complexes, z: Complexes
) -> Complexes:
    """O (H(q) - z g)^-1 O+ at complex energies `z`, which needs no modes: (n_z, n_operators).

    Each row of `operators` has the coefficients of one cell's spins, with their phases.
    """
    g = np.diag(np.repeat([1, -1], expansion.hamiltonian.rows // 2))
    total = np.zeros((len(z), len(operators)), complex)
    for wave_vector, spins in _channels(expansion, q[None]):
        forms = operators.conj() @ spins
        shifted = expansion.hamiltonian.at(wave_vector) - z[:, None, None] * g
        total += (forms.T * np.linalg.solve(shifted, forms.conj().T[None])).sum(axis=1)
    return total


def _channels(expansion: Expansion, q: Floats) -> list[tuple[Floats, Complexes]]:
    """The wave vectors of the bosons that are seen at `q`, each with the linear forms
    (3 n_sites, D) of the spins."""
    state, magnet = expansion.state, expansion.state.cell.magnet
    parts: list[tuple[Floats, Floats | Complexes]] = [(q, np.eye(3))]
    if state.k is not None:
        # R(angle) = along + exp(i angle) circular + exp(-i angle) circular*
        along = np.outer(magnet.spiral_axis, magnet.spiral_axis)
        circular = (np.eye(3) - along + 1j * np.cross(magnet.spiral_axis, np.eye(3))) / 2
        parts = [(q, along), (q + state.k, circular), (q - state.k, circular.conj())]
    spins = expansion.spins / np.sqrt(len(state.Z) * magnet.n_sites)
    return [(k, (part.conj() @ spins).reshape(3 * magnet.n_sites, -1)) for k, part in parts]


def _quickly(H: Complexes, regulator: float) -> Diagonalised:
    """Where Cholesky's method shows every curvature to be above `STIFF`, that stands for them."""
    try:
        np.linalg.cholesky(H - STIFF * np.eye(H.shape[1]))
    except np.linalg.LinAlgError:
        return diagonalise(H, regulator)
    return Diagonalised(*diagonalise_gapped(H), np.full(len(H), STIFF))


def zero_point_energy(expansion: Expansion) -> float:
    """(1/2) sum w - (1/4) tr H per cell, averaged over the zone; infinite if a mode is unstable."""
    hamiltonian = expansion.hamiltonian
    q = hamiltonian.grid(expansion.state.cell.periods).reshape(-1, 3)
    total = 0.0
    for part in hamiltonian.batches(q):
        H = hamiltonian.at(part) + 10 * REGULATOR * np.eye(hamiltonian.rows)
        try:
            K = np.linalg.cholesky(H, upper=True)
        except np.linalg.LinAlgError:
            return np.inf
        energies = np.linalg.eigvalsh(_commutator_form(K))
        total += (np.abs(energies).sum() - np.trace(H, axis1=1, axis2=2).real.sum()) / 4
    return total / (len(q) * len(expansion.state.Z))


def _commutator_form(K: Complexes) -> Complexes:
    """K g K+."""
    g = np.repeat([1, -1], K.shape[1] // 2)
    return (K * g) @ K.conj().mT
