"""What one reference shows about one engine at one temperature, for the infinite material.

A score's doubt holds the reference's own error, its change from a smaller cluster, and what the
bonds between chains could do if they were left out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from comparisons.alignment import align
from comparisons.materials.exhibits import Exhibit
from comparisons.materials.sharp_modes import sharp_mode_errors
from comparisons.metrics import compare_spectra, rows_at
from comparisons.moment_metrics import compare_moments, compare_results
from comparisons.verdict import LINE_SHAPE, Basis, Evidence, Verdict
from spinmodel import InputError, Moments, Spectrum
from spinmodel.moments.decay import has_at_each_q
from spinmodel.moments.in_diagnostics import has_moments, moments_in

MODE_ENERGY, MODE_WEIGHT = Basis("error of the modes' energies"), Basis("error of their weights")
# The decay of G(tau) gives a mode's energy, but does not show that it is sharp.
DECAY_RATE = Basis("error of the modes' energies", can_pass=False)
_ENERGY_LIMIT = 0.05
MODE_LIMITS = {MODE_ENERGY: _ENERGY_LIMIT, MODE_WEIGHT: 0.15}
# A weak continuum that a trusted method lacks moves the mean frequency, and the width far more.
MOMENT_LIMITS = {
    Basis("error of the weight", "weight_error", can_pass=False): 0.15,
    Basis("error of the mean frequency", "frequency_error", can_pass=False): 0.1,
    Basis("error of the width", "width_error", can_pass=False): 0.3,
}

_UNKNOWN = 0.5  # an error or a change this large does not tell how much is still to come
_LARGE_CORRECTION = 0.1  # of the energies, at one loop
_MOST = 0.5  # of the weight, at the q where a single rate fits
_SLOWEST = 0.15  # of the energy scale: a frequency's error is measured against at least this
_SAME_RESOLUTION = 1.05
_RESOLVED = 3  # half widths, which a band must lie above zero to be named
_MISSED_SHARE, _MISSED_HEIGHT = 0.08, 0.5  # of all the weight, and of the reference's height


@dataclass(frozen=True)
class Finding:
    """`shape` is the line shape's evidence, and `modes` that of the energies and the weights of
    sharp modes. The errors are signed fractions. `missed_band` is an energy at which the engine
    lacks most of the reference's intensity. `reservation` is why agreement is not enough here."""

    exhibit: Exhibit
    shape: Evidence | None = None
    modes: tuple[Evidence, ...] = ()
    moments: tuple[Evidence, ...] = ()
    energy_error: float = math.nan
    weight_error: float = math.nan
    missed_band: float = math.nan
    reservation: str = ""

    @property
    def passing(self) -> tuple[Evidence, ...]:
        """The evidence that makes the engine trusted, if there is any."""
        if self.reservation:
            return ()
        if self.modes and all(each.verdict == Verdict.TRUSTED for each in self.modes):
            return self.modes
        return (self.shape,) if self.shape and self.shape.verdict == Verdict.TRUSTED else ()

    @property
    def failing(self) -> tuple[Evidence, ...]:
        """The evidence that fails it. A sharp line that is slightly shifted spoils the line shape,
        so there the modes decide. Moments see what a blurred line shape hides."""
        if self.passing:
            return ()
        if self.shape is None:
            sharper = (*self.modes, *self.moments)
        elif self.shape.agrees:
            sharper = self.moments
        elif self.modes and math.isfinite(self.modes[0].doubt):
            sharper = self.modes
        else:
            sharper = (self.shape, *self.moments)
        return tuple(each for each in sharper if each.verdict == Verdict.FAILS)


def finding(
    label: str, kT: float, exhibit: Exhibit, twin: Exhibit | None, needed_fwhm: float | None
) -> Finding | None:
    """None if the exhibit has no score for this engine at its own temperature `kT`."""
    spectrum, reference = exhibit.spectrum(label, kT), exhibit.result(kT)
    if spectrum is None or reference is None or _is_circular(spectrum, exhibit):
        return None
    found = Finding(exhibit)
    try:
        if exhibit.family != "one loop" and has_moments(spectrum) and has_moments(reference):
            found = _with_moments(found, label, kT, twin)
        if isinstance(reference, Spectrum):
            found = _with_line_shape(found, label, kT, twin)
        elif found.moments:
            found = _with_decay_rates(found, label, kT, twin)
        if found.shape:
            found = _with_modes(found, label, kT, twin)
    except InputError:  # every point diverges
        return None
    return replace(found, reservation=_reservation(found, kT, needed_fwhm))


def _is_circular(spectrum: Spectrum, exhibit: Exhibit) -> bool:
    """An engine that took the series' statics, as `gll-matched` does, reports their `order`."""
    is_made_from_it = exhibit.family == "series" and "order" in spectrum.diagnostics
    return is_made_from_it or spectrum.engine == exhibit.case.reference


