"""A fit to lists of measured modes: their reading, and the problem that they pose."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spinbench.fitting.predictions import Predictor
from spinbench.fitting.window import Ranges, within
from spinbench.sizes import cube, on_cluster
from spinmodel import InputError, Model, Problem
from spinmodel.files.peak_list import PeakList, read_peaks
from spinmodel.files.record import Cell

# The curves on which peaks are found, for a reference that has no lines.
_REACH, _WIDTHS_IN_REACH, _POINTS_PER_WIDTH = 1.6, 40, 3


def read_lists(
    sources: Sequence[Any], tables: Sequence[Mapping[str, Any] | None], model: Model, ranges: Ranges
) -> tuple[PeakList, list[str]]:
    """The peaks of all `sources` that lie within the `ranges`, and notes on what was read."""
    cell, lists, notes = Cell(model.lattice, len(model.sites), model.energy_unit), [], []
    for source, table in zip(sources, tables, strict=True):
        if not isinstance(source, str | PathLike | pd.DataFrame):
            raise InputError(
                f"a list of peaks is a file or a DataFrame, and this is a {type(source).__name__}. "
                "A spectrum's `modes()` gives one."
            )
        given = source if isinstance(source, pd.DataFrame) else Path(source)
        peaks, read = read_peaks(given, table, cell)
        lists.append(peaks)
        notes += read
    if len({(each.component, each.error.any()) for each in lists}) > 1:
        raise InputError(
            "the lists of peaks must have one component, and all or none of them errors; "
            "--table 2:omega_err=0.1 states those of the second"
        )
    names = ("kT", "q", "energy", "error")
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in lists]) for name in names
    }
    peaks = replace(lists[0], **joined)
    coordinates = {
        "omega": peaks.energy,
        "kT": peaks.kT,
        **dict(zip("hkl", peaks.q.T, strict=True)),
    }
    coordinates["Q"] = np.linalg.norm(model.cartesian(peaks.q), axis=1)
    is_kept = np.ones(len(peaks.energy), bool)
    for axis, limits in ranges.items():
        is_kept &= within(axis, coordinates[axis], *limits)
    if not is_kept.any():
        raise InputError("no peak lies within all of the windows; widen them")
    return peaks.at(is_kept), notes


def problem_of(peaks: PeakList, model: Model, size: Any = 1, *, periodic: bool = True) -> Problem:
    """With every kT and q of the peaks."""
    reach = _REACH * float(np.abs(peaks.energy).max())
    omega = np.linspace(0, reach, _WIDTHS_IN_REACH * _POINTS_PER_WIDTH + 1)
    problem = Problem.of(
        model,
        size,
        periodic=periodic,
        kT=np.unique(peaks.kT),
        q=peaks.q,
        component=peaks.component,
        omega=np.unique(np.outer(np.unique(np.sign(peaks.energy)), omega)),
        eta=reach / _WIDTHS_IN_REACH,
    )
    return on_cluster(problem, problem.size, periodic=periodic)


def problem_for_peaks(
    peaks: PeakList, model: Model, predictor: Predictor, size: Any, open: bool
) -> Problem:
    """Refused unless the engine has sharp modes at the peaks' q."""
    engine = predictor.engine
    if engine.takes("seed") or not engine.has_spectrum:
        raise InputError(
            f"{engine.name} has no sharp modes to fit peaks with. Use glswt or lswt, their forms "
            "gnlswt and nlswt with one loop, or ed for a molecule."
        )
    if engine.finite and any(model.extended_axes) and size is None:
        raise InputError(f"{engine.name} needs a cluster that has the peaks' q; give --size")
    problem = problem_of(peaks, model, size or cube(model, 1), periodic=not open)
    return replace(problem, off_grid=False)
