"""Scans of triple-axis spectrometers, as SPICE and the ILL's programs write them."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from spinmodel.errors import InputError
from spinmodel.files.tables.table import Export, Table, parse_table

_SPICE_NAMES = re.compile(r"#\s*col_headers\s*=.*\n\s*#(.*)", re.IGNORECASE)
_SPICE_DETECTOR = re.compile(r"#\s*def_y\s*=\s*(\w+)", re.IGNORECASE)
_SPICE_THERMOMETERS = ("sample", "tsample", "sample_a", "temp", "coldtip", "vti")
_ILL_DATA = re.compile(r"^\s*DATA_:.*\n(.*)\n((?:\s*[0-9].*\n?)*)", re.MULTILINE | re.IGNORECASE)
_MEV_PER_THZ = 4.135667696


def read_spice(path: Path, text: str) -> Export | None:
    if (names := _SPICE_NAMES.search(text)) is None:
        return None
    table = _named(parse_table(path, text), names[1])
    detector = _SPICE_DETECTOR.search(text)
    stated = {
        "counts": _first_filled(table, (detector[1] if detector else "", "detector")) or "detector",
        "monitor": _first_filled(table, ("monitor", "mcu", "time")),
        "kT": _first_filled(table, _SPICE_THERMOMETERS),
        "omega": "e",
    }
    if _first_filled(table, ("h", "k", "l")):
        stated |= {"h": "h", "k": "k", "l": "l"}
    else:
        stated["Q"] = "q"
    return _scan("SPICE scan", table, stated)


def read_ill(path: Path, text: str) -> Export | None:
    if (data := _ILL_DATA.search(text)) is None:
        return None
    lines_above = "\n" * text.count("\n", 0, data.start(2))  # so that errors name the right line
    table = _named(parse_table(path, lines_above + data[2]), data[1])
    header = table.header or []
    if "PAL" in header and len(set(table.column(header.index("PAL")))) > 1:
        raise InputError(
            f"{path} holds several polarisation channels. Keep the rows of one PAL, or add them up."
        )
    stated: dict[str, Any] = {
        "counts": "CNTS",
        "monitor": _first_filled(table, ("M1", "TIME")),
        "kT": _first_filled(table, ("TT", "TRT")),
    }
    for role, name in (("h", "QH"), ("k", "QK"), ("l", "QL"), ("omega", "EN")):
        # What is not scanned may stand only in the header.
        position = re.search(rf"POSQE:.*\b{name}\s*=\s*([-+.0-9]+)", text)
        stated[role] = name if name in header or position is None else float(position[1])
    if stated["kT"] is None and (found := re.search(r"PARAM:.*\bTT\s*=\s*(0*[.1-9][.0-9]*)", text)):
        stated["kT"] = f"{found[1]} K" if float(found[1]) else None
    export = _scan("ILL scan", table, stated)
    if re.search(r"POSQE:.*\bUN\s*=\s*THz", text, re.IGNORECASE):
        return export._replace(energy_factor=_MEV_PER_THZ)
    return export


def _named(table: Table, line: str) -> Table:
    names = re.findall(r"[^\s,;]+", line)
    if len(names) != table.width:
        raise InputError(
            f"{table.path}: its header names {len(names)} columns, and line "
            f"{table.line_numbers[0]} has {table.width}. Restore the file as the instrument "
            "wrote it."
        )
    return replace(table, header=names)


def _first_filled(table: Table, names: tuple[str, ...]) -> str | None:
    """The first of these columns that the table has, and that is not all zero."""
    header = [name.casefold() for name in table.header or []]
    for name in names:
        if name.casefold() in header and table.column(header.index(name.casefold())).any():
            return name
    return None


def _scan(family: str, table: Table, stated: dict[str, Any]) -> Export:
    """Only the stated columns count: a scan has dozens more, with names like those of others."""
    stated = {role: value for role, value in stated.items() if value is not None}
    stated |= {"energy_unit": "meV", "kT_unit": "K", "component": "neutron"}
    return Export(family, table, stated, is_scan=True)
