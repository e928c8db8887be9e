"""The weight, the mean frequency and the width along q, against a reference with no spectrum."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from comparisons.alignment import common_q
from comparisons.metrics import rows_at
from comparisons.report.figures.style import Drawing, colour, legend_label, panels, shared_legend
from comparisons.report.stored.contents import Contents
from comparisons.report.stored.outline import CaseOutline, StudyOutline
from spinmodel.measurement.plotting import label_q_axis
from spinmodel.measurement.result import Result

_HEADROOM = 2  # times the reference's highest value
_NARROWEST = 0.01  # of the reference's highest mean frequency: the shortest axis of widths
_Q = ["q_h", "q_k", "q_l"]


def moment_curves(report: Contents, study: StudyOutline) -> Iterator[Drawing]:
    for case in (case for case in study.cases if case.is_mapped and case.by_moments):
        by_kT, by_q = (report.rows(table, study, case) for table in ("metrics", "metrics_by_q"))
        for kT in study.map_temperatures:
            rows = rows_at(by_q, kT)
            where = f"{case.name}, kT = {kT:g}"
            caption = f"{where}: the moments of each engine, and those of {case.reference}."
            if np.isinf(rows_at(by_kT, kT).doubt.to_numpy(float)).any():
                caption += " That reference has not converged here, so its curves mean nothing."
            if len(rows):
                yield Drawing(f"moments {where}", caption, partial(_figure, study, case, rows))


def _figure(study: StudyOutline, case: CaseOutline, rows: pd.DataFrame) -> Figure:
    titles = {
        "weight": "weight per site",
        "frequency": f"mean frequency ({study.unit})",
        "spread": f"width ({study.unit})",
    }
    points = rows.drop_duplicates(_Q)
    grid = Result(kT=rows.kT.unique(), q=points[_Q].to_numpy(float), powder=study.powder)
    figure, axes = panels(3, height=3.4)
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        for label, table in rows.groupby("engine", sort=False):
            x = common_q(table[_Q].to_numpy(float), grid.q)[1]
            shown = table[name].mask(table.filter(["divergent_points"]).any(axis=1))
            ax.plot(x, shown, ".-", color=colour(label, study.labels), label=legend_label(label))
        expected = points[f"{name}_reference"].to_numpy()
        ax.plot(expected, color="black", linewidth=2, label=legend_label(case.reference), zorder=1)
        reach = _HEADROOM * _largest(expected) or 1
        low, high = ax.get_ylim()
        low, high = min(max(low, -reach), 0), min(high, reach)
        if name == "spread":  # it can be zero, and rounding would then fill the axis
            high = max(high, _NARROWEST * _largest(points.frequency_reference.to_numpy()))
        ax.set(ylabel=title, ylim=(low, high))
        label_q_axis(ax, grid)
    shared_legend(figure)
    return figure


def _largest(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
