"""Drawing one spectrum. The report's figures are built from the same pieces."""

import io
from fractions import Fraction
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from spinmodel.arrays import Floats
from spinmodel.errors import InputError
from spinmodel.files.record import is_measured
from spinmodel.measurement.curves import Curves
from spinmodel.measurement.divergence import divergent_points, without
from spinmodel.measurement.modes import modes_by_point
from spinmodel.measurement.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

LEFT_OUT = "divergent, left out"

_FEWEST_Q_FOR_A_MAP = 4
_MOST_TICKS, _MOST_CURVES = 4, 8
_FAINTEST_MODE = 1e-3  # of the strongest one drawn
_MODE_COLOURS = ("#00b4d8", "#38b000", "#ff8c00", "#999999")  # seen on white and on a map
_ON_PATH = 1e-4
# The wave vectors that the x axis of a map counts, so that modes at other q can be drawn over it.
_Q_OF_COLUMNS: "WeakKeyDictionary[Axes, Floats]" = WeakKeyDictionary()
_COMPONENT_NAMES = {
    "xx": "Sˣˣ",
    "yy": "Sʸʸ",
    "zz": "Sᶻᶻ",
    "trace": "Tr S",
    "perp": "S⊥",
    "neutron": "f²g² S⊥",
}


def plot_spectrum(spectrum: Curves, ax: "Axes | None", label: str | None = None) -> "Axes":
    ax = ax or _new_axes()
    energy, intensity = axis_labels(spectrum)
    divergent = divergent_points(spectrum)
    spectrum = without(spectrum, divergent)
    if len(spectrum.kT) == 1 and len(spectrum.q) >= _FEWEST_Q_FOR_A_MAP:
        image = draw_map(ax, spectrum, spectrum.values[0], clim=(0, None))
        mark_left_out(ax, divergent[0])
        if divergent.any():
            ax.legend(ax.patches[-1:], [LEFT_OUT], loc="upper right")
        ax.figure.colorbar(image, ax=ax, label=intensity)
        ax.set(ylabel=energy, title=f"{label + ', ' if label else ''}kT = {spectrum.kT[0]:g}")
        return ax
    for t, i in np.ndindex(spectrum.values.shape[:2]):
        name = f"{label or spectrum.engine}, {point_label(spectrum, i)}, kT = {spectrum.kT[t]:g}"
        if divergent[t, i]:
            ax.plot([], [], linestyle="none", label=f"{name}: {LEFT_OUT}")
            continue
        draw_cut(ax, spectrum.omega, spectrum.values[t, i], spectrum.errors[t, i], label=name)
    ax.set(xlabel=energy, ylabel=intensity)
    _legend(ax)
    return ax


def plot_modes(spectrum: Curves, ax: "Axes | None", label: str | None = None) -> "Axes":
    """A ring for each mode over q, with an area that follows its weight; over cuts, a line."""
    ax = ax or _new_axes()
    energy_label = axis_labels(spectrum)[0]
    is_empty = not ax.has_data()
    over_cuts = not is_empty and ax.get_xlabel().startswith("ω")
    limits = ax.axis()
    places = _columns(spectrum, _Q_OF_COLUMNS.get(ax, spectrum.q))
    found = modes_by_point(spectrum)
    for t, kT in enumerate(spectrum.kT):
        rows = [(x, mode.energy, mode.weight) for x, i in places for mode in found[t, i]]
        x, energy, weight = np.reshape(rows, (-1, 3)).T
        share = np.nan_to_num(weight / np.nanmax(weight, initial=0), nan=1)  # NaN is divergent
        shown = share > _FAINTEST_MODE
        name = (label or spectrum.engine) + (f", kT = {kT:g}" if len(spectrum.kT) > 1 else "")
        colour = _MODE_COLOURS[len(ax.collections) % len(_MODE_COLOURS)]
        if over_cuts:
            full_height = ax.get_xaxis_transform()
            ax.vlines(energy[shown], 0, share[shown], colour, transform=full_height, label=name)
        else:
            area = 6 + 60 * share[shown]
            ax.scatter(x[shown], energy[shown], area, "none", edgecolors=colour, label=name)
    if is_empty:
        label_q_axis(ax, spectrum)
        ax.set_ylabel(energy_label)
    else:
        ax.axis(limits)
    _legend(ax)
    return ax


def _columns(spectrum: Curves, shown: Floats) -> list[tuple[float, int]]:
    """(x, index) for each q of `spectrum` that lies on the path `shown`, whose x counts its q."""
    if np.array_equal(shown, spectrum.q):
        return [(float(i), i) for i in range(len(shown))]
    steps = np.diff(shown, axis=0, append=shown[-1:])
    lengths = np.maximum((steps**2).sum(axis=1), _ON_PATH**2)
    places = []
    for i, q in enumerate(spectrum.q):
        along = np.clip(((q - shown) * steps).sum(axis=1) / lengths, 0, 1)
        misses = np.linalg.norm(shown + along[:, None] * steps - q, axis=1)
        on_path = np.flatnonzero(misses < _ON_PATH)
        places += [(x, i) for x in np.unique((on_path + along[on_path]).round(2)).tolist()]
    if not places:
        raise InputError(
            "none of this spectrum's q lies on the path that the axes show. Compute both along "
            "one path, or draw the modes on axes of their own."
        )
    return places


