"""Saving and loading a spectrum, in the format that the file calls for."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from spinmodel.errors import InputError
from spinmodel.files.atomic import atomic_path
from spinmodel.files.long_table import read_long_table, write_csv
from spinmodel.files.netcdf import read_netcdf, write_netcdf
from spinmodel.files.table_options import TableOptions
from spinmodel.hamiltonian.model import Model
from spinmodel.measurement.spectrum import Spectrum


def check_spectrum_path(path: Path) -> None:
    """Refuse a name that `save_spectrum` has no format for."""
    if path.suffix.lower() not in (".csv", ".nc"):
        raise InputError(f"cannot tell the format of {path}; end its name with .csv or .nc")


def save_spectrum(spectrum: Spectrum, path: Path) -> None:
    check_spectrum_path(path)
    with atomic_path(path) as temporary:
        (write_csv if path.suffix.lower() == ".csv" else write_netcdf)(spectrum, temporary)


def load_spectrum(
    source: str | PathLike[str] | Spectrum,
    table: Mapping[str, Any] | None = None,
    model: Model | None = None,
) -> Spectrum:
    """A netCDF file, or a long table that `table` (see `TableOptions`) and `model` describe."""
    if not isinstance(source, Spectrum) and Path(source).suffix.lower() != ".nc":
        options = TableOptions.parse(table or {}, f"table options of {source}")
        return read_long_table(Path(source), options, model)
    if table:
        raise InputError(f"table options describe a text table, which {source} is not; drop them")
    return source if isinstance(source, Spectrum) else read_netcdf(Path(source))
