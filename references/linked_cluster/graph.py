"""The infinite lattice as a graph: a vertex for each unit, and an edge for each coupled pair."""

from collections import defaultdict
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from spinmodel import Model, Term
from spinmodel.hamiltonian.spin_symmetry import conserved_spin
from spinmodel.hamiltonian.terms import SAME_CELL, Offset

_DIGITS = 12


class Edge(NamedTuple):
    """It leads to the unit of this `kind` in the cell `offset` away."""

    kind: int
    offset: Offset
    label: int


class UnitGraph:
    """The units of a cell are its kinds, and each kind has a label and a list of `edges`.

    Units with the same terms have the same label, and so do edges. From its other end, an edge has
    the label `backwards[label]`. A label's `terms` number their sites within each unit. They are in
    the frame of the `conserved` spin and in units of the model's energy scale. A spin has three
    `components`, but with SU(2) symmetry one stands for each.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.conserved = conserved_spin(model.terms)
        self.components = 1 if self.conserved.group == "SU(2)" else 3
        self.n_kinds = len(model.units)
        self.is_even_in_time = model.is_even_in_time

        self._label_of: dict[Any, int] = {}
        self.terms: list[list[Term]] = []
        terms_between = self._terms_by_units()
        self.labels: list[int] = []
        self.spins: dict[int, tuple[float, ...]] = {}
        for kind, unit in enumerate(model.units):
            spins = tuple(model.sites[site].spin for site in unit)
            label = self._label(terms_between.pop((kind, kind, SAME_CELL), []), spins)
            self.labels.append(label)
            self.spins[label] = spins
        self.edges: list[list[Edge]] = [[] for _ in model.units]
        self.backwards: dict[int, int] = {}
        for (kind, neighbour, offset), terms in terms_between.items():
            label = self._label(terms)
            self.edges[kind].append(Edge(neighbour, offset, label))
            self.backwards[label] = self._label([term.reversed() for term in terms])
        self.matrices = [[_real_if_it_is(term.matrix()) for term in terms] for terms in self.terms]
        self.is_real = all(np.isrealobj(matrix) for each in self.matrices for matrix in each)

    @property
    def fingerprint(self) -> tuple[Any, ...]:
        """What each label stands for. With it, a cluster's shape gives its Hamiltonian."""
        return tuple(self._label_of)

    def strength(self, edge: Edge) -> float:
        """The sum of the norms of its terms."""
        return sum(float(np.linalg.norm(matrix, 2)) for matrix in self.matrices[edge.label])

    def without_weaker(self, strength: float) -> "UnitGraph":
        """The same units, with only the edges that are at least so strong."""
        graph, least = copy(self), strength * (1 - 1e-9)
        graph.edges = [[e for e in edges if self.strength(e) >= least] for edges in self.edges]
        return graph

    @property
    def is_molecular(self) -> bool:
        """Whether every connected piece is finite: no path leads to a unit's own translate."""
        cell_of: dict[int, Offset] = {}

        def stays_finite(kind: int, cell: Offset) -> bool:
            if kind in cell_of:
                return cell_of[kind] == cell
            cell_of[kind] = cell
            return all(
                stays_finite(edge.kind, tuple(np.add(cell, edge.offset)))
                for edge in self.edges[kind]
            )

        return all(kind in cell_of or stays_finite(kind, SAME_CELL) for kind in range(self.n_kinds))

    def _terms_by_units(self) -> dict[tuple[int, int, Offset], list[Term]]:
        """By the two kinds that they join and the offset, from both ends if the units differ."""
        units = self.model.units
        kind_of = {site: kind for kind, unit in enumerate(units) for site in unit}
        found = defaultdict(list)
        for term in self.model.terms:
            first, second = kind_of[term.sites[0]], kind_of[term.sites[-1]]
            local = replace(
                term,
                sites=tuple(units[kind_of[site]].index(site) for site in term.sites),
                tensor=term.active_tensor / self.model.energy_scale,
            ).turned(self.conserved.frame)
            found[first, second, local.offset].append(local)
            if first != second or any(local.offset):
                back = local.reversed()
                found[second, first, back.offset].append(back)
        return found

    def _label(self, terms: list[Term], spins: tuple[float, ...] = ()) -> int:
        parts = [
            (t.sites, t.spins, t.degrees, (t.tensor.round(_DIGITS) + 0.0).tobytes()) for t in terms
        ]
        key = (spins, tuple(sorted(parts)))
        if key not in self._label_of:
            self._label_of[key] = len(self.terms)
            self.terms.append(terms)
        return self._label_of[key]


@lru_cache(maxsize=4)
def graph_of(model: Model) -> UnitGraph:
    """A task asks for it several times."""
    return UnitGraph(model)


def _real_if_it_is(matrix: Any) -> Any:
    matrix = np.where(np.abs(matrix) > 10.0**-_DIGITS, matrix, 0)
    return matrix if np.abs(matrix.imag).max() > 10.0**-_DIGITS else matrix.real
