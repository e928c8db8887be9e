"""A gate on two neighbouring sites of a matrix product state, compiled, one charge at a time.

A block of a tensor is named by the places of its rows and its columns in the flattened tensor: its
entry (i, j) lies at rows[i] * stride + columns[j].
"""

import numpy as np
from numba import njit

from references.dmrg.tensors.mps import Tensor
from spinmodel.arrays import Floats, Ints
from spinmodel.simd.compiled import kernel

Charges = tuple[Ints, Ints, Ints, Ints]
"""Those of the indices (left, s, t, right) of two sites. The last are negated, so that all four add
up to zero."""

# Part of a kernel. Unlike an `inline` one, it may allocate.
_piece = njit(
    no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy", fastmath={"contract"}
)


@kernel(allocates=True)
def joined(first: Tensor, second: Tensor, middle: Ints, charges: Charges) -> Tensor:
    """The two sites as one flat tensor (left, s, t, right). `middle` is the bond between them."""
    left, s, t, right = charges
    width, nothing = len(t) * len(right), np.zeros(1, np.int64)
    pair = np.zeros(len(left) * len(s) * width, np.complex128)
    for Q in range(middle.min(), middle.max() + 1):
        rows, columns = _places(left, s, Q), _places(t, right, -Q)
        inner = _places(middle, nothing, Q)
        if len(rows) and len(inner) and len(columns):
            A = _block(first, rows, len(middle), inner)
            _put(pair, rows, width, columns, A @ _block(second, inner, width, columns))
    return pair


@kernel(allocates=True)
def apply_gate(gate: Tensor, pair: Tensor, charges: Charges) -> None:
    """The flat `gate` (s t, s t) acts in place on the result of `joined`."""
    left, s, t, right = charges
    n_levels = len(s) * len(t)
    for Q in range(s.min() + t.min(), s.max() + t.max() + 1):
        levels, ends = _places(s, t, Q), _places(left, right, -Q)
        if len(levels) and len(ends):
            for k in range(len(ends)):  # from places in (left, right) to places in the pair
                ends[k] += ends[k] // len(right) * len(right) * (n_levels - 1)
            within = _block(gate, levels, n_levels, levels)
            before = _block(pair, levels, len(right), ends)
            _put(pair, levels, len(right), ends, within @ before)


