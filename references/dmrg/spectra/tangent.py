"""Lanczos in the tangent space of the ground state: all q and all energies at once.

The space holds the states sum_n A_0 ... A_(n-1) X_n B_(n+1) ... B_(L-1), where the A and the B are
the ground state's left- and right-orthonormal tensors. With X_n orthogonal to A_n (but for the
last site) the entries of the X_n are orthonormal coordinates. Every S_i |0> lies in the space, so
the weight and the first moment are exact, and at full bond dimension so is everything.

With P the projector on the space, the spectrum is <0| O+ delta(w - P (H - E_0) P) O |0>.
"""

from collections.abc import Callable
from itertools import accumulate, islice, pairwise

import numpy as np
from scipy.linalg import eigh_tridiagonal

from references.dmrg.spectra.excitations import Excitation, Poles, Response
from references.dmrg.tensors import mpo
from references.dmrg.tensors.mps import (
    MPS,
    Tensor,
    canonical,
    dominant_basis,
    flipped,
    fused,
    partial_overlaps,
)
from references.lanczos import lanczos
from spinmodel.arrays import Floats

_FIRST_BOND_DIMENSION = 8
_EQUAL = 0.99  # the ratio of two Schmidt values of one multiplet
_ENOUGH = 1e-3  # l1 between two bond dimensions
_LANCZOS_CONVERGED = 2e-4  # l1 between two looks at the Lanczos recursion
_MOST_STRIDES = 200  # of 0.5 / eta steps, enough for a band 25 times the energy scale


