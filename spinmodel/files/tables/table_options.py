"""What a user may state about somebody else's spectrum."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from spinmodel.errors import InputError
from spinmodel.files.schema import Number, Schema, as_list
from spinmodel.files.text import is_number, parse_finite

_ENERGY_WITH_UNIT = re.compile(r"[-+.,0-9e/]+\s*(mev|k)", re.IGNORECASE)


def _roles(value: Any) -> Any:
    """A list from text in which a projected axis, such as [H,H,0], keeps its own commas."""
    if isinstance(value, str) and re.search(r"[(\[][^,]*,[^,]*,[^,]*[)\]]", value):
        return re.findall(r"[(\[][^()\[\]]*[)\]]|[^\s,;()\[\]]+", value)
    return as_list(value)


def _value_or_name(value: Any) -> Any:
    return value if isinstance(value, str) and not is_number(value) else parse_finite(value)


def _not_zero(value: float) -> float:
    if value == 0:
        raise InputError("a scale of 0 would leave nothing; give another")
    return value


ValueOrName = Annotated[float | str, BeforeValidator(_value_or_name)]


class TableOptions(Schema):
    """How to turn a long table into S per site, as a density in energy, at q in r.l.u.

    Nothing is guessed: what neither the file nor the user states follows spinbench's conventions.
    Each of h to omega is the name of its column, or the value for a table without that column.
    """

    columns: Annotated[tuple[str, ...], BeforeValidator(_roles)] | None = None
    h: ValueOrName | None = None
    k: ValueOrName | None = None
    l: ValueOrName | None = None
    Q: ValueOrName | None = None
    kT: float | str | None = None
    omega: ValueOrName | None = None
    S: str | None = None
    S_err: str | None = None
    counts: str | None = None
    monitor: str | None = None
    x: str | None = None
    y: str | None = None
    q_unit: Literal["rlu", "pi", "radian", "cartesian"] = "rlu"
    energy_unit: Literal["meV", "K"] | None = None
    kT_unit: Literal["meV", "K"] | None = None
    energy_offset: Number = 0.0
    per: Literal["site", "cell"] = "site"
    sites_per_cell: Annotated[int, Field(ge=1)] | None = None
    intensity: Literal["density", "bin"] = "density"
    g: Annotated[Number, Field(gt=0)] = 1.0
    scale: Annotated[Number, AfterValidator(_not_zero)] = 1.0
    eta: Annotated[Number, Field(ge=0)] | None = None
    fwhm: Annotated[Number, Field(ge=0)] | None = None
    powder: bool = False
    component: Literal["xx", "yy", "zz", "trace", "perp", "neutron"] | None = None

    @property
    def column_names(self) -> dict[str, str]:
        """The roles whose column is stated by its name."""
        roles = ("h", "k", "l", "Q", "kT", "omega", "S", "S_err", "counts", "monitor")
        stated = {role: getattr(self, role) for role in roles}
        return {
            role: name
            for role, name in stated.items()
            if isinstance(name, str)
            and not (
                role == "kT" and (is_number(name) or _ENERGY_WITH_UNIT.fullmatch(name.strip()))
            )
        }

    def value(self, role: str) -> Any:
        """The value that is stated in place of a column; None if there is none."""
        return None if role in self.column_names else getattr(self, role)
