"""A report's folder, in which a run replaces what the last one wrote, and nothing else.

The folder's manifest lists our files with their digests. A file that is not listed, or has been
edited since, is the user's.
"""

import base64
import hashlib
import html
import itertools
import json
import os
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from comparisons.report.stored.outline import OUTLINE
from spinbench.outputs.guard import is_occupied
from spinbench.outputs.inputs import INPUTS, SUITE_COPY, InputCopies
from spinbench.outputs.kinds import Kind, kind_of
from spinmodel import InputError, SpinbenchWarning
from spinmodel.files.atomic import (
    check_writable,
    locked,
    write_bytes,
    write_text,
    writing,
    written_to,
)

MANIFEST = ".spinbench-report.json"
PAGE = "index.html"

_STAGE = ".spinbench-report.partial"
_ALWAYS_WRITTEN = (PAGE, "metrics.csv", OUTLINE)
_TABLES = (
    "metrics_by_q.csv",
    "trust.csv",
    "crossovers.csv",
    "diagnostics.csv",
    "gaps.csv",
    "finite_size.csv",
    "temperature_fits.csv",
    "parameter_fits.csv",
    "claims.csv",
    "verdict.csv",
)
_OUR_NAME = re.compile(r"((figures|spectra|inputs)/)?\w[\w.+-]*")
_SAVED_SUITE = re.compile(r"suite(-\d+)?\.toml")

Digests = dict[str, str]
"""The digest of each file, by its name within the folder."""


class ReportFolder:
    """The folder `path`, for the report on `source`. The run's `inputs` are never touched."""

    def __init__(self, path: Path, source: Path, inputs: Iterable[Path] = ()) -> None:
        self.path, self.source = path, source
        self._inputs = {written_to(each) for each in (source, *inputs)}
        self._saved: Digests = {}
        self._copies: dict[str, bytes] = {}

    def claim(self) -> None:
        """Refuse a folder in which the page or a table would replace a file of the user's."""
        check_writable(self.path / MANIFEST)
        listed, ours = _listed(self.path), self._ours()
        # Beside an earlier report, a table that this run may not have is no reason to refuse.
        tables = [name for name in _TABLES if name in listed or not listed]
        for name in (*_ALWAYS_WRITTEN, *tables):
            if name not in ours and is_occupied(self.path / name):
                raise self._refusal(name)

    def keep_inputs(self, copies: InputCopies) -> None:
        """Have the report hold these. One that is already in its place stays as it is."""
        self._inputs |= {written_to(path) for path in copies.originals.values()}
        listed, ours = _listed(self.path), self._ours()
        for name, data in copies.contents.items():
            path = self.path / name
            if written_to(path) == written_to(copies.originals[name]):
                if name in listed:
                    self._saved[name] = listed[name]
            elif name in ours or not is_occupied(path):
                self._copies[name] = data
            elif _file_digest(path) != _digest(data):
                raise self._refusal(name)

    def _refusal(self, name: str) -> InputError:
        why = "has been edited or is an input" if name in _listed(self.path) else "is no report's"
        return InputError(
            f"the report would replace {self.path / name}, which {why}. Choose another folder "
            "with -o, or move that file away."
        )

    def save_suite(self, text: str) -> Path:
        """Write the suite that was made for a model, beside any that the user has edited."""
        ours, digest = self._ours(), _digest(text.encode())
        for path in _numbered(self.path / "suite.toml"):
            if not path.exists() or path.name in ours or _file_digest(path) == digest:
                break
        write_text(path, text)
        self._saved[path.name] = digest
        return path

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """An empty folder to write the report to, which then takes the last one's place.

        If the writing fails, an earlier report stays whole. With none, the files so far are kept.
        """
        stage = self.path / _STAGE
        with locked(self.path):
            shutil.rmtree(stage, ignore_errors=True)  # that of a run which was killed
            is_complete = False
            try:
                for name, data in self._copies.items():
                    write_bytes(stage / name, data)
                yield stage
                is_complete = True
            except InputError as error:
                raise InputError(str(error).replace(str(stage), str(self.path))) from None
            finally:
                try:
                    if is_complete or PAGE not in _listed(self.path):
                        self._install(stage)
                finally:
                    shutil.rmtree(stage, ignore_errors=True)

    def _ours(self) -> Digests:
        """The files that are still as the last run wrote them."""
        return {
            name: digest
            for name, digest in _listed(self.path).items()
            if _file_digest(self.path / name) == digest
            and written_to(self.path / name) not in self._inputs
        }

    def _install(self, stage: Path) -> None:
        old, new = self._ours(), dict(self._saved)
        moves = {}
        for file in sorted(path for path in stage.rglob("*") if path.is_file()):
            name = self._free_name(file.relative_to(stage).as_posix(), old)
            moves[name], new[name] = file, _file_digest(file)
        # At each moment the manifest lists only files that hold what it says, or are absent.
        for name in old.keys() - self._saved.keys():
            path = self.path / name
            with writing(path):
                (written_to(path) if name in new else path).unlink()
        self._record(new)
        for name, file in moves.items():
            with writing(self.path / name):
                (self.path / name).parent.mkdir(exist_ok=True)
                shutil.move(file, written_to(self.path / name))

    def _free_name(self, name: str, ours: Digests) -> str:
        for path in _numbered(self.path / name):
            free = path.relative_to(self.path).as_posix()
            if free in ours or not is_occupied(path):
                break
        if free != name:
            message = f"{self.path / name} is not ours, so it stays; the new file is {path}"
            warnings.warn(message, SpinbenchWarning, stacklevel=2)
        return free

    def _record(self, files: Digests) -> None:
        source = Path(os.path.relpath(self.source.resolve(), self.path.resolve())).as_posix()
        manifest = {"spinbench_report": 1, "source": source, "files": files}
        write_text(self.path / MANIFEST, json.dumps(manifest, indent=1, sort_keys=True) + "\n")


