"""Elementary functions of lanes, by Taylor series on a reduced range, good to float32."""

import math
from typing import Any

from spinmodel.simd.compiled import inline
from spinmodel.simd.lanes import (
    exponent,
    floor,
    if_less,
    make_complex,
    power_of_two,
    splat,
)

Lanes = Any  # a real or complex value of `lanes`; it exists only in compiled code

_LN2 = math.log(2)


@inline
def complex_zero() -> Lanes:
    return make_complex(splat(0), splat(0))


@inline
def abs2(z: Lanes) -> Lanes:
    return z.real * z.real + z.imag * z.imag


@inline
def cos_and_sinc(x2: Lanes) -> tuple[Lanes, Lanes]:
    """cos x and sin(x) / x from x^2. The error is x^8 / 40320: 2e-8 at x = 0.4, 2e-5 at x = 1."""
    cos = 1 + x2 * (-1 / 2 + x2 * (1 / 24 + x2 * (-1 / 720)))
    return cos, 1 + x2 * (-1 / 6 + x2 * (1 / 120 + x2 * (-1 / 5040)))


@inline
def phase(u: Lanes) -> Lanes:
    """exp(2 pi i (u - 1/2)) for u in (0, 1), as the eighth power of a small rotation."""
    x = (u - 0.5) * (math.pi / 4)
    cos, sinc = cos_and_sinc(x * x)
    z = make_complex(cos, x * sinc)
    for _ in range(3):
        z = z * z
    return z


@inline
def exp_minus(x: Lanes) -> Lanes:
    """exp(-x) for x >= 0; it stops at exp(-80)."""
    x = if_less(x, 80, x, 80)
    n = floor(0.5 - x * (1 / _LN2))
    r = -x - n * _LN2
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * power_of_two(n)


@inline
def log(x: Lanes) -> Lanes:
    """The natural logarithm of a positive x, from 2 artanh((m - 1) / (m + 1)) with m near 1."""
    n = exponent(x * math.sqrt(2))
    m = x * power_of_two(-n)
    r = (m - 1) / (m + 1)
    r2 = r * r
    return n * _LN2 + r * (2 + r2 * (2 / 3 + r2 * (2 / 5 + r2 * (2 / 7))))
