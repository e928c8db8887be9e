"""A cluster's Hamiltonian as numbers, in the spin frame whose z is the conserved axis."""

from dataclasses import dataclass

import numpy as np

from spinmodel import Cluster, Model
from spinmodel.arrays import Floats

CHARGE_OF = {"z": 0, "+": 1, "-": -1, "x": 1, "y": 1}
"""The charge that each spin operator adds; x and y are used only where it counts modulo 1 or 2."""

# Couplings that differ by less than this share of the energy scale are equal.
_TOLERANCE = 1e-12
# The generators of rotations about x, y and z.
_ROTATIONS = np.cross(np.eye(3)[:, None], np.eye(3))


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = sum_(i <= j) S_i . J_ij . S_j - sum_i field . S_i - zeeman Sz + constant.

    `J` is (N, N, 3, 3), with J_ji the transpose of J_ij and the anisotropy on the diagonal. A
    field along a conserved Sz is kept apart as `zeeman`, since it only shifts the levels. The
    charge sum_i (m_i + s_i) is conserved modulo `modulus`: 0 means exactly, and 1 not at all. The
    rows of `frame` are the axes used here, in the model's frame.
    """

    spins: Floats
    J: Floats
    field: Floats
    zeeman: float
    constant: float
    modulus: int
    isotropic: bool
    frame: Floats
    scale: float

    @classmethod
    def of(cls, cluster: Cluster, symmetries: bool = True) -> "Hamiltonian":
        """The Hamiltonian of `cluster`; without `symmetries`, nothing counts as conserved."""
        sites = [cluster.site(i) for i in range(cluster.n_sites)]
        J, constant = np.zeros((len(sites), len(sites), 3, 3)), 0.0
        for (i, j), coupling in cluster.couplings.items():
            J[i, j], J[j, i] = coupling, coupling.T
        for i, site in enumerate(sites):
            mean = np.trace(site.anisotropy) / 3
            constant += mean * site.spin * (site.spin + 1)
            J[i, i] = (site.anisotropy - mean * np.eye(3)) * (site.spin > 0.5)

        scale, field = energy_scale(cluster.model), cluster.model.field
        axes = _conserved_axes(J / scale, field / scale) if symmetries else np.empty((0, 3))
        frame, zeeman, modulus = np.eye(3), 0.0, 1
        if len(axes) == 1:
            frame = np.roll(np.linalg.svd(axes)[2], -1, axis=0)
            frame[0] *= np.linalg.det(frame)
            J, zeeman = frame @ J @ frame.T, float(frame[2] @ field)
        if len(axes):
            field, modulus = np.zeros(3), 0
        elif symmetries:
            odd = np.r_[J[..., 2, :2].ravel(), field[:2]]
            modulus = 2 if np.abs(odd).max() <= _TOLERANCE * scale else 1
        spins = np.array([site.spin for site in sites])
        return cls(spins, J, field, zeeman, constant, modulus, len(axes) == 3, frame, scale)

    @property
    def tolerance(self) -> float:
        """The size below which a coupling is zero."""
        return _TOLERANCE * self.scale

    @property
    def levels(self) -> list[int]:
        """2s + 1 for each site."""
        return [round(2 * spin) + 1 for spin in self.spins]

    @property
    def full_charge(self) -> int:
        """The charge of the state with every spin up."""
        return round(2 * self.spins.sum())

    def reduced(self, charge: int) -> int:
        """The conserved part of a charge."""
        return charge % self.modulus if self.modulus else charge

    def charge_after(self, spin: str, charge: int) -> int | None:
        """The charge to which a spin operator leads, or None if it annihilates every state."""
        after = self.reduced(charge + CHARGE_OF[spin])
        return after if 0 <= after <= self.full_charge else None

    def zeeman_energy(self, charge: int) -> float:
        return -self.zeeman * (charge - self.full_charge / 2)

    def components(self, axes: tuple[int, ...]) -> dict[str, float]:
        """The weights of the spin operators whose spectra add up to those of the model's `axes`.

        With Sz conserved, S^z, S^+ and S^- lead to different sectors and do not interfere.
        """
        if self.modulus:
            return {"xyz"[axis]: 1.0 for axis in axes}
        along = len(axes) if self.isotropic else float((self.frame[2, list(axes)] ** 2).sum())
        across = (len(axes) - along) / 4
        weights = {"z": along, "+": across, "-": across}
        return {spin: weight for spin, weight in weights.items() if weight > _TOLERANCE}


def energy_scale(model: Model) -> float:
    """What tolerances are relative to; free spins have no scale, and any will do."""
    return model.flip_energy or 1.0


def _conserved_axes(J: Floats, field: Floats) -> Floats:
    """The axes (0, 1 or 3, 3) about which a rotation of all spins leaves H unchanged."""
    change = np.array([np.r_[(L @ J - J @ L).ravel(), L @ field] for L in _ROTATIONS])
    _, sizes, axes = np.linalg.svd(change.T, full_matrices=False)
    return axes[sizes <= _TOLERANCE]
