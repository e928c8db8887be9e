"""A list of measured modes: a row for each, with its q, its energy and perhaps that one's error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from spinmodel.arrays import Floats
from spinmodel.errors import InputError
from spinmodel.files.measured.binary import binary_kind
from spinmodel.files.record import LONG_TABLE, Cell
from spinmodel.files.schema import as_list
from spinmodel.files.tables import long_table
from spinmodel.files.tables.columns import Columns, find_columns, index_of, role_of, split_unit
from spinmodel.files.tables.table import Export, Table, parse_table
from spinmodel.files.tables.table_options import TableOptions
from spinmodel.files.text import PLAIN_CHARACTERS, is_number, parse_energy, parse_finite, read_text

ERROR = "omega_err"

_ENERGY, _DOUBT = ("e", "en", "energy", "omega", "w"), ("err", "error", "sigma", "std", "d")
_ERROR_NAMES = {name for e in _ENERGY for d in _DOUBT for name in (e + d, d + e)} - {"ed", "end"}
_UNITS = ("q_unit", "energy_unit", "kT_unit", "energy_offset")
_KEYS = ("columns", "h", "k", "l", "kT", "omega", ERROR, *_UNITS, "component")


@dataclass(frozen=True, eq=False)
class PeakList:
    """Each array has a row for each peak. An `error` of 0 is one that is not known."""

    kT: Floats
    q: Floats
    energy: Floats
    error: Floats
    component: str = "trace"

    def at(self, rows: Any) -> Self:
        arrays = {name: getattr(self, name)[rows] for name in ("kT", "q", "energy", "error")}
        return replace(self, **arrays)

    def to_dataframe(self) -> pd.DataFrame:
        columns = {"kT": self.kT, **dict(zip("hkl", self.q.T, strict=True))}
        return pd.DataFrame(columns | {"energy": self.energy, "error": self.error})


def read_peaks(
    source: Path | pd.DataFrame, stated: Mapping[str, Any] | None, cell: Cell
) -> tuple[PeakList, list[str]]:
    """The peaks in the model's unit, and notes on what was read. `stated` are table options."""
    table = _table(source)
    options, stated_error = _options(table, dict(stated or {}))
    columns = find_columns(table, options, needs_intensity=False)
    if "Q" in columns.roles and not (columns.axes or {"h", "k", "l"} & set(columns.roles)):
        raise InputError(
            f"{table.path} has only the length of q, and a powder has no sharp modes. Fit its "
            "spectrum, without --peaks; or, for a molecule, state any q, as --table h=0."
        )
    error_column = _error_column(table, columns, stated_error)
    used = {role: n for role, n in columns.roles.items() if role in ("h", "k", "l", "kT", "omega")}
    columns = replace(columns, roles=used)
    data = {role: table.column(index) for role, index in used.items()}
    long_table.check_values(table, columns, data)

    export = Export(LONG_TABLE, table, {})
    unit = long_table.energy_unit(table, columns, options)
    kT = long_table.temperatures(export, columns, data, options, unit, cell)
    energy = data.get("omega", np.full(len(kT), options.value("omega"))) + options.energy_offset
    if not energy.all():
        raise InputError(f"{table.path} has a peak at zero energy, which is no mode; leave it out")
    error = _errors(table, columns, error_column, stated_error)
    factor = parse_energy(f"1 {unit}", cell.energy_unit) if unit and cell.energy_unit else 1.0
    peaks = PeakList(
        kT=factor * np.nan_to_num(kT, posinf=math.inf),
        q=long_table.wave_vectors(export, columns, data, options, cell),
        energy=factor * energy,
        error=factor * error,
        component=options.component or "trace",
    )

    read = f"read {table.path.name} as {len(energy)} peaks, "
    read += "with errors" if error.any() else "with no errors, so all count alike"
    read += "; kT = 0 is taken" if np.isnan(kT).all() else ""
    taken = {*used.values(), *columns.axes, error_column}
    if unread := [name for n, name in enumerate(table.header or []) if n not in taken]:
        read += f"; not used: {', '.join(unread)}"
    return peaks, [read]


def _table(source: Path | pd.DataFrame) -> Table:
    if isinstance(source, pd.DataFrame):
        if source.empty:
            raise InputError("the table of peaks has no rows")
        rows = [list(map(str, row)) for row in source.itertuples(index=False)]
        names = list(map(str, source.columns))
        return Table(Path("the table"), [], names, rows, range(1, len(rows) + 1))
    if kind := binary_kind(source):
        raise InputError(f"{source} is a spectrum, in {kind}, and no list of peaks; drop --peaks")
    text = read_text(source).translate(PLAIN_CHARACTERS)
    return parse_table(source, text, lambda word: role_of(word) != "skip" or _names_error(word))


def _names_error(name: str) -> bool:
    return split_unit(name)[0] in _ERROR_NAMES


def _options(table: Table, stated: dict[str, Any]) -> tuple[TableOptions, int | str | float | None]:
    """Those of any table; and the energy's error, as a column's index or name or as a value."""
    error = next((stated.pop(key) for key in list(stated) if key.casefold() == ERROR), None)
    error = parse_finite(error) if is_number(error) else error
    options = TableOptions.parse(stated, f"table options of {table.path}")
    if idle := options.model_fields_set - set(_KEYS):
        raise InputError(
            f"the table option {min(idle)} describes a spectrum. A list of peaks takes "
            f"{', '.join(_KEYS)}."
        )
    roles = [role.casefold() for role in as_list(options.columns or ())]
    if options.columns and ERROR in roles:
        error = roles.index(ERROR)
        others = tuple("skip" if n == error else role for n, role in enumerate(options.columns))
        options = options.model_copy(update={"columns": others})
    elif options.columns and error is None:
        error = 0.0 if "s_err" not in roles else None
    return options, error


def _error_column(table: Table, columns: Columns, stated: int | str | float | None) -> int | None:
    """A plain "error" is the energy's if it comes next, or if there is no intensity to own it."""
    if isinstance(stated, str):
        return index_of(table, stated)
    if stated is not None:
        return stated if isinstance(stated, int) else None
    named = [n for n, name in enumerate(table.header or []) if _names_error(name)]
    if len(named) > 1:
        raise InputError(
            f"{table.path}: two columns could be the energy's error; name one, as --table "
            f"{ERROR}=NAME"
        )
    plain = columns.roles.get("S_err")
    has_intensity = "S" in columns.roles or "counts" in columns.roles
    if named or plain is None:
        return named[0] if named else None
    return plain if not has_intensity or plain - 1 == columns.roles.get("omega") else None


def _errors(table: Table, columns: Columns, column: int | None, stated: Any) -> Floats:
    if column is None:
        if not 0 <= (stated or 0) < math.inf:
            raise InputError(f"{ERROR} must be a positive number or a column's name; got {stated}")
        return np.full(len(table.rows), stated or 0.0)
    if columns.units[column] not in (None, columns.unit("omega")):
        raise InputError(f"{table.path}: give the energies and their errors in one unit")
    errors = table.column(column)
    is_bad = ~(np.isfinite(errors) & (errors > 0))
    if is_bad.any() and errors.any():
        row = int(is_bad.argmax())
        got = table.rows[row][column]
        raise InputError(f"{table.place(row, column)}: expected a positive error, got {got!r}")
    return errors
