"""What the columns of somebody else's spectrum mean."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from spinmodel.errors import InputError, unknown_name
from spinmodel.files.schema import Number, Schema, as_list, match_name
from spinmodel.files.table import Table

# The names by which each column is recognised, in lower case and without punctuation.
_ALIASES = {
    "h": ("h", "q", "qx", "qh", "q1", "qa", "h00"),
    "k": ("k", "qy", "qk", "q2", "qb", "0k0"),
    "l": ("l", "qz", "ql", "q3", "qc", "00l"),
    "kT": ("kt", "kbt", "t", "temp", "temperature"),
    "omega": ("omega", "w", "ω", "e", "en", "energy", "deltae", "energytransfer", "hw"),
    "S": ("s", "sqw", "sqomega", "i", "intensity", "signal"),
    "S_err": ("serr", "serror", "err", "error", "errors", "sigma", "ds", "di", "stderr"),
}
_UNIT = re.compile(r"(.+?)(?:\s*[(\[]([^)\]]*)[)\]]|[_ ](mev|k))")


class TableOptions(Schema):
    """How to turn a long table into S per site, as a density in energy, at q in r.l.u.

    Nothing is guessed: what is not stated is taken to follow spinbench's conventions already.
    """

    columns: Annotated[tuple[str, ...], BeforeValidator(as_list)] | None = Field(
        None, description="every column's role in order: h, k, l, kT, omega, S, S_err or skip"
    )
    h: Number | None = Field(None, description="the value for a table without that column")
    k: Number | None = None
    l: Number | None = None
    kT: float | str | None = None
    q_unit: Literal["rlu", "pi", "radian", "cartesian"] = "rlu"
    energy_unit: Literal["meV", "K"] | None = None
    per: Literal["site", "cell"] = "site"
    sites_per_cell: Annotated[int, Field(ge=1)] | None = None
    intensity: Literal["density", "bin"] = "density"
    g: Annotated[Number, Field(gt=0)] = 1.0
    scale: Annotated[Number, Field(gt=0)] = 1.0
    eta: Annotated[Number, Field(ge=0)] | None = None
    fwhm: Annotated[Number, Field(ge=0)] | None = None
    powder: bool = False
    component: Literal["xx", "yy", "zz", "trace", "perp", "neutron"] | None = None


def find_columns(table: Table, options: TableOptions) -> tuple[dict[str, int], dict[str, Any]]:
    """The index of each role's column, and the unit that its name states, if any."""
    names = [_split_unit(name) for name in table.header or [""] * table.width]
    if options.columns is None:
        known = {alias: role for role, aliases in _ALIASES.items() for alias in aliases}
        roles = [known.get(name, "skip") for name, _ in names]
    elif len(options.columns) == table.width:
        roles = [match_name("column role", role, [*_ALIASES, "skip"]) for role in options.columns]
    else:
        raise InputError(
            f"{table.path} has {table.width} columns, and `columns` names {len(options.columns)}. "
            "Give every column a role; `skip` leaves one out."
        )
    remedy = "Give every column's role in order, as --table columns=h,omega,S,skip."
    for role in _ALIASES:
        if roles.count(role) > 1:
            raise InputError(f"{table.path}: two columns could be {role}. {remedy}")
    for role in ("omega", "S"):
        if role not in roles:
            found = f"its columns are {table.header}" if table.header else "it has no header"
            raise InputError(f"{table.path} has no column {role!r}: {found}. {remedy}")
    if options.columns is None and not {"h", "k", "l"} & set(roles) and options.h is None:
        problem = unknown_name("column", "h", table.header or [])
        raise InputError(f"{table.path} has no q: {problem}. {remedy} For one q, state h, k and l.")
    columns = {role: index for index, role in enumerate(roles) if role != "skip"}
    return columns, {role: names[index][1] for role, index in columns.items()}


def _split_unit(name: str) -> tuple[str, str | None]:
    name, unit = name.casefold().strip(), None
    if name != "q_k" and (match := _UNIT.fullmatch(name)):
        name, unit = match[1], match[2] or match[3]
    return re.sub(r"[\W_]", "", name), {"mev": "meV", "k": "K"}.get(unit or "", unit)
