"""The role of each column of somebody else's table: from its name, or as the user states it."""

import re
from dataclasses import dataclass

import numpy as np

from spinmodel.arrays import Floats
from spinmodel.errors import InputError, unknown_name
from spinmodel.files.schema import match_name
from spinmodel.files.tables.table import Table
from spinmodel.files.tables.table_options import TableOptions
from spinmodel.files.text import is_number, parse_number

THERMOMETERS = ("t", "temp", "temperature")
# The names by which each column is recognised, in lower case and without punctuation.
_ALIASES = {
    "h": ("h", "q", "qx", "qh", "q1", "qa"),
    "k": ("k", "qy", "qk", "q2", "qb"),
    "l": ("l", "qz", "ql", "q3", "qc"),
    "Q": ("modq", "absq", "qabs", "qmod", "qmag", "momentumtransfer"),
    "kT": ("kt", "kbt", *THERMOMETERS),
    "omega": ("omega", "w", "ω", "e", "en", "energy", "deltae", "energytransfer", "hw"),
    "S": ("s", "sqw", "sqomega", "i", "intensity", "signal"),
    "S_err": ("serr", "serror", "err", "error", "errors", "sigma", "ds", "di", "stderr"),
    "counts": ("counts", "cnts", "detector"),
    "monitor": ("monitor", "mon"),
}
_ROLE_OF = {alias: role for role, aliases in _ALIASES.items() for alias in aliases}
_UNIT = re.compile(r"(.+?)(?:\s*[(\[]([^)\]]*)[)\]]|[_ ](mev|k))")
_INVERSE_ANGSTROM = re.compile(r"1/[aå]|(a|å|ang|angstroms?)(\^?\{?-1|⁻¹)|inv")
_LISTED_AXIS = re.compile(r"[(\[]([^,()\[\]]+),([^,()\[\]]+),([^,()\[\]]+)[)\]]")
_COMPACT_AXIS = re.compile(r"[(\[]?(-?[hkl0]) ?(-?[hkl0]) ?(-?[hkl0])[)\]]?(?:$|\s)")
_TERM = re.compile(r"([+-]?)([0-9./]*)\*?([a-zξηζ]?)(?:/([0-9]+))?")
_REMEDY = (
    "Give every column's role in order, as --table columns=h,omega,S,skip, or name one, as "
    "--table omega=NAME."
)


@dataclass(frozen=True, eq=False)
class Axis:
    """A projected axis, such as [H,H,1]: its value x stands for q = origin + x direction."""

    origin: Floats
    direction: Floats


@dataclass(frozen=True)
class Columns:
    """The index of each role's column and of each projected axis; each column's name and unit."""

    roles: dict[str, int]
    axes: dict[int, Axis]
    names: list[str]
    units: list[str | None]

    def unit(self, role: str) -> str | None:
        return self.units[self.roles[role]] if role in self.roles else None


def find_columns(
    table: Table, options: TableOptions, *, by_name: bool = True, needs_intensity: bool = True
) -> Columns:
    """Unless `by_name`, a column has a role only if `options` give it one."""
    header = table.header or [""] * table.width
    if options.columns is None:
        roles = [role_of(name) if by_name else "skip" for name in header]
        if "S" in roles:
            roles = ["skip" if role in ("counts", "monitor") else role for role in roles]
    elif len(options.columns) == table.width:
        roles = [_stated_role(role) for role in options.columns]
    else:
        raise InputError(
            f"{table.path} has {table.width} columns, and `columns` names {len(options.columns)}. "
            "Give every column a role; `skip` leaves one out."
        )
    named = {role: index_of(table, name) for role, name in options.column_names.items()}
    replaced = {*named, *(("S", "counts") if {"S", "counts"} & set(named) else ())}
    roles = ["skip" if role in replaced else role for role in roles]
    for role, index in named.items():
        roles[index] = role
    for name, meaning in (("x", options.x), ("y", options.y)):
        if meaning is not None:
            roles[index_of(table, name)] = _stated_role(meaning)
    if options.powder and "Q" not in roles and "k" not in roles and "l" not in roles:
        roles = ["Q" if role == "h" else role for role in roles]

    _check_roles(table, options, roles, needs_intensity)
    names, units = zip(*map(split_unit, header), strict=True)
    return Columns(
        roles={role: index for index, role in enumerate(roles) if role in _ALIASES},
        axes={index: axis for index, role in enumerate(roles) if (axis := parse_axis(role))},
        names=list(names),
        units=list(units),
    )


