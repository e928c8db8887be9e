"""The infinite lattice as a graph: a vertex for each unit, and an edge for each coupled pair."""

from dataclasses import replace
from typing import Any

import numpy as np

from spinmodel import Model, Term
from spinmodel.arrays import Ints
from spinmodel.hamiltonian.spin_symmetry import conserved_spin

_CELLS = 1024  # along each axis, which is far more than any cluster spans
_DIGITS = 12


class UnitGraph:
    """A vertex is the number (cell * n_kinds + kind), so that a translation adds to it.

    Units with the same terms have the same `labels`, and so do edges. For each kind of unit,
    `edges` lists (what to add to reach a neighbour, the edge's label); its label from the other end
    is `backwards[label]`. A label's terms number their sites within each unit. They are in the
    frame of the `conserved` spin and in units of `scale`.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.scale = model, model.flip_energy or 1.0
        self.conserved = conserved_spin(model.terms)
        self.n_kinds = len(model.units)
        self.is_even_in_time = model.is_even_in_time
        place = {
            site: (kind, n) for kind, unit in enumerate(model.units) for n, site in enumerate(unit)
        }
        inside: list[list[Term]] = [[] for _ in model.units]
        between: dict[tuple[int, int], list[Term]] = {}
        for whole in model.terms:
            term = replace(whole, tensor=whole.active_tensor / self.scale).turned(
                self.conserved.frame
            )
            (first, i), (second, j) = place[term.sites[0]], place[term.sites[-1]]
            step = _cell_number(term.offset) * self.n_kinds + second - first
            term = replace(term, sites=(i, j)[: len(term.sites)])
            if step == 0:
                inside[first].append(term)
            else:
                between.setdefault((first, step), []).append(term)
                between.setdefault((second, -step), []).append(term.reversed())

        self._numbers: dict[Any, int] = {}
        self.terms: list[list[Term]] = []
        self.spins: dict[int, tuple[float, ...]] = {}
        self.labels = []
        for unit, terms in zip(model.units, inside, strict=True):
            spins = tuple(model.sites[site].spin for site in unit)
            self.labels.append(self._label(terms, spins))
            self.spins[self.labels[-1]] = spins
        self.edges: list[list[tuple[int, int]]] = [[] for _ in model.units]
        self.backwards: dict[int, int] = {}
        for (kind, step), terms in between.items():
            label = self._label(terms, None)
            self.edges[kind].append((step, label))
            self.backwards[label] = self._label([term.reversed() for term in terms], None)
        self.matrices = [[_real_if_it_is(term.matrix()) for term in terms] for terms in self.terms]
        self.is_real = all(np.isrealobj(matrix) for each in self.matrices for matrix in each)

    def _label(self, terms: list[Term], spins: tuple[float, ...] | None) -> int:
        parts = [
            (t.sites, t.spins, t.degrees, (t.tensor.round(_DIGITS) + 0.0).tobytes()) for t in terms
        ]
        key = (spins, tuple(sorted(parts)))
        if key not in self._numbers:
            self._numbers[key] = len(self.terms)
            self.terms.append(terms)
        return self._numbers[key]


def _cell_number(offset: tuple[int, int, int]) -> int:
    return (offset[0] * _CELLS + offset[1]) * _CELLS + offset[2]


def cell_offsets(numbers: Ints) -> Ints:
    """The offsets (n, 3) that these cell numbers stand for."""
    middle = _CELLS // 2
    digits = np.unravel_index(numbers + _cell_number((middle,) * 3), (_CELLS,) * 3)
    return np.transpose(digits) - middle


def _real_if_it_is(matrix: Any) -> Any:
    matrix = np.where(np.abs(matrix) > 10.0**-_DIGITS, matrix, 0)
    return matrix if np.abs(matrix.imag).max() > 10.0**-_DIGITS else matrix.real
