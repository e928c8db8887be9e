"""spinbench's own CSV files: a long table under `# key: JSON` lines."""

import csv
import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spinmodel.errors import InputError, SpinbenchWarning
from spinmodel.files.record import FORMAT_VERSION, Record, strict_json
from spinmodel.files.tables.table import Table
from spinmodel.files.text import parse_number

_SIGNATURE = "spinbench spectrum format"


def write_csv(record: Record, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(header_lines({_SIGNATURE: record.format, **record.metadata}))
        record.to_dataframe().to_csv(file, index=False, lineterminator="\n", na_rep="nan")


def header_lines(metadata: Mapping[str, Any]) -> str:
    return "".join(f"# {key}: {_inert(value)}\n" for key, value in metadata.items())


def _inert(value: Any) -> str:
    """JSON whose strings hold no separator, so that no text can begin a spreadsheet's cell."""

    def escaped(string: re.Match[str]) -> str:
        return string[0].replace(",", r"\u002c").replace(";", r"\u003b").replace("=", r"\u003d")

    return re.sub(r'"(?:[^"\\]|\\.)*"', escaped, strict_json(value))


def recorded_metadata(table: Table) -> dict[str, Any]:
    """The `# key: JSON` lines of spinbench's own files, also after a spreadsheet has saved them."""
    entries = {}
    for line in table.preamble:
        if line.startswith('"#') or '""' in line.replace(': ""', ""):
            cells = max((next(csv.reader([line], delimiter=s)) for s in ",;\t"), key=len)
            line = ",".join(cells)
        if match := re.fullmatch(r"\s*#\s*([\w ]+):\s*(.*?)[,;\s]*", line):
            entries[match[1].lower()] = match[2]
    if _SIGNATURE not in entries:
        return {}
    if parse_number(entries.pop(_SIGNATURE)) > FORMAT_VERSION:
        raise InputError(f"{table.path} is in a newer format than this spinbench; upgrade it")
    recorded = {}
    for key, text in entries.items():
        try:
            recorded[key] = json.loads(re.sub(r"[;\t]", ",", text))
        except (ValueError, RecursionError):
            if key == "eta":
                recorded[key] = parse_number(text)
            else:
                message = f"{table.path}: the header line {key!r} is not JSON and was ignored"
                warnings.warn(message, SpinbenchWarning, stacklevel=2)
    return recorded
