"""Every spectrum of a suite, small enough to lie in its page, for the explorer there.

A spectrum is cut to at most 64 q and 256 energies, and each value to a byte on a square-root scale.
"""

import base64
import hashlib
import math
import zlib
from functools import cache
from importlib.resources import files
from typing import Any
from urllib.parse import urlencode

import matplotlib as mpl
import numpy as np

from comparisons.alignment import at_temperature, common_q, in_unit
from comparisons.report.conclusions import details
from comparisons.studies import Case, Results, Study, distinct_texts
from comparisons.verdict import MOMENTS, Verdict
from spinmodel import Spectrum
from spinmodel.arrays import Floats
from spinmodel.measurement.divergence import divergent_points, without
from spinmodel.measurement.plotting import axis_labels, point_label

_MOST_Q, _MOST_ENERGIES = 64, 256
_TOP, _MASKED = 254, 255
_VISIBLE = 0.004  # of a spectrum's highest value: the energies are cropped to what reaches it


class Explorer:
    """`data` is JSON for the page's script, and `address` the link to a view, by its names."""

    def __init__(self, results: Results) -> None:
        self._bytes = bytearray()
        self._spectra = {id(case): _drawn(case) for _, case in results.cases}
        self._cases = [(study, case) for study, case in results.cases if self._spectra[id(case)]]
        self.data = {
            "cases": [self._case(study, case) for study, case in self._cases],
            "opening": self._opening(),
            "colours": {name: _colours(name) for name in ("magma", "RdBu_r")},
            "bytes": base64.b64encode(zlib.compress(self._bytes, 6)).decode(),
        }

    def __bool__(self) -> bool:
        return bool(self._cases)

    def address(self, case: Case, label: str, kT: float) -> str | None:
        for study, each in self._cases:
            if each is case and label in self._spectra[id(case)]:
                view = {"study": study.name, "case": study.describe(case), "engine": label}
                return f"#view?{urlencode({**view, 'kT': _kT_names(study)[kT]})}"
        return None

    def _opening(self) -> int:
        """The first study with a line shape that has been judged, by its place in the menu."""
        names = list(dict.fromkeys(study.name for study, _ in self._cases))
        for study, case in self._cases:
            verdicts = {each.verdict for by_kT in case.evidence.values() for each in by_kT.values()}
            if case.basis != MOMENTS and verdicts - {Verdict.UNJUDGED}:
                return names.index(study.name)
        return 0

    def _case(self, study: Study, case: Case) -> dict[str, Any]:
        spectra = self._spectra[id(case)]
        grid = spectra.get(str(case.reference), next(iter(spectra.values())))
        rows = np.arange(0, len(grid.q), math.ceil(len(grid.q) / _MOST_Q))
        edges = _energy_edges(grid, list(spectra.values()))
        return {
            "study": study.name,
            "name": study.describe(case),
            "kT": [_kT_names(study)[kT] for kT in study.kT],
            "unit": study.unit,
            "q": [point_label(grid, row) for row in rows.tolist()],
            "omega": [float(edges[0]), float(edges[-1]), len(edges) - 1],
            "axes": axis_labels(grid),
            "reference": case.reference if case.reference in spectra else None,
            "note": _missing_map(case, spectra),
            "engines": [
                {
                    "label": label,
                    "maps": [
                        self._map(at_temperature(spectrum, kT), grid.q[rows], edges)
                        for kT in study.kT
                    ],
                    "verdicts": [details(case, label, kT) for kT in study.kT],
                }
                for label, spectrum in spectra.items()
            ],
        }

    def _map(self, spectrum: Spectrum | None, q: Floats, edges: Floats) -> list[float] | None:
        """Where its bytes start, and then the highest value at each q."""
        if spectrum is None:
            return None
        values = np.full((len(q), len(edges) - 1), np.nan)
        wanted, own = common_q(q, spectrum.q)
        values[wanted] = _rebinned(spectrum.omega, spectrum.values[0, own], edges)
        peaks = np.fmax.reduce(values, axis=1, initial=1e-300)
        levels = np.rint(_TOP * np.sqrt(np.clip(values / peaks[:, None], 0, 1)))
        start = len(self._bytes)
        self._bytes += np.nan_to_num(levels, nan=_MASKED).astype(np.uint8).tobytes()
        return [start, *(float(f"{peak:.4g}") for peak in peaks)]


def _kT_names(study: Study) -> dict[float, str]:
    return distinct_texts(study.kT.tolist(), 4)


def _missing_map(case: Case, drawn: dict[str, Spectrum]) -> str:
    """Why the view has no pair of maps, if so."""
    if case.basis == MOMENTS:
        return f"The reference, {case.reference}, has moments and no spectrum to draw."
    if case.reference not in drawn:
        return "This case has no reference, so there is no score."
    return "" if len(drawn) > 1 else "This is the reference. No engine is scored against it here."


def _drawn(case: Case) -> dict[str, Spectrum]:
    unit = case.problem.model.energy_unit
    return {
        label: in_unit(without(each, divergent_points(each)), unit)
        for label, each in case.spectra.items()
        if np.isfinite(each.values).any()
    }


def _energy_edges(grid: Spectrum, spectra: list[Spectrum]) -> Floats:
    """Even bins over that part of the grid in which any of the spectra can be seen."""
    lit = [grid.omega[[len(grid.omega) // 2]]]
    for spectrum in spectra:
        values = np.nan_to_num(spectrum.values)
        is_lit = (values > _VISIBLE * values.max(axis=(1, 2), keepdims=True)).any(axis=(0, 1))
        lit.append(spectrum.omega[is_lit])
    seen = np.concatenate(lit)
    energies = grid.omega[(seen.min() <= grid.omega) & (grid.omega <= seen.max())]
    count = min(len(energies), _MOST_ENERGIES)
    half = np.ptp(energies) / (count - 1) / 2 if count > 1 else 0.5
    return np.linspace(energies[0] - half, energies[-1] + half, count + 1)


def _rebinned(omega: Floats, curves: Floats, edges: Floats) -> Floats:
    """The mean in each bin, so that no narrow line falls between two; an empty bin interpolates."""
    centres = (edges[1:] + edges[:-1]) / 2
    ends = np.searchsorted(omega, edges)
    counts = np.diff(ends)
    sums = np.pad(np.nan_to_num(curves), [(0, 0), (1, 0)]).cumsum(axis=1, dtype=float)
    means = np.diff(sums[:, ends]) / np.maximum(counts, 1)
    between = np.array([np.interp(centres, omega, curve, np.nan, np.nan) for curve in curves])
    between = between.reshape(means.shape)
    return np.where((counts > 1) & ~np.isnan(between), means, between)


def _colours(name: str) -> list[int]:
    return mpl.colormaps[name](np.linspace(0, 1, 256), bytes=True)[:, :3].ravel().tolist()


@cache
def script() -> tuple[str, str]:
    """The explorer's code, and its digest: the page allows no other script to run."""
    code = (files("comparisons.report") / "templates/explorer.js").read_text(encoding="utf-8")
    return code, base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
