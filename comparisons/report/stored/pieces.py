"""The costly pieces of a report, each under a digest of all that it is made from.

A piece that an earlier report has under the same digest need not be made again.
"""

import hashlib
from collections.abc import Mapping
from functools import cache

import numpy as np
from pandas.util import hash_pandas_object

from comparisons.report.stored.contents import Contents
from comparisons.report.stored.outline import StudyOutline
from spinmodel import Moments, Spectrum
from spinmodel.files.record import strict_json
from spinmodel.measurement.spectrum import to_record
from spinmodel.moments.in_diagnostics import as_spectrum


class Pieces:
    """`used` has those of this report, whether they are new or among the `earlier` ones."""

    def __init__(self, earlier: Mapping[str, bytes] | None = None) -> None:
        self._earlier = earlier or {}
        self.used: dict[str, bytes] = {}

    def reuse(self, key: str) -> bool:
        """Use the earlier piece, if there is one."""
        if key in self._earlier:
            self.used[key] = self._earlier[key]
        return key in self.used


class Digests:
    """Of what goes into the pieces of `contents`. `results` are by the stems of their files."""

    def __init__(self, contents: Contents, results: Mapping[str, Spectrum | Moments]) -> None:
        self._contents = contents
        self.of_result = {stem: result_digest(result) for stem, result in results.items()}
        self._of_numbers = cache(self._numbers)

    def of_figure(self, stem: str, study: str | None, *, from_outline: bool) -> str:
        """A figure is drawn from one study, or with None from all; perhaps `from_outline` alone."""
        parts = [stem]
        for each in self._contents.outline.studies:
            if study in (None, each.name):
                parts.append(each.model_dump_json())
                parts += [] if from_outline else [self._of_numbers(each.name)]
        return _digest(*(part.encode() for part in parts))

    def _numbers(self, name: str) -> str:
        """A study's spectra, and its rows of every table."""
        study: StudyOutline = next(x for x in self._contents.outline.studies if x.name == name)
        stems = [stem for case in study.cases for stem in case.spectra.values()]
        parts = [self.of_result[stem].encode() for stem in stems]
        for stem, table in self._contents.tables.items():
            if "study" in table and len(rows := table[table["study"] == name]):
                parts.append(repr([stem, *rows.columns]).encode())
                parts.append(hash_pandas_object(rows, index=False).to_numpy().tobytes())
        return _digest(*parts)


def result_digest(result: Spectrum | Moments) -> str:
    """Of all that its file holds."""
    record = to_record(result if isinstance(result, Spectrum) else as_spectrum(result))
    arrays = [record.kT, record.q, record.omega, record.values, record.errors]
    if record.lines is not None:
        arrays += [record.lines.energy, record.lines.weight, np.array(record.lines.finest_eta)]
    return _digest(strict_json(record.metadata).encode(), *(array.tobytes() for array in arrays))


def _digest(*parts: bytes) -> str:
    found = hashlib.sha256()
    for part in parts:
        found.update(b"%d:" % len(part))
        found.update(part)
    return found.hexdigest()[:32]
