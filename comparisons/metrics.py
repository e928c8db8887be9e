"""How far one spectrum is from another: per q, per temperature and overall."""

import html
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from comparisons.alignment import Aligned, align, not_negative
from comparisons.identities import balance_residual, sum_rule_residual
from comparisons.left_out import left_out_notes
from comparisons.matched_modes import ModeSums, mode_sums
from comparisons.verdict import Evidence
from spinmodel import InputError, Spectrum
from spinmodel.arrays import Floats

_NEAR = 0.12  # a factor this close to 2, 3 or 4 is more likely a convention than physics
_CONVENTIONS: dict[float, str] = {
    2: "one is per cell and the other per site, with two sites in a cell (--table per=cell)",
    3: "one is the trace and the other a single component (--table component=...)",
    4: "one includes g^2 = 4 or uses Pauli matrices (--table g=2), or is per cell of four sites",
    8: "one includes g^2 = 4 and is per cell of two sites (--table g=2 --table per=cell)",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The same metrics at three levels, and `notes` on what was done to make them comparable."""

    overall: dict[str, float]
    by_temperature: pd.DataFrame
    by_q: pd.DataFrame
    notes: tuple[str, ...]

    @cached_property
    def at_kT(self) -> dict[float, dict[str, float]]:
        """The rows of `by_temperature`."""
        return {row["kT"]: row for row in self.by_temperature.to_dict("records")}

    @property
    def l1(self) -> float:
        """sum_q int |S - S_ref| dw / sum_q int S_ref dw, with no rescaling."""
        return self.overall["l1"]

    @property
    def energy_error(self) -> float:
        """Of the matched modes, as a signed fraction: -0.15 is 15% low. NaN without such modes."""
        return self.overall.get("energy_error", math.nan)

    @property
    def weight_error(self) -> float:
        """The same for their weights."""
        return self.overall.get("weight_error", math.nan)

    @property
    def evidence(self) -> Evidence:
        """The score with its doubt, and so the `verdict` and the `grade`."""
        return Evidence.of(self.overall)

    @property
    def score_name(self) -> str:
        """The column that is graded: `moment_error` if the reference has no spectrum."""
        return self.evidence.basis.score_column

    @property
    def noise_name(self) -> str:
        return self.evidence.basis.noise_column

    def __repr__(self) -> str:
        evidence = self.evidence
        doubt = f" ± {evidence.doubt:.2g}" if evidence.doubt else ""
        score = f"{self.score_name}={evidence.score:.4g}{doubt}"
        return f"Comparison({score}, noise {evidence.noise:.2g}, {evidence.grade})"

    def _repr_html_(self) -> str:
        """How a notebook shows it."""
        names = ["kT", self.score_name, self.noise_name, "weight_ratio", "peak_shift"]
        grades = [Evidence.of(dict(row)).grade for _, row in self.by_temperature.iterrows()]
        table = self.by_temperature.filter([*names, "energy_error", "weight_error"])
        table = table.assign(grade=grades)
        return table.to_html(index=False, float_format="{:.4g}".format) + notes_html(self.notes)


def notes_html(notes: tuple[str, ...]) -> str:
    return "".join(f"<p>{html.escape(note)}</p>" for note in notes)


def rows_at(table: pd.DataFrame, kT: float) -> pd.DataFrame:
    """The rows of `by_temperature` or `by_q` at one temperature."""
    return table[np.isclose(table.kT.to_numpy(float), kT, rtol=1e-9, atol=0)]


def left_out_of(by_q: pd.DataFrame) -> tuple[str, ...]:
    """The notes on the divergent points among whole temperatures of `by_q`."""
    kT = by_q.kT.unique()
    q = by_q[["q_h", "q_k", "q_l"]].to_numpy()[: len(by_q) // len(kT)]
    return left_out_notes(by_q.divergent_points.to_numpy(bool).reshape(len(kT), -1), kT, q)


def compare_spectra(spectrum: Spectrum, reference: Spectrum) -> Comparison:
    """Score `spectrum` against `reference` wherever both are defined."""
    aligned = align(spectrum, reference)
    modes = mode_sums(aligned)
    curves = _per_curve(aligned, modes)
    if not curves["reference_weight"].sum() > 0:
        raise InputError("the reference has no weight at these q and energies, so l1 is undefined")

    def metrics(over: tuple[int, ...]) -> dict[str, Floats]:
        return _metrics(curves, over) | _mode_errors(modes, over)

    kT, q = aligned.reference.kT, aligned.reference.q
    places = {"kT": np.repeat(kT, len(q))} | {
        f"q_{n}": np.tile(q[:, i], len(kT)) for i, n in enumerate("hkl")
    }
    if reference.powder:
        places["Q"] = places["q_h"]
    by_q = pd.DataFrame(places | {name: x.ravel() for name, x in metrics(()).items()})
    residuals = {
        "sum_rule_residual": np.where(
            aligned.divergent.all(axis=1), np.nan, sum_rule_residual(aligned.spectrum)
        ),
        "balance_residual": balance_residual(aligned.spectrum),
        "balance_residual_reference": balance_residual(aligned.reference),
    }
    by_temperature = pd.DataFrame({"kT": kT} | metrics((1,)) | residuals)
    overall = {name: float(value) for name, value in metrics((0, 1)).items()}
    overall |= {
        name: float(x[np.nan_to_num(np.abs(x), nan=-1).argmax()]) for name, x in residuals.items()
    }
    notes = aligned.notes + _normalisation_notes(overall["weight_ratio"], spectrum)
    return Comparison(overall, by_temperature, by_q, notes)


def _per_curve(aligned: Aligned, modes: ModeSums) -> dict[str, Floats]:
    """Integrals over omega and shape descriptors, each (n_kT, n_q)."""
    omega, dw = aligned.reference.omega, aligned.dw
    S, R = np.nan_to_num(aligned.spectrum.values), np.nan_to_num(aligned.reference.values)
    noise = np.nan_to_num(np.hypot(aligned.spectrum.errors, aligned.reference.errors))
    estimate = np.reshape(aligned.reference.diagnostics.get("l1_estimate", 0.0), (-1, 1, 1))
    integrands = {
        "weight": S,
        "reference_weight": R,
        "absolute": np.abs(S - R),
        "noise": math.sqrt(2 / math.pi) * noise,  # the mean of |x| for a Gaussian x
        "uncertain": math.sqrt(2 / math.pi) * np.nan_to_num(aligned.reference.errors)
        + estimate * np.abs(R),
        "square": (S - R) ** 2,
        "reference_square": R**2,
        "first": S * omega,
        "reference_first": R * omega,
        "second": S * omega**2,
        "reference_second": R * omega**2,
    }
    curves = {name: (values * dw).sum(axis=2) for name, values in integrands.items()}
    cumulative = [np.cumsum(np.maximum(values, 0) * dw, axis=2) for values in (S, R)]
    shares = [_ratio(c, c[..., -1:]) for c in cumulative]
    (peak, width), (reference_peak, reference_width) = main_peak(omega, S), main_peak(omega, R)
    return curves | {
        "wasserstein": np.abs(shares[0] - shares[1])[..., :-1] @ np.diff(omega),
        # A spectrum may have no inelastic mode, as a hot one that peaks at zero.
        "peak_shift": np.where(np.isnan(modes.shift), peak - reference_peak, modes.shift),
        "width": width,
        "width_reference": reference_width,
        "masked": np.where(aligned.divergent, 0, (dw == 0).sum(axis=2)),
        "divergent": aligned.divergent,
    }


def _metrics(curves: dict[str, Floats], over: tuple[int, ...]) -> dict[str, Floats]:
    """Integrals add over the axes `over`; descriptors are averaged with the reference's weight."""
    total = {name: values.sum(axis=over) for name, values in curves.items()}

    def averaged(name: str) -> Floats:
        share = np.where(np.isnan(curves[name]), 0, np.abs(curves["reference_weight"]))
        return _ratio(np.nansum(curves[name] * share, axis=over), share.sum(axis=over))

    return {
        "l1": _ratio(total["absolute"], total["reference_weight"]),
        "l1_noise": _ratio(total["noise"], total["reference_weight"]),
        "l2": np.sqrt(_ratio(total["square"], total["reference_square"])),
        "wasserstein": averaged("wasserstein"),
        "weight_ratio": _ratio(total["weight"], total["reference_weight"]),
        "peak_shift": averaged("peak_shift"),
        "width": averaged("width"),
        "width_reference": averaged("width_reference"),
        "first_moment": _ratio(total["first"], total["weight"]),
        "first_moment_reference": _ratio(total["reference_first"], total["reference_weight"]),
        "second_moment": _ratio(total["second"], total["weight"]),
        "second_moment_reference": _ratio(total["reference_second"], total["reference_weight"]),
        "masked_bins": total["masked"],
        "divergent_points": total["divergent"],
        "reference_uncertainty": _ratio(total["uncertain"], total["reference_weight"]),
    }


def _mode_errors(modes: ModeSums, over: tuple[int, ...]) -> dict[str, Floats]:
    """NaN unless most of the weight of the reference's modes has been matched."""
    total = ModeSums(*(values.sum(axis=over) for values in modes))
    is_matched = total.weight > total.unmatched_weight
    return {
        "energy_error": np.where(is_matched, _ratio(total.energy_excess, total.energy), np.nan),
        "weight_error": np.where(is_matched, _ratio(total.weight_excess, total.weight), np.nan),
    }


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, np.nan)


