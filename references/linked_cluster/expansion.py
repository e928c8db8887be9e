"""The sum over clusters, in real space, and its Fourier transform.

A property that adds over disconnected parts is, per cell, the sum of the clusters' weights: each
cluster's own value P, less the weights of its subclusters. Up to the order n, that comes to

    sum_clusters (-1)^k binomial(t - 1, k) P,      k = n - size

where t units border on the cluster. G is such a property, and so is the inverse of G + epsilon,
which is far shorter in range. Both are expanded.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import comb

from references.linked_cluster.convergence import best_estimate
from references.linked_cluster.enumeration import Placements
from references.linked_cluster.graph import UnitGraph, cell_offsets
from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.measurement.probe import Probe

ZONE = np.random.default_rng(0).uniform(-2, 2, (24, 3))
"""Wave vectors at which the convergence is judged."""

_REGULATOR = 0.02  # epsilon, over the on-site value: a singlet makes G singular
_NEGLIGIBLE = 1e-12
_Q_AT_ONCE = 64
_SHORT_RANGED = slice(1, 3)  # the first and second moments, whose inverse gains nothing
_ORDERS, _MOST_AVERAGES = 4, 3


class _Solved(NamedTuple):
    """One shape. Its pair of sites `pairs[n]` lies at the separation `codes[n]` in `counts[n]`
    clusters with the `perimeter[n]`. `values` has a row for each pair: G and its inverse."""

    size: int
    codes: Ints
    pairs: Ints
    perimeter: Ints
    counts: Ints
    values: NDArray[Any]


class _PartialSum(NamedTuple):
    """The sum up to some order: a row of `values` for each separation of `codes`."""

    codes: Ints
    values: NDArray[Any]


class Expansion:
    """Takes in the clusters of one size after another."""

    def __init__(self, graph: UnitGraph) -> None:
        self._graph, self._n_sites = graph, len(graph.model.sites)
        self._width = 1 if graph.conserved.group == "SU(2)" else 3
        self._solved: list[_Solved] = []
        self._sums: list[_PartialSum] = []
        self._epsilon: Floats | None = None
        self._members = np.zeros((graph.n_kinds, max(map(len, graph.model.units))), int)
        for kind, unit in enumerate(graph.model.units):
            self._members[kind, : len(unit)] = unit

    def add(self, solved: list[tuple[Placements, NDArray[Any]]]) -> None:
        """The placements and G of every shape of the next size."""
        if self._epsilon is None:
            on_site = np.concatenate([np.einsum("...ii->...i", G).real for _, G in solved], axis=-1)
            self._epsilon = _REGULATOR * np.abs(on_site).mean(axis=-1)[..., None, None]
        for placements, G in solved:
            n = G.shape[-1] // self._width
            both = np.array([G, self._inverse(G + self._shift(G))])
            by_pair = np.moveaxis(
                both.reshape(*both.shape[:3], n, self._width, n, -1), (3, 5), (0, 1)
            )
            self._value_shape = by_pair.shape[2:]
            size = placements.vertices.shape[1]
            self._solved.append(
                _Solved(size, *self._separations(placements), by_pair.reshape(n * n, -1))
            )
        self._sums.append(self._summed(self.order + 1))

    def _shift(self, matrices: NDArray[Any]) -> Floats:
        """epsilon. Where a lone unit has nothing to invert, any number will do."""
        assert self._epsilon is not None
        return np.where(self._epsilon > _NEGLIGIBLE, self._epsilon, 1) * np.eye(matrices.shape[-1])

    @staticmethod
    def _inverse(matrices: NDArray[Any]) -> NDArray[Any]:
        try:
            return np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            return np.linalg.pinv(matrices)

    def _separations(self, placements: Placements) -> tuple[Ints, Ints, Ints, Ints]:
        cells, kinds = np.divmod(placements.vertices, self._graph.n_kinds)
        sizes = [len(self._graph.model.units[kind]) for kind in kinds[0]]
        unit, member = (
            np.repeat(range(len(sizes)), sizes),
            np.concatenate([np.arange(n) for n in sizes]),
        )
        cells, sites, n = cells[:, unit], self._members[kinds[:, unit], member], self._n_sites
        codes = ((cells[:, None] - cells[:, :, None]) * n + sites[:, :, None]) * n + sites[:, None]
        codes, index = np.unique(codes, return_inverse=True)
        shape = (len(codes), len(unit) ** 2, int(placements.perimeter.max()) + 1)
        columns = (
            index.reshape(len(cells), -1),
            np.arange(shape[1]),
            placements.perimeter[:, None],
        )
        distinct, counts = np.unique(np.ravel_multi_index(columns, shape), return_counts=True)
        index, pairs, perimeter = np.unravel_index(distinct, shape)
        return codes[index], pairs, perimeter, counts

    def _summed(self, order: int) -> _PartialSum:
        codes = np.unique(np.concatenate([np.unique(each.codes) for each in self._solved]))
        total = np.zeros(
            (len(codes), self._solved[0].values.shape[1]), self._solved[0].values.dtype
        )
        for each in self._solved:
            k = order - each.size
            factors = np.where(each.perimeter > 0, (-1) ** k * comb(each.perimeter - 1, k), 1)
            entries = (factors * each.counts, (np.searchsorted(codes, each.codes), each.pairs))
            total += sparse.coo_array(entries, (len(codes), len(each.values))) @ each.values
        return _PartialSum(codes, total)

    @property
    def order(self) -> int:
        return len(self._sums)

    def estimate(self, q: Floats, probe: Probe) -> tuple[Floats, Floats]:
        """The probe's values and their errors, each (n_kT, n_kernels, n_q)."""
        over_zone, parts = self._matrices(ZONE), []
        for rows in np.array_split(np.arange(len(q)), 1 + len(q) // _Q_AT_ONCE):
            u = self._coefficients(q[rows], probe.at(rows))
            gram = np.einsum("qoi,qoj->qij", u.conj(), u) / self._n_sites
            # A series that runs away has an inverse near zero, and would seem to settle at
            # -epsilon.
            floor = -self._shift(gram)[..., :1, 0] * np.einsum("qii->q", gram).real / 2
            series = [np.einsum("qij,nqtkij->ntkq", gram, G).real for G in self._matrices(q[rows])]
            samples = [
                np.einsum("qij,nztkij->ntkqz", gram, G, optimize=True).real for G in over_zone
            ]
            for own, others in zip(series[1::2], samples[1::2], strict=True):
                own[-1, np.minimum(own[-1], others[-1].min(axis=-1)) < floor] = np.nan
                own[-1, :, _SHORT_RANGED] = np.nan
            parts.append(best_estimate(series, samples))
        values, errors = np.concatenate(parts, axis=-1)
        return values, errors

    def _matrices(self, q: Floats) -> list[Complexes]:
        """G (n_orders, n_q, n_kT, n_kernels, n, n) at the last orders, by each method.

        The methods are G and its inverse in turn: as they are, and then after each of Euler's
        averages of successive orders, which sum a series that alternates.
        """
        M = np.array(
            [self._transformed(each, q) for each in self._sums[-_ORDERS - _MOST_AVERAGES :]]
        )
        found = []
        for _ in range(1 + int(np.clip(self.order - _ORDERS, 0, _MOST_AVERAGES))):
            found += [M[-_ORDERS:, 0], self._inverse(M[-_ORDERS:, 1]) - self._shift(M)]
            M = (M[1:] + M[:-1]) / 2
        return found

    def _transformed(self, partial: _PartialSum, q: Floats) -> Complexes:
        """G and its inverse between the sites of a cell, (2, n_q, n_kT, n_kernels, n, n)."""
        n = self._n_sites
        cells, pair = np.divmod(partial.codes, n * n)
        phases = np.exp(2j * np.pi * q @ cell_offsets(cells).T)
        blocks = [phases[:, pair == each] @ partial.values[pair == each] for each in range(n * n)]
        M = np.reshape(blocks, (n, n, len(q), *self._value_shape)).transpose(3, 2, 4, 5, 0, 6, 1, 7)
        return M.reshape(*M.shape[:4], n * self._width, -1)

    def _coefficients(self, q: Floats, probe: Probe) -> Complexes:
        """Of the components that G has, (n_q, n_operators, n_sites * width)."""
        positions = np.array([site.position for site in self._graph.model.sites])
        u = probe.weights @ self._graph.conserved.frame.T
        u = u * np.exp(2j * np.pi * q @ positions.T)[:, None, :, None]
        if self._width == 1:
            return u.mT.reshape(len(q), -1, self._n_sites)
        return u.reshape(*u.shape[:2], -1)
