"""Which matrix elements a problem needs, once symmetry has removed the repeats.

The coefficients of S_q split into parts of definite momentum under the symmetry group. These lead
to different sectors and do not interfere, so S(q, w) is a weighted sum of their spectra, the
channels. A channel acting on a sector is a transition, and symmetry makes many transitions equal.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from references.exact.symmetry.group import Label, Operation, Symmetries
from references.exact.symmetry.hamiltonian import CHARGE_OF
from spinmodel import Problem
from spinmodel.arrays import Complexes

_OPPOSITE = {"+": "-", "-": "+"}
# A q typed as 0.333333 has parts of about this weight at the other momenta.
_NEGLIGIBLE_WEIGHT = 1e-9
_SAME_VECTOR = 1e-10


@dataclass(frozen=True, eq=False)
class Probe:
    """sum_i coefficients_i S_i^spin, which adds `k` to the momentum; the (N,) vector has norm 1."""

    spin: str
    coefficients: Complexes
    k: tuple[int, ...]


class Use(NamedTuple):
    """Where a transition counts: in which channel, and whether from its target to its source."""

    channel: int
    backwards: bool


@dataclass(frozen=True, eq=False)
class Transition:
    """|<target| probe |source>|^2. Each use lists the Zeeman energies of its initial sectors."""

    source: Label
    target: Label
    probe: Probe
    uses: dict[Use, list[float]] = field(default_factory=dict)


class Channels:
    """S(q, w) = sum_c mixing[q, c] S_c(w), where S_c is the spectrum of `probes[c]`."""

    def __init__(self, problem: Problem, symmetries: Symmetries) -> None:
        self._symmetries = symmetries
        self._known: dict[tuple[str, tuple[int, ...]], list[Probe]] = {}
        self._image = cache(self._transformed)
        self._label_image = cache(symmetries.image)
        self.probes: list[Probe] = []

        H = symmetries.hamiltonian
        unbroken = [op for op in symmetries.operations if not (op.flip and H.zeeman)]
        channel: dict[Probe, int] = {}
        entries = []
        for q, phases in enumerate(problem.cluster.phases(problem.q)):
            for k, part in self._parts(phases):
                norm = np.linalg.norm(part)
                for spin, weight in H.components(problem.axes).items():
                    probe = self._probe(spin, part / norm, k)
                    if probe not in channel:
                        for operation in unbroken:
                            channel.setdefault(self._image(probe, operation), len(self.probes))
                        self.probes.append(probe)
                    entries.append((q, channel[probe], weight * norm**2))
        self.mixing = np.zeros((len(problem.q), len(self.probes)))
        for q, index, weight in entries:
            self.mixing[q, index] += weight

    @cached_property
    def shifts(self) -> list[float]:
        """The Zeeman energy that each channel gives to the sample."""
        return [-self._symmetries.hamiltonian.zeeman * CHARGE_OF[p.spin] for p in self.probes]

    def transitions(self, reversible: bool) -> list[Transition]:
        """The distinct transitions, each from a representative sector.

        If `reversible`, one also serves for its Hermitian conjugate.
        """
        symmetries = self._symmetries
        distinct: list[Transition] = []
        served: dict[tuple[Label, Probe], tuple[Transition, bool]] = {}
        for label, (source, operation) in symmetries.origins.items():
            for channel, wanted in enumerate(self.probes):
                probe = self._image(wanted, operation, inverse=True)
                if (target := self._target(source, probe)) is None:
                    continue
                if (source, probe) not in served:
                    distinct.append(Transition(source, target, probe))
                    ways = [(source, probe, False), (target, self._adjoint(probe), True)]
                    for start, operator, backwards in ways[: 1 + reversible]:
                        for op in symmetries.operations:
                            key = self._label_image(start, op), self._image(operator, op)
                            served.setdefault(key, (distinct[-1], backwards))
                transition, backwards = served[source, probe]
                energies = transition.uses.setdefault(Use(channel, backwards), [])
                energies.append(symmetries.hamiltonian.zeeman_energy(label.charge))
        return distinct

    def _parts(self, coefficients: Complexes) -> list[tuple[tuple[int, ...], Complexes]]:
        """The projections c_k = mean over the group of exp(-2 pi i k . a / n) g^a c."""
        orbit = coefficients[np.argsort(self._symmetries.elements, axis=-1)]
        parts = np.fft.fftn(orbit, axes=range(orbit.ndim - 1), norm="forward")
        weights = (np.abs(parts) ** 2).sum(axis=-1)
        return [(k, parts[k]) for k in self._symmetries.momenta if weights[k] > _NEGLIGIBLE_WEIGHT]

    def _probe(self, spin: str, coefficients: Complexes, k: tuple[int, ...]) -> Probe:
        """The one object for this operator, whatever its overall phase."""
        known = self._known.setdefault((spin, k), [])
        if known:
            vectors = np.array([probe.coefficients for probe in known])
            overlaps = vectors.conj() @ coefficients
            best = int(np.abs(overlaps).argmax())
            if np.linalg.norm(coefficients - overlaps[best] * vectors[best]) < _SAME_VECTOR:
                return known[best]
        known.append(Probe(spin, coefficients, k))
        return known[-1]

    def _transformed(self, probe: Probe, operation: Operation, inverse: bool = False) -> Probe:
        moved = probe.coefficients[operation.sites if inverse else np.argsort(operation.sites)]
        ((k, moved),) = self._parts(moved.conj() if operation.conjugate else moved)
        spin = _OPPOSITE.get(probe.spin, probe.spin) if operation.flip else probe.spin
        return self._probe(spin, moved, k)

    def _adjoint(self, probe: Probe) -> Probe:
        k = self._symmetries.wrapped(np.negative(probe.k))
        return self._probe(_OPPOSITE.get(probe.spin, probe.spin), probe.coefficients.conj(), k)

    def _target(self, source: Label, probe: Probe) -> Label | None:
        charge = self._symmetries.hamiltonian.charge_after(probe.spin, source.charge)
        k = self._symmetries.wrapped(np.add(source.k, probe.k))
        return None if charge is None else Label(charge, k)