def tangent_response(
    excitation: Excitation, eta: float, bond_dimension: int, progress: Callable[[float], None]
) -> Response:
    """Double the bond dimension, up to `bond_dimension`, until the spectrum stops changing."""
    sizes = [bond_dimension, bond_dimension // 2]
    while sizes[-1] >= 2 * _FIRST_BOND_DIMENSION:
        sizes.append(sizes[-1] // 2)
    schmidt = canonical(excitation.ground).schmidt[len(excitation.ground.tensors) // 2]
    sizes[1:] = [_with_whole_multiplets(size, schmidt) for size in sizes[1:]]
    poles = TangentCoordinates(excitation, sizes.pop()).poles(eta)
    for size in reversed(sizes):
        progress((size / 2 / bond_dimension) ** 2)
        space = TangentCoordinates(excitation, size)
        rough, poles = poles, space.poles(eta)
        if space.is_complete:
            rough = poles
        if poles.distance(rough, eta) < _ENOUGH:
            break
    return Response(poles, rough, space.bond_dimension, space.discarded)


def _with_whole_multiplets(size: int, schmidt: Floats) -> int:
    """`size`, or up to a quarter more if that ends a multiplet of the `schmidt` values.

    Rounding picks other members of a split multiplet at each bond, and those are then of no use.
    """
    if size >= len(schmidt):
        return size
    whole = int(np.count_nonzero(schmidt >= _EQUAL * schmidt[size - 1]))
    return whole if whole <= 1.25 * size else size


class TangentCoordinates:
    """H - E_0 and the spin operators in the coordinates X_n, strung into one vector.

    Single precision serves: its errors, 1e-6 of the energy scale, are far below any eta.
    """

    def __init__(self, excitation: Excitation, bond_dimension: int) -> None:
        ground, _, _, self.discarded = canonical(excitation.ground, bond_dimension)
        chain, self.excitation = excitation.chain, excitation
        H = mpo.shifted(chain.mpo, mpo.matrix_element(ground, chain.mpo, ground).real)
        A = _padded_basis(ground, bond_dimension)
        B = _padded_basis(canonical(ground.mirrored()).state, bond_dimension)
        self.dtype = np.dtype(np.float32 if chain.is_real else np.complex64)

        def single(tensors: list[Tensor]) -> list[Tensor]:
            return [np.ascontiguousarray(tensor, self.dtype) for tensor in tensors]

        self._left = single(mpo.environments(A, H, A))
        self._right = single(mpo.environments(B, mpo.mirrored(H), B))[-2::-1]
        self._W, self._W_mirrored = single(H), single(mpo.mirrored(H))[::-1]
        self._A, self._B_mirrored = single(A), single(B)[::-1]
        self._A_mirrored = [flipped(tensor) for tensor in self._A]
        self._B = [flipped(tensor) for tensor in self._B_mirrored]
        self._operated_A = [
            mpo.operate(W, mpo.attach(left, tensor))
            for W, left, tensor in zip(self._W, self._left, self._A, strict=False)
        ]
        # The ground state, with site n as its centre.
        lefts = partial_overlaps(A, ground.tensors)
        rights = partial_overlaps(B, ground.mirrored().tensors)[-2::-1]
        self._centres = single(
            [
                np.tensordot(left, tensor, 1) @ right.T
                for left, tensor, right in zip(lefts, ground.tensors, rights, strict=False)
            ]
        )
        self._probes = single(
            [
                (local[:, None] @ centre).reshape(len(local), centre.size).conj()
                for local, centre in zip(excitation.operators, self._centres, strict=True)
            ]
        )
        self._slices = list(pairwise([0, *accumulate(centre.size for centre in self._centres)]))
        self.bond_dimension = max(len(tensor) for tensor in A + B)
        self.is_complete = any(_spans(A[:n]) and _spans(B[: len(B) - 1 - n]) for n in range(len(A)))

    def poles(self, eta: float) -> Poles:
        """The excitation's spectrum, with as many Lanczos steps as the width `eta` resolves."""
        start = self._source()
        norm = float(np.linalg.norm(start))
        poles = Poles.join([], len(self.excitation.readout))
        if not norm:
            return poles
        alphas: list[float] = []
        betas: list[float] = []
        overlaps: list[Tensor] = []

        def current() -> Poles:
            energy, U = eigh_tridiagonal(np.array(alphas), np.array(betas[:-1]))
            amplitudes = self.excitation.readout @ np.transpose(overlaps)
            return Poles(energy, amplitudes.real @ U * (norm * U[0]))

        look = stride = max(10, round(0.5 / eta))
        for vector, alpha, beta in islice(lanczos(self.apply, start), _MOST_STRIDES * stride):
            alphas.append(alpha)
            betas.append(beta)
            overlaps.append(self._overlaps(vector))
            if len(alphas) == look:
                look += max(stride, look // 8)
                previous, poles = poles, current()
                if poles.distance(previous, eta) < _LANCZOS_CONVERGED:
                    return poles
        return current()

    def apply(self, vector: Tensor) -> Tensor:
        """(H - E_0) vector, projected on the space, in one pass from each end."""
        X, result = self._unpack(vector), np.empty_like(vector)
        Y, last = self._unpack(result), len(X) - 1
        # Rounding errors along the A_n would grow from one Lanczos step to the next.
        for n in range(last):
            self._fix_gauge(n, X[n])
        # `passed` is the environment of the terms whose X lies behind the current site.
        passed = np.zeros((1, 1, 1), self.dtype)
        for n, W in enumerate(self._W):
            attached = mpo.attach(self._left[n], X[n])
            attached += mpo.attach(passed, self._B[n])
            operated = mpo.operate(W, attached)
            Y[n][:] = mpo.close_right(operated, self._right[n]).reshape(Y[n].shape)
            passed = mpo.close_left(operated, self._A[n], W.shape[1])
        passed = np.zeros((1, 1, 1), self.dtype)
        for n in range(last, 0, -1):
            W = self._W_mirrored[n]
            attached = mpo.attach(self._right[n], flipped(X[n]))
            attached += mpo.attach(passed, self._A_mirrored[n])
            passed = mpo.close_left(mpo.operate(W, attached), self._B_mirrored[n], W.shape[1])
            Y[n - 1] += mpo.close_right(self._operated_A[n - 1], passed).reshape(Y[n - 1].shape)
            self._fix_gauge(n - 1, Y[n - 1])
        return result

    def _source(self) -> Tensor:
        """The coordinates of the ket: the part of each X_n along A_n moves on to the right."""
        vector = np.empty(self._slices[-1][1], self.dtype)
        X, carry = self._unpack(vector), np.zeros((1, 1))
        for n, operator in enumerate(self.excitation.source_operators):
            X[n][:] = operator @ self._centres[n] + np.tensordot(carry, self._B[n], 1)
            if n < len(X) - 1:
                carry = self._fix_gauge(n, X[n])
        return vector

    def _overlaps(self, vector: Tensor) -> Tensor:
        """<0| O_i^+ |vector> for every spin. An X to the left of the spin gives nothing."""
        X, found = self._unpack(vector), []
        carry = np.zeros((1, 1), self.dtype)
        for n in reversed(range(len(X))):
            total = X[n] + (self._A[n].reshape(-1, len(carry)) @ carry).reshape(X[n].shape)
            found.append(self._probes[n] @ total.ravel())
            carry = total.reshape(len(total), -1) @ self._B[n].reshape(len(self._B[n]), -1).conj().T
        return np.concatenate(found[::-1])

    def _fix_gauge(self, n: int, X: Tensor) -> Tensor:
        """Remove from X, in place, its part A_n R, and return R."""
        A, matrix = self._A[n].reshape(-1, self._A[n].shape[2]), X.reshape(-1, X.shape[2])
        along = A.conj().T @ matrix
        matrix -= A @ along
        return along

    def _unpack(self, vector: Tensor) -> list[Tensor]:
        pairs = zip(self._slices, self._centres, strict=True)
        return [vector[start:stop].reshape(centre.shape) for (start, stop), centre in pairs]


def _padded_basis(ground: MPS, size: int) -> list[Tensor]:
    """Left-orthonormal tensors that hold the right-canonical `ground`.

    Where it has fewer than `size` Schmidt states, as a product state has, the basis is filled up
    with excitations of the latest sites. Without them, a larger bond dimension would change
    nothing, and a poor space would pass for a converged one.
    """
    tensors: list[Tensor] = []
    priority: Tensor = np.ones(1)
    bond, carry = ground.bonds[0], np.ones((1, 1))
    for tensor, charges in zip(ground.tensors, ground.charges, strict=True):
        matrix = np.tensordot(carry, tensor, 1).reshape(-1, tensor.shape[2])
        filler = np.diag(np.repeat(1e-6 * priority, len(charges)))
        most = 1 if len(tensors) == len(ground.tensors) - 1 else size
        basis = dominant_basis(np.hstack([matrix, filler]), fused(bond, charges), most, -1.0)
        tensors.append(basis.vectors.reshape(len(bond), len(charges), -1))
        carry = basis.vectors.conj().T @ matrix
        bond, priority = basis.charges, basis.probabilities ** (1 / 16)
    return tensors


def _spans(tensors: list[Tensor]) -> bool:
    """Whether orthonormal tensors keep every state of their sites."""
    return all(left * levels == right for left, levels, right in map(np.shape, tensors))
