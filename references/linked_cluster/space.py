"""The states of one small cluster, its eigenstates, and the spin operators between them."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from references.linked_cluster.enumeration import Shape
from references.linked_cluster.graph import UnitGraph
from spinmodel.arrays import Floats, Ints
from spinmodel.hamiltonian.operators import LADDER_CHARGES, spherical_tensors

_SZ = 0  # among the operators Sz, S+ and S-
_MOST = 0.4  # of the states: from there on, all of their elements cost less than some
_FEWEST_KEPT, _MOST_KEPT = 2000, 4096  # states


class ClusterSpace:
    """A cluster's product states, by their charge sum (m + s), from 0 to `top` if it is
    conserved."""

    def __init__(self, graph: UnitGraph, shape: Shape, *, is_kept: bool = False) -> None:
        self.spins = [spin for label in shape.labels for spin in graph.spins[label]]
        self._levels = [round(2 * spin) + 1 for spin in self.spins]
        self._size = math.prod(self._levels)
        self._digits = np.indices(self._levels).reshape(len(self._levels), -1)
        self._strides = self._size // np.cumprod(self._levels)
        charges = sum(self._levels) - len(self._levels) - self._digits.sum(axis=0)
        if graph.conserved.group == "none":
            charges = np.zeros_like(charges)
        self.top = int(charges.max())
        self._states = [np.flatnonzero(charges == charge) for charge in range(self.top + 1)]
        self._place = np.empty(self._size, int)
        for states in self._states:
            self._place[states] = np.arange(len(states))
        self._charges = charges

        first = np.cumsum([0, *(len(graph.spins[label]) for label in shape.labels)]).tolist()
        entries = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for i, j, label in (*((n, n, label) for n, label in enumerate(shape.labels)), *shape.edges):
            for term, matrix in zip(graph.terms[label], graph.matrices[label], strict=True):
                sites = [
                    start + site
                    for start, site in zip((first[i], first[j]), term.sites, strict=False)
                ]
                entries.append(self._entries(matrix, sites))
        self._H = [np.concatenate(part) for part in zip(*entries, strict=True)]
        self.eigenstates = cache(self._eigenstates)
        self._sz = cache(self._elements_of_sz) if is_kept else self._elements_of_sz

    def energies(self, charge: int) -> Floats:
        return self.eigenstates(charge)[0]

    def _entries(
        self, matrix: NDArray[Any], sites: Sequence[int]
    ) -> tuple[Ints, Ints, NDArray[Any]]:
        """The rows, columns and values of `matrix` on these sites, in the whole space."""
        levels = [self._levels[site] for site in sites]
        offsets = self._strides[sites] @ np.indices(levels).reshape(len(sites), -1)
        others = np.flatnonzero(~self._digits[sites].any(axis=0))
        rows, columns = np.nonzero(matrix)
        values = np.repeat(matrix[rows, columns], len(others))
        return (
            (offsets[rows, None] + others).ravel(),
            (offsets[columns, None] + others).ravel(),
            values,
        )

    def _eigenstates(self, charge: int) -> tuple[Floats, NDArray[Any]]:
        rows, columns, values = self._H
        inside = (self._charges[rows] == charge) & (self._charges[columns] == charge)
        H = np.zeros((len(self._states[charge]),) * 2, values.dtype)
        np.add.at(H, (self._place[rows[inside]], self._place[columns[inside]]), values[inside])
        return np.linalg.eigh(H)

    def elements(self, channel: list[int], initial: int, final: int, occupied: int) -> NDArray[Any]:
        """<m| O |n> for each site and each O of `channel`, (n_operators, n, m)."""
        if channel == [_SZ] and occupied > _MOST * len(self._states[initial]):
            return self._sz(initial)[:, :occupied]
        kets, bras = self.eigenstates(initial)[1][:, :occupied], self.eigenstates(final)[1].conj()
        states = self._states[initial]
        found = np.empty((len(self.spins), len(channel), occupied, len(bras)), kets.dtype)
        for site, spin in enumerate(self.spins):
            for n, operator in enumerate(channel):
                # The levels descend in m, so S+ lowers the digit.
                digits, shift = self._digits[site, states], -LADDER_CHARGES[operator]
                amplitudes = _ladder(spin)[operator].sum(axis=0)[digits]
                acting = np.flatnonzero(amplitudes)
                reached = self._place[states[acting] + shift * self._strides[site]]
                np.matmul(
                    (amplitudes[acting, None] * kets[acting]).T, bras[reached], out=found[site, n]
                )
        return found.reshape(-1, occupied, len(bras))

    def _elements_of_sz(self, charge: int) -> NDArray[Any]:
        """Between all the states of a charge. As Sz = s - R^2, with R = 0 in the highest level,
        they are a Gram matrix, which takes as little as a quarter of the work."""
        vectors, states = self.eigenstates(charge)[1], self._states[charge]
        found = np.empty((len(self.spins), *vectors.shape), vectors.dtype)
        for site, spin in enumerate(self.spins):
            depth = self._digits[site, states]  # s - m
            lowered = np.sqrt(depth[depth > 0, None]) * vectors[depth > 0]
            found[site] = spin * np.eye(len(states)) - lowered.T @ lowered.conj()
        return found


_last: dict[Any, ClusterSpace] = {}


def space_of(graph: UnitGraph, shape: Shape) -> ClusterSpace:
    """The last isotropic one of a few thousand states is kept, with its eigenstates and elements.

    Temperatures that are tasks of their own then share the largest cluster of a chain or a ladder,
    which is most of their work. It takes up to 200 MB.
    """
    states = math.prod(2 * spin + 1 for label in shape.labels for spin in graph.spins[label])
    if not (_FEWEST_KEPT <= states <= _MOST_KEPT and graph.components == 1):
        return ClusterSpace(graph, shape)
    key = graph.fingerprint, shape
    if (space := _last.get(key)) is None:
        _last.clear()
        space = _last[key] = ClusterSpace(graph, shape, is_kept=True)
    return space


@cache
def _ladder(spin: float) -> Floats:
    return spherical_tensors(spin, 1)[0]
