"""What kind of file some bytes are, so that one that cannot be read is named for what it is."""

from pathlib import Path

import h5py

from spinmodel.errors import InputError
from spinmodel.files.declared_size import DAMAGE, check_that_reading_ends
from spinmodel.files.measured.mantid import WORKSPACE

NETCDF, CLASSIC_NETCDF, MDHISTO = "netCDF", "classic netCDF", "MDHisto"

_EXPORT = "Export a cut or a slice of it as text, with a row for each q and energy."
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive, such as an Excel workbook or NumPy's .npz",
    b"\xd0\xcf\x11\xe0": "an Excel workbook, or another Office file",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB": "a MATLAB file",
    b"\x06\x00\x00\x00horace": "a Horace .sqw file",
    b"HDF5-based Julia": "a Julia JLD2 file",
    b"\x0e\x03\x13\x01": "an HDF4 file",
    b"\x1f\x8b": "compressed with gzip",
    b"\x80\x04": "a Python pickle",
    b"\x80\x05": "a Python pickle",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"%PDF": "a PDF document",
}


def binary_kind(path: Path) -> str | None:
    """The kind of a binary file that can be read; None for what may be text."""
    try:
        with path.open("rb") as file:
            start = file.read(32)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            raise InputError(f"{path} is {kind}, which spinbench does not read. {_EXPORT}")
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        return CLASSIC_NETCDF
    if start.startswith(b"\x89HDF"):
        return _hdf5_kind(path)
    return NETCDF if path.suffix.lower() == ".nc" else None


def _hdf5_kind(path: Path) -> str:
    try:
        check_that_reading_ends(path)
        with h5py.File(path, "r") as file:
            if WORKSPACE in file:
                return MDHISTO
            if "S" in file:
                return NETCDF
            groups = [group for group in file.values() if isinstance(group, h5py.Group)]
            if "MDEventWorkspace" in file:
                kind = "a Mantid MDEventWorkspace, whose events are not binned yet"
            elif any("NXSPE_info" in group for group in groups):
                kind = "an NXSPE file, which is by detector and not by q"
            elif any(name.startswith("mantid_workspace") for name in file):
                kind = "a Mantid matrix workspace"
            elif any("NX_class" in group.attrs for group in groups):
                kind = "a NeXus file with no MDHistoWorkspace"
            else:
                kind = "an HDF5 file of another program"
    except DAMAGE as error:
        raise InputError(
            f"cannot read {path}: it is a damaged HDF5 or netCDF file ({error}). Copy it or "
            "compute it again."
        ) from None
    raise InputError(f"{path} is {kind}, which spinbench does not read. {_EXPORT}")
