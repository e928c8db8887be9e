"""The pieces that kernels are made of."""

import numpy as np
from numba import njit

from spinmodel.simd.compiled import inline


@inline
def top_bits(bits: np.uint64, count: int):
    return bits >> np.uint64(64 - count)


def test_unsigned_bits_stay_unsigned():
    @njit
    def both(bits, count):
        return top_bits(bits, 4), top_bits(bits, count)

    assert both(np.uint64(0xF3 << 56), np.uint32(8)) == (0xF, 0xF3)
