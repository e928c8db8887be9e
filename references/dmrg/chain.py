"""An open cluster as a chain of MPS sites, each a block of one or a few spins."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from references.dmrg.symmetry import Symmetry, find_symmetry
from references.dmrg.tensors.mpo import MPO
from references.dmrg.tensors.mps import Tensor
from spinmodel import Cluster, Model
from spinmodel.arrays import Ints
from spinmodel.hamiltonian.operators import product_spins

_MOST_BLOCK_LEVELS = 9
_NEGLIGIBLE = 1e-10

# (Sx, Sy, Sz) in terms of (Sz, S+, S-), and the charge that each of the latter adds.
CARTESIAN = np.array([[0, 0.5, 0.5], [0, -0.5j, 0.5j], [1, 0, 0]])
_LADDER_CHARGES = np.array([0, 1, -1])


def long_axis(cluster: Cluster) -> int:
    """The lattice direction along which the chain runs."""
    return int(np.argmax(np.multiply(cluster.size, cluster.model.extended_axes)))


def cell_blocks(model: Model) -> list[tuple[int, ...]]:
    """The sites of a cell in blocks: the whole cell if it is small, else its small units."""

    def small(sites: tuple[int, ...]) -> bool:
        return math.prod(model.sites[i].levels for i in sites) <= _MOST_BLOCK_LEVELS

    cell = tuple(range(len(model.sites)))
    units = [cell] if small(cell) else model.units
    return [block for unit in units for block in ([unit] if small(unit) else [(i,) for i in unit])]


@dataclass(frozen=True, eq=False)
class Chain:
    """H = sum_n onsite[n] + sum_ij sum_ab O_i^a couplings[i, j][a, b] O_j^b, with O = (Sz, S+, S-).

    Spins are quantised along the conserved axis, and numbered along the chain: spin i is the
    cluster's site `order[i]`. Energies are in units of `scale`, so that every tolerance holds in
    any energy unit. Arrays are real whenever H is.
    """

    cluster: Cluster

    @cached_property
    def scale(self) -> float:
        return self.cluster.model.flip_energy or 1.0

    @cached_property
    def symmetry(self) -> Symmetry:
        return find_symmetry(self.cluster)

    @cached_property
    def blocks(self) -> list[tuple[int, ...]]:
        """The cluster's sites in each block. Empty blocks make up the three that DMRG needs."""
        model, axis = self.cluster.model, long_axis(self.cluster)
        within = sorted(cell_blocks(model), key=lambda b: model.sites[b[0]].position[axis])
        cells = np.argsort(self.cluster.cells[:, axis], kind="stable").tolist()
        blocks = [tuple(c * len(model.sites) + i for i in block) for c in cells for block in within]
        return blocks + [()] * (3 - len(blocks))

    @cached_property
    def order(self) -> Ints:
        return np.array([site for block in self.blocks for site in block])

    @cached_property
    def places(self) -> list[tuple[int, int]]:
        """Each spin's block, and its index in the block."""
        return [(n, k) for n, block in enumerate(self.blocks) for k in range(len(block))]

    @cached_property
    def operators(self) -> list[Tensor]:
        """(Sz, S+, S-) of the spins of each block, (n_spins, 3, d, d)."""
        found = []
        for block in self.blocks:
            S = product_spins([self.cluster.site(i).spin for i in block])
            S = S if block else np.zeros((0, 3, 1, 1), complex)
            found.append(np.einsum("ab,kbst->kast", np.linalg.inv(CARTESIAN), S).real)
        return found

    @cached_property
    def operator_charges(self) -> Ints:
        """The charge that Sz, S+ and S- add: zeros if nothing is conserved."""
        return _LADDER_CHARGES * (self.symmetry.group != "none")

    @cached_property
    def charges(self) -> list[Ints]:
        """The charge of each block's levels: how many times S+ has acted on the lowest."""
        Sz = [np.diag(local[:, 0].sum(axis=0)) for local in self.operators]
        return [np.rint(m - m.min()).astype(int) * self.operator_charges[1] for m in Sz]

    @property
    def saturation(self) -> int:
        """The largest total charge. The charge Q has Sz = Q - saturation / 2."""
        return sum(int(charges.max()) for charges in self.charges)

    @property
    def zeeman(self) -> float:
        """The field along the conserved axis, which only shifts each sector's energies."""
        along = self.symmetry.frame[2] @ self.cluster.model.field / self.scale
        return float(along) if self.symmetry.group == "U(1)" else 0.0

    @cached_property
    def onsite(self) -> list[Tensor]:
        """The terms inside each block, (d, d)."""
        cluster, found = self.cluster, []
        for block, local, charges in zip(self.blocks, self.operators, self.charges, strict=True):
            S = np.einsum("ab,kbst->kast", self._lab_axes, local)
            H = -np.tensordot(cluster.model.field, S.sum(axis=0), 1)
            for a, i in enumerate(block):
                for b, j in enumerate(block):
                    J = cluster.site(i).anisotropy if i == j else cluster.couplings.get((i, j))
                    if J is not None:
                        H = H + (S[a] @ np.tensordot(J, S[b], 1)).sum(axis=0)
            found.append(_cleaned(H / self.scale * (charges[:, None] == charges)))
        return found

    @cached_property
    def couplings(self) -> dict[tuple[int, int], Tensor]:
        """The (3, 3) coefficients between spins i < j of different blocks."""
        rank = np.argsort(self.order).tolist()
        allowed = self.operator_charges[:, None] == -self.operator_charges
        found = {}
        for (first, second), J in self.cluster.couplings.items():
            i, j = rank[first], rank[second]
            if self.places[i][0] != self.places[j][0]:
                K = _cleaned(self._lab_axes.T @ J @ self._lab_axes * allowed / self.scale)
                found[min(i, j), max(i, j)] = K if i < j else K.T
        return found

    @cached_property
    def dtype(self) -> np.dtype:
        return np.result_type(*{term.dtype for term in [*self.onsite, *self.couplings.values()]})

    @property
    def is_real(self) -> bool:
        return self.dtype.kind == "f"

    @cached_property
    def mpo(self) -> MPO:
        """H, with a channel for each operator that awaits a partner further right."""
        index = [{key: w + 1 for w, key in enumerate(keys)} for keys in self._channels]
        mpo = []
        for n, H in enumerate(self.onsite):
            W = np.zeros((len(H), len(index[n + 1]) + 2, len(index[n]) + 2, len(H)), self.dtype)
            W[:, 0, 0] = W[:, -1, -1] = np.eye(len(H))
            W[:, -1, 0] = H
            for (i, a), w in index[n + 1].items():
                if (i, a) in index[n]:
                    W[:, w, index[n][i, a]] = np.eye(len(H))
                else:
                    W[:, w, 0] = self.spin(i)[a]
            mpo.append(W)
        for (i, j), K in self.couplings.items():
            n = self.places[j][0]
            for a in np.flatnonzero(K.any(axis=1)).tolist():
                mpo[n][:, -1, index[n][i, a]] += np.tensordot(K[a], self.spin(j), 1)
        mpo[0], mpo[-1] = mpo[0][:, :, :1].copy(), mpo[-1][:, -1:].copy()
        return mpo

    @property
    def channel_charges(self) -> list[Ints]:
        """The charge added so far in each channel of each bond of `mpo`."""
        inner = [[0, *(self.operator_charges[a] for _, a in keys), 0] for keys in self._channels]
        return [np.array(charges) for charges in [[0], *inner[1:-1], [0]]]

    def spin(self, i: int) -> Tensor:
        """(Sz, S+, S-) of spin i in its block, (3, d, d)."""
        n, k = self.places[i]
        return self.operators[n][k]

    @cached_property
    def _lab_axes(self) -> Tensor:
        """The model's (Sx, Sy, Sz) in terms of the chain's (Sz, S+, S-)."""
        return self.symmetry.frame.T @ CARTESIAN

    @cached_property
    def _channels(self) -> list[list[tuple[int, int]]]:
        """The (spin, operator) pairs whose terms cross each bond."""
        crossing: list[set[tuple[int, int]]] = [set() for _ in range(len(self.blocks) + 1)]
        for (i, j), K in self.couplings.items():
            for n in range(self.places[i][0] + 1, self.places[j][0] + 1):
                crossing[n] |= {(i, a) for a in np.flatnonzero(K.any(axis=1)).tolist()}
        return [sorted(keys) for keys in crossing]


def _cleaned(matrix: Tensor) -> Tensor:
    """`matrix` without the rounding errors of the rotation, and real if it can be."""
    small = _NEGLIGIBLE * np.abs(matrix).max()
    real, imaginary = (np.where(np.abs(x) > small, x, 0.0) for x in (matrix.real, matrix.imag))
    return real + 1j * imaginary if imaginary.any() else real