def _with_line_shape(found: Finding, label: str, kT: float, twin: Exhibit | None) -> Finding:
    exhibit = found.exhibit
    scored = exhibit.case.evidence.get(label, {}).get(kT)
    if scored is None or scored.basis != LINE_SHAPE or math.isnan(scored.score):
        return found
    spectrum, reference = exhibit.spectrum(label, kT), exhibit.result(kT)
    change = 0.0
    if exhibit.is_finite:
        smaller = twin and twin.result(kT)
        change = compare_spectra(smaller, reference).l1 if smaller else math.inf
    row = rows_at(exhibit.case.comparisons[label].by_temperature, kT).iloc[0]
    is_cold = kT < _mean_energy(reference) / 3
    return replace(
        found,
        shape=_widened(scored, change, exhibit.enhancement(kT)),
        energy_error=row.energy_error
        if is_cold and row.notna().energy_error
        else found.energy_error,
        weight_error=row.weight_ratio - 1,
        missed_band=_missed_band(spectrum, reference),
    )


def _with_modes(found: Finding, label: str, kT: float, twin: Exhibit | None) -> Finding:
    exhibit = found.exhibit
    reference = exhibit.result(kT)
    errors = sharp_mode_errors(exhibit.spectrum(label, kT), reference)
    if errors is None:
        return found
    # A line that moves by its own width changes l1 by about 1, and so does one of twice the weight.
    shape = exhibit.case.evidence[label][kT]
    per_l1 = np.array([shape.resolution / errors.energy_scale, 1])
    doubts, noises, changes = shape.doubt * per_l1, shape.noise * per_l1, [0.0, 0.0]
    if exhibit.family == "one loop":
        doubts = np.array([reference.diagnostics[name][0] for name in ("doubt", "weight_doubt")])
    if exhibit.is_finite:
        smaller = twin and twin.result(kT)
        moved = smaller and sharp_mode_errors(smaller, reference)
        are_the_same = moved and moved.weight < _UNKNOWN  # or else it has other modes
        changes = [moved.energy, moved.weight] if moved and are_the_same else [math.inf, math.inf]
    scores, enhancement = (errors.energy, errors.weight), exhibit.enhancement(kT)
    modes = tuple(
        _widened(
            Evidence(scores[n], doubts[n], basis, noise=noises[n], limit=limit),
            changes[n],
            enhancement,
        )
        for n, (basis, limit) in enumerate(MODE_LIMITS.items())
    )
    return replace(
        found, modes=modes, energy_error=errors.signed_energy, weight_error=errors.signed_weight
    )


def _with_moments(found: Finding, label: str, kT: float, twin: Exhibit | None) -> Finding:
    exhibit = found.exhibit
    spectrum, reference = exhibit.spectrum(label, kT), moments_in(exhibit.result(kT))
    slowest = max(spectrum.width, _SLOWEST * exhibit.case.problem.model.energy_scale)
    comparison = compare_moments(moments_in(spectrum), reference, slowest)
    scores = comparison.overall
    changes = _moment_changes(exhibit, twin, label, kT, scores, slowest)
    doubt, noise = scores["reference_uncertainty"], scores["moment_noise"]
    moments = tuple(
        _widened(
            Evidence(scores[basis.score_column], doubt, basis, noise=noise, limit=limit),
            changes[basis.score_column],
            exhibit.enhancement(kT),
        )
        for basis, limit in MOMENT_LIMITS.items()
    )
    by_q = comparison.by_q[comparison.by_q.divergent_points == 0]
    W, frequency = by_q.weight_reference, by_q.frequency_reference
    typical = np.hypot(frequency, by_q.spread_reference.fillna(0)).clip(lower=slowest)
    return replace(
        found,
        moments=moments,
        energy_error=float(W @ (by_q.frequency - frequency) / (W @ typical)),
        weight_error=float(by_q.weight.sum() / W.sum() - 1),
    )


def _with_decay_rates(found: Finding, label: str, kT: float, twin: Exhibit | None) -> Finding:
    """From a reference that has imaginary time, if a single rate fits at most of its q."""
    comparison = compare_results(found.exhibit.spectrum(label, kT), found.exhibit.result(kT))
    scores, by_q = comparison.overall, comparison.by_q[comparison.by_q.divergent_points == 0]
    if "mode_weight_reference" not in by_q:
        return found
    W = by_q.weight_reference
    has_rate = by_q.mode_energy.notna() & by_q.mode_energy_reference.notna()
    if W[has_rate].sum() < _MOST * W.sum():
        return found
    error = scores["mode_energy_error"]
    rates = Evidence(abs(error), scores["mode_energy_error_doubt"], DECAY_RATE, limit=_ENERGY_LIMIT)
    change = _change_of_rates(twin, label, kT, error)
    return replace(found, modes=(_widened(rates, change, 0),), energy_error=error)