def _new_axes() -> "Axes":
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _legend(ax: "Axes") -> None:
    for text in ax.legend().get_texts():
        text.set_parse_math(False)  # an engine's name may come from a file


def as_png(spectrum: Curves) -> bytes:
    """Its picture. Where that would have too many curves, the map of its first temperature."""
    from matplotlib.figure import Figure

    if len(spectrum.kT) * len(spectrum.q) > _MOST_CURVES:
        rows = slice(
            1 if len(spectrum.q) >= _FEWEST_Q_FOR_A_MAP else _MOST_CURVES // len(spectrum.q)
        )
        fields = vars(spectrum) | {
            name: getattr(spectrum, name)[rows] for name in ("kT", "values", "errors")
        }
        spectrum = Curves(**fields)
    figure, buffer = Figure((6.4, 4), layout="constrained"), io.BytesIO()
    plot_spectrum(spectrum, figure.subplots())
    figure.savefig(buffer, format="png", dpi=90)
    return buffer.getvalue()


def axis_labels(spectrum: Curves) -> tuple[str, str]:
    """The labels of the energy and the intensity. A model without a unit is in units of J."""
    unit = spectrum.energy_unit if spectrum.energy_unit in ("meV", "K") else "J"
    if is_measured(spectrum.inputs):
        return f"ω ({unit})", "intensity (arbitrary units)"
    name = _COMPONENT_NAMES.get(spectrum.component or "", "S")
    return f"ω ({unit})", f"{name}({'Q' if spectrum.powder else 'q'}, ω) per site (1/{unit})"


def q_label(q: Floats) -> str:
    return f"({', '.join(map(_index_label, q))})"


def point_label(spectrum: Curves, index: int) -> str:
    """The name of one of its q, as "q = (1/2, 0, 0)"."""
    q = spectrum.q[index]
    return f"|Q| = {q[0]:.3g} /Å" if spectrum.powder else f"q = {q_label(q)}"


def _index_label(value: float) -> str:
    fraction = Fraction(float(value)).limit_denominator(16)
    return str(fraction) if abs(fraction - value) < 1e-6 else f"{value:.3g}"


def draw_map(ax: "Axes", grid: Curves, values: Floats, **style: Any) -> "AxesImage":
    """`values` (n_q, n_omega) on the axes of `grid`, as an image. Column i is centred on x = i."""
    from matplotlib.image import PcolorImage

    q, omega = grid.q, grid.omega
    padded = np.r_[omega[0], omega, omega[-1]]
    edges = (padded[1:] + padded[:-1]) / 2
    image = PcolorImage(ax, np.arange(len(q) + 1) - 0.5, edges, values.T)
    image.set(**{"cmap": "magma"} | style)
    image.set_extent((-0.5, len(q) - 0.5, edges[0], edges[-1]))
    image.set_in_layout(False)  # it may reach far beyond the axes, which crop it
    ax.add_image(image)
    ax.set_ylim(edges[0], edges[-1] if len(omega) > 1 else edges[0] + 1)
    label_q_axis(ax, grid)
    return image


def mark_left_out(ax: "Axes", divergent: np.ndarray) -> None:
    """Hatch the columns of a map that are flagged in `divergent` (n_q,)."""
    for x in np.flatnonzero(divergent).tolist():
        ax.axvspan(
            x - 0.5, x + 0.5, facecolor="#dddddd", edgecolor="#888888", hatch="///", linewidth=0
        )


def label_q_axis(ax: "Axes", grid: Result) -> None:
    """Ticks for an x axis that counts the wave vectors of `grid`."""
    q = _Q_OF_COLUMNS[ax] = grid.q
    ax.set_xlim(-0.5, len(q) - 0.5)
    varying = np.ptp(q, axis=0) > 0
    if grid.powder:
        ticks = np.linspace(0, len(q) - 1, _MOST_TICKS + 1).round().astype(int)
        ax.set_xticks(ticks, [f"{Q:.3g}" for Q in q[ticks, 0]])
        ax.set_xlabel("|Q| (1/Å)")
    elif varying.sum() == 1:
        axis = int(varying.argmax())
        # Quarters, halves or wholes of the zone if the path has a few, or else even steps.
        for parts in (4 * q[:, axis], 2 * q[:, axis], q[:, axis]):
            ticks = np.flatnonzero(np.abs(parts - np.round(parts)) < 1e-6)
            if 3 <= len(ticks) <= _MOST_TICKS + 1:
                break
        else:
            ticks = np.arange(0, len(q), -(-len(q) // _MOST_TICKS))
        path = ["hkl"[i] if i == axis else _index_label(q[0, i]) for i in range(3)]
        ax.set_xticks(ticks, [_index_label(value) for value in q[ticks, axis]])
        ax.set_xlabel(f"q = ({', '.join(path)}) (r.l.u.)")
    else:
        ticks = np.arange(0, len(q), -(-len(q) // _MOST_TICKS))
        ax.set_xticks(ticks, [q_label(q[i]) for i in ticks], rotation=35, ha="right", size="small")
        ax.set_xlabel("q (r.l.u.)")


def draw_cut(ax: "Axes", omega: Floats, values: Floats, errors: Floats, **style: Any) -> None:
    """A curve with a band of two standard errors."""
    (line,) = ax.plot(omega, values, **style)
    if errors.any():
        low, high = values - 2 * errors, values + 2 * errors
        ax.fill_between(omega, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
