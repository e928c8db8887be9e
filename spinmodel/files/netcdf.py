"""A spectrum as a netCDF file: `Spectrum.to_xarray()`, the lines, and the metadata as JSON."""

import json
from pathlib import Path

import numpy as np

from spinmodel.arrays import Floats
from spinmodel.errors import InputError
from spinmodel.files.record import FORMAT_VERSION, Record, StoredLines, strict_json


def write_netcdf(record: Record, path: Path) -> None:
    dataset = record.to_xarray()
    dataset.attrs = {"spinbench_format": record.format, "metadata": strict_json(record.metadata)}
    if (lines := record.lines) is not None:
        dataset["line_energy"] = (("q", "line")[-lines.energy.ndim :], lines.energy)
        dataset["line_weight"] = (("batch", "kT", "q", "line"), lines.weight)
        dataset.attrs["finest_eta"] = lines.finest_eta
    dataset.to_netcdf(path, engine="h5netcdf")


def read_netcdf(path: Path, *, is_classic: bool = False) -> Record:
    """Through xarray, which undoes any packing or fill value that it was saved again with."""
    import xarray as xr

    try:
        dataset = xr.load_dataset(path, engine="scipy" if is_classic else "h5netcdf")
        if (version := dataset.attrs.get("spinbench_format", 1)) > FORMAT_VERSION:
            raise InputError(f"format {version} needs a newer spinbench")

        def array(name: str, *dimensions: str) -> Floats:
            """With the dimensions that a selection has dropped, and in our order."""
            variable = dataset[name].variable
            return variable.set_dims(dimensions).transpose(*dimensions).values

        lines = None
        if "line_weight" in dataset:
            per_q = ("q", "line") if "q" in dataset["line_energy"].dims else ("line",)
            weight = array("line_weight", "batch", "kT", "q", "line")
            lines = StoredLines(array("line_energy", *per_q), weight, float(dataset.finest_eta))
        if "Q" in dataset:
            q = np.outer(array("Q", "q"), [1, 0, 0])
        else:
            q = np.column_stack([array(name, "q") for name in "hkl"])
        return Record(
            kT=array("kT", "kT"),
            q=q,
            omega=array("omega", "omega"),
            values=array("S", "kT", "q", "omega"),
            errors=np.nan_to_num(array("S_err", "kT", "q", "omega")),
            metadata=dict(json.loads(dataset.attrs.get("metadata", "{}"))),
            lines=lines,
        )
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"cannot read {path} as a spinbench netCDF file ({error}). Check the path; if the "
            "file is damaged, compute it again."
        ) from None
