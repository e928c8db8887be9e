"""S(q, omega) of every engine beside the reference, with differences and cuts."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from comparisons.alignment import Aligned, align, at_temperature, common_q
from comparisons.report.figures.style import WIDTH, Drawing, colour, legend_label
from comparisons.report.stored.contents import Contents
from comparisons.report.stored.outline import CaseOutline, StudyOutline
from comparisons.verdict import score_text
from spinmodel import Spectrum
from spinmodel.arrays import Floats
from spinmodel.measurement.divergence import divergent_points, without
from spinmodel.measurement.plotting import (
    LEFT_OUT,
    axis_labels,
    draw_cut,
    draw_map,
    label_q_axis,
    mark_left_out,
    point_label,
)

_LONGEST_TITLE = 16  # characters that fit over a narrow map
_HEADROOM = 1.5  # the scale stops here, in units of the reference's peak


def maps(report: Contents, study: StudyOutline) -> Iterator[Drawing]:
    for case in study.cases:
        if not case.is_mapped or case.by_moments or not report.has_spectra(case):
            continue
        metrics = report.rows("metrics", study, case)
        for kT in study.map_temperatures:
            rows = metrics[np.isclose(metrics.kT.to_numpy(float), kT, rtol=1e-9, atol=0)]
            if rows.empty or rows.l1.isna().all():
                continue
            scores = rows.set_index("engine").l1.dropna().to_dict()
            where = f"{case.name}, kT = {kT:g}"
            caption = (
                f"{where}. Top: the reference and each engine on one square-root colour scale. "
                "Bottom: the error at each q, and each engine minus the reference. Right: cuts, "
                "with bands of two standard errors. Any dots on the reference are spin-wave bands."
            )
            if rows.filter(["divergent_points"]).any(axis=None):
                caption += " Hatched: a q that is left out, because an intensity diverges there."
            if unscored := [label for label in rows.engine if label not in scores]:
                caption += f" Not drawn, having no score: {', '.join(unscored)}."
            draw = partial(_figure, report, study, case, rows.kT.iloc[0], scores)
            yield Drawing(f"maps {where}", caption, draw)


def _at(spectrum: Spectrum, kT: float) -> Spectrum:
    return at_temperature(spectrum, kT) or spectrum


def _figure(
    report: Contents, study: StudyOutline, case: CaseOutline, kT: float, scores: dict[str, float]
) -> Figure:
    reference = _at(report.spectrum(case, case.reference), kT)
    spectra = {label: _at(report.spectrum(case, label), kT) for label in scores}
    pairs = {label: align(spectrum, reference) for label, spectrum in spectra.items()}
    by_q = report.rows("metrics_by_q", study, case)
    divergent = divergent_points(reference)
    reference = without(reference, divergent)
    peak = np.nanmax(reference.values)
    highest = max(peak, *(np.nanmax(pair.spectrum.values) for pair in pairs.values()))
    top = float(min(highest, _HEADROOM * peak))
    scale = PowerNorm(0.5, 0, top)
    spread = max(np.nanmax(np.abs(_difference(pair))) for pair in pairs.values())
    spread = float(np.clip(spread, 1e-3 * top, top))
    energy, intensity = axis_labels(reference)
    limits = _energy_range(reference, list(pairs.values()), top)

    cuts = _cut_q(reference)
    figure, grid, bars, cut_axes = _layout(len(pairs), len(cuts), np.ptp(reference.q, axis=0))
    figure.suptitle(f"{case.name}, kT = {kT:g} {study.unit}", x=0.005, ha="left", fontweight="bold")
    image = draw_map(grid[0, 0], reference, reference.values[0], norm=scale)
    mark_left_out(grid[0, 0], divergent[0])
    grid[0, 0].set(title=f"{case.reference} (reference)", ylabel=energy, xlabel="", ylim=limits)
    for (label, pair), upper, lower in zip(pairs.items(), grid[0, 1:], grid[1, 1:], strict=True):
        q, tint = pair.spectrum.q, colour(label, study.labels)
        draw_map(upper, pair.spectrum, pair.spectrum.values[0], norm=scale)
        change = draw_map(
            lower, pair.spectrum, _difference(pair), cmap="RdBu_r", clim=(-spread, spread)
        )
        mark_left_out(upper, pair.divergent[0])
        mark_left_out(lower, pair.divergent[0])
        score = f"{scores[label]:.3g}" if scores[label] < 10 else score_text(scores[label], 0)
        upper.set(title=f"{label}\nl1 = {score}", xlabel="", ylim=limits, yticklabels=[])
        title = f"{label} − {case.reference}"
        lower.set(title=title if len(title) <= _LONGEST_TITLE else f"{label} − ref.", ylim=limits)
        l1 = by_q.l1[(by_q.engine == label) & (by_q.kT == kT)].to_numpy()
        places = common_q(q, reference.q)[1]
        grid[1, 0].plot(np.sort(places), l1[np.argsort(places)], ".-", color=tint)
        _bands(grid[0, 0], spectra[label], reference.q, tint)
    grid[1, 1].set_ylabel(energy)
    for ax in grid[1, 2:]:
        ax.set_yticklabels([])
    label_q_axis(grid[1, 0], reference)
    grid[1, 0].set(
        ylabel="l1", title="error at each q", ylim=(0, min(grid[1, 0].get_ylim()[1], 2.2))
    )
    figure.colorbar(image, bars[0], label=intensity, extend="max" if highest > top else "neither")
    figure.colorbar(change, bars[1], label="difference")
    for ax, index in zip(cut_axes, cuts, strict=True):
        _cut(ax, study, case, reference, pairs, index)
        ax.set(xlim=limits, ylabel=re.sub(r"\(., ω\) per site", "", intensity))
    cut_axes[-1].set_xlabel(energy)
    entries = cut_axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="upper right", ncols=8, columnspacing=1.2, borderaxespad=0.1)
    return figure


def _layout(engines: int, cuts: int, q_range: Floats) -> tuple[Figure, Any, list[Axes], list[Axes]]:
    """Axes placed by hand, in inches: an automatic layout would take longer than the drawing."""
    has_slanted_labels = np.count_nonzero(q_range) != 1
    foot = 1.0 if has_slanted_labels else 0.55
    width, height = WIDTH + 1.3 * max(0, engines - 3), 4.5 + foot
    figure = Figure((width, height))

    def column(left: float, across: float) -> list[Axes]:
        boxes = ((left, bottom, across, 1.62) for bottom in (foot + 2.25, foot))
        return [figure.add_axes(tuple(np.divide(box, [width, height] * 2))) for box in boxes]

    across = (width - 5.35) / (engines + 1) - 0.12
    lefts = [0.7, *(1.25 + n * (across + 0.12) for n in range(1, engines + 1))]
    grid = np.array([column(left, across) for left in lefts], dtype=object).T
    bars, cut_axes = column(width - 4.1, 0.12), column(width - 2.5, 2.4)
    for ax in cut_axes[cuts:]:
        ax.remove()
    if has_slanted_labels:
        for ax in grid[0]:
            ax.tick_params(labelbottom=False)
    return figure, grid, bars, cut_axes[:cuts]


def _difference(pair: Aligned) -> Floats:
    return pair.spectrum.values[0] - pair.reference.values[0]


def _energy_range(reference: Spectrum, pairs: list[Aligned], top: float) -> tuple[float, float]:
    """Where any of the spectra reaches 1% of the colour scale, and a margin."""
    spectra = [reference, *(pair.spectrum for pair in pairs)]
    lit = np.concatenate(
        [s.omega[(np.minimum(s.values[0], top) > 0.01 * top).mean(axis=0) > 0.03] for s in spectra]
    )
    lit = lit if len(lit) else reference.omega
    margin = 0.08 * np.ptp(lit) + 2 * reference.width
    low, high = (
        max(lit.min() - margin, reference.omega[0]),
        min(lit.max() + margin, reference.omega[-1]),
    )
    return (low, high) if high > low else (low - 1, high + 1)


def _cut_q(reference: Spectrum) -> list[int]:
    """The weakest q that still has a tenth of the strongest one's weight, and the strongest."""
    weight = np.nansum(reference.values[0], axis=1)
    weight = np.round(weight / weight.max(), 6)
    return list(
        dict.fromkeys([int(np.where(weight >= 0.1, weight, 2).argmin()), int(weight.argmax())])
    )


