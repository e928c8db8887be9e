"""The symmetries that a cluster has: those that label sectors, and those that relate them."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from references.exact.symmetry.hamiltonian import Hamiltonian
from references.exact.symmetry.permutations import (
    commuting_generators,
    group_elements,
    site_symmetries,
    translations,
)
from spinmodel import Cluster
from spinmodel.arrays import Ints

_MOST_OPERATIONS = 128


class Label(NamedTuple):
    """A sector: its charge, and k_a for the eigenvalue exp(2 pi i k_a / n_a) of each generator."""

    charge: int
    k: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Operation:
    """A symmetry of H without its Zeeman term that carries each sector onto a sector.

    It permutes the `sites`, may `flip` every m to -m, and may `conjugate` the amplitudes. Row a of
    `exponents` writes generator a, seen from the permuted sites, in terms of the generators.
    """

    sites: Ints
    flip: bool
    conjugate: bool
    exponents: Ints


class Symmetries:
    """An Abelian group of site permutations, and the `operations` that relate its sectors."""

    def __init__(self, cluster: Cluster, enabled: bool = True) -> None:
        self.hamiltonian = Hamiltonian.of(cluster, enabled)
        n = cluster.n_sites
        found = self._search(cluster) if enabled else {}
        self._shifts = translations(cluster) if enabled else []
        self.generators = commuting_generators(self._shifts, found.get((False, False), []), n)
        self.elements = group_elements(self.generators, n)
        self.orders = self.elements.shape[:-1]
        self.operations = self._normalising(found)[:_MOST_OPERATIONS]

    @cached_property
    def momenta(self) -> list[tuple[int, ...]]:
        return list(np.ndindex(self.orders))

    @cached_property
    def origins(self) -> dict[Label, tuple[Label, Operation]]:
        """For every sector, the one that stands for it and the operation that leads from there."""
        charges = range(self.hamiltonian.modulus or self.hamiltonian.full_charge + 1)
        origins: dict[Label, tuple[Label, Operation]] = {}
        for label in (Label(charge, k) for charge in charges for k in self.momenta):
            if label not in origins:
                for operation in self.operations:
                    origins.setdefault(self.image(label, operation), (label, operation))
        return origins

    @cached_property
    def representatives(self) -> dict[Label, list[Label]]:
        """The sectors to solve, each with all those that it stands for, itself included."""
        families: dict[Label, list[Label]] = {}
        for label, (origin, _) in self.origins.items():
            families.setdefault(origin, []).append(label)
        return families

    def image(self, label: Label, operation: Operation) -> Label:
        """The sector onto which `operation` carries the sector `label`."""
        charge = label.charge
        if operation.flip:
            charge = self.hamiltonian.reduced(self.hamiltonian.full_charge - charge)
        turns = operation.exponents @ np.divide(label.k, self.orders)
        k = np.rint((-1 if operation.conjugate else 1) * turns * self.orders).astype(int)
        return Label(charge, self.wrapped(k))

    def wrapped(self, k: Ints) -> tuple[int, ...]:
        return tuple(int(a) % n for a, n in zip(k, self.orders, strict=True))

    def stabiliser(self, label: Label) -> list[Operation]:
        """The operations, besides the identity, that keep a sector in place."""
        return [op for op in self.operations[1:] if self.image(label, op) == label]

    def __str__(self) -> str:
        H = self.hamiltonian
        spin = (
            "SU(2)"
            if H.conserved.group == "SU(2)"
            else {0: "Sz", 1: "", 2: "parity of Sz"}[H.modulus]
        )
        shifts = math.prod(group_elements(self._shifts, len(H.spins)).shape[:-1])
        plain = [op for op in self.operations[1:] if not (op.flip or op.conjugate)]
        present = {
            spin: spin,
            f"{shifts} translations": shifts > 1,
            "site exchange": math.prod(self.orders) > shifts,
            "point group": plain,
            "spin flip": any(op.flip for op in self.operations),
            "complex conjugation": any(op.conjugate for op in self.operations),
        }
        return ", ".join(name for name, found in present.items() if found) or "none"

    def _search(self, cluster: Cluster) -> dict[tuple[bool, bool], list[Ints]]:
        """The permutations that are symmetries together with each choice of (flip, conjugate)."""
        H = self.hamiltonian
        found: dict[tuple[bool, bool], list[Ints]] = {}
        for flip, conjugate in product((False, True), repeat=2):
            flip_signs = np.array([1, -1, -1]) if flip else np.ones(3)
            conjugation_signs = np.array([1, -1, 1]) if conjugate else np.ones(3)
            image = H.with_signs(flip_signs * conjugation_signs)
            if found and H.is_close(image, H.couplings):
                found[flip, conjugate] = found[False, False]
            else:
                found[flip, conjugate] = site_symmetries(cluster, H, image)
        return found

    def _normalising(self, found: dict[tuple[bool, bool], list[Ints]]) -> list[Operation]:
        """One operation from each coset of the group that maps it to itself; the identity first."""
        n, rank = self.elements.shape[-1], len(self.orders)
        members = {self.elements[a].tobytes(): a for a in np.ndindex(self.orders)}
        candidates: list[tuple[Ints, bool, bool]] = [(np.arange(n), False, False)]
        candidates += [(g, *kind) for kind, sites in found.items() for g in sites]
        operations: dict[tuple[bytes, bool, bool], Operation] = {}
        for sites, flip, conjugate in candidates:
            seen = [members.get(np.argsort(sites)[g[sites]].tobytes()) for g in self.generators]
            if None not in seen:
                coset = min(g.tobytes() for g in self.elements[..., sites].reshape(-1, n))
                exponents = np.array(seen, dtype=int).reshape(rank, rank)
                operation = Operation(sites, flip, conjugate, exponents)
                operations.setdefault((coset, flip, conjugate), operation)
        return list(operations.values())
