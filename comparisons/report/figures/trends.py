"""The error, kappa and the gap across temperatures, couplings and sizes, from a report's tables."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from comparisons.fitting.crossover import crossovers
from comparisons.report.figures.style import (
    Drawing,
    colour,
    legend_label,
    log_axis,
    panels,
    shared_legend,
)
from comparisons.report.figures.sweeps import Point, Sweep, fixed_values, sweeps
from comparisons.report.stored.contents import Contents
from comparisons.report.stored.outline import CaseOutline, StudyOutline
from comparisons.verdict import Verdict

_LOWEST_SCORE = 0.004  # on the axis
_MOST_SIZE_PANELS = 4


def scored_cases(report: Contents, study: StudyOutline) -> list[CaseOutline]:
    return [case for case in study.cases if report.evidence(study, case)]


def error_curves(report: Contents, study: StudyOutline) -> Iterator[Drawing]:
    for sweep in sweeps(study, scored_cases(report, study)):
        caption = f"The error against {sweep.along}. {error_key(sweep)}"
        draw = partial(_error_figure, report, study, sweep)
        yield Drawing(f"error against {sweep.along}{sweep.part}", caption, draw)


def error_key(sweep: Sweep) -> str:
    key = "Dotted: what noise alone would give. Any grey is the doubt of the reference itself."
    return f"{key} Diamonds: the crossovers, with their errors." if sweep.is_logarithmic else key


def _error_figure(report: Contents, study: StudyOutline, sweep: Sweep) -> Figure:
    figure, axes = _panels(len(sweep.panels))
    top = 0.0
    for ax, (title, points) in zip(axes, sweep.panels.items(), strict=True):
        top = max(top, draw_errors(ax, report, study, sweep, points))
        ax.set_title(title)
    axes[0].set_ylim(top=top)
    for ax in axes:
        if not ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel("")
    shared_legend(figure)
    return figure


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else 3 if count <= 9 else 4
    return panels(count, height=3.6 if count <= 3 else 2.8, columns=columns, sharey=True)


def draw_errors(
    ax: Axes, report: Contents, study: StudyOutline, sweep: Sweep, points: list[Point]
) -> float:
    """Returns the top of the axis."""
    score_name = report.score_name(study)
    ax.axhspan(1e-6, study.limit, color="#e8f1f8", label=f"{score_name} < {study.limit:g}")
    worst = 0.0
    doubts: dict[float, float] = {}
    for label in study.labels:
        curves = [(point, report.evidence(study, point.case).get(label)) for point in points]
        found = {point.x: by_kT[point.kT] for point, by_kT in curves if by_kT}
        if not found:
            continue
        x, tint = list(found), colour(label, study.labels)
        scores = np.maximum([each.score for each in found.values()], _LOWEST_SCORE)
        ax.plot(x, scores, ".-", color=tint, label=legend_label(label))
        ax.plot(x, [each.noise for each in found.values()], ":", color=tint, linewidth=1)
        for crossover in crossovers(found) if sweep.is_logarithmic else []:
            reach = [[min(crossover.error, crossover.kT - x[0])], [crossover.error]]
            ax.errorbar(crossover.kT, study.limit, xerr=reach, fmt="D", color=tint)
        worst = max([worst, *(e.score for e in found.values() if e.verdict != Verdict.UNJUDGED)])
        doubts |= {place: each.doubt for place, each in found.items()}
    if np.any(np.nan_to_num(list(doubts.values())) > _LOWEST_SCORE):
        x = sorted(doubts)
        doubt = np.clip([doubts[place] for place in x], 1e-6, 1e6)
        ax.fill_between(x, 1e-6, doubt, color="#999999", alpha=0.4, label="doubt")
    sweep.label_axis(ax)
    log_axis(ax, "y")
    top = 3 if worst < 3 else 1.5 * min(worst, 1e6)
    references = " or ".join(dict.fromkeys(str(point.case.reference) for point in points))
    bottom = min(_LOWEST_SCORE, study.limit / 2)
    ax.set(ylim=(bottom, top), ylabel=f"{score_name} against {references}")
    return top


def _along(report: Contents, study: StudyOutline, table: str, points: list[Point]) -> pd.DataFrame:
    """The rows of `table` at the `points`, indexed by their x."""
    cases = {point.case.name: point.case for point in points}
    rows = {name: report.rows(table, study, case) for name, case in cases.items()}
    found = []
    for x, case, kT in points:
        its = rows[case.name]
        its = its[its.kT == kT] if "kT" in its else its
        found.append(its.set_axis([x] * len(its)))
    return pd.concat(found)


def kappa(report: Contents, study: StudyOutline) -> Iterator[Drawing]:
    cases = [
        case
        for case in study.cases
        if report.rows("diagnostics", study, case).filter(["kappa"]).notna().any(axis=None)
    ]
    caption = (
        "The factor κ on the classical moments that meets the quantum sum rule. At high "
        "temperature it tends to √(N + 1) for SU(N) units and to √(1 + 1/s) for dipoles."
    )
    for sweep in sweeps(study, cases):
        yield Drawing(f"kappa{sweep.part}", caption, partial(_kappa_figure, report, study, sweep))


def _kappa_figure(report: Contents, study: StudyOutline, sweep: Sweep) -> Figure:
    figure, axes = _panels(len(sweep.panels))
    for ax, (title, points) in zip(axes, sweep.panels.items(), strict=True):
        ax.axhline(1, color="#999999", linewidth=0.8)
        table = _along(report, study, "diagnostics", points).dropna(subset="kappa")
        for label, rows in table.groupby("engine", sort=False):
            tint = colour(label, study.labels)
            ax.plot(rows.index, rows.kappa, ".-", color=tint, label=legend_label(label))
        sweep.label_axis(ax)
        is_first = ax.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        ax.set(title=title, ylabel="κ" if is_first else "")
    shared_legend(figure)
    return figure


def gaps(report: Contents, study: StudyOutline) -> Iterator[Drawing]:
    cases = [case for case in study.cases if len(report.rows("gaps", study, case))]
    caption = (
        "The energy and the weight of the lowest mode at any q. A cross on the upper edge is a "
        "weight that diverges, and is left out."
    )
    for sweep in sweeps(study, cases):
        draw = partial(_gap_figure, report, study, sweep)
        yield Drawing(f"gap and peak weight{sweep.part}", caption, draw)


def _gap_figure(report: Contents, study: StudyOutline, sweep: Sweep) -> Figure:
    count = len(sweep.panels)
    figure, axes = panels(2 * count, height=3.4 if count < 3 else 2.6, columns=2 + 2 * (count > 3))
    pairs = zip(axes[::2], axes[1::2], sweep.panels.items(), strict=True)
    for left, right, (title, points) in pairs:
        table = _along(report, study, "gaps", points)
        for label, rows in table.groupby("engine", sort=False):
            tint = colour(label, study.labels)
            left.plot(rows.index, rows.gap, "o-", color=tint, label=legend_label(label))
            right.plot(rows.index, rows.peak_weight, "o-", color=tint)
            edge = right.get_xaxis_transform()
            for x in rows.index[rows.filter(["divergent"]).any(axis=1)]:
                right.plot(x, 1, "x", color=tint, markersize=7, transform=edge, clip_on=False)
        is_reference = table.engine.isin([point.case.reference for point in points])
        heaviest = np.nanmax([0, *table.peak_weight[is_reference]])
        top = min(1.1 * right.get_ylim()[1], 2 * heaviest or np.inf)
        left.set(xlabel=sweep.x_label, ylabel=f"gap ({study.unit})", title=title, ylim=(0, None))
        right.set(xlabel=sweep.x_label, ylabel="its weight per site", ylim=(0, top), title=title)
    shared_legend(figure)
    return figure


def finite_size(report: Contents, study: StudyOutline) -> Iterator[Drawing]:
    """A figure for each set of parameters."""
    shown = study.highlight[:_MOST_SIZE_PANELS]
    tables: dict[str, list[pd.DataFrame]] = {}
    for case in sorted(study.cases, key=lambda case: case.cells):
        rows = report.rows("finite_size", study, case)
        rows = rows[np.isclose(rows.kT.to_numpy(float)[:, None], shown, 1e-9, 0).any(axis=1)]
        if len(rows):
            where = ", ".join(fixed_values(study, case, "size"))
            tables.setdefault(where, []).append(rows.set_axis([case.cells] * len(rows)))
    caption = (
        "Solid: the classical approximation's error, against the quantum result of the same size. "
        "Dashed: the cluster's error, against the same method on its largest cluster. Dotted: the "
        "noise floor of the dashed curve. All on the q that every size has."
    )
    for where, parts in tables.items():
        draw = partial(_size_figure, pd.concat(parts), study.unit, where)
        yield Drawing(f"finite size {where}", f"{where}. {caption}" if where else caption, draw)


def _size_figure(table: pd.DataFrame, unit: str, where: str) -> Figure:
    """`table` is indexed by the number of cells."""
    figure, axes = panels(table.kT.nunique(), height=3.8, columns=_MOST_SIZE_PANELS, sharey=True)
    labels = [label for label in table.engine.unique() if label != "reference"]
    drawn = table.dropna(subset=["l1", "l1_size"], how="all").index.unique()
    for ax, (kT, at_kT) in zip(axes, table.groupby("kT"), strict=True):
        for label, rows in at_kT.groupby("engine"):
            tint = colour(label, labels)
            if rows.l1.notna().any():
                name = legend_label(f"{label} against the reference")
                ax.plot(rows.index, rows.l1, "o-", color=tint, label=name)
            name = legend_label(f"{label} against its largest size")
            ax.plot(rows.index, rows.l1_size, "s--", color=tint, mfc="white", label=name)
            ax.plot(rows.index, rows.l1_size_noise, ":", color=tint, linewidth=1)
        log_axis(ax, "x")
        log_axis(ax, "y")
        title = ", ".join(filter(None, [where, f"kT = {kT:g} {unit}"]))
        ax.set(title=title, xlabel="cells", xticks=drawn)
        ax.tick_params(axis="x", which="minor", bottom=False)
    axes[0].set_ylabel("l1")
    shared_legend(figure)
    return figure
