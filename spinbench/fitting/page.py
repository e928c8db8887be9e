"""The page of a fit, and its picture if that was to peaks."""

from pathlib import Path

import numpy as np
import pandas as pd

from comparisons.fitting.parameters import ParameterFit
from comparisons.report.figures.style import Picture, figure_style, panels, picture
from comparisons.report.fit_page import write_fit_page
from comparisons.report.html import render
from spinmodel.files.atomic import write_text
from spinmodel.measurement.plotting import axis_labels, label_q_axis

_FIT_COLOUR = "#D55E00"


def write_page(path: Path, result: ParameterFit, title: str) -> None:
    if result.peaks is None:
        write_fit_page(path, result, title)
    else:
        pictures = [_peak_picture(result, result.peaks)]
        write_text(path, render("fit.html", title=title, result=result, pictures=pictures))


def _peak_picture(result: ParameterFit, peaks: pd.DataFrame) -> Picture:
    """The peaks and their modes along the q, in the order of the list, and the residual below."""
    spectrum, q = result.spectrum, peaks[["h", "k", "l"]].to_numpy()
    x = np.abs(q[:, None] - spectrum.q).sum(axis=2).argmin(axis=1)
    with figure_style():
        figure, (upper, lower) = panels(2, height=2.8, columns=1)
        upper.errorbar(x, peaks.energy, peaks.error, fmt=".", color="black", label="measured")
        upper.plot(x, peaks.fitted, "o", color=_FIT_COLOUR, fillstyle="none", label="fit")
        upper.set_ylabel(axis_labels(spectrum)[0])
        upper.legend()
        lower.axhline(0, color=_FIT_COLOUR)
        lower.errorbar(x, peaks.energy - peaks.fitted, peaks.error, fmt=".", color="black")
        lower.set_ylabel("measured − fit")
        for ax in (upper, lower):
            label_q_axis(ax, spectrum)
        return picture(figure, "Peaks", "The measured peaks, and the mode that each was given.")
