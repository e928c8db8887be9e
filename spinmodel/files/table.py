"""A table of numbers in a text file, whatever wrote it: separators, titles, decimal commas."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spinmodel.arrays import Floats
from spinmodel.errors import InputError
from spinmodel.files.text import PLAIN_CHARACTERS, is_number, parse_number, read_text

_SEPARATORS = (";", "\t", "|", ",", " ")
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|!|//|```)')  # but not a spreadsheet's #N/A
_UNIT = re.compile(r"|-|1|[(\[].*[)\]]|(1/)?(meV|K)|r\.?l\.?u\.?|a(rb)?\.?( units|u\.)?")
_MISSING = ("", "na", "n/a", "#n/a", "missing", "null", "none", "--", "-")
_SPACED_NAME = re.compile(r'"[^"]*"|\S+(?:\s+\([^)]*\))?')  # a unit stays with its name


@dataclass(frozen=True)
class Table:
    """`preamble` is the lines above the data, and `header` the column names, if there are any."""

    path: Path
    preamble: list[str]
    header: list[str] | None
    rows: list[list[str]]
    line_numbers: list[int]

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def column(self, index: int) -> Floats:
        """The numbers of one column, with NaN for a missing one."""
        cells = [row[index] for row in self.rows]
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            return np.array([self._number(cell, row, index) for row, cell in enumerate(cells)])

    def _number(self, cell: str, row: int, index: int) -> float:
        try:
            return math.nan if cell.lower() in _MISSING else parse_number(cell)
        except InputError as error:
            raise InputError(f"{self.place(row, index)}: {error}") from None

    def place(self, row: int, index: int) -> str:
        name = repr(self.header[index]) if self.header else index + 1
        return f"{self.path}, line {self.line_numbers[row]}, column {name}"


def read_table(path: Path) -> Table:
    lines = read_text(path).translate(PLAIN_CHARACTERS).split("\n")
    body = [(n, line) for n, line in enumerate(lines) if line.strip(' \t,;|"')]
    body = [(n, line) for n, line in body if not _COMMENT.match(line)]
    sample = [line for _, line in body[:: len(body) // 20 + 1] + body[-1:]]
    separator = max(_SEPARATORS, key=lambda s: sum(_numbers(_cells(line, s)) for line in sample))
    rows = [(n, _cells(line, separator)) for n, line in body]
    typical = max((_numbers(_cells(line, separator)) for line in sample), default=0)
    first = next((i for i, (_, row) in enumerate(rows) if _numbers(row) >= max(2, typical - 2)), -1)
    if first < 0:
        raise InputError(
            f"{path} holds no table of numbers. A spectrum is a long table with one row per "
            "(q, omega), such as the columns h,k,l,omega,S."
        )
    start, width = rows[first][0], len(rows[first][1])
    header = _header(lines[:start], separator, width)
    if header is None and first > 0 and len(rows[first - 1][1]) >= 3:
        raise InputError(
            f"{path}, line {start + 1}: {width} values under a header of "
            f"{len(rows[first - 1][1])} names. With decimal commas, separate the columns by "
            "semicolons or tabs; if that line is a title, start it with #."
        )
    kept = [(n, row) for n, row in rows[first:] if row != header]
    for n, row in kept:
        if len(row) != width:
            raise InputError(
                f"{path}, line {n + 1}: {len(row)} values where the table has {width} columns: "
                f"{lines[n].strip()[:80]!r}. Complete the line, or start it with # to skip it."
            )
    return Table(path, lines[:start], header, [row for _, row in kept], [n + 1 for n, _ in kept])


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _header(preamble: list[str], separator: str, width: int) -> list[str] | None:
    """The last line above the data that names every column, with the units of a line under it.

    A line that is not a comment comes first.
    """
    units = [""] * width
    upwards = preamble[::-1]
    for line in sorted(upwards, key=lambda line: bool(_COMMENT.match(line))):
        text = line.lstrip("#%!/ ")
        spaced = [name.strip('"') for name in _SPACED_NAME.findall(text)]
        for names in (_cells(text, separator), spaced):
            if len(names) != width or not any(names):
                continue
            if not all(map(_UNIT.fullmatch, names)):
                return [f"{n} ({u})" if u else n for n, u in zip(names, units, strict=True)]
            units = [name.strip("()[]-") for name in names]
    return None
