"""Saving and loading a spectrum's record, in the format that the file calls for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spinmodel.errors import InputError
from spinmodel.files.atomic import atomic_path
from spinmodel.files.long_table import read_long_table, write_csv
from spinmodel.files.netcdf import read_netcdf, write_netcdf
from spinmodel.files.record import Cell, Record
from spinmodel.files.table_options import TableOptions


def check_spectrum_path(path: Path) -> None:
    """Refuse a name that `write_record` has no format for."""
    if path.suffix.lower() not in (".csv", ".nc"):
        raise InputError(f"cannot tell the format of {path}; end its name with .csv or .nc")


def write_record(record: Record, path: Path) -> None:
    check_spectrum_path(path)
    write = write_csv if path.suffix.lower() == ".csv" else write_netcdf
    with atomic_path(path) as temporary:
        write(record, temporary)


def read_record(path: Path, table: Mapping[str, Any] | None, cell: Cell | None) -> Record:
    """A netCDF file, or a long table that `table` (see `TableOptions`) and `cell` describe."""
    if path.suffix.lower() != ".nc":
        return read_long_table(
            path, TableOptions.parse(table or {}, f"table options of {path}"), cell
        )
    if table:
        raise InputError(f"table options describe a text table, which {path} is not; drop them")
    return read_netcdf(path)
