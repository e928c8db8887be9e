"""Sweeps that improve a state one site at a time, for any local problem."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from references.dmrg.tensors import mpo
from references.dmrg.tensors.mps import (
    MPS,
    Tensor,
    canonical,
    dominant_basis,
    fused,
    partial_overlaps,
)
from references.lanczos import LinearMap

LocalSolver = Callable[[LinearMap, Tensor, list[Tensor]], Tensor]
"""From H at one site, the site's tensor and the projections of the other states: a better one."""


class Sweeper:
    """A state `x` with its environments, which starts right-canonical.

    The basis of each bond holds x, a share `others_share` of the `others`, and a share
    `enrichment` of the states to which H takes x across the bond. The last lets the bond grow
    (White, Phys. Rev. B 72, 180403 (2005)).
    """

    def __init__(
        self, H: mpo.MPO, x: MPS, others: Sequence[MPS], dtype: type | np.dtype, others_share: float
    ) -> None:
        self._dtype, self._others_share = dtype, others_share
        self._H = [W.astype(dtype) for W in H]
        forms = [canonical(other) for other in others]
        self._x, self._others = x.astype(dtype), [form.state.astype(dtype) for form in forms]
        # On the way back the others are not canonical: their Schmidt values weigh their bonds.
        self._schmidt = [form.schmidt[::-1] for form in forms]
        self._returning = False
        behind = self._x.mirrored().tensors
        self._environments = mpo.environments(behind, mpo.mirrored(self._H), behind)[-2::-1]
        self._overlaps = [
            partial_overlaps(behind, other.mirrored().tensors)[-2::-1] for other in self._others
        ]

    @property
    def state(self) -> MPS:
        """x, normalised and right-canonical, in double precision."""
        return canonical(self._x.astype(np.result_type(self._dtype, float))).state

    def sweep(self, solve: LocalSolver, bond_dimension: int, enrichment: float) -> float:
        """Go to the right and back; return the largest weight discarded."""
        return max(self._pass(solve, bond_dimension, enrichment) for _ in range(2))

    def _pass(self, solve: LocalSolver, bond_dimension: int, enrichment: float) -> float:
        """Improve each site from left to right, then mirror everything."""
        tensors, bonds = list(self._x.tensors), list(self._x.bonds)
        environments = [mpo.edge()]
        overlaps = [[np.ones((1, 1), self._dtype)] for _ in self._others]
        discarded = 0.0
        for n, W in enumerate(self._H):
            left, shape = environments[-1], tensors[n].shape
            others = [
                (near[-1] @ other.tensors[n].reshape(near[-1].shape[1], -1)).reshape(
                    shape[0] * shape[1], -1
                )
                for near, other in zip(overlaps, self._others, strict=True)
            ]
            projections = [
                (other @ far[n].T).reshape(shape)
                for other, far in zip(others, self._overlaps, strict=True)
            ]
            apply = partial(_apply, left, W, self._environments[n])
            tensors[n] = solve(apply, tensors[n], projections)
            if n == len(tensors) - 1:
                break
            x = tensors[n].reshape(-1, shape[2])
            reached = mpo.operate(W, mpo.attach(left, tensors[n]))
            targets = [_scaled(x, 1.0), _scaled(reached, enrichment)]
            for other, schmidt in zip(others, self._schmidt, strict=True):
                weighted = other * schmidt[n] if self._returning else other
                targets.append(_scaled(weighted, self._others_share))
            charges = fused(bonds[n], self._x.charges[n])
            basis = dominant_basis(np.hstack(targets), charges, bond_dimension, 1e-12)
            A = basis.vectors.astype(self._dtype)
            tensors[n], bonds[n + 1] = A.reshape(*shape[:2], -1), basis.charges
            tensors[n + 1] = np.tensordot(A.conj().T @ x, tensors[n + 1], 1)
            operated = mpo.operate(W, mpo.attach(left, tensors[n]))
            environments.append(mpo.close_left(operated, tensors[n], W.shape[1]))
            for near, other in zip(overlaps, others, strict=True):
                near.append(A.conj().T @ other)
            discarded = max(discarded, basis.discarded)
        self._x = MPS(tensors, bonds, self._x.charges).mirrored()
        self._H, self._others = mpo.mirrored(self._H), [other.mirrored() for other in self._others]
        self._environments, self._overlaps = environments[::-1], [near[::-1] for near in overlaps]
        self._returning = not self._returning
        return discarded


def _apply(left: Tensor, W: Tensor, right: Tensor, x: Tensor) -> Tensor:
    return mpo.close_right(mpo.operate(W, mpo.attach(left, x)), right).reshape(x.shape)


def _scaled(matrix: Tensor, weight: float) -> Tensor:
    """`matrix` in double precision, with the squared norm `weight`."""
    matrix = matrix.astype(np.result_type(matrix, np.float64))
    return matrix * (np.sqrt(weight) / (np.linalg.norm(matrix) or 1.0))
