"""A spectrum as plain arrays and JSON data: what its files hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spinmodel.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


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

    def to_xarray(self) -> "xr.Dataset":
        import xarray as xr

        dims = ("kT", "q", "omega")
        unit = self.metadata.get("energy_unit") or "energy unit"
        return xr.Dataset(
            {
                "S": (dims, self.values, {"units": f"1/{unit}"}),
                "S_err": (dims, self.errors, {"units": f"1/{unit}"}),
            },
            coords={
                "kT": ("kT", self.kT, {"units": unit}),
                "omega": ("omega", self.omega, {"units": unit}),
                **{name: ("q", self.q[:, i], {"units": "r.l.u."}) for i, name in enumerate("hkl")},
            },
        )

    def to_dataframe(self) -> "pd.DataFrame":
        import pandas as pd

        t, q, w = np.indices(self.values.shape).reshape(3, -1)
        columns = dict(zip("hkl", self.q[q].T, strict=True))
        columns |= {"kT": self.kT[t], "omega": self.omega[w]}
        return pd.DataFrame(columns | {"S": self.values.ravel(), "S_err": self.errors.ravel()})
