"""Functions that are only ever part of a kernel, and so need no machine code of their own.

`njit` would optimise each piece and generate its code, again inside every piece that calls it, and
again for each kind of integer that it is called with. That doubles the time of a compilation.
"""

import inspect
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable


class _Unfinished(JITCodeLibrary):
    """LLVM's intermediate code, which the kernel that links it will optimise and translate.

    Should numba rename these methods, compiling takes longer and gives the same results.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def register_piece(function: Callable[..., Any]) -> None:
    """Let compiled code call `function`, with positional arguments. An `int` becomes an int64."""
    parameters = inspect.signature(function).parameters.values()

    @wraps(function)
    def signature(*kinds: Any) -> Any:
        widened = (
            types.int64 if parameter.annotation is int and isinstance(kind, types.Integer) else kind
            for kind, parameter in zip(kinds, parameters, strict=True)
        )
        return _translated(function, tuple(widened)).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        piece = _translated(function, signature.args)
        context.add_linking_libs([piece.library])
        return context.call_internal(builder, piece.fndesc, signature, arguments)

    type_callable(function)(lambda context: signature)
    lower_builtin(function, types.VarArg(types.Any))(call)


@cache
def _translated(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    flags = Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.forceinline, flags.nrt = True, False
    flags.error_model, flags.fastmath = "numpy", FastMathOptions({"contract"})
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Unfinished(target.codegen(), function.__qualname__)
    return compile_extra(typing, target, function, kinds, None, flags, {}, library=library)
