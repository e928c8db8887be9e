"""`spinbench list` and `spinbench cache`: what is installed, and what is stored."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from spinbench.execution.store import Store
from spinbench.registry import engine_targets, find_engine
from spinbench.suites.plan import PRESETS as SUITES
from spinmodel import InputError
from spinmodel.files.toml_text import read_toml
from spinmodel.model_files.loading import PRESETS as MODELS
from spinmodel.model_files.loading import preset_names


@dataclass(frozen=True)
class CacheStatus:
    folder: Path
    entries: int
    bytes: int


def available() -> dict[str, dict[str, str]]:
    """The `engines`, `models` and `suites` that can be named, each with a line about it.

    >>> "ladder" in available()["models"]
    True
    """
    return {
        "engines": {name: _summary(name) for name in engine_targets()},
        "models": {
            name: read_toml(MODELS / f"{name}.toml")["name"] for name in preset_names(MODELS)
        },
        "suites": {
            name: read_toml(SUITES / f"{name}.toml")["title"] for name in preset_names(SUITES)
        },
    }


def _summary(name: str) -> str:
    try:
        return find_engine(name).summary
    except InputError as error:  # one broken plug-in must not hide the rest
        return str(error)


def cache(*, clear: bool = False) -> CacheStatus:
    """Where the cache is and what it holds, after emptying it if `clear`.

    >>> cache().entries >= 0
    True
    """
    store = Store()
    results, reports = _sizes(store, clear), _sizes(store.of_reports, clear)
    return CacheStatus(store.folder, len(results), sum(results) + sum(reports))


def _sizes(store: Store, clear: bool) -> list[int]:
    sizes = []
    for path in store.files():
        with suppress(OSError):  # another run may rename or remove it meanwhile
            if clear:
                path.unlink()
        with suppress(OSError):
            sizes.append(path.stat().st_size)
    return sizes
