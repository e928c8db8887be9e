"""Files that appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from spinmodel.errors import InputError


def written_to(path: Path) -> Path:
    """The file that a write to `path` changes: a symbolic link's target."""
    return Path(os.path.realpath(path))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the file system in the block into a message about `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Choose another place."
        ) from None


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which replaces `path` if the block ends without an error."""
    with _beside(path) as temporary:
        yield temporary
        with suppress(OSError):  # there is no earlier file, or the file system has no modes
            shutil.copymode(path, temporary)
        temporary.replace(written_to(path))


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def write_bytes(path: Path, data: bytes) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)


def check_writable(path: Path) -> None:
    """Fail now, rather than after a long calculation, if `path` cannot be written as a file."""
    with _beside(path) as temporary:
        temporary.touch()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for the other processes that hold `folder`, where the file system has locks."""
    with ExitStack() as held:
        with suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            held.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


@contextmanager
def _beside(path: Path) -> Iterator[Path]:
    """A temporary name in the folder of the file `path`, which is gone after the block."""
    target = written_to(path)
    temporary = target.parent / f".{uuid.uuid4().hex}.partial"
    with writing(path):
        if path.exists() and not path.is_file():
            what = "a folder" if path.is_dir() else "a device or a pipe"
            raise InputError(f"cannot write {path}: it is {what}. Give a file's name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
        finally:
            with suppress(OSError):
                temporary.unlink()
