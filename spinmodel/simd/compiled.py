"""The decorators that compile the kernels."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit


@cache
def _revision(folder: Path) -> str:
    """A digest of a folder of kernels, and of the vector numbers that they use."""
    paths = [*sorted(folder.glob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A piece of a kernel. It cannot allocate: counting references would dominate its cost."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return njit(forceinline=True, error_model="numpy", fastmath={"contract"}, **options)(function)


def kernel(*, allocates: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """An entry point that releases the GIL and whose machine code is cached on disk."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        # numba only notices edits to a function's own file. Its cache is named after the function,
        # so this makes an edit to any file of the folder recompile the kernels that inline it.
        function.__qualname__ += f"_{_revision(Path(function.__code__.co_filename).parent)}"
        options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
        try:
            return njit(cache=True, _nrt=allocates, **options)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache is writable
            return njit(_nrt=allocates, **options)(function)

    return decorate
