"""A spectrum as a long table: spinbench's own CSV files, and other programs' exports."""

import csv
import json
import math
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spinmodel.arrays import Floats
from spinmodel.errors import InputError, SpinbenchWarning
from spinmodel.files.record import FORMAT_VERSION, Cell, Record
from spinmodel.files.table import Table, read_table
from spinmodel.files.table_options import TableOptions, find_columns
from spinmodel.files.text import parse_energy, parse_number, parse_temperatures
from spinmodel.machine import check_grid

_SIGNATURE = "spinbench spectrum format"
_OTHER_ENERGY_UNITS = ("ev", "uev", "µev", "μev", "thz", "ghz", "cm-1", "cm^-1", "1/cm")
_SPARSEST = 0.25


def write_csv(record: Record, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f"# {_SIGNATURE}: {record.format}\n")
        file.writelines(f"# {key}: {_inert(value)}\n" for key, value in record.metadata.items())
        record.to_dataframe().to_csv(file, index=False, lineterminator="\n", na_rep="nan")


def _inert(value: Any) -> str:
    """JSON whose strings hold no separator, so that no text can begin a spreadsheet's cell."""

    def escaped(string: re.Match[str]) -> str:
        return string[0].replace(",", r"\u002c").replace(";", r"\u003b").replace("=", r"\u003d")

    return re.sub(r'"(?:[^"\\]|\\.)*"', escaped, json.dumps(value))


def read_long_table(path: Path, options: TableOptions, cell: Cell | None) -> Record:
    """`cell` supplies the lattice, the sites per cell and the energy unit, where needed."""
    table = read_table(path)
    recorded = _recorded(table)
    columns, units = find_columns(table, options)
    data = {role: table.column(index) for role, index in columns.items()}
    _check_values(table, columns, data)
    if units["omega"] in _OTHER_ENERGY_UNITS:
        raise InputError(f"{path}: the energies are in {units['omega']}; convert them to meV or K")
    in_header = units["omega"] if units["omega"] in ("meV", "K") else None
    unit = options.energy_unit or in_header or recorded.get("energy_unit")

    is_powder = options.powder or bool(recorded.get("powder"))
    q = _lengths(table, data) if is_powder else _wave_vectors(table, data, options, cell)
    kT_unit = unit or (cell.energy_unit if cell else None)
    kT = data.get("kT", np.full(len(q), math.nan))
    if units.get("kT") in ("meV", "K"):
        kT = kT * parse_energy(f"1 {units['kT']}", kT_unit)
    if options.kT is not None:
        kT = np.full(len(q), parse_temperatures(options.kT, kT_unit)[0])
    record = _on_grid(table, kT, q, data["omega"], data["S"], data.get("S_err", np.zeros(len(q))))

    factor = options.scale / options.g**2 * np.ones(len(record.omega))
    if options.per == "cell":
        factor /= options.sites_per_cell or _needed(cell, "per=cell", path).n_sites
    if options.intensity == "bin":
        if len(factor) < 2:
            raise InputError(f"{path}: one energy gives no bin width; state a density instead")
        factor /= np.gradient(record.omega)
    stated = {"energy_unit": unit, "eta": options.eta, "component": options.component}
    stated |= {"fwhm": options.fwhm, "powder": is_powder}
    if options.fwhm:
        recorded.setdefault("eta", 0.0)
    recorded |= {key: value for key, value in stated.items() if value is not None}
    recorded.setdefault("inputs", {"binned": options.intensity == "bin"})
    values, errors = record.values * factor, record.errors * factor
    return replace(record, values=values, errors=errors, metadata=recorded)


def _needed(cell: Cell | None, option: str, path: Path) -> Cell:
    if cell is None:
        raise InputError(f"{path}: {option} needs the model; give it with --model")
    return cell


def _recorded(table: Table) -> dict[str, Any]:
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


def _check_values(table: Table, columns: dict[str, int], data: dict[str, Floats]) -> None:
    for role, values in data.items():
        if role in ("S", "S_err"):
            bad, expected = np.isinf(values), "a finite number, or NaN for a masked bin"
            if role == "S_err":
                bad, expected = bad | (values < 0), "a finite error that is not negative"
        elif role == "kT" and not np.isnan(values).all():
            bad, expected = ~(values >= 0), "a temperature that is zero, positive or inf"
        else:
            bad, expected = ~np.isfinite(values) & (role != "kT"), "a finite number"
        if bad.any():
            row = int(bad.argmax())
            got = table.rows[row][columns[role]]
            raise InputError(f"{table.place(row, columns[role])}: expected {expected}, got {got!r}")


def _lengths(table: Table, data: dict[str, Floats]) -> Floats:
    if "h" not in data or "k" in data or "l" in data:
        raise InputError(f"{table.path}: a powder has one column of q, its length Q. Name it so.")
    return np.outer(data["h"], [1, 0, 0])


def _wave_vectors(
    table: Table, data: dict[str, Floats], options: TableOptions, cell: Cell | None
) -> Floats:
    """Columns are in `q_unit`; the values stated for absent ones are in r.l.u."""
    absent = [name for name in "hkl" if name not in data]
    if unstated := [name for name in absent if getattr(options, name) is None]:
        warnings.warn(
            f"{table.path} has no column {' or '.join(unstated)}, so 0 is taken; "
            f"--table {unstated[0]}=1 states another value",
            SpinbenchWarning,
            stacklevel=2,
        )
    q = np.column_stack([data.get(name, np.zeros(len(table.rows))) for name in "hkl"])
    if options.q_unit == "cartesian":
        q = q @ _needed(cell, "q_unit=cartesian", table.path).lattice.T
    q = q / {"rlu": 1, "pi": 2}.get(options.q_unit, 2 * np.pi)
    return q + [(getattr(options, name) or 0) * (name in absent) for name in "hkl"]


def _on_grid(
    table: Table, kT: Floats, q: Floats, omega: Floats, values: Floats, errors: Floats
) -> Record:
    """Rows in any order onto a grid, with kT and q as they first appear and absent rows masked."""
    temperatures, t = _distinct(np.nan_to_num(kT, nan=-1, posinf=np.inf))
    vectors, i = _distinct(q)
    energies, w = np.unique(omega, return_inverse=True)
    shape = (len(temperatures), len(vectors), len(energies))
    if len(values) < _SPARSEST * math.prod(shape):
        raise InputError(
            f"{table.path}: its {len(values):,} rows cover little of the grid of {shape[0]} kT x "
            f"{shape[1]} q x {shape[2]} energies. Export every q on the same energies."
        )
    check_grid(shape[0] * shape[1], shape[2])
    grid = np.full((2, *shape), np.nan)
    rows = np.array([values, np.where(np.isnan(values), errors, np.nan_to_num(errors))])
    grid[:, t, i, w] = rows
    overwritten = ~np.isclose(grid[0, t, i, w], values, rtol=1e-9, atol=0, equal_nan=True)
    if overwritten.any():
        row = overwritten.argmax()
        raise InputError(
            f"{table.path}, line {table.line_numbers[row]}: a later row has the same q, kT and "
            "omega and another S. Is a column of q or kT missing from `columns`?"
        )
    kT = np.where(temperatures < 0, np.nan, temperatures)
    return Record(kT=kT, q=vectors, omega=energies, values=grid[0], errors=grid[1])


def _distinct(values: Floats) -> tuple[Floats, Any]:
    distinct, first, index = np.unique(values, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return distinct[order], np.argsort(order)[index.ravel()]
