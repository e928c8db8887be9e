"""The code behind an engine: for the cache's key, and for a worker to compare with its own."""

import sys
from dataclasses import dataclass
from functools import reduce
from typing import Any

from spinbench.execution.imports import Imports, imports_of
from spinbench.programs.engine import ProgramEngine
from spinmodel import Engine, auditing
from spinmodel.digests import is_ours, last_change
from spinmodel.engine import package_version
from spinmodel.provenance import SourceDigest, our_source, source_of

_OURS = "spinbench"  # stands for all of our engines among the modules
_SCRIPT = "__main__"


@dataclass(frozen=True)
class Origin:
    """The `sources` on disk of an engine's modules, what a plug-in `imports`, and the `versions` of
    its back ends.

    `fingerprint` is the engine's own, or None if that has none or the files do not tell all.
    `changes` are the times at which the user's files last changed.
    """

    sources: dict[str, SourceDigest]
    imports: Imports
    versions: dict[str, str]
    fingerprint: Any
    changes: list[float]

    @property
    def key(self) -> list[Any] | None:
        """JSON data that identifies this process's results, or None if nothing does."""
        sources = [*self.sources.values(), *self.imports.sources.values()]
        if self.fingerprint is None or not all(source.is_running for source in sources):
            return None
        digests = [source.digest for source in sources]
        return [digests, self.imports.installed, self.versions, self.fingerprint]

    def differences_here(self, here: "Origin") -> list[str]:
        """The modules of which this process runs other source.

        A script's class or a closure reaches a worker whole, so it has no file there to compare.
        """
        found = {name: here.sources.get(name) or _source_here(name) for name in self.sources}
        pairs = [(name, found[name], expected) for name, expected in self.sources.items()]
        pairs += [
            (name, here.imports.sources.get(name), x) for name, x in self.imports.sources.items()
        ]
        differing = (
            name
            for name, source, expected in pairs
            if name != _SCRIPT and source not in (None, SourceDigest(expected.digest, True))
        )
        return list(dict.fromkeys(differing))

    def still_holds(self, engine: Engine[Any]) -> bool:
        """Whether nothing was edited since it was taken, even if that was undone."""
        now = engine_origin(engine)
        return self.key is not None and (now.key, now.changes) == (self.key, self.changes)


def _source_here(name: str) -> SourceDigest | None:
    return our_source() if name == _OURS else source_of(name)


def engine_origin(engine: Engine[Any]) -> Origin:
    parts = engine.source_objects()
    named = [part for part in parts if "<" not in getattr(part, "__qualname__", "<")]
    found = {part.__module__: source_of(part.__module__) for part in named}
    sources = {module: source for module, source in found.items() if source is not None}
    is_in_files = all(map(_is_in_its_module, parts)) and len(sources) == len(found)
    if not is_in_files or _SCRIPT in sources:
        sources[_OURS] = our_source()
    imports = imports_of(part.__module__ for part in named if not _is_our_code(part))
    is_known = (
        is_in_files and imports.is_complete and watched_as(engine) not in auditing.reaching_out
    )
    files = engine.watched_files() if isinstance(engine, ProgramEngine) else imports.files
    changes = [last_change(file) for file in files]
    versions = {name: package_version(name) for name in ("numpy", "scipy", *engine.backends)}
    return Origin(sources, imports, versions, engine.fingerprint() if is_known else None, changes)


def is_foreign(engine: Engine[Any]) -> bool:
    """Whether it is a program or a plug-in."""
    return isinstance(engine, ProgramEngine) or watched_as(engine) is not None


def watched_as(engine: Engine[Any]) -> str | None:
    """The name under which a plug-in's doings are noted. Our own engines need no watching."""
    foreign = [part for part in engine.source_objects() if not _is_our_code(part)]
    if not foreign:
        return None
    return f"{getattr(foreign[0], '__module__', '')}:{getattr(foreign[0], '__qualname__', '')}"


def _is_our_code(part: Any) -> bool:
    module = sys.modules.get(getattr(part, "__module__", ""))
    return is_ours(getattr(module, "__file__", None) or "")


def _is_in_its_module(part: Any) -> bool:
    """Not so a closure, a bound method, or a class that was replaced by reloading its module."""
    try:
        return reduce(getattr, part.__qualname__.split("."), sys.modules[part.__module__]) is part
    except (AttributeError, KeyError):
        return False
