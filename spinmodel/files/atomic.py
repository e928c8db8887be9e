"""Files that appear whole or not at all."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spinmodel.errors import InputError


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which replaces `path` if the block ends without an error."""
    temporary = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Choose another place."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def check_writable(path: Path) -> None:
    """Fail now, rather than after a long calculation, if `path` cannot be written as a file."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder. Give a file's name.")
    probe = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        write_text(probe, "")
    except InputError as error:
        raise InputError(str(error).replace(str(probe), str(path))) from None
    probe.unlink()
