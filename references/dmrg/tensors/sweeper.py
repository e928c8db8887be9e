"""Sweeps that improve a state one site at a time, for any local problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from references.dmrg.tensors import mpo
from references.dmrg.tensors.mps import (
    MPS,
    Basis,
    Tensor,
    canonical,
    dominant_basis,
    fused,
    partial_overlaps,
)
from references.lanczos import LinearMap
from spinmodel.arrays import Floats

LocalSolver = Callable[[LinearMap, Tensor, list[Tensor]], Tensor]
"""From H at one site, the site's tensor and the projections of the other states: a better one."""


@dataclass(frozen=True, eq=False)
class _Companion:
    """Another state, as the sweep in hand sees it.

    `ahead[n]` is its overlap with x to the right of site n. `schmidt[n]` weighs its bond there:
    ones on the way out, when it is canonical, and its Schmidt values on the way back.
    """

    state: MPS
    ahead: list[Tensor]
    schmidt: list[Floats]
    schmidt_back: list[Floats]

    @classmethod
    def of(cls, other: MPS, x: MPS, dtype: type | np.dtype) -> "_Companion":
        form = canonical(other)
        state = form.state.astype(dtype)
        ahead = partial_overlaps(x.mirrored().tensors, state.mirrored().tensors)[-2::-1]
        return cls(state, ahead, [np.ones(1, np.float32)] * len(ahead), form.schmidt[::-1])

    def entered(self, n: int, behind: Tensor) -> Tensor:
        """Its tensor at site n, with the left bond in the basis of x: (left * s, right)."""
        tensor = self.state.tensors[n]
        return (behind @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])

    def turned_round(self, behind: list[Tensor]) -> "_Companion":
        return _Companion(self.state.mirrored(), behind[::-1], self.schmidt_back, self.schmidt)


class Sweeper:
    """A state `x` with its environments, which starts right-canonical.

    The basis of each bond holds x, a share `others_share` of the `others`, and a share
    `enrichment` of the states to which H takes x across the bond. The last lets the bond grow
    (White, Phys. Rev. B 72, 180403 (2005)).

    A pass always goes to the right, and then turns the chain round. What it leaves behind it is
    what lies ahead of the next.
    """

    def __init__(
        self, H: mpo.MPO, x: MPS, others: Sequence[MPS], dtype: type | np.dtype, others_share: float
    ) -> None:
        self._dtype, self._others_share = dtype, others_share
        self._H, self._x = [W.astype(dtype) for W in H], x.astype(dtype)
        self._others = [_Companion.of(other, self._x, dtype) for other in others]
        mirrored = self._x.mirrored().tensors
        self._ahead = mpo.environments(mirrored, mpo.mirrored(self._H), mirrored)[-2::-1]

    @property
    def state(self) -> MPS:
        """x, normalised and right-canonical, in double precision."""
        return canonical(self._x.astype(np.result_type(self._dtype, float))).state

    @property
    def energy(self) -> float:
        """<H> in x, from the environment of its first site."""
        x = self._x.tensors[0]
        image = _apply(mpo.edge(), self._H[0], self._ahead[0], x)
        return float((np.vdot(x, image) / np.vdot(x, x)).real)

    def sweep(
        self, solve: LocalSolver, bond_dimension: int, enrichment: float, cutoff: float = 1e-12
    ) -> float:
        """Go to the right and back, keeping no state whose weight is below `cutoff`; return the
        largest weight discarded."""
        return max(self._pass(solve, bond_dimension, enrichment, cutoff) for _ in range(2))

    def _pass(
        self, solve: LocalSolver, bond_dimension: int, enrichment: float, cutoff: float
    ) -> float:
        """Improve each site from left to right; return the largest weight discarded."""
        environments = [mpo.edge()]
        overlaps = [[np.ones((1, 1), self._dtype)] for _ in self._others]
        discarded = 0.0
        for n, W in enumerate(self._H):
            left = environments[-1]
            others = [
                other.entered(n, behind[-1])
                for other, behind in zip(self._others, overlaps, strict=True)
            ]
            self._improve(n, solve, left, others)
            if n == len(self._H) - 1:
                break
            charges = fused(self._x.bonds[n], self._x.charges[n])
            basis = dominant_basis(
                self._targets(n, left, others, enrichment), charges, bond_dimension, cutoff
            )
            discarded = max(discarded, basis.discarded)
            A = self._move_on(n, basis)
            environments.append(mpo.close_left(mpo.operate(W, mpo.attach(left, A)), A, W.shape[1]))
            for behind, other in zip(overlaps, others, strict=True):
                behind.append(A.reshape(len(other), -1).conj().T @ other)
        self._turn_round(environments, overlaps)
        return discarded

    def _improve(self, n: int, solve: LocalSolver, left: Tensor, others: list[Tensor]) -> None:
        """Solve the local problem at site n."""
        x = self._x.tensors[n]
        projections = [
            (tensor @ other.ahead[n].T).reshape(x.shape)
            for tensor, other in zip(others, self._others, strict=True)
        ]
        H = partial(_apply, left, self._H[n], self._ahead[n])
        self._x.tensors[n] = solve(H, x, projections)

    def _targets(self, n: int, left: Tensor, others: list[Tensor], enrichment: float) -> Tensor:
        """The columns that the basis of the bond to the right of site n should hold."""
        x = self._x.tensors[n]
        reached = mpo.operate(self._H[n], mpo.attach(left, x))
        targets = [_scaled(x.reshape(-1, x.shape[2]), 1.0), _scaled(reached, enrichment)]
        for tensor, other in zip(others, self._others, strict=True):
            targets.append(_scaled(tensor * other.schmidt[n], self._others_share))
        return np.hstack(targets)

    def _move_on(self, n: int, basis: Basis) -> Tensor:
        """Make `basis` the tensor of site n, which is returned, and pass the rest of x on."""
        tensors, A = self._x.tensors, basis.vectors.astype(self._dtype)
        rest = A.conj().T @ tensors[n].reshape(len(A), -1)
        tensors[n] = A.reshape(*tensors[n].shape[:2], -1)
        tensors[n + 1] = np.tensordot(rest, tensors[n + 1], 1)
        self._x.bonds[n + 1] = basis.charges
        return tensors[n]

    def _turn_round(self, environments: list[Tensor], overlaps: list[list[Tensor]]) -> None:
        self._x, self._H = self._x.mirrored(), mpo.mirrored(self._H)
        self._ahead = environments[::-1]
        self._others = [
            other.turned_round(behind) for other, behind in zip(self._others, overlaps, strict=True)
        ]


def _apply(left: Tensor, W: Tensor, right: Tensor, x: Tensor) -> Tensor:
    return mpo.close_right(mpo.operate(W, mpo.attach(left, x)), right).reshape(x.shape)


def _scaled(matrix: Tensor, weight: float) -> Tensor:
    """`matrix` in double precision, with the squared norm `weight`."""
    matrix = matrix.astype(np.result_type(matrix, np.float64))
    return matrix * (np.sqrt(weight) / (np.linalg.norm(matrix) or 1.0))
