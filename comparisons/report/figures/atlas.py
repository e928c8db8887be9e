"""The score over a parameter and the temperature, as a map for each engine."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from comparisons.report.figures.style import Drawing, panels
from comparisons.report.figures.sweeps import ENOUGH_TEMPERATURES, value_text
from comparisons.report.stored.contents import Contents
from comparisons.report.stored.outline import CaseOutline, StudyOutline
from comparisons.verdict import Verdict, score_text

_LEVELS = np.array([0, 0.25, 0.5, 1, 1.5, 2.5, 5, 10, 20])  # times the limit
_SHADES = ("#2166ac", "#67a9cf", "#c4dff0", "#fff2cc", "#fdd49e", "#fc8d59", "#d7301f", "#7f0000")


def atlas(report: Contents, study: StudyOutline) -> Iterator[Drawing]:
    """Over the last varied parameter and kT; one figure per value of anything else."""
    if not study.varied or len(study.kT) < ENOUGH_TEMPERATURES:
        return
    *others, name = study.varied
    sheets: dict[str, list[CaseOutline]] = {}
    for case in sorted(study.cases, key=lambda case: case.parameters[name]):
        fixed = [f"{other} = {value_text(study, case, other)}" for other in others]
        sheets.setdefault(", ".join([*fixed, f"size {case.size}"]), []).append(case)
    for title, cases in sheets.items():
        scored = [label for case in cases for label in report.evidence(study, case)]
        labels = [label for label in study.labels if scored.count(label) > 1]
        caption = (
            f"{report.score_name(study)} over {name} and temperature ({title}). The black "
            "contour bounds the blue region, where the engine is trusted. "
            "Grey: no result, or no verdict."
        )
        if labels:
            draw = partial(_figure, report, study, cases, labels, title)
            yield Drawing(f"atlas {title}", caption, draw)


def _figure(
    report: Contents, study: StudyOutline, cases: list[CaseOutline], labels: list[str], title: str
) -> Figure:
    figure, axes = panels(len(labels), height=2.5 if len(labels) > 3 else 3, sharey=True)
    if len(cases) < len(study.cases):
        figure.suptitle(title, x=0.005, ha="left", fontweight="bold")
    for ax, label in zip(axes, labels, strict=True):
        image = _panel(ax, report, study, cases, label)
    bar = figure.colorbar(
        image, ax=axes, label=report.score_name(study), extend="max", pad=0.015, aspect=30
    )
    levels = (study.limit * _LEVELS).tolist()
    bar.set_ticks(levels, labels=[f"{level:g}" for level in levels])
    return figure


def _panel(
    ax: Axes, report: Contents, study: StudyOutline, cases: list[CaseOutline], label: str
) -> AxesImage:
    kT, name, levels = study.kT, study.varied[-1], study.limit * _LEVELS
    scores = np.full((len(cases), len(kT)), np.nan)
    trusted = np.zeros(scores.shape, bool)
    for row, case in enumerate(cases):
        if by_kT := report.evidence(study, case).get(label):
            evidence = [by_kT[value] for value in kT]
            scores[row] = [np.nan if x.verdict == Verdict.UNJUDGED else x.score for x in evidence]
            trusted[row] = [x.verdict == Verdict.TRUSTED for x in evidence]
    shades = ListedColormap(_SHADES).with_extremes(bad="#dddddd")
    image = ax.imshow(scores, shades, BoundaryNorm(levels, shades.N), aspect="auto", origin="lower")
    # The contour follows the cells' edges: nothing is known between the points of the grid.
    inside = np.pad(trusted, 1)
    rows, columns = np.nonzero(np.diff(inside[1:-1], axis=1))
    ax.vlines(columns - 0.5, rows - 0.5, rows + 0.5, color="black", clip_on=False)
    rows, columns = np.nonzero(np.diff(inside[:, 1:-1], axis=0))
    ax.hlines(rows - 0.5, columns - 0.5, columns + 0.5, color="black", clip_on=False)
    if len(kT) <= 9 and len(cases) <= 8:
        for (row, column), value in np.ndenumerate(scores):
            text = "" if np.isnan(value) else score_text(value, 2)
            ink = "white" if value >= levels[6] or value < levels[1] else "black"
            ax.text(column, row, text, ha="center", va="center", fontsize=8, color=ink)
    wanted = np.flatnonzero(np.isin(kT, study.highlight)) if len(kT) > 9 else np.arange(len(kT))
    ticks = _spaced(wanted.tolist(), len(kT) / 9)
    ax.set_xticks(ticks, [f"{value:.3g}" for value in kT[ticks]])
    every = 1 + len(cases) // 9
    names = [value_text(study, case, name) for case in cases]
    ax.set_yticks(range(0, len(cases), every), names[::every])
    ax.set(title=label, xlabel=f"kT ({study.unit})", ylabel=name)
    return image


def _spaced(ticks: list[int], distance: float) -> list[int]:
    """Without those whose labels would run into the one before."""
    kept = ticks[:1]
    for tick in ticks[1:]:
        if tick - kept[-1] >= distance:
            kept.append(tick)
    return kept
