"""Compiled sparse products on eight single-precision vectors at once, one in each SIMD lane.

A bundle of vectors is an array (size, LANES). A complex vector is a real one of twice the length,
with real and imaginary parts in turn, whose dot product is the real part of the complex one.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray
from scipy import sparse

from references.exact.blocks.product_space import Sparse
from spinmodel.simd.compiled import cached

LANES = 8
# Rows are padded to a multiple of this many entries, whose products do not wait for each other.
_GROUP = 4

Singles = NDArray[np.float32]
Packed = tuple[NDArray[np.uint32], NDArray[np.uint32], Singles]
"""The row starts, columns and values of a real CSR matrix."""


def pack_matrix(matrix: Sparse, as_complex: bool) -> Packed:
    if as_complex:
        matrix = sparse.kron(matrix.real, np.eye(2), "csr") + sparse.kron(
            matrix.imag, np.array([[0, -1], [1, 0]]), "csr"
        )
    rows = sparse.csr_array(matrix, dtype=np.float32, copy=True)
    rows.eliminate_zeros()
    lengths = np.diff(rows.indptr)
    starts = np.r_[0, np.cumsum(lengths + -lengths % _GROUP)]
    places = np.arange(rows.nnz) + np.repeat((starts - rows.indptr)[:-1], lengths)
    columns, values = np.zeros(starts[-1], np.uint32), np.zeros(starts[-1], np.float32)
    columns[places], values[places] = rows.indices, rows.data
    return starts.astype(np.uint32), columns, values


def pack_vectors(columns: NDArray[Any], as_complex: bool) -> Singles:
    """A bundle from up to LANES columns; the lanes left over are zero."""
    if as_complex:
        columns = np.stack([columns.real, columns.imag], axis=1).reshape(-1, columns.shape[1])
    bundle = np.zeros((len(columns), LANES), np.float32)
    bundle[:, : columns.shape[1]] = columns
    return bundle


@intrinsic
def _row_product(_: Any, start: Any, stop: Any, columns: Any, values: Any, x: Any) -> Any:
    """sum_e values[e] x[columns[e], :] for start <= e < stop, as a tuple.

    It is written as vector instructions because numba unrolls so short a loop into scalar ones.
    """
    result = types.UniTuple(types.float32, LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, index = ir.VectorType(ir.FloatType(), LANES), ir.IntType(64)
        first, last = (builder.zext(bound, index) for bound in arguments[:2])
        column_data, value_data, x_data = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[2:], arguments[2:], strict=True)
        )
        rows = builder.bitcast(x_data, vector.as_pointer())
        zero, everywhere = vector([0.0] * LANES), ir.VectorType(ir.IntType(32), LANES)([0] * LANES)

        def term(entry: Any) -> Any:
            column = builder.zext(builder.load(builder.gep(column_data, [entry])), index)
            value = builder.load(builder.gep(value_data, [entry]))
            spread = builder.insert_element(zero, value, index(0))
            row = builder.load(builder.gep(rows, [column]), align=4)
            return builder.fmul(builder.shuffle_vector(spread, zero, everywhere), row)

        total = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range_slice(builder, first, last, index(_GROUP)) as (entry, _):
            terms = [term(builder.add(entry, index(i))) for i in range(_GROUP)]
            builder.store(reduce(builder.fadd, [*terms, builder.load(total)]), total)
        lanes = [builder.extract_element(builder.load(total), index(i)) for i in range(LANES)]
        return context.make_tuple(builder, result, lanes)

    return result(types.uint32, types.uint32, columns, values, x), generate


@cached
@njit(nogil=True)
def multiply(matrix: Packed, bundles: Singles, out: Singles) -> None:
    """out[lane, a] = matrix @ bundles[a, :, lane], for bundles (n, size, LANES)."""
    starts, columns, values = matrix
    for a in range(len(bundles)):
        x = bundles[a]
        for row in range(len(starts) - 1):
            product = _row_product(starts[row], starts[row + 1], columns, values, x)
            for lane in range(LANES):
                out[lane, a, row] = product[lane]


@cached
@njit(nogil=True)
def recur(doubled: Packed, start: Singles, out: Singles) -> None:
    """out[lane, a] = T_a(X) start[:, lane], by T_(a+1) = 2 X T_a - T_(a-1) with `doubled` = 2 X."""
    starts, columns, values = doubled
    now, other = start.copy(), np.zeros_like(start)
    for a in range(out.shape[1]):
        factor = np.float32(1 if a else 0.5)
        for row in range(len(start)):
            product = _row_product(starts[row], starts[row + 1], columns, values, now)
            for lane in range(LANES):
                out[lane, a, row] = now[row, lane]
                other[row, lane] = factor * product[lane] - other[row, lane]
        now, other = other, now
