"""Which matrix elements a problem needs, once symmetry has removed the repeats.

The coefficients of S_q split into parts of definite momentum under the symmetry group. These lead
to different sectors and do not interfere, so S(q, w) is a weighted sum of their spectra, the
channels. A channel acting on a sector is a transition, and symmetry makes many transitions equal.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from references.exact.symmetry.group import Label, Operation, Symmetries
from spinmodel import Problem
from spinmodel.arrays import Complexes

_RAISING_FOR_LOWERING = [0, 2, 1]
# A q typed as 0.333333 has parts of about this weight at the other momenta.
_NEGLIGIBLE_WEIGHT = 1e-9
_SAME_VECTOR = 1e-10


@dataclass(frozen=True, eq=False)
class Operator:
    """sum_i coefficients_i . (Sz, S+, S-)_i, which adds `charge` to Sz and `k` to the momentum.

    The `coefficients` (N, 3) have the norm 1.
    """

    charge: int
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
    probe: Operator
    uses: dict[Use, list[float]] = field(default_factory=dict)


class Decomposition:
    """S(q, w) = sum_c mixing[q, c] S_c(w), where S_c is the spectrum of `operators[c]`."""

    def __init__(self, problem: Problem, symmetries: Symmetries) -> None:
        self._symmetries = symmetries
        self._known: dict[tuple[int, tuple[int, ...]], list[Operator]] = {}
        self._image = cache(self._transformed)
        self._label_image = cache(symmetries.image)
        self.operators: list[Operator] = []

        H = symmetries.hamiltonian
        unbroken = [op for op in symmetries.operations if not (op.flip and H.zeeman)]
        channel: dict[Operator, int] = {}
        entries = []
        for charge, part in problem.probe.channels(H.conserved, parity=H.modulus == 2):
            for q, operators in enumerate(part.on_cluster(problem.cluster, problem.q)):
                for k, coefficients in chain.from_iterable(map(self._parts, operators)):
                    norm = np.linalg.norm(coefficients)
                    probe = self._operator(charge, coefficients / norm, k)
                    if probe not in channel:
                        for operation in unbroken:
                            channel.setdefault(self._image(probe, operation), len(self.operators))
                        self.operators.append(probe)
                    entries.append((q, channel[probe], norm**2))
        self.mixing = np.zeros((len(problem.q), len(self.operators)))
        for q, index, weight in entries:
            self.mixing[q, index] += weight

    @cached_property
    def shifts(self) -> list[float]:
        """The Zeeman energy that each channel gives to the sample."""
        return [
            -self._symmetries.hamiltonian.zeeman * operator.charge for operator in self.operators
        ]

    def transitions(self, reversible: bool) -> list[Transition]:
        """The distinct transitions, each from a representative sector.

        If `reversible`, one also serves for its Hermitian conjugate.
        """
        symmetries = self._symmetries
        distinct: list[Transition] = []
        served: dict[tuple[Label, Operator], tuple[Transition, bool]] = {}
        for label, (source, operation) in symmetries.origins.items():
            for channel, wanted in enumerate(self.operators):
                probe = self._image(wanted, operation, inverse=True)
                if (target := self._target(source, probe)) is None:
                    continue
                if (source, probe) not in served:
                    distinct.append(Transition(source, target, probe))
                    ways = [(source, probe, False)]
                    if reversible:
                        ways.append((target, self._adjoint(probe), True))
                    for start, operator, backwards in ways:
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
        parts = np.fft.fftn(orbit, axes=range(orbit.ndim - 2), norm="forward")
        shares = (np.abs(parts) ** 2).sum(axis=(-2, -1))
        least = _NEGLIGIBLE_WEIGHT * shares.sum()
        return [(k, parts[k]) for k in self._symmetries.momenta if shares[k] > least]

    def _operator(self, charge: int, coefficients: Complexes, k: tuple[int, ...]) -> Operator:
        """The one object for this operator, whatever its overall phase."""
        known = self._known.setdefault((charge, k), [])
        if known:
            vectors = np.array([probe.coefficients for probe in known])
            overlaps = np.tensordot(vectors.conj(), coefficients, 2)
            best = int(np.abs(overlaps).argmax())
            if np.linalg.norm(coefficients - overlaps[best] * vectors[best]) < _SAME_VECTOR:
                return known[best]
        known.append(Operator(charge, coefficients, k))
        return known[-1]

    def _transformed(
        self, probe: Operator, operation: Operation, inverse: bool = False
    ) -> Operator:
        moved = probe.coefficients[operation.sites if inverse else np.argsort(operation.sites)]
        charge = probe.charge
        if operation.flip:  # half a turn about x
            moved = moved[:, _RAISING_FOR_LOWERING] * [-1, 1, 1]
            charge = self._symmetries.hamiltonian.reduced(-charge)
        ((k, moved),) = self._parts(moved.conj() if operation.conjugate else moved)
        return self._operator(charge, moved, k)

    def _adjoint(self, probe: Operator) -> Operator:
        k = self._symmetries.wrapped(np.negative(probe.k))
        charge = self._symmetries.hamiltonian.reduced(-probe.charge)
        return self._operator(charge, probe.coefficients[:, _RAISING_FOR_LOWERING].conj(), k)

    def _target(self, source: Label, probe: Operator) -> Label | None:
        charge = self._symmetries.hamiltonian.charge_after(probe.charge, source.charge)
        k = self._symmetries.wrapped(np.add(source.k, probe.k))
        return None if charge is None else Label(charge, k)