def default_folder(source: Path) -> Path:
    """reports/NAME, with a number if another file of that name has its report there.

    A suite that was saved beside a report goes back to that report's folder. The copy among a
    report's inputs goes to NAME-again, so that the two can be compared.
    """
    stem, report = source.stem, source.resolve().parent.parent
    if source.resolve().parent.name == INPUTS and _listed(report):
        stem = f"{report.name}-again"
    if _SAVED_SUITE.fullmatch(source.name) and _listed(source.parent):
        return source.parent
    folders = (f"{stem}-{n}" for n in itertools.count(2))
    for name in itertools.chain([stem], folders):
        folder = Path("reports", name)
        earlier = written_to(folder / str(_manifest(folder).get("source", "")))
        is_taken = earlier.is_file() and earlier != written_to(source)
        if not is_taken or earlier.parent == written_to(folder):
            break
    return folder


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    yield from (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2))


def _manifest(folder: Path) -> dict[str, object]:
    with suppress(OSError, ValueError, TypeError, RecursionError):
        return dict(json.loads((folder / MANIFEST).read_bytes()))
    return {}


def listed_files(folder: Path) -> list[str]:
    """The names of a report's files. A copy may have left the hidden manifest behind."""
    if not (folder / MANIFEST).exists() and (folder / OUTLINE).is_file():
        names = (PAGE, "metrics.csv", *_TABLES, OUTLINE, SUITE_COPY)
        return [name for name in names if (folder / name).is_file()]
    return list(_listed(folder))


def _listed(folder: Path) -> Digests:
    """What the last run wrote. A manifest can name no file outside its folder."""
    files = _manifest(folder).get("files")
    if not isinstance(files, dict):
        return _listed_by_page(folder)
    return {name: digest for name, digest in files.items() if _OUR_NAME.fullmatch(name)}


def _listed_by_page(folder: Path) -> Digests:
    """The first releases wrote no manifest. Their page links its tables and holds its figures,
    and the names of its spectra begin with those of its studies."""
    if kind_of(folder / PAGE) != Kind.REPORT:
        return {}
    page = (folder / PAGE).read_text(encoding="utf-8", errors="replace")
    paths = [folder / PAGE]
    if f"spinbench run {SUITE_COPY}" in page:  # a later release's, which has lost its manifest
        paths += [folder / OUTLINE, *_inputs_named(folder)]
    paths += [folder / name for name in ("metrics.csv", *_TABLES) if f'href="{name}"' in page]
    paths += [
        path
        for path in folder.glob("figures/*.png")
        if path.is_file() and base64.b64encode(path.read_bytes()).decode() in page
    ]
    for study in re.findall(r'<h2 id="study-\d+">(.*?)</h2>', page):
        words = re.findall(r"[a-z0-9]+(?:\.[0-9]+)?", html.unescape(study).lower()[:60])
        spectra = folder.glob(f"spectra/{'-'.join([*words, '*'])}.nc")
        paths += [path for path in spectra if kind_of(path) == Kind.SPECTRUM]
    return {
        path.relative_to(folder).as_posix(): _file_digest(path) for path in paths if path.exists()
    }


def _inputs_named(folder: Path) -> list[Path]:
    """The copy of the suite, and the files that it names."""
    with suppress(OSError, ValueError):
        suite = (folder / SUITE_COPY).read_text(encoding="utf-8")
        named = [path for path in (folder / INPUTS).iterdir() if f'"{path.name}"' in suite]
        return [folder / SUITE_COPY, *named]
    return []


def _file_digest(path: Path) -> str:
    """Empty for what is no readable file."""
    with suppress(OSError):
        if path.is_file():
            return _digest(path.read_bytes())
    return ""


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
