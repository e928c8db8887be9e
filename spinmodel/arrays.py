"""Array types, and the read-only containers that make models and spectra immutable."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating]
Complexes = NDArray[np.complexfloating]
Ints = NDArray[np.integer]


def read_only(values: ArrayLike, dtype: type = float) -> NDArray[Any]:
    """A copy of `values` that cannot be written to."""
    array: NDArray[Any] = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array


class FrozenDict(dict[str, Any]):
    """A dict that cannot be changed. Unlike a mapping proxy, it travels between processes."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("this mapping is read-only; copy it with dict(...)")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return FrozenDict, (dict(self),)


def frozen(data: Any) -> Any:
    """JSON-like data as nested FrozenDicts and tuples of plain Python values."""
    if type(data) in (str, float, int, bool):
        return data
    if isinstance(data, Mapping):
        return FrozenDict({key: frozen(value) for key, value in data.items()})
    if isinstance(data, np.ndarray | np.generic):
        return frozen(data.tolist())
    if isinstance(data, list | tuple):
        return tuple(frozen(item) for item in data)
    return data


def sphere_points(count: int) -> Floats:
    """`count` unit vectors that cover the sphere evenly, along a Fibonacci spiral."""
    index = np.arange(count)
    z, angle = 1 - (2 * index + 1) / count, np.pi * (3 - np.sqrt(5)) * index
    radius = np.sqrt(1 - z**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
