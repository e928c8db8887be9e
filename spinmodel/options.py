"""What an engine is given besides the problem, and what it says that the work will cost."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from numpy.typing import NDArray
from pydantic import Field

from spinmodel.files.schema import Schema
from spinmodel.machine import usable_cores

Arrays = dict[str, NDArray[Any]]


class Options(Schema):
    """An engine's typed options. Subclass it with one pydantic field per option."""


class StochasticOptions(Options):
    """The options behind `--samples` and `--seed`."""

    samples: Annotated[int, Field(ge=2)] = 2048
    seed: Annotated[int, Field(ge=0)] = 0


@dataclass(frozen=True)
class Context:
    """What an engine may use while it runs. None of it changes the result.

    `progress(fraction)` reports the share of the work done. `remember(key, compute)` returns the
    arrays that `compute()` gave earlier for the same JSON `key`, if a cache has them: the way to
    share a ground state between engines.
    """

    threads: int = field(default_factory=usable_cores)
    progress: Callable[[float], None] = lambda fraction: None
    remember: Callable[[Any, Callable[[], Arrays]], Arrays] = lambda key, compute: compute()

    def silent(self) -> "Context":
        """For a part of the work, whose progress is not that of the whole."""
        return replace(self, progress=lambda fraction: None)


@dataclass(frozen=True)
class Cost:
    """Estimates of the `seconds` on one core, and of the peak `bytes`."""

    seconds: float
    bytes: float
