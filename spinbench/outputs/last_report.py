"""The last report of each suite, in the cache, so that the next one makes only what has changed.

If nothing at all has changed, its files are the next report. Otherwise it still has the scores,
the figures and the files of those spectra whose numbers are the same.
"""

import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from comparisons.report.stored.pieces import Pieces
from spinbench.execution.store import Store
from spinbench.execution.tasks import digest
from spinmodel.digests import OUR_PACKAGES
from spinmodel.engine import package_version
from spinmodel.files.atomic import write_bytes
from spinmodel.provenance import source_of_packages

_WRITERS = ("matplotlib", "pillow", "numpy", "scipy", "pandas", "xarray", "h5netcdf", "h5py")


class LastReport:
    """Of the suite called `name`, in `store`; with no store there is none.

    `inputs` is JSON data for all that the report is made from, besides our own source. With None,
    that is not known, and only pieces are taken over.
    """

    def __init__(self, store: Store | None, name: str, inputs: Any) -> None:
        self._store, self._entry = store, digest(["last report", name])
        self._inputs = inputs
        self._made_by, self._made_from = self._keys()

    def _keys(self) -> tuple[str | None, str | None]:
        """Digests of the code that writes the pieces, and of everything; None if that was edited
        while Python ran."""
        if self._store is None:
            return None, None
        from matplotlib import rcParams

        style = {name: repr(rcParams[name]) for name in rcParams if name != "backend"}
        libraries = [style, *map(package_version, _WRITERS)]
        writing = source_of_packages(("spinmodel", "comparisons"))
        whole = source_of_packages(OUR_PACKAGES)
        is_known = whole.is_running and self._inputs is not None
        return (
            digest([writing.digest, libraries]) if writing.is_running else None,
            digest([whole.digest, libraries, self._inputs]) if is_known else None,
        )

    @cached_property
    def _stored(self) -> dict[str, Any]:
        return (self._store and self._store.read(self._entry, _decoded)) or {}

    @property
    def is_current(self) -> bool:
        return self._made_from is not None and self._stored.get("made_from") == self._made_from

    def copy_to(self, folder: Path) -> None:
        for name, data in self._stored["files"].items():
            write_bytes(folder / name, data)

    def pieces(self) -> Pieces:
        is_same_code = self._made_by is not None and self._stored.get("made_by") == self._made_by
        return Pieces(self._stored["pieces"] if is_same_code else None)

    def replace(self, folder: Path, pieces: Pieces, *, is_whole: bool) -> None:
        """By the report in `folder`. One that is not whole is tried again in any case."""
        if self._store is None or self._keys() != (self._made_by, self._made_from):
            return
        made_from = self._made_from if is_whole else None
        paths = [path for path in folder.rglob("*") if made_from and path.is_file()]
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
        keys = {"made_by": self._made_by, "made_from": made_from}
        self._store.write(self._entry, _encoded(keys, files=files, pieces=pieces.used))


def _encoded(keys: Mapping[str, Any], **groups: Mapping[str, bytes]) -> dict[str, Any]:
    """Most pieces are files too, so each content is an array of its own, named by its digest."""
    contents: dict[str, bytes] = {}
    names = {}
    for group, members in groups.items():
        names[group] = {name: hashlib.sha256(data).hexdigest() for name, data in members.items()}
        contents |= {names[group][name]: data for name, data in members.items()}
    contents["index"] = json.dumps([keys, names]).encode()
    return {name: np.frombuffer(data, np.uint8) for name, data in contents.items()}


def _decoded(arrays: Mapping[str, Any]) -> dict[str, Any]:
    contents = {name: array.tobytes() for name, array in arrays.items()}
    keys, names = json.loads(contents["index"])
    return dict(keys) | {
        group: {name: contents[place] for name, place in places.items()}
        for group, places in names.items()
    }
