"""A spectrum as plain arrays and JSON data: what its files hold."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spinmodel.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


LONG_TABLE = "long table"  # the layout of a foreign file that no instrument's reader knows
FORMAT_VERSION = 2
FORMAT_2_KEYS = ("fwhm", "powder")


def is_measured(inputs: Mapping[str, Any]) -> bool:
    """Whether a spectrum with these `inputs` is an instrument's, and so has no absolute scale."""
    return bool(inputs.get("layout", LONG_TABLE) != LONG_TABLE)


def strict_json(data: Any) -> str:
    """JSON that any program reads: NaN and the infinities, which it lacks, become text."""
    return json.dumps(json.loads(json.dumps(data), parse_constant=str))


class StoredLines(NamedTuple):
    energy: Floats
    weight: Floats
    finest_eta: float


class Cell(NamedTuple):
    """What a foreign table may need to know of a model."""

    lattice: Floats
    n_sites: int
    energy_unit: str | None


@dataclass(frozen=True, eq=False)
class Record:
    """`values` and `errors` are (n_kT, n_q, n_omega), and `q` is (n_q, 3)."""

    kT: Floats
    q: Floats
    omega: Floats
    values: Floats
    errors: Floats
    metadata: Mapping[str, Any] = field(default_factory=dict)
    lines: StoredLines | None = None

    @property
    def format(self) -> int:
        """The oldest format that holds it, so that an older reader refuses only what it must."""
        return 2 if any(self.metadata.get(key) for key in FORMAT_2_KEYS) else 1

    @property
    def q_columns(self) -> dict[str, Floats]:
        if self.metadata.get("powder"):
            return {"Q": self.q[:, 0]}
        return dict(zip("hkl", self.q.T, strict=True))

    def to_xarray(self) -> "xr.Dataset":
        from spinmodel.files.labelled import Dataset  # xarray is slow to import

        dims = ("kT", "q", "omega")
        unit = self.metadata.get("energy_unit") or "energy unit"
        q_unit = "1/angstrom" if self.metadata.get("powder") else "r.l.u."
        return Dataset(
            {
                "S": (dims, self.values, {"units": f"1/{unit}"}),
                "S_err": (dims, self.errors, {"units": f"1/{unit}"}),
            },
            coords={
                "kT": ("kT", self.kT, {"units": unit}),
                "omega": ("omega", self.omega, {"units": unit}),
                **{name: ("q", x, {"units": q_unit}) for name, x in self.q_columns.items()},
            },
        )

    def to_dataframe(self) -> "pd.DataFrame":
        import pandas as pd

        t, q, w = np.indices(self.values.shape).reshape(3, -1)
        columns = {name: x[q] for name, x in self.q_columns.items()}
        columns |= {"kT": self.kT[t], "omega": self.omega[w]}
        return pd.DataFrame(columns | {"S": self.values.ravel(), "S_err": self.errors.ravel()})
