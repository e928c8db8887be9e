"""The cache on disk: one NumPy archive per result, written atomically and checksummed by zip."""

import json
import os
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import platformdirs

from spinmodel import InputError, Moments, Spectrum, SpinbenchWarning
from spinmodel.files.atomic import atomic_path
from spinmodel.files.record import Record, StoredLines
from spinmodel.measurement.spectrum import from_record, to_record
from spinmodel.moments.files import from_data, to_data
from spinmodel.options import Arrays

T = TypeVar("T")

_GRIDS = ("kT", "q", "omega", "values", "errors")
_OUR_FILES = re.compile(r"[0-9a-f]{32}\.npz|\.[0-9a-f]{32}\.partial")


def default_folder() -> Path:
    return Path(os.environ.get("SPINBENCH_CACHE") or platformdirs.user_cache_dir("spinbench"))


@dataclass(frozen=True)
class Store:
    """Any number of processes may share `folder`: an entry is either whole or absent."""

    folder: Path = field(default_factory=default_folder)

    @property
    def of_reports(self) -> "Store":
        """Where each suite's last report is kept, apart from the results."""
        return Store(self.folder / "reports")

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.npz"

    def __contains__(self, key: str) -> bool:
        return self._path(key).is_file()

    def files(self) -> Iterator[Path]:
        """The entries and any half-written ones, but nothing else that the folder may hold."""
        return (path for path in self.folder.glob("*") if _OUR_FILES.fullmatch(path.name))

    def read(self, key: str, decode: Callable[[Arrays], T], without: str = "") -> T | None:
        """The entry, `without` one of its arrays; or None if it is absent or damaged."""
        try:
            with self._path(key).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                return decode({name: archive[name] for name in archive if name != without})
        except (FileNotFoundError, NotADirectoryError):
            return None
        except Exception as error:  # damage shows up as almost any error of zipfile or NumPy
            message = f"the cache entry {self._path(key)} is damaged ({error}); computing it again"
            warnings.warn(message, SpinbenchWarning, stacklevel=2)
            return None

    def write(self, key: str, arrays: Arrays) -> None:
        """A cache that cannot be written costs time later, never the result."""
        try:
            with atomic_path(self._path(key)) as temporary, temporary.open("wb") as file:
                np.savez(file, **arrays)  # type: ignore[arg-type]
        except InputError:
            message = (
                f"cannot write to the cache {self.folder}; set SPINBENCH_CACHE to another folder"
            )
            warnings.warn(message, SpinbenchWarning, stacklevel=2)


def encode_result(result: Spectrum | Moments) -> Arrays:
    if isinstance(result, Moments):
        return {"moments": _json_bytes(to_data(result))}
    arrays: dict[str, Any] = {name: getattr(result, name) for name in _GRIDS}
    arrays["metadata"] = _json_bytes(to_record(result).metadata)
    return arrays | (vars(result.lines) if result.lines else {})


def _json_bytes(data: Any) -> Any:
    return np.frombuffer(json.dumps(data).encode(), np.uint8)


def decode_result(arrays: Arrays) -> Spectrum | Moments:
    if "moments" in arrays:
        return from_data(json.loads(arrays["moments"].tobytes()))
    grids: dict[str, Any] = {name: arrays[name] for name in _GRIDS}
    if "weight" in arrays:
        grids["lines"] = StoredLines(
            arrays["energy"], arrays["weight"], float(arrays["finest_eta"])
        )
    return from_record(Record(**grids, metadata=json.loads(arrays["metadata"].tobytes())), "cache")
