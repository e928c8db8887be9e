"""Lanes from and to an ordinary complex64 array, which has real and imaginary parts in turn."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spinmodel.simd.lanes import COMPLEX, LANES

_PAIRS = ir.VectorType(ir.FloatType(), 2 * LANES)
_WORD = ir.IntType(32)
_CACHE_LINE = 8  # complex numbers


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]])


def _places(places: Any) -> Any:
    return ir.VectorType(_WORD, len(places))(list(places))


@intrinsic
def load_run(typing: Any, array: Any, start: Any) -> Any:
    """array[start : start + LANES], with no bounds check."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, args), _PAIRS.as_pointer())
        pairs = builder.load(pointer, align=4, typ=_PAIRS)
        parts = [
            builder.shuffle_vector(pairs, pairs, _places(range(n, 2 * LANES, 2))) for n in (0, 1)
        ]
        return cgutils.make_anonymous_struct(builder, parts)

    return COMPLEX(array, types.intp), lower


@intrinsic
def store_run(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """array[start : start + LANES] = value, with no bounds check."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = builder.bitcast(_address(context, builder, signature, args), _PAIRS.as_pointer())
        real, imag = (builder.extract_value(args[2], part) for part in (0, 1))
        in_turn = _places([lane + part * LANES for lane in range(LANES) for part in (0, 1)])
        builder.store(builder.shuffle_vector(real, imag, in_turn), pointer, align=4)

    return types.none(array, types.intp, COMPLEX), lower


@intrinsic
def prefetch_run(typing: Any, array: Any, start: Any) -> Any:
    """Start to bring array[start : start + LANES] into the cache."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _WORD, _WORD, _WORD])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        first = _address(context, builder, signature, args)
        for offset in range(0, LANES, _CACHE_LINE):
            line = builder.bitcast(builder.gep(first, [_WORD(offset)]), cgutils.voidptr_t)
            builder.call(prefetch, [line, _WORD(0), _WORD(3), _WORD(1)])  # to read, as data

    return types.none(array, types.intp), lower