def role_of(name: str) -> str:
    """The role that a name suggests: one of ours, the text of a projected axis, or "skip"."""
    if parse_axis(name):
        return name
    bare, unit = split_unit(name)
    if "|q|" in name.casefold() or (bare == "q" and _INVERSE_ANGSTROM.match(unit or "")):
        return "Q"
    return _ROLE_OF.get(bare, "skip")


def parse_axis(name: str) -> Axis | None:
    """From [H,H,0], [-0.5K,K,0], (H/2,1-H,0) or HH0; None if it is no such name."""
    name = name.casefold().strip()
    match = _LISTED_AXIS.match(name.replace(" ", "")) or _COMPACT_AXIS.match(name)
    if match is None:
        return None
    origin, direction, letters = np.zeros(3), np.zeros(3), set()
    for index, component in enumerate(match.groups()):
        for part in re.findall(r"[+-]?[^+-]+", component):
            if (term := _TERM.fullmatch(part)) is None or not is_number(term[2] or 1):
                return None
            sign, number, letter, divisor = term.groups()
            value = parse_number(sign + (number or "1")) / (int(divisor or 1) or np.nan)
            (direction if letter else origin)[index] += value
            letters |= set(letter)
    return Axis(origin, direction) if len(letters) == 1 and np.isfinite(direction).all() else None


def _stated_role(role: str) -> str:
    if parse_axis(role):
        return role
    return match_name("column role", role.strip("|"), [*_ALIASES, "skip"])


def index_of(table: Table, name: str) -> int:
    header = table.header or []
    for names in (header, [x.casefold() for x in header], [split_unit(x)[0] for x in header]):
        for spelling in (name, name.casefold(), split_unit(name)[0]):
            if spelling in names:
                return names.index(spelling)
    raise InputError(f"{table.path}: {unknown_name('column', name, header)}")


def _check_roles(
    table: Table, options: TableOptions, roles: list[str], needs_intensity: bool
) -> None:
    for role in _ALIASES:
        if roles.count(role) > 1:
            raise InputError(f"{table.path}: two columns could be {role}. {_REMEDY}")
    if (table.header or [])[2:] == ["x", "y"] and roles[2:] == ["skip", "skip"]:
        raise InputError(
            f"{table.path} does not say what its axes x and y are. State them, as --table x=h "
            "--table y=omega; an axis may also be k, l, Q or a direction such as [H,H,0]."
        )
    has = {
        "omega": "omega" in roles or options.omega is not None,
        "S": "S" in roles or "counts" in roles or not needs_intensity,
    }
    for role, is_there in has.items():
        if not is_there:
            found = f"its columns are {table.header}" if table.header else "it has no header"
            raise InputError(f"{table.path} has no column {role!r}: {found}. {_REMEDY}")
    has_q = any(role in ("h", "k", "l", "Q") or parse_axis(role) for role in roles)
    if options.columns is None and not has_q and options.h is None and options.Q is None:
        problem = unknown_name("column", "h", table.header or [])
        raise InputError(
            f"{table.path} has no q: {problem}. {_REMEDY} For one q, state h, k and l."
        )


def split_unit(name: str) -> tuple[str, str | None]:
    name, unit = name.casefold().strip(), None
    if name != "q_k" and (match := _UNIT.fullmatch(name)):
        name, unit = match[1], match[2] or match[3]
    return re.sub(r"[\W_]", "", name), {"mev": "meV", "k": "K", "kelvin": "K"}.get(unit or "", unit)