def main_peak(omega: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The position and full width at half maximum of each curve's highest peak.

    Peaks at negative energy are passed over: at high temperature their mirror image is as high.
    """
    found = np.full((*values.shape[:-1], 2), np.nan)
    start = min(int((~not_negative(omega)).sum()), len(omega) - 1)
    for index in np.ndindex(values.shape[:-1]):
        curve = values[index]
        top = start + int(curve[start:].argmax())
        if curve[top] <= 0:
            continue
        found[index][0] = omega[top]
        near = slice(top - 1, top + 2)
        if 0 < top < len(omega) - 1 and curve[top] >= curve[near].max() > curve[near].min():
            # A parabola's slope is linear, and that of a chord is the slope at its middle.
            w, S = omega[near], curve[near]
            rise, fall = (S[1] - S[0]) / (w[1] - w[0]), (S[2] - S[1]) / (w[2] - w[1])
            found[index][0] = (w[0] + w[1] + (w[2] - w[0]) * rise / (rise - fall)) / 2
        low = np.flatnonzero(curve < curve[top] / 2)
        if (low < top).any() and (low > top).any():
            flanks = (
                [low[low < top][-1], low[low < top][-1] + 1],
                [low[low > top][0], low[low > top][0] - 1],
            )
            left, right = (np.interp(curve[top] / 2, curve[f], omega[f]) for f in flanks)
            found[index][1] = right - left
    return found[..., 0], found[..., 1]


def _normalisation_notes(ratio: float, spectrum: Spectrum) -> tuple[str, ...]:
    causes = dict(_CONVENTIONS)
    if len(spectrum.omega) > 1 and (step := float(np.diff(spectrum.omega).mean())) < 0.1:
        causes[1 / step] = "one is a weight per bin and the other a density (--table intensity=bin)"
    for factor, cause in causes.items():
        for value, label in ((factor, f"{factor:.3g}"), (1 / factor, f"1/{factor:.3g}")):
            if abs(ratio / value - 1) < _NEAR:
                return (f"the weight ratio {ratio:.3g} is near {label}. Likely cause: {cause}",)
    return ()
