"""The cores and memory that this process may use."""

import os
from pathlib import Path

import psutil

from spinmodel.errors import InputError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


_BYTES_PER_POINT = 160  # values and errors, their working copies, and the columns of a long table


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_memory() -> int:
    """Bytes of physical memory, or the container's limit if that is lower."""
    limits = [int(psutil.virtual_memory().total)]
    for path in map(Path, _CGROUP_LIMITS):
        try:
            limits.append(int(path.read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def format_bytes(count: float) -> str:
    count = min(count, 1e300)  # a Hilbert space's size can be an integer beyond any float
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def check_grid(spectra: int, energies: int) -> None:
    """Refuse a result of `spectra` (temperatures times q) curves that memory cannot hold."""
    needed = spectra * energies * _BYTES_PER_POINT
    if needed > usable_memory():
        raise InputError(
            f"a grid of {spectra:,} (kT, q) pairs and {energies:,} energies needs about "
            f"{format_bytes(needed)} of memory, and there is {format_bytes(usable_memory())}. "
            "Ask for fewer energies (--omega), wave vectors (--q) or temperatures."
        )
