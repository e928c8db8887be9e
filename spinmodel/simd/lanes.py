"""SIMD numbers for numba: one value holds the same variable of LANES independent replicas.

Kernels are written as ordinary real and complex arithmetic on these values, and compile to
vector instructions whatever the model, with no reliance on a loop vectoriser. In memory, a row of
a (rows, LANES) float32 array is a real value and a row of a (rows, 2, LANES) array a complex one.
"""

import ctypes
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)
from numpy.typing import NDArray

LANES = 16

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)
_FAST = ("contract", "reassoc", "nsz")


def lane_array(*shape: int, dtype: type = np.float32) -> NDArray[Any]:
    """Zeros of the shape (*shape, LANES), aligned so that no row straddles a cache line."""
    raw = np.zeros(math.prod(shape) * LANES * 4 + 64, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(raw.data))  # `raw.ctypes` is far slower
    return np.ndarray((*shape, LANES), dtype, raw, offset=-address % 64)


class RealLanes(types.Type):
    pass


class ComplexLanes(types.Type):
    pass


REAL, COMPLEX = RealLanes("RealLanes"), ComplexLanes("ComplexLanes")


@register_model(RealLanes)
class _RealModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


@register_model(ComplexLanes)
class _ComplexModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("real", REAL), ("imag", REAL)])


make_attribute_wrapper(ComplexLanes, "real", "real")
make_attribute_wrapper(ComplexLanes, "imag", "imag")


def _is_complex(kind: Any) -> bool:
    return isinstance(kind, ComplexLanes | types.Complex)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """A value's real and, if it has one, imaginary vector. A scalar fills every lane."""
    if _is_complex(kind):
        part = REAL if kind == COMPLEX else kind.underlying_float
        return [_parts(context, builder, part, builder.extract_value(value, i))[0] for i in (0, 1)]
    if kind == REAL:
        return [value]
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
    return [builder.shuffle_vector(first, first, _WORDS(None))]


