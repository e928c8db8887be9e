"""The images of a ground state under the symmetries of H, and the spin waves of each.

An image has at the site g(x) the spin R s(x). Its spectrum at q is therefore the state's own, for
sites that sit at g(x) and components turned by R; and at -q, if R includes time reversal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from classical.spinwaves.bogoliubov import susceptibility
from classical.spinwaves.expansion import Expansion
from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.hamiltonian.space_symmetry import SpaceOperation
from spinmodel.measurement.probe import Probe

# Images are told apart by their response at a q, energies and probe that nothing singles out.
_GENERIC_Q = np.array([[0.2137, 0.3711, 0.1289]])
_GENERIC_ENERGIES = np.array([0.13, -0.29, 0.57, -0.83]) + 0.2j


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

    @cached_property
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
    magnet = expansion.state.cell.magnet
    positions = np.array([site.position for site in magnet.model.sites])
    share = 1 / (len(operations) * len(magnet.symmetry.discrete))
    images = [
        Domain(op.matrix, op.sites, positions[op.sites] + op.shifts, op.rotation @ turn, share)
        for op in operations
        for turn in magnet.symmetry.discrete
    ]
    responses = _responses(expansion, images, site_classes)
    domains, is_left = [], np.ones(len(images), bool)
    while is_left.any():
        first = int(is_left.argmax())
        differences = np.abs(responses - responses[first]).max(axis=1)
        is_alike = is_left & (differences <= tolerance * np.abs(responses[first]).max())
        domains.append(replace(images[first], share=share * is_alike.sum()))
        is_left &= ~is_alike
    return domains


def _responses(
    expansion: Expansion, images: Sequence[Domain], site_classes: Sequence[int]
) -> Complexes:
    """Each image's susceptibility at the generic q and energies, (n_images, n_energies)."""
    by_class = np.random.default_rng(0).normal(size=(max(site_classes) + 1, 1, 3, 3))
    generic = Probe(np.moveaxis(by_class[list(site_classes)], 0, 2))
    rotations = expansion.state.cell.magnet.symmetry.continuous

    def operators(image: Domain) -> Complexes:
        phased = image.phases(_GENERIC_Q)[0, :, None] * image.seen_by(generic).weights
        return (phased @ rotations[:, None]).reshape(-1, 3 * len(site_classes))

    own_q = np.vstack([image.wave_vectors(_GENERIC_Q) for image in images])
    responses = np.zeros((len(images), len(_GENERIC_ENERGIES)), complex)
    for q in np.unique(own_q, axis=0):
        rows = np.flatnonzero((own_q == q).all(axis=1))
        stacked = np.vstack([operators(images[row]) for row in rows.tolist()])
        each = susceptibility(expansion, q, stacked, _GENERIC_ENERGIES)
        responses[rows] = each.reshape(len(each), len(rows), -1).sum(axis=2).T
    return responses
