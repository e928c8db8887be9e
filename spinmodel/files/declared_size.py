"""What can be wrong with an HDF5 file: it is damaged, or declares arrays of a huge shape."""

import faulthandler
import gc
import math
import os
import signal
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import h5py

from spinmodel.errors import InputError
from spinmodel.machine import format_bytes, usable_memory

DAMAGE = (
    OSError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    RuntimeError,
    OverflowError,
    MemoryError,
)
"""What h5py and xarray raise on a damaged file."""

_CPU_SECONDS, _WALL_SECONDS = 1.0, 60  # for one object of a file; and for all of them
_MOST_TEXTS = 10_000


def check_that_reading_ends(path: Path) -> None:
    """Some damage makes the HDF5 library crash, or loop where no signal handler can stop it. So a
    copy of this process first walks through the file, under a timer. Only Linux forks safely."""
    if sys.platform != "linux":
        return
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of threads
            child = os.fork()
    except OSError:
        return
    if child == 0:
        try:
            _walk(path)
        finally:
            os._exit(0)
    with suppress(ChildProcessError):
        ended_by = -os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if ended_by in (
            signal.SIGVTALRM,
            signal.SIGSEGV,
            signal.SIGBUS,
            signal.SIGABRT,
            signal.SIGFPE,
        ):
            raise OSError("the HDF5 library crashes on it, or never finishes reading it")


def _walk(path: Path) -> None:
    """Through every attribute and text. An exception is left for the real reader to meet."""

    def read(name: str, member: h5py.HLObject) -> None:
        signal.setitimer(signal.ITIMER_VIRTUAL, _CPU_SECONDS)
        for key in member.attrs:
            with suppress(*DAMAGE):
                member.attrs[key]
        with suppress(*DAMAGE):
            if member.dtype.hasobject and member.size <= _MOST_TEXTS:
                member[...]

    gc.disable()  # a collection in a large session could outlast the timer
    faulthandler.disable()
    for timer in (signal.SIGVTALRM, signal.SIGALRM):
        signal.signal(timer, signal.SIG_DFL)
    signal.alarm(_WALL_SECONDS)
    signal.setitimer(signal.ITIMER_VIRTUAL, _CPU_SECONDS)
    with h5py.File(path, "r") as file:
        read("/", file)
        file.visititems(read)


def check_declared_size(group: h5py.Group, bytes_per_number: int) -> None:
    """Refuse a `group` whose arrays would not fit in memory, and name the largest."""
    shapes = {
        name: member.shape
        for name, member in group.items()
        if isinstance(member, h5py.Dataset) and member.shape
    }
    needed = bytes_per_number * sum(map(math.prod, shapes.values()))
    if needed > usable_memory():
        largest = max(shapes, key=lambda name: math.prod(shapes[name]))
        raise InputError(
            f"its array {largest!r} declares the shape {' x '.join(map(str, shapes[largest]))}. "
            f"Reading it needs about {format_bytes(needed)} of memory, and there is "
            f"{format_bytes(usable_memory())}. Save a smaller part, or coarser bins."
        )
