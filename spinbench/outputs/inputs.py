"""What repeats a report a year later: copies of its suite and of the files that it names, and the
versions of the code."""

import json
import platform
import re
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from spinbench.registry import is_engine_file
from spinmodel.digests import OUR_PACKAGES
from spinmodel.engine import package_version
from spinmodel.model_files.loading import PRESETS, find_file

INPUTS = "inputs"
SUITE_COPY = f"{INPUTS}/suite.toml"

_HEADING = "# The suite of the report one folder up. To repeat it: spinbench run THIS_FILE\n"
_ROOT = Path(__file__).parents[2]


class InputCopies:
    """`contents` are by their names in the report's folder, and `originals` say whence they came.

    The suite is written anew from its `data`, so that it names the copies beside it.
    """

    def __init__(self, data: Mapping[str, Any], path: Path) -> None:
        self._folder = path.parent
        self.originals = {SUITE_COPY: path}
        self.contents: dict[str, bytes] = {}
        suite = deepcopy(dict(data))
        for study in (suite, *suite.get(_key(suite, "studies"), ())):
            self._copy_model(study)
            for key in (_key(study, "engines"), _key(study, "reference")):
                if isinstance(study.get(key), list):
                    study[key] = [self._source(each) for each in study[key]]
                elif key in study:
                    study[key] = self._source(study[key])
        for material in suite.get(_key(suite, "materials"), ()):
            self._copy_model(material)
        self.contents[SUITE_COPY] = (_HEADING + tomli_w.dumps(suite)).encode()

    def _copy_model(self, study: dict[str, Any]) -> None:
        """A preset is copied too, since a later release may change it."""
        key = _key(study, "model")
        if isinstance(name := study.get(key), str):
            if (self._folder / name).is_file():
                study[key] = self._copy(self._folder / name)
            elif not Path(name).suffix:
                study[key] = self._copy(find_file("model", name, PRESETS))

    def _source(self, source: str | dict[str, Any]) -> str | dict[str, Any]:
        if isinstance(source, str):
            return self._engine(source)
        name, file = _key(source, "name"), _key(source, "file")
        if name in source:
            source[name] = self._engine(source[name])
        elif (original := self._folder / source[file]).is_file():
            source[file] = self._copy(original)
            source.setdefault(_key(source, "label"), original.stem)
        return source

    def _engine(self, name: str) -> str:
        """A plug-in's module is copied if it is one file. A program stays where it is."""
        is_program = is_engine_file(name)
        file = name if is_program else f"{name.partition(':')[0]}.py"
        for path in (self._folder / file, Path(file)):
            if path.is_file() and is_program:
                return str(path.resolve())
            if path.is_file() and ":" in name:
                self._copy(path)
                break
        return name

    def _copy(self, path: Path) -> str:
        """The name of its copy, which is its own unless another file has that."""
        stem = re.sub(r"^(?!\w)|[^\w.+-]", "_", path.stem)
        suffix, number = re.sub(r"[^\w.+-]", "_", path.suffix), 1
        name = stem + suffix
        while self.originals.setdefault(f"{INPUTS}/{name}", path).resolve() != path.resolve():
            number += 1
            name = f"{stem}-{number}{suffix}"
        self.contents[f"{INPUTS}/{name}"] = path.read_bytes()
        return name


def _key(table: Mapping[str, Any], name: str) -> str:
    """As the table spells it."""
    return next((key for key in table if key.strip().casefold() == name), name)


def code_versions() -> dict[str, str]:
    """Those that no spectrum records, with spinbench's `commit` where that is known."""
    versions = {name: package_version(name) for name in ("spinbench", "pandas", "matplotlib")}
    versions["python"] = platform.python_version()
    commit = _checked_out_commit() or _installed_commit()
    return versions | {"commit": commit} if commit else versions


def _checked_out_commit() -> str:
    """It ends in "-dirty" if the source has been changed since."""

    def git(*words: str) -> str:
        return subprocess.run(
            ["git", *words], cwd=_ROOT, capture_output=True, text=True, timeout=10, check=True
        ).stdout.strip()

    if (_ROOT / ".git").exists():
        with suppress(OSError, subprocess.SubprocessError):
            changes = git("--no-optional-locks", "status", "--porcelain", "--", *OUR_PACKAGES)
            return git("rev-parse", "HEAD") + ("-dirty" if changes else "")
    return ""


def _installed_commit() -> str:
    """pip records it for a package that came from a repository."""
    with suppress(metadata.PackageNotFoundError, ValueError, KeyError):
        record = metadata.distribution("spinbench").read_text("direct_url.json")
        return str(json.loads(record or "{}")["vcs_info"]["commit_id"])
    return ""
