"""A spectrum as a netCDF file: `Spectrum.to_xarray()`, the lines, and the metadata as JSON."""

import json
from pathlib import Path

import h5netcdf
import numpy as np

from spinmodel.errors import InputError
from spinmodel.files.record import FORMAT_VERSION, Record, StoredLines


def write_netcdf(record: Record, path: Path) -> None:
    dataset = record.to_xarray()
    dataset.attrs = {"spinbench_format": record.format, "metadata": json.dumps(record.metadata)}
    if (lines := record.lines) is not None:
        dataset["line_energy"] = (("q", "line")[-lines.energy.ndim :], lines.energy)
        dataset["line_weight"] = (("batch", "kT", "q", "line"), lines.weight)
        dataset.attrs["finest_eta"] = lines.finest_eta
    dataset.to_netcdf(path, engine="h5netcdf")


def read_netcdf(path: Path) -> Record:
    try:
        with h5netcdf.File(path, "r") as file:
            attrs = dict(file.attrs)
            arrays = {name: variable[...] for name, variable in file.variables.items()}
        if attrs["spinbench_format"] > FORMAT_VERSION:
            raise InputError(f"format {attrs['spinbench_format']} needs a newer spinbench")
        lines = None
        if "line_weight" in arrays:
            lines = StoredLines(
                arrays["line_energy"], arrays["line_weight"], float(attrs["finest_eta"])
            )
        return Record(
            kT=arrays["kT"],
            q=np.outer(arrays["Q"], [1, 0, 0])
            if "Q" in arrays
            else np.column_stack([arrays[name] for name in "hkl"]),
            omega=arrays["omega"],
            values=arrays["S"],
            errors=arrays["S_err"],
            metadata=dict(json.loads(attrs["metadata"])),
            lines=lines,
        )
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"cannot read {path} as a spinbench netCDF file ({error}). Check the path; if the "
            "file is damaged, compute it again."
        ) from None
