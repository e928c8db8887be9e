"""Which source code a process is running, as opposed to what is on disk now.

Each file's digest is noted when the process first could have loaded it. If the file changes after
that, the process is stale: its results belong to no version of the source.
"""

import hashlib
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from spinmodel.auditing import executed
from spinmodel.digests import ROOT, file_digest, files_below

_ENGINE_PACKAGES = ("classical", "references")
_SHIPPED = (".py", ".toml", ".html", ".js")


class SourceDigest(NamedTuple):
    """The `digest` of some files as they are on disk, and whether this process runs just that."""

    digest: str
    is_running: bool


def source_of(module: str) -> SourceDigest | None:
    """The source on which the engines of `module` depend; None if the module has no file.

    Ours depend on `spinmodel`, their own folder and the files above it. A plug-in depends on its
    whole package, and on all of our engines, since it may call them.
    """
    if module.startswith("spinbench.programs."):  # an outside program calls none of our engines
        return _source(
            files_below(ROOT / "spinbench" / "programs") + files_below(ROOT / "spinmodel")
        )
    own = _own_files(module)
    if not own:
        return None
    if module.split(".")[0] in _ENGINE_PACKAGES:
        return _source(own + files_below(ROOT / "spinmodel"))
    return _source(own + _our_files())


def our_source() -> SourceDigest:
    """The source of `spinmodel` and of every built-in engine."""
    return _source(_our_files())


def source_of_packages(packages: Iterable[str]) -> SourceDigest:
    """The source of some of ours, with their presets and templates."""
    return _source([path for name in packages for path in files_below(ROOT / name, _SHIPPED)])


def note_import(module: str) -> None:
    """Record the files of a plug-in that is being imported, or imported again."""
    own = _own_files(module)
    if own and module.split(".")[0] not in _ENGINE_PACKAGES:
        _loaded[own[0]] = file_digest(own[0])
        for path in own[1:]:
            _loaded.setdefault(path, file_digest(path))


def _source(files: list[str]) -> SourceDigest:
    digests = {path: file_digest(path) for path in files}
    changed = [
        path
        for path, now in digests.items()
        if _loaded.setdefault(path, now) != now or executed.get(path, now) != now
    ]
    return SourceDigest(hashlib.sha256(b"".join(digests.values())).hexdigest(), not changed)


def _own_files(module: str) -> list[str]:
    """The module's file, and then the others of its package that it may import."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None or not Path(file).is_file():
        return []
    package, *below = module.split(".")
    files = [file]
    for root in map(Path, getattr(sys.modules.get(package), "__path__", ())):
        if package in _ENGINE_PACKAGES and below:
            files += sorted(map(str, root.glob("*.py"))) + files_below(root / below[0])
        else:
            files += files_below(root)
    return files


def _our_files() -> list[str]:
    packages = ("spinmodel", *_ENGINE_PACKAGES)
    return [path for package in packages for path in files_below(ROOT / package)]


_loaded = {path: file_digest(path) for path in _our_files()}
