"""The decorators that compile the kernels."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

from spinmodel.files.atomic import locked
from spinmodel.simd.pieces import register_piece


@cache
def _revision(folder: Path) -> str:
    """A digest of a folder of kernels, and of the vector numbers that they use."""
    paths = [*sorted(folder.glob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A piece of a kernel. It cannot allocate: counting references would dominate its cost."""
    register_piece(function)
    return function


def kernel(*, allocates: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """An entry point that releases the GIL and whose machine code is cached on disk."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        # numba only notices edits to a function's own file. Its cache is named after the function,
        # so this makes an edit to any file of the folder recompile the kernels that inline it.
        function.__qualname__ += f"_{_revision(Path(function.__code__.co_filename).parent)}"
        options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
        return cached(njit(_nrt=allocates, no_cfunc_wrapper=True, **options)(function))

    return decorate


class _ForgivingCache(FunctionCache):
    """A damaged or unwritable cache costs a compilation, and no more."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # damage shows up as almost any error of pickle or LLVM
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, data)


def cached(compiled: Any) -> Any:
    """A function of `njit`, with its machine code kept on disk if there is anywhere to keep it."""
    with suppress(RuntimeError):  # neither the package's folder nor the user's cache is writable
        compiled._cache = _ForgivingCache(compiled.py_func)
        lock = Path(compiled._cache.cache_path, f"{compiled.__module__}.{compiled.__name__}.lock")
        compiled.compile = partial(_one_at_a_time, compiled.compile, lock)
    return compiled


def _one_at_a_time(compile_or_load: Callable[[Any], Any], lock: Path, signature: Any) -> Any:
    """Of the processes that need a kernel at once, one compiles it and the others load it."""
    with suppress(OSError):
        lock.mkdir(exist_ok=True)
    with locked(lock):
        return compile_or_load(signature)
