"""From a space group's number or symbol to its operations, by spglib's tables."""

import re
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import sqrtm

from spinmodel.arrays import Floats, Ints
from spinmodel.errors import InputError, SpinbenchWarning

_SETTINGS = 530
_SAME_METRIC = 2e-3  # relative; a lattice may be written with four digits


class Operation(NamedTuple):
    """A fractional position r goes to `matrix` @ r + `shift`, and a spin to `spin_rotation` @ S."""

    matrix: Ints
    shift: Floats
    spin_rotation: Floats

    def moved(self, position: Floats) -> Floats:
        return self.matrix @ position + self.shift


@dataclass(frozen=True)
class SpaceGroup:
    """The `lattice` is the one given, made exactly symmetric. The identity is the first
    operation."""

    name: str
    lattice: Floats
    operations: list[Operation]


class _Setting(NamedTuple):
    hall_number: int
    number: int
    choice: str
    symbol: str
    spellings: frozenset[str]

    def __str__(self) -> str:
        return (
            f'"{self.number}:{self.choice}" ({self.symbol})' if self.choice else f'"{self.symbol}"'
        )


def space_group(name: int | str, lattice: Floats) -> SpaceGroup:
    """The setting of `name` that fits the lattice, as 227, "Fd-3m:2" or "P 1 21/n 1"."""
    named = _named_settings(str(name))
    fitting = {_key(setting): setting for setting in reversed(named) if _fits(setting, lattice)}
    if not fitting:
        raise InputError(
            f"the lattice lacks the symmetry of {named[0].symbol}, number {named[0].number}. Give "
            "the conventional cell's `lattice`, as { a = 4, b = 4, c = 6, gamma = 120 }."
        )
    chosen, *others = sorted(fitting.values())
    listed = ", ".join(map(str, [chosen, *others]))
    if len({setting.choice[:1] for setting in fitting.values()} & {"1", "2"}) > 1:
        raise InputError(
            f"the setting of {name} is ambiguous, since the group has two choices of origin: "
            f'{listed}. Name one, as spacegroup = "{chosen.number}:2"; choice 2 has its origin at '
            "a centre of inversion."
        )
    if others:
        message = (
            f"space group {name} has several settings that fit this lattice: {listed}. The first "
            "is taken; name one to silence this."
        )
        warnings.warn(message, SpinbenchWarning, stacklevel=2)

    matrices, shifts = _operations(chosen.hall_number)
    metric = lattice @ lattice.T
    symmetric = np.mean(matrices.mT @ metric @ matrices, axis=0)
    if not np.allclose(symmetric, metric, rtol=0, atol=1e-13 * metric.max()):
        lattice = np.real(sqrtm(symmetric) @ np.linalg.inv(sqrtm(metric))) @ lattice
    rotations = lattice.T @ matrices @ np.linalg.inv(lattice.T)
    axial = rotations * np.linalg.det(matrices).round()[:, None, None]
    operations = [Operation(*parts) for parts in zip(matrices, shifts, axial, strict=True)]
    return SpaceGroup(f"{chosen.symbol}, number {chosen.number}", lattice, operations)


def _named_settings(name: str) -> list[_Setting]:
    group, _, choice = (part.strip() for part in name.replace("−", "-").partition(":"))
    named = [s for s in _all_settings() if _spelling(group) in s.spellings]
    if not named:
        raise InputError(
            f"unknown space group {name!r}. Give its number, from 1 to 230, or its Hermann-Mauguin "
            'symbol, as "P-3m1" or "P6_3/mmc".'
        )
    chosen = [s for s in named if not choice or s.choice.casefold() == choice.casefold()]
    if not chosen:
        raise InputError(f"{group} has no setting {choice!r}; it has {', '.join(map(str, named))}")
    return chosen


def _spelling(symbol: str) -> str:
    return re.sub(r"[\s_()]", "", symbol).casefold()


@cache
def _all_settings() -> list[_Setting]:
    found = []
    for hall_number in range(1, _SETTINGS + 1):
        kind = _from_spglib("get_spacegroup_type", hall_number)
        full = kind.international_full
        is_monoclinic = 3 <= kind.number <= 15
        short = (
            "".join(p for p in full.split() if p != "1")
            if is_monoclinic
            else kind.international_short
        )
        spellings = {str(kind.number), *map(_spelling, (short, full))}
        if 39 <= kind.number <= 68 and "e" in short:  # older tables name one of the two glides
            spellings |= {
                _spelling(short).replace("e", glide) for glide in _OLD_GLIDES.get(short, "")
            }
        symbol = full if is_monoclinic else short
        found.append(_Setting(hall_number, kind.number, kind.choice, symbol, frozenset(spellings)))
    return found


_OLD_GLIDES = {"Aem2": "b", "Aea2": "b", "Cmce": "a", "Cmme": "a", "Ccce": "a"}


def _operations(hall_number: int) -> tuple[Ints, Floats]:
    found = _from_spglib("get_symmetry_from_database", hall_number)
    return np.array(found["rotations"]), np.array(found["translations"])


def _from_spglib(function: str, hall_number: int) -> Any:
    import spglib

    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return getattr(spglib, function)(hall_number)


def _key(setting: _Setting) -> frozenset[tuple[float, ...]]:
    """The same for settings that have the same operations."""
    matrices, shifts = _operations(setting.hall_number)
    return frozenset(map(tuple, np.c_[matrices.reshape(-1, 9), shifts.round(6) % 1].tolist()))


def _fits(setting: _Setting, lattice: Floats) -> bool:
    matrices, metric = _operations(setting.hall_number)[0], lattice @ lattice.T
    lengths = np.linalg.norm(lattice, axis=1)
    misses = (matrices.mT @ metric @ matrices - metric) / np.outer(lengths, lengths)
    return bool(np.abs(misses).max() < _SAME_METRIC)
