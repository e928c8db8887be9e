"""The compiled loop that adds lines to a histogram, four temperatures at a time."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from spinmodel.arrays import Floats
from spinmodel.measurement.lines import cubic_shares
from spinmodel.simd.compiled import inline, kernel

WIDTH = 4
"""The number of temperatures is padded to a multiple of this."""
FORBIDDEN = 1e-22
"""The square of a matrix element that a selection rule forbids comes out below this."""

_TILE = 32
_cubic_shares = inline(cubic_shares)


@intrinsic
def _add_scaled(_: Any, target: Any, at: Any, factor: Any, source: Any, start: Any) -> Any:
    """target.flat[at : at + WIDTH] += factor * source.flat[start : start + WIDTH].

    It is written as vector instructions because a loop this short spends its time on overhead.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), WIDTH)

        def address(array: int) -> Any:
            data = context.make_array(signature.args[array])(
                context, builder, arguments[array]
            ).data
            return builder.bitcast(builder.gep(data, [arguments[array + 1]]), vector.as_pointer())

        spread = vector([0.0] * WIDTH)
        for lane in range(WIDTH):
            spread = builder.insert_element(spread, arguments[2], ir.IntType(32)(lane))
        old, added = (builder.load(address(array), align=8) for array in (0, 3))
        builder.store(builder.fadd(old, builder.fmul(spread, added)), address(0), align=8)
        return context.get_dummy_value()

    return types.void(target, types.int64, types.float64, source, types.int64), generate


@kernel()
def add_to_bins(
    bins: Floats, strength: Floats, initial: Floats, final: Floats, populations: Floats
) -> None:
    """Share strength[n, m] populations[n] among the four rows nearest to final[m] - initial[n].

    Neighbouring levels fill neighbouring rows, so a tile of final levels stays in the cache.
    """
    stride = bins.shape[1]
    for tile in range(0, len(final), _TILE):
        for n in range(len(initial)):
            for m in range(tile, min(tile + _TILE, len(final))):
                s = strength[n, m]
                if abs(s) < FORBIDDEN:
                    continue
                place = final[m] - initial[n]
                below = np.int64(place)
                shares = _cubic_shares(place - below)
                for t in range(0, stride, WIDTH):
                    for node in range(4):
                        at = (below - 1 + node) * stride + t
                        _add_scaled(bins, at, s * shares[node], populations, n * stride + t)