def _change_of_rates(twin: Exhibit | None, label: str, kT: float, error: float) -> float:
    if twin is None or not twin.spectrum(label, kT) or not twin.result(kT):
        return 0.0
    other = compare_results(twin.spectrum(label, kT), twin.result(kT)).overall["mode_energy_error"]
    return abs(error - other) if math.isfinite(other) else 0.0


def _moment_changes(
    exhibit: Exhibit,
    twin: Exhibit | None,
    label: str,
    kT: float,
    scores: dict[str, float],
    slowest: float,
) -> dict[str, float]:
    """How much each error of the moments depends on the reference's size.

    That is the change of the score from the twin, at the twin's own q. A small cluster's twin is
    also interpolated to the same q, and the change of the reference there bounds it too. An engine
    that runs on Monte Carlo's large cluster shares its size, and needs no twin.
    """
    names = [basis.score_column for basis in MOMENT_LIMITS]
    estimates = []
    if twin and twin.result(kT):
        smaller = moments_in(twin.result(kT))
        if again := twin.spectrum(label, kT):
            is_own = np.all(~twin.case.problem.cluster.is_off_grid(smaller.q), axis=1)
            other = compare_moments(
                moments_in(again), _at_q(smaller, np.asarray(is_own)), slowest
            ).overall
            estimates.append({name: _change_of_score(scores[name], other[name]) for name in names})
        if exhibit.is_finite:
            estimates.append(
                compare_moments(smaller, moments_in(exhibit.result(kT)), slowest).overall
            )
    unknown = math.inf if exhibit.is_finite else 0.0
    return {name: min((each[name] for each in estimates), default=unknown) for name in names}


def _at_q(moments: Moments, is_kept: NDArray[np.bool_]) -> Moments:
    values, errors = (
        {name: x[:, is_kept] for name, x in each.columns().items()}
        for each in (moments, moments.errors)
    )
    of_each_q = [name for name in moments.diagnostics if has_at_each_q(moments, name)]
    diagnostics = {name: moments.diagnostics[name][:, is_kept] for name in of_each_q}
    return moments.with_columns(values, errors, q=moments.q[is_kept], diagnostics=diagnostics)


def _change_of_score(score: float, other: float) -> float:
    """Scores far above 1 differ by much, and all fail alike."""
    return abs(min(score, 1) - min(other, 1))


def _widened(evidence: Evidence, change: float, enhancement: float) -> Evidence:
    """For the material. Noise can only have raised a score, by `noise` at most."""
    of_reference, of_size = (x if x < _UNKNOWN else math.inf for x in (evidence.doubt, change))
    of_other_chains = enhancement * max(evidence.score, evidence.limit)
    of_noise = min(evidence.noise, evidence.score) / 2
    doubt = of_reference + of_size + of_other_chains + of_noise
    return replace(evidence, score=evidence.score - of_noise, doubt=doubt)


def _reservation(found: Finding, kT: float, needed_fwhm: float | None) -> str:
    exhibit, shape = found.exhibit, found.shape
    if exhibit.family == "one loop":
        correction = float(exhibit.result(kT).diagnostics["correction"][0])
        if not abs(correction) <= _LARGE_CORRECTION:
            return f"its own correction of {correction:.0%} is too large to vouch for a method"
    if shape and needed_fwhm and shape.resolution > _SAME_RESOLUTION * needed_fwhm:
        return f"it resolves only {shape.resolution:.2g}, and {needed_fwhm:.2g} was asked for"
    return ""


def _mean_energy(spectrum: Spectrum) -> float:
    S = np.nan_to_num(spectrum.values[0]).sum(axis=0)
    return float(S @ spectrum.omega / S.sum())


def _missed_band(spectrum: Spectrum, reference: Spectrum) -> float:
    """The middle of the heaviest range of energy loss in which the engine has little intensity at
    any q. The reference must have a peak there, since the flank of a wide line is no band."""
    aligned = align(spectrum, reference)
    ours, theirs = (
        (np.nan_to_num(each.values) * aligned.dw).sum(axis=(0, 1))
        for each in (aligned.spectrum, aligned.reference)
    )
    omega = aligned.reference.omega
    is_missed = (ours < _MISSED_HEIGHT * theirs) & (omega > _RESOLVED * aligned.reference.width)
    band = np.cumsum(~is_missed)
    slope = np.diff(aligned.reference.values, prepend=np.nan, append=np.nan)
    is_peak = ((slope[..., :-1] > 0) & (slope[..., 1:] <= 0)).any(axis=(0, 1))
    is_missed &= np.isin(band, band[is_missed & is_peak])
    lacking = np.bincount(band, np.where(is_missed, theirs - ours, 0))
    if lacking.max() < _MISSED_SHARE * theirs[omega >= 0].sum():
        return math.nan
    inside = is_missed & (band == lacking.argmax())
    return float(omega[inside][(theirs - ours)[inside].argmax()])
