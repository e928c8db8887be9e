"""The part of a spectrum that is fitted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spinmodel import InputError, Model, Spectrum
from spinmodel.arrays import Floats
from spinmodel.files.schema import match_name
from spinmodel.files.text import parse_energy

Windows = Mapping[str, Any] | Sequence[str] | str | None
Ranges = dict[str, tuple[float, float]]

_AXES = ("h", "k", "l", "Q", "omega", "kT")
_SPELLINGS = {"e": "omega", "energy": "omega", "w": "omega", "|q|": "Q"}
_SLACK = 1e-9


def parse_windows(windows: Windows, energy_unit: str | None) -> Ranges:
    """From {"h": (0.75, 1.25)}, {"h": "0.75:1.25"} or "h=0.75:1.25"; an end may be left out."""
    if isinstance(windows, Mapping):
        items = list(windows.items())
    else:
        texts = [windows] if isinstance(windows, str) else windows or []
        items = [(text.partition("=")[0], text.partition("=")[2]) for text in texts]
    ranges: Ranges = {}
    for key, given in items:
        ends = given.split(":") if isinstance(given, str) else list(np.ravel(given))
        if len(ends) != 2:
            raise InputError(f"a window is axis=low:high, as h=0.75:1.25; got {key}={given}")
        axis = match_name("window axis", _SPELLINGS.get(key.strip().casefold(), key), _AXES)
        low, high = (
            open_end if end is None or not str(end).strip() else parse_energy(end, energy_unit)
            for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
        )
        if axis in ranges or not low <= high:
            raise InputError(f"give one window for {axis}, with its lower end first; got {given}")
        ranges[axis] = low, high
    return ranges


def within(axis: str, x: Floats, low: float, high: float) -> np.ndarray:
    """Which of the coordinates `x` lie in the window; refused if none does."""
    slack = _SLACK * np.abs(x[np.isfinite(x)]).max(initial=0)
    inside = (low - slack <= x) & (x <= high + slack)
    if not inside.any():
        raise InputError(
            f"the window {axis}={low:g}:{high:g} holds no data, whose {axis} runs from "
            f"{x.min():g} to {x.max():g}. Widen it, or name another axis."
        )
    return inside


def cropped(data: Spectrum, ranges: Ranges, model: Model) -> Spectrum:
    """`data` within `ranges`; refused if nothing measured is left."""
    if not ranges:
        return data
    coordinates: dict[str, Floats] = {"omega": data.omega, "kT": data.kT, "Q": data.q[:, 0]}
    if not data.powder:
        coordinates |= dict(zip("hkl", data.q.T, strict=True))
        coordinates["Q"] = np.linalg.norm(model.cartesian(data.q), axis=1)
    kept = {"kT": np.ones(len(data.kT), bool), "omega": np.ones(len(data.omega), bool)}
    kept["q"] = np.ones(len(data.q), bool)
    for axis, (low, high) in ranges.items():
        if axis not in coordinates:
            raise InputError(f"a powder has no {axis}; give the window in Q")
        kept[axis if axis in kept else "q"] &= within(axis, coordinates[axis], low, high)
    box = np.ix_(kept["kT"], kept["q"], kept["omega"])
    if not np.isfinite(data.values[box]).any():
        raise InputError("every bin within the windows is masked; widen them")
    return replace(
        data,
        kT=data.kT[kept["kT"]],
        q=data.q[kept["q"]],
        omega=data.omega[kept["omega"]],
        values=data.values[box],
        errors=data.errors[box],
        diagnostics={"batches": 1} if "batches" in data.diagnostics else {},
        lines=None,
    )