def _cut(
    ax: Axes,
    study: StudyOutline,
    case: CaseOutline,
    reference: Spectrum,
    pairs: dict[str, Aligned],
    index: int,
) -> None:
    values, errors = reference.values[0, index], reference.errors[0, index]
    draw_cut(
        ax,
        reference.omega,
        values,
        errors,
        color="black",
        linewidth=1.9,
        label=legend_label(case.reference),
    )
    left_out = []
    for label, pair in pairs.items():
        s, style = pair.spectrum, {"color": colour(label, study.labels), "linewidth": 1.1}
        for i in common_q(s.q, reference.q[index : index + 1])[0]:
            draw_cut(
                ax, s.omega, s.values[0, i], s.errors[0, i], label=legend_label(label), **style
            )
            if pair.divergent[0, i]:
                left_out.append(label)
    if left_out:
        text = f"{', '.join(left_out)}: {LEFT_OUT}"
        ax.text(0.02, 0.98, text, transform=ax.transAxes, va="top", fontsize=8)
    ceiling = min(ax.get_ylim()[1], 2 * np.nanmax(values))
    ax.set(title=point_label(reference, index), ylim=(0, ceiling if ceiling > 0 else 1))


def _bands(ax: Axes, spectrum: Spectrum, q: Floats, tint: str) -> None:
    """The lines that carry weight, for a method that has a few per q."""
    if (lines := spectrum.lines) is None or lines.energy.ndim == 1:
        return
    ours, places = common_q(spectrum.q, q)
    weight = lines.weight[0, 0, ours]
    rows, modes = np.nonzero(weight > 0.02 * weight.sum(axis=1, keepdims=True) + 1e-6)
    energies = lines.energy[ours][rows, modes]
    ax.plot(
        places[rows], energies, "o", markersize=3, color=tint, mec="white", mew=0.4, scaley=False
    )
