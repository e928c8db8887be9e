"""What the figures have in common: their look, their colours, and how they become files."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import NullFormatter, StrMethodFormatter
from PIL import Image

WIDTH = 12.0  # inches
_DPI = 115
_DPI_OF_MAPS = 300  # within a vector file
_HANDLE_INCHES, _LETTER_INCHES = 0.6, 0.065  # of a legend's entry
_SETTINGS: Any = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "text.parse_math": False,  # a label is somebody's text, never markup
    "text.usetex": False,
    "pdf.fonttype": 42,  # so that the text of a vector file stays text, and can be edited
    "svg.fonttype": "none",
    "svg.hashsalt": "spinbench",
}
# Okabe and Ito's colours, which colour-blind readers can tell apart, and two more.
_COLOURS = ("#D55E00", "#0072B2", "#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#6A3D9A", "#777777")
_ENGINES = ("gll", "gll-sc", "ll", "ll-sc", "glswt", "lswt", "gll-matched")


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes


@dataclass(frozen=True)
class Drawing:
    """A figure of a report, which is drawn when it is wanted.

    It reads only its own study. If it is `from_outline`, it reads no table or spectrum either.
    """

    name: str
    caption: str
    draw: Callable[[], Figure]
    from_outline: bool = False


@contextmanager
def figure_style() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def colour(label: str, labels: Sequence[str]) -> str:
    """Our engines keep their colours from figure to figure; others take those left over."""
    if label in _ENGINES:
        return _COLOURS[_ENGINES.index(label)]
    if label not in labels:
        return "black"
    taken = {colour(other, labels) for other in labels if other in _ENGINES}
    free = [c for c in reversed(_COLOURS) if c not in taken]
    return free[[other for other in labels if other not in _ENGINES].index(label) % len(free)]


def panels(
    count: int, *, height: float = 3.1, columns: int = 3, **shared: Any
) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure((min(WIDTH, 5.0 * columns), height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def log_axis(ax: Axes, name: str) -> None:
    """A logarithmic "x" or "y" axis with plain numbers."""
    ax.set(**{f"{name}scale": "log"})
    axis = ax.xaxis if name == "x" else ax.yaxis
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def legend_label(label: object) -> str:
    """Matplotlib leaves a label out of the legend if it starts with an underscore."""
    return f" {label}" if str(label).startswith("_") else str(label)


def shared_legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    widest = _HANDLE_INCHES + _LETTER_INCHES * max(map(len, entries), default=0)
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside upper center",
        ncols=max(1, min(len(entries), int(figure.get_figwidth() / widest))),
    )


def editable(drawing: Drawing) -> Figure:
    """For somebody who may relabel it: a new text can be TeX, though ours never is."""
    with figure_style():
        figure = drawing.draw()
    for text in figure.findobj(Text):
        text.set_parse_math("$" not in text.get_text())
    return figure


def image_figure(path: Path) -> Figure:
    with Image.open(path) as image:
        pixels = np.asarray(image.convert("RGB"))
    height, width = pixels.shape[:2]
    figure = Figure((width / _DPI, height / _DPI), dpi=_DPI)
    ax = figure.add_axes((0, 0, 1, 1))
    ax.imshow(pixels)
    ax.set_axis_off()
    return figure


def vector_file(figure: Figure, suffix: str) -> bytes:
    """The figure as "pdf" or "svg", with no date, so that the same figure gives the same file."""
    buffer, date = io.BytesIO(), "CreationDate" if suffix == "pdf" else "Date"
    figure.savefig(buffer, format=suffix, dpi=_DPI_OF_MAPS, metadata={date: None})
    return buffer.getvalue()


def picture(figure: Figure, name: str, caption: str) -> Picture:
    return Picture(name, caption, png_file(figure))


def png_file(figure: Figure) -> bytes:
    """A palette of 256 colours cuts the file to a third, with no visible loss."""
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
    buffer = io.BytesIO()
    image.quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE).save(buffer, "PNG")
    return buffer.getvalue()
