"""The images of a ground state under the symmetries of H, and the spin waves of each.

An image has at the site g(x) the spin R s(x). Its spectrum at q is therefore the state's own, for
sites that sit at g(x) and components turned by R; and at -q, if R includes time reversal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from classical.spinwaves.bogoliubov import Modes, spin_wave_modes
from classical.spinwaves.expansion import Expansion
from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.hamiltonian.space_symmetry import SpaceOperation
from spinmodel.measurement.probe import Probe

# Images are told apart by their response at a q, energies and probe that nothing singles out.
_GENERIC_Q = np.array([[0.2137, 0.3711, 0.1289]])
_GENERIC_ENERGIES = np.array([0.13, -0.29, 0.57, -0.83]) + 0.2j
_FIRM_REGULATOR = 1e-4


@dataclass(frozen=True, eq=False)
class Domain:
    """Site i of cell n becomes a site `sites[i]` at `positions[i]` + n @ `matrix`, with its spin
    turned by `rotation`.

    `share` is the fraction of all images that have this spectrum.
    """

    matrix: Ints
    sites: Ints
    positions: Floats
    rotation: Floats
    share: float

    def wave_vectors(self, q: Floats) -> Floats:
        """The q of the original state that `q` (n_q, 3) probes."""
        return self._time_direction * q @ self.matrix.T

    def phases(self, q: Floats) -> Complexes:
        """exp(2 pi i q . r) of the sites of one cell, (n_q, n_sites)."""
        return np.exp(2j * np.pi * self._time_direction * q @ self.positions.T)

    def seen_by(self, probe: Probe) -> Probe:
        """The probe of the original state that measures `probe` on this one."""
        weights = probe.weights[:, :, self.sites] @ self.rotation
        return Probe(weights if self._time_direction > 0 else weights.conj())

    @property
    def _time_direction(self) -> int:
        return round(np.linalg.det(self.rotation))


def distinct_domains(
    expansion: Expansion,
    operations: Sequence[SpaceOperation],
    site_classes: Sequence[int],
    tolerance: float,
) -> list[Domain]:
    """The images with distinct spectra, up to conserved rotations; the state itself is first.

    Sites of one class are those that the probe sees alike.
    """
    by_class = np.random.default_rng(0).normal(size=(max(site_classes) + 1, 1, 3, 3))
    generic = Probe(np.moveaxis(by_class[list(site_classes)], 0, 2))
    magnet = expansion.state.cell.magnet
    positions = np.array([site.position for site in magnet.model.sites])
    share = 1 / (len(operations) * len(magnet.symmetry.discrete))
    solved: dict[bytes, Modes] = {}
    domains: list[Domain] = []
    responses: list[Complexes] = []
    for operation in operations:
        for turn in magnet.symmetry.discrete:
            moved = positions[operation.sites] + operation.shifts
            domain = Domain(
                operation.matrix, operation.sites, moved, operation.rotation @ turn, share
            )
            q = domain.wave_vectors(_GENERIC_Q)
            if q.tobytes() not in solved:
                solved[q.tobytes()] = spin_wave_modes(expansion, q, _FIRM_REGULATOR)
            modes = solved[q.tobytes()]
            probe = domain.seen_by(generic).averaged(magnet.symmetry.continuous)
            strength = modes.strength(domain.phases(_GENERIC_Q), probe)[0]
            energy = modes.energy[0]
            response = (strength * energy) @ (1 / (_GENERIC_ENERGIES - energy[:, None]))
            for number, known in enumerate(responses):
                if np.abs(response - known).max() <= tolerance * np.abs(known).max():
                    domains[number] = replace(domains[number], share=domains[number].share + share)
                    break
            else:
                domains.append(domain)
                responses.append(response)
    return domains
