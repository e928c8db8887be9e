"""The code behind an engine: for the cache's key, and for a worker to compare with its own."""

from dataclasses import dataclass
from typing import Any

from spinbench.registry import FunctionEngine
from spinmodel import Engine
from spinmodel.engine import package_version
from spinmodel.provenance import SourceDigest, our_source, source_of

_OURS = "spinbench"  # stands for all of our engines among the modules
_SCRIPT = "__main__"


@dataclass(frozen=True)
class Origin:
    """The `sources` on disk of an engine's modules, and the `versions` of its back ends.

    `is_complete` is false for an engine whose code is not all in files, or that carries state.
    """

    sources: dict[str, SourceDigest]
    versions: dict[str, str]
    is_complete: bool

    @property
    def key(self) -> list[Any] | None:
        """JSON data that identifies this process's results, or None if nothing does."""
        if not self.is_complete or not all(source.is_running for source in self.sources.values()):
            return None
        return [[source.digest for source in self.sources.values()], self.versions]

    def differences_here(self) -> list[str]:
        """The modules of which this process runs other source.

        A script's class or a closure reaches a worker whole, so it has no file there to compare.
        """
        differing = []
        for module, expected in self.sources.items():
            found = our_source() if module == _OURS else source_of(module)
            if module != _SCRIPT and found not in (None, SourceDigest(expected.digest, True)):
                differing.append(module)
        return differing


def engine_origin(engine: Engine[Any]) -> Origin:
    parts: list[Any] = [base for base in type(engine).__mro__ if issubclass(base, Engine)]
    parts.remove(Engine)
    has_state = bool(set(vars(engine)) - {"name"})
    if isinstance(engine, FunctionEngine):
        parts, has_state = [engine.function], False
    named = [part for part in parts if "<" not in getattr(part, "__qualname__", "<")]
    found = {part.__module__: source_of(part.__module__) for part in named}
    sources = {module: source for module, source in found.items() if source is not None}
    is_in_files = len(named) == len(parts) and len(sources) == len(found)
    if not is_in_files or _SCRIPT in sources:
        sources[_OURS] = our_source()
    versions = {name: package_version(name) for name in ("numpy", "scipy", *engine.backends)}
    return Origin(sources, versions, is_complete=is_in_files and not has_state)