def _packed(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _add(b: Any, x: list[Any], y: list[Any]) -> list[Any]:
    return (
        [b.fadd(p, q, flags=_FAST) for p, q in zip(x, y, strict=False)] + x[len(y) :] + y[len(x) :]
    )


def _negate(b: Any, x: list[Any]) -> list[Any]:
    return [b.fneg(part, flags=_FAST) for part in x]


def _multiply(b: Any, x: list[Any], y: list[Any]) -> list[Any]:
    terms = [b.fmul(p, q, flags=_FAST) for p in x for q in y]
    if len(terms) < 4:
        return terms
    return [b.fsub(terms[0], terms[3], flags=_FAST), b.fadd(terms[1], terms[2], flags=_FAST)]


def _divide(b: Any, x: list[Any], y: list[Any]) -> list[Any]:
    (divisor,) = y
    return [b.fdiv(part, divisor) for part in x]


def _lowering(rule: Callable[..., list[Any]]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [_parts(context, builder, *pair) for pair in zip(signature.args, args, strict=True)]
        return _packed(builder, rule(builder, *parts))

    return lower


def _arithmetic_type(*kinds: Any) -> Any:
    numbers = all(isinstance(kind, RealLanes | ComplexLanes | types.Number) for kind in kinds)
    if numbers and (REAL in kinds or COMPLEX in kinds):
        return COMPLEX if any(map(_is_complex, kinds)) else REAL
    return None


def _define_operators() -> None:
    rules: dict[tuple[Any, Any], Callable[..., list[Any]]] = {
        (operator.add, operator.iadd): _add,
        (operator.sub, operator.isub): lambda b, x, y: _add(b, x, _negate(b, y)),
        (operator.mul, operator.imul): _multiply,
        (operator.truediv, operator.itruediv): _divide,
    }
    kinds = (RealLanes, ComplexLanes, types.Number)
    for operators, rule in rules.items():
        for op in operators:
            type_callable(op)(lambda context: lambda a, b: _arithmetic_type(a, b))
            for pair in list(itertools.product(kinds, kinds))[:-1]:
                lower_builtin(op, *pair)(_lowering(rule))
    type_callable(operator.neg)(lambda context: lambda x: _arithmetic_type(x))
    for kind in kinds[:2]:
        lower_builtin(operator.neg, kind)(_lowering(_negate))


_define_operators()


def _unary(result: Any, rule: Callable[..., list[Any]]) -> Any:
    return intrinsic(lambda typing, x: (result(x), _lowering(rule)))


def _binary(result: Any, rule: Callable[..., list[Any]]) -> Any:
    return intrinsic(lambda typing, x, y: (result(x, y), _lowering(rule)))


def _llvm(name: str) -> Callable[..., list[Any]]:
    def rule(builder: Any, *args: list[Any]) -> list[Any]:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(args))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
        return [builder.call(function, [parts[0] for parts in args])]

    return rule


def _words(value: int) -> Any:
    return _WORDS([value] * LANES)


def _exponent(b: Any, x: list[Any]) -> list[Any]:
    return [b.sitofp(b.sub(b.lshr(b.bitcast(x[0], _WORDS), _words(23)), _words(127)), _FLOATS)]


def _power_of_two(b: Any, n: list[Any]) -> list[Any]:
    return [b.bitcast(b.shl(b.add(b.fptosi(n[0], _WORDS), _words(127)), _words(23)), _FLOATS)]


splat = _unary(REAL, lambda b, x: x)
make_complex = _binary(COMPLEX, lambda b, x, y: x + y)
conj = _unary(COMPLEX, lambda b, z: z[:1] + _negate(b, z[1:]))
sqrt = _unary(REAL, _llvm("sqrt"))
floor = _unary(REAL, _llvm("floor"))
copysign = _binary(REAL, _llvm("copysign"))
exponent = _unary(REAL, _exponent)  # floor(log2 x) of a positive x
power_of_two = _unary(REAL, _power_of_two)  # 2^n of a whole n from -126 to 127


@intrinsic
def if_less(typing: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where x < y, and `otherwise` in the rest."""

    def rule(b: Any, x: Any, y: Any, then: Any, otherwise: Any) -> list[Any]:
        mask = b.fcmp_ordered("<", x[0], y[0])
        return [b.select(mask, p, q) for p, q in zip(then, otherwise, strict=True)]

    return (COMPLEX if _is_complex(then) else REAL)(x, y, then, otherwise), _lowering(rule)


def _rows(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Pointers to the vectors of row args[1] of the array args[0]."""
    count = signature.args[0].ndim - 1
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    first = builder.mul(row, row.type(count * LANES))
    starts = [builder.add(first, row.type(part * LANES)) for part in range(count)]
    return [builder.bitcast(builder.gep(data, [s]), _FLOATS.as_pointer()) for s in starts]


def _row_type(array: Any) -> Any:
    if array.layout != "C" or array.dtype.bitwidth != 32:
        raise TypeError(f"lanes live in contiguous 32-bit arrays, not in {array}")
    return {2: REAL, 3: COMPLEX}[array.ndim]


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """array[row], with no bounds check."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _rows(context, builder, signature, args)
        return _packed(builder, [builder.load(p, align=4, typ=_FLOATS) for p in pointers])

    return _row_type(array)(array, row), lower


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """array[row] = value, with no bounds check."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        parts = _parts(context, builder, signature.args[2], args[2])
        for pointer, part in zip(_rows(context, builder, signature, args), parts, strict=True):
            builder.store(part, pointer, align=4)

    return types.none(array, row, _row_type(array)), lower


@intrinsic
def uniform(typing: Any, state: Any) -> Any:
    """A number in (0, 1) per lane, from Blackman and Vigna's xoshiro128+; `state` is (4, LANES)."""

    def lower(context: Any, b: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(state)(context, b, args[0]).data
        first = b.bitcast(data, _WORDS.as_pointer())
        pointers = [b.gep(first, [ir.IntType(32)(i)]) for i in range(4)]
        s0, s1, s2, s3 = (b.load(pointer, align=4) for pointer in pointers)
        bits = b.lshr(b.add(s0, s3), _words(9))
        s2, s3 = b.xor(s2, s0), b.xor(s3, s1)
        rotated = b.or_(b.shl(s3, _words(11)), b.lshr(s3, _words(21)))
        after = (b.xor(s0, s3), b.xor(s1, s2), b.xor(s2, b.shl(s1, _words(9))), rotated)
        for pointer, word in zip(pointers, after, strict=True):
            b.store(word, pointer, align=4)
        centred = b.fadd(b.sitofp(bits, _FLOATS), _FLOATS([0.5] * LANES))
        return b.fmul(centred, _FLOATS([2.0**-23] * LANES))

    return REAL(state), lower
