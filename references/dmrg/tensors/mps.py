"""Matrix product states as dense arrays whose indices carry a conserved charge.

At the bond dimensions of a spectrum (tens), one dense matrix product is faster than many small
blocks. The charges stay exact all the same: forbidden entries are zeros that products preserve,
and every factorisation goes block by block.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, lapack

from spinmodel.arrays import Floats, Ints

Tensor = NDArray[Any]

ROUNDING = 1e-14
"""Weights below this share of a density matrix are rounding errors."""


@dataclass(frozen=True, eq=False)
class MPS:
    """|psi> = sum_s M_0[s_0] M_1[s_1] ... |s>, with `tensors[n]` of the shape (left, s, right).

    An entry is zero unless bonds[n][left] + charges[n][s] = bonds[n + 1][right].
    """

    tensors: list[Tensor]
    bonds: list[Ints]
    charges: list[Ints]

    @property
    def bond_dimension(self) -> int:
        return max(map(len, self.bonds))

    def mirrored(self) -> "MPS":
        """The same state read from the other end, so that a sweep need only go to the right."""
        tensors = [flipped(tensor) for tensor in reversed(self.tensors)]
        return MPS(tensors, [-bond for bond in reversed(self.bonds)], self.charges[::-1])

    def astype(self, dtype: type | np.dtype) -> "MPS":
        """A copy, which can be changed in place."""
        tensors = [tensor.astype(dtype) for tensor in self.tensors]
        return MPS(tensors, list(self.bonds), list(self.charges))

    def conjugate(self) -> "MPS":
        return MPS([tensor.conj() for tensor in self.tensors], self.bonds, self.charges)


class Basis(NamedTuple):
    """Orthonormal columns, the charge and weight of each, and the share of the weight left out."""

    vectors: Tensor
    charges: Ints
    probabilities: Floats
    discarded: float


class Canonical(NamedTuple):
    """A normalised, right-orthonormal state, the Schmidt values left of each site, its former
    norm, and the largest weight discarded at a bond."""

    state: MPS
    schmidt: list[Floats]
    norm: float
    discarded: float


def flipped(tensor: Tensor) -> Tensor:
    """(left, s, right) as (right, s, left)."""
    return np.ascontiguousarray(tensor.transpose(2, 1, 0))


def fused(first: Ints, second: Ints) -> Ints:
    """The charges of two indices reshaped into one."""
    return (first[:, None] + second).ravel()


def dominant_basis(matrix: Tensor, charges: Ints, most: int, cutoff: float = ROUNDING) -> Basis:
    """The leading eigenvectors of rho = M M^+, where the rows of M have the `charges`.

    At most `most` are kept, and none with less than `cutoff` of the trace.
    """
    diagonalise = lapack.zheevd if matrix.dtype.kind == "c" else lapack.dsyevd
    order = charges.argsort(kind="stable")
    ordered, rows = charges[order], matrix[order]
    adjoint = rows.conj().T
    edges = [0, *((ordered[1:] != ordered[:-1]).nonzero()[0] + 1).tolist(), len(order)]
    vectors, probabilities = np.zeros((len(order), len(order)), matrix.dtype), np.empty(len(order))
    for start, stop in pairwise(edges):
        block = slice(start, stop)
        probabilities[block], vectors[block, block], failed = diagonalise(
            rows[block] @ adjoint[:, block]
        )
        if failed:
            raise np.linalg.LinAlgError("a density matrix could not be diagonalised")
    total = float(probabilities.sum()) or 1.0
    count = min(most, max(1, int(np.count_nonzero(probabilities > cutoff * total))))
    ranked = (-probabilities).argsort(kind="stable")
    kept, discarded = ranked[:count], abs(float(probabilities[ranked[count:]].sum())) / total
    basis = np.empty((len(order), len(kept)), matrix.dtype)
    basis[order] = vectors[:, kept]
    return Basis(basis, ordered[kept], np.abs(probabilities[kept]), discarded)


def canonical(state: MPS, most: int = 1 << 30, cutoff: float = ROUNDING) -> Canonical:
    """`state` in right-canonical form, cut to at most `most` Schmidt states at each bond."""
    orthonormal = _orthonormalised(state, 1 << 30, ROUNDING)
    cut = _orthonormalised(orthonormal.state.mirrored(), most, cutoff)
    schmidt = cut.schmidt[::-1]
    return Canonical(cut.state.mirrored(), schmidt, orthonormal.norm * cut.norm, cut.discarded)


def _orthonormalised(state: MPS, most: int, cutoff: float) -> Canonical:
    """One sweep to the right; the singular values are those to the right of each site."""
    tensors, bonds, values = [], [state.bonds[0]], []
    carry, discarded = np.ones((1, 1)), 0.0
    for tensor, charges in zip(state.tensors, state.charges, strict=True):
        matrix = (carry @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
        basis = dominant_basis(matrix, fused(bonds[-1], charges), most, cutoff)
        tensors.append(basis.vectors.reshape(len(carry), len(charges), -1))
        bonds.append(basis.charges)
        values.append(np.sqrt(basis.probabilities / (basis.probabilities.sum() or 1.0)))
        carry = basis.vectors.conj().T @ matrix
        discarded = max(discarded, basis.discarded)
    norm = float(abs(carry.item()))
    if norm:
        tensors[-1] = tensors[-1] * (carry.item() / norm)
    return Canonical(MPS(tensors, bonds, state.charges), values, norm, discarded)


def apply_sum(operators: Sequence[Tensor], charge: int, state: MPS) -> MPS:
    """sum_n O_n |state>, where each O_n (d, d) acts on site n and adds `charge`."""
    tensors = []
    for operator, tensor in zip(operators, state.tensors, strict=True):
        applied = operator @ tensor
        left, levels, right = tensor.shape
        doubled = np.zeros((2 * left, levels, 2 * right), applied.dtype)
        doubled[:left, :, :right] = doubled[left:, :, right:] = tensor
        doubled[:left, :, right:] = applied
        tensors.append(doubled)
    tensors[0] = tensors[0][:1]
    tensors[-1] = tensors[-1][:, :, 1:]
    inner = [np.r_[bond, bond + charge] for bond in state.bonds[1:-1]]
    return MPS(tensors, [state.bonds[0], *inner, state.bonds[-1] + charge], state.charges)


def superposition(amounts: Tensor, states: Sequence[MPS]) -> MPS:
    """sum_k amounts[k] |states[k]>, of states with one charge. Their bond dimensions add up."""
    tensors = []
    for parts in zip(*(state.tensors for state in states), strict=True):
        levels = range(parts[0].shape[1])
        tensors.append(np.stack([block_diag(*(p[:, s] for p in parts)) for s in levels], axis=1))
    tensors[0] = np.tensordot(amounts[None], tensors[0], 1)
    tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
    bonds = [np.concatenate(parts) for parts in zip(*(s.bonds for s in states), strict=True)]
    return MPS(tensors, [bonds[0][:1], *bonds[1:-1], bonds[-1][:1]], states[0].charges)


def overlap(bra: MPS, ket: MPS) -> complex:
    """<bra|ket>."""
    return complex(partial_overlaps(bra.tensors, ket.tensors)[-1].item())


def local_overlaps(bra: MPS, operators: Sequence[Tensor], ket: MPS) -> Tensor:
    """<bra| O^+ |ket> for each O of each site's `operators` (k, d, d), in one flat array."""
    lefts = partial_overlaps(bra.tensors, ket.tensors)
    rights = partial_overlaps(bra.mirrored().tensors, ket.mirrored().tensors)[-2::-1]
    found = []
    for n, local in enumerate(operators):
        above, below = bra.tensors[n], ket.tensors[n]
        half = (lefts[n] @ below.reshape(len(below), -1)).reshape(-1, below.shape[2])
        inner = (half @ rights[n].T).reshape(above.shape)
        density = (inner @ above.conj().mT).sum(axis=0)
        found.append(local.reshape(len(local), density.size).conj() @ density.ravel())
    return np.concatenate(found)


def partial_overlaps(bra: Sequence[Tensor], ket: Sequence[Tensor]) -> list[Tensor]:
    """The overlaps (bra, ket) of the states to the left of each bond."""
    found = [np.ones((1, 1), np.float32)]
    for above, below in zip(bra, ket, strict=True):
        half = (found[-1] @ below.reshape(len(below), -1)).reshape(-1, below.shape[2])
        found.append(above.reshape(len(half), -1).conj().T @ half)
    return found