@kernel(allocates=True)
def split(
    pair: Tensor, schmidt: Floats, charges: Charges, most: int, cutoff: float, faint: float
) -> tuple[Tensor, Tensor, Ints, Floats, float]:
    """Two flat tensors, the charges and Schmidt values of their bond, and the weight discarded.

    The second holds the leading eigenvectors of rho = M^+ schmidt^2 M, where M is the `pair`: at
    most `most`, and none with a weight below `cutoff`. The first is M projected on those.

    Most of rho's eigenvalues are far too small to keep, so it is first written as R^+ R, leaving
    out what is `faint`. The small matrix R R^+ = U w U^+ then gives the vectors, U^+ R / sqrt(w).
    """
    left, s, t, right = charges
    height, width = len(left) * len(s), len(t) * len(right)
    weights, total, blocks = np.zeros(width), 0.0, []
    count = 0
    for Q in range(left.min() + s.min(), left.max() + s.max() + 1):
        rows, columns = _places(left, s, Q), _places(t, right, -Q)
        if len(rows) == 0 or len(columns) == 0:
            continue
        M = _block(pair, rows, width, columns)
        weighted = np.empty(M.shape, np.complex128)
        for i in range(len(rows)):
            factor = schmidt[rows[i] // len(s)]
            for j in range(len(columns)):
                weighted[i, j] = factor * M[i, j]
        R, trace = _cholesky(_adjoint(weighted) @ weighted, faint)
        total += trace
        if len(R):
            w, U = np.linalg.eigh(R @ _adjoint(R))
            blocks.append((Q, rows, columns, M, _adjoint(U) @ R, count, len(w)))
            for value in w:
                weights[count] = value
                count += 1

    ranks, n_kept = _ranks(weights[:count]), 0
    for k in range(count):
        n_kept += ranks[k] == 0 or (ranks[k] < most and weights[k] > cutoff * total)
    first, second = (
        np.zeros(height * n_kept, np.complex128),
        np.zeros(n_kept * width, np.complex128),
    )
    bond, values, held = np.zeros(n_kept, np.int64), np.zeros(n_kept), 0.0
    for Q, rows, columns, M, vectors, start, size in blocks:
        skipped = 0  # the eigenvalues ascend
        while skipped < size and ranks[start + skipped] >= n_kept:
            skipped += 1
        if skipped == size:
            continue
        B, places = vectors[skipped:], ranks[start + skipped : start + size]
        for k in range(len(B)):
            bond[places[k]], factor = Q, weights[start + skipped + k] ** -0.5
            for j in range(len(columns)):
                B[k, j] *= factor
        A = M @ _adjoint(B)
        for i in range(len(rows)):
            factor = schmidt[rows[i] // len(s)] ** 2
            for k in range(len(B)):
                weight = factor * (A[i, k].real ** 2 + A[i, k].imag ** 2)
                values[places[k]] += weight
                held += weight
        _put(first, rows, n_kept, places, A)
        _put(second, places, width, columns, B)
    factor = held**-0.5
    for k in range(len(first)):
        first[k] *= factor
    for k in range(n_kept):
        values[k] = factor * values[k] ** 0.5
    return first, second, bond, values, abs(1 - held / total)


@_piece
def _cholesky(rho: Tensor, faint: float) -> tuple[Tensor, float]:
    """R with as few rows as leave no entry of rho - R^+ R above `faint`; and the trace of rho."""
    size, trace = len(rho), 0.0
    R, rest = np.empty((size, size), np.complex128), np.zeros(size)
    for j in range(size):
        rest[j] = rho[j, j].real
        trace += rest[j]
    for k in range(size):
        pivot = 0
        for j in range(size):
            pivot = j if rest[j] > rest[pivot] else pivot
        if rest[pivot] <= faint:
            return R[:k], trace
        row, scale = rho[pivot], rest[pivot] ** -0.5
        for earlier in range(k):
            factor = R[earlier, pivot].conjugate()
            for j in range(size):
                row[j] -= factor * R[earlier, j]
        for j in range(size):
            R[k, j] = scale * row[j]
            rest[j] -= R[k, j].real ** 2 + R[k, j].imag ** 2
        rest[pivot] = 0.0
    return R, trace


@_piece
def _ranks(weights: Floats) -> Ints:
    """0 for the largest; of two that are equal, the later comes first."""
    ranks = np.zeros(len(weights), np.int64)
    for i in range(len(weights)):
        for j in range(i):
            ranks[i if weights[j] > weights[i] else j] += 1
    return ranks


@_piece
def _places(first: Ints, second: Ints, charge: int) -> Ints:
    """Where the charges add up to `charge`, among the two indices reshaped into one."""
    found, count = np.zeros(len(first) * len(second) + 1, np.int64), 0
    for i in range(len(first)):
        for j in range(len(second)):
            found[count] = i * len(second) + j
            count += first[i] + second[j] == charge
    return found[:count]


@_piece
def _block(flat: Tensor, rows: Ints, stride: int, columns: Ints) -> Tensor:
    block = np.empty((len(rows), len(columns)), np.complex128)
    for i in range(len(rows)):
        for j in range(len(columns)):
            block[i, j] = flat[np.uint64(rows[i] * stride + columns[j])]
    return block


@_piece
def _put(flat: Tensor, rows: Ints, stride: int, columns: Ints, block: Tensor) -> None:
    for i in range(len(rows)):
        for j in range(len(columns)):
            flat[np.uint64(rows[i] * stride + columns[j])] = block[i, j]


@_piece
def _adjoint(matrix: Tensor) -> Tensor:
    result = np.empty((matrix.shape[1], matrix.shape[0]), np.complex128)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j].conjugate()
    return result
