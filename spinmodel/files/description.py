"""What was read from a file, in one sentence."""

import numpy as np

from spinmodel.arrays import Floats
from spinmodel.files.record import Record
from spinmodel.files.text import KELVIN_IN_MEV


def describe(record: Record) -> str:
    """Its layout, ranges, bins, masks and units."""
    unit = record.metadata.get("energy_unit")
    q = ", ".join(f"{name} {_range(x)}" for name, x in record.q_columns.items())
    q_unit = "1/angstrom" if record.metadata.get("powder") else "r.l.u."
    if np.isnan(record.kT).all():
        kT = "no temperature"
    elif unit == "meV":
        kT = f"kT {_range(record.kT)} meV ({_range(record.kT / KELVIN_IN_MEV)} K)"
    else:
        kT = f"kT {_range(record.kT)}"
    parts = [
        f"{len(record.q)} q ({q} {q_unit})",
        f"{len(record.omega)} energies ({_range(record.omega)} {unit or 'with no unit stated'})",
        kT,
        f"{np.isnan(record.values).sum():,} of {record.values.size:,} bins masked",
        "with errors" if np.nansum(record.errors) else "no errors",
    ]
    layout = record.metadata.get("inputs", {}).get("layout", "spectrum")
    return f"{layout}: {', '.join(parts)}"


def _range(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{x + 0.0:.4g}" for x in (values.min(), values.max())))
