"""Figures of the fits: of the temperature scale T_sc, and of a Hamiltonian's parameters."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from comparisons.fitting.parameters import Estimate
from comparisons.report.figures.style import Drawing, colour, legend_label, log_axis, panels
from comparisons.report.stored.contents import Contents
from comparisons.report.stored.outline import CaseOutline, ParameterFitCurves, StudyOutline
from spinmodel.arrays import Floats
from spinmodel.measurement.plotting import draw_cut, q_label


def temperature_fits(report: Contents, study: StudyOutline) -> Iterator[Drawing]:
    for case in study.cases:
        for label, fit in case.temperature_fits.items():
            where = f"{case.name}, {label}"
            caption = (
                f"The fit of T_sc ({where}) to the weights at "
                f"q = {' and '.join(map(q_label, fit.q))}, "
                "over the shaded range. The corrected objective sums their squared errors; the one "
                f"printed in the paper squares their difference. The scores use the {fit.used} one."
            )
            draw = partial(_temperature_figure, study, case, label)
            yield Drawing(f"T_sc fit {where}", caption, draw, from_outline=True)


def _temperature_figure(study: StudyOutline, case: CaseOutline, label: str) -> Figure:
    fit, tint = case.temperature_fits[label], colour(label, study.labels)
    figure, (before, after, cost) = panels(3)
    for ax, T_sc, title in (
        (before, 1, f"{case.name}, {label}: before"),
        (after, fit.T_sc, f"after: T_sc = {fit.T_sc:.2f}"),
    ):
        ax.axvspan(*fit.window, color="#f0f0f0")
        ax.plot(fit.kT, fit.quantum, color="black")[0].set_label(legend_label(case.reference))
        ax.plot(fit.kT * T_sc, fit.classical, ".", color=tint)[0].set_label(legend_label(label))
        log_axis(ax, "x")
        ax.set(title=title, xlabel=f"kT ({study.unit})", ylabel="∫ S dω over ω > 0")
    before.legend()
    for (name, scale), line in zip(fit.scales.items(), ("-", "--"), strict=True):
        text = f"{name}: {Estimate(scale.value, scale.error)}"
        if scale.at_limit:
            text += " (at the limit)"
        cost.plot(fit.trials, scale.objective, line, color=tint, label=text)
        cost.plot(scale.value, scale.objective.min(), "o", color=tint)
    log_axis(cost, "y")
    cost.set(title="objective", xlabel="T_sc", ylabel="ε", xlim=(0, min(fit.trials[-1], 6)))
    cost.legend()
    return figure


def parameter_fits(report: Contents, study: StudyOutline) -> Iterator[Drawing]:
    for case in (case for case in study.cases if case.parameter_fits):
        notes = dict.fromkeys(note for fit in case.parameter_fits for note in fit.notes)
        caption = f"Recovered from the reference at {case.name}; {'; '.join(notes)}."
        draw = partial(_parameter_figure, case)
        yield Drawing(f"parameter fit {case.name}", caption, draw, from_outline=True)


def _parameter_figure(case: CaseOutline) -> Figure:
    figure, axes = panels(len(case.parameter_fits), height=3.4)
    for ax, fit in zip(axes, case.parameter_fits, strict=True):
        if fit.scan is None:
            _whole_spectrum(ax, case, fit)
        else:
            _parabola(ax, case, fit, *fit.scan)
        found = ", ".join(f"{name} = {estimate}" for name, estimate in fit.found.items())
        ax.set_title(f"{'whole spectrum' if fit.scan is None else 'second moment'}: {found}")
        ax.legend()
    return figure


def _whole_spectrum(ax: Axes, case: CaseOutline, fit: ParameterFitCurves) -> None:
    draw_cut(ax, *fit.data, color="black", label=legend_label(f"{case.reference}, {fit.point}"))
    tint = colour(fit.engine, [fit.engine])
    draw_cut(ax, *fit.best, color=tint, label=legend_label(f"{fit.engine}, fitted"))
    energy, intensity = fit.axes
    ax.set(xlabel=energy, ylabel=intensity, ylim=(0, 1.3 * ax.get_ylim()[1]))


def _parabola(
    ax: Axes,
    case: CaseOutline,
    fit: ParameterFitCurves,
    trials: Floats,
    squares: Floats,
    parabola: Floats,
) -> None:
    (name,) = fit.found
    x, tint = np.linspace(trials[0], trials[-1], 100), colour(fit.engine, [fit.engine])
    ax.plot(trials, squares, "o", color=tint, label=legend_label(fit.engine))
    ax.plot(x, np.polyval(parabola, x), color=tint, linewidth=1, label="parabola")
    ax.axvline(case.parameters[name], color="black", linestyle="--", label="true value")
    ax.set(xlabel=name, ylabel="(μ₂ − μ₂ of the reference)²")
