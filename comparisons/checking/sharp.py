"""The sharp tiers, which need no error bars: results that must repeat, and short replays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from comparisons.alignment import bin_widths
from comparisons.checking.findings import Change
from spinmodel import Moments, Spectrum
from spinmodel.arrays import Floats
from spinmodel.measurement.plotting import point_label

EXACT, REPEAT, REPLAY = "exact", "repeat", "replay"

_SAME_NUMBERS = 0.05  # of the noise: two runs this close drew the same random numbers
_SAME_Q = 1e-6
_STORED_ROUNDING = 1e-5
_NO_MOMENT = 1e-12


def share_of_weight(difference: Floats, spectrum: Spectrum) -> float:
    """sum_q int |difference| dw over the weight of a spectrum that has one temperature."""
    dw = bin_widths(spectrum.omega)
    total = float((np.abs(spectrum.values[0]) @ dw).sum()) or 1.0
    return float((np.abs(difference) @ dw).sum()) / total


def strongest_q(excess: Floats, spectrum: Spectrum) -> int:
    return int((np.abs(excess) @ bin_widths(spectrum.omega)).argmax())


def place_of(excess: Floats, spectrum: Spectrum) -> str:
    """The q with the most `excess` (n_q, n_omega), and the energies that hold 80% of it there."""
    q = strongest_q(excess, spectrum)
    share = np.cumsum(np.abs(excess[q]) * bin_widths(spectrum.omega))
    low, high = spectrum.omega[np.searchsorted(share, np.array([0.1, 0.9]) * share[-1])]
    return f"mostly at {point_label(spectrum, q)}, omega from {low:.3g} to {high:.3g}"


def changed_exactly(
    old: Spectrum, new: Spectrum, names: Sequence[str], tolerance: float, *, is_stand_in: bool
) -> Change | None:
    """Any difference beyond rounding: in the values, the errors, the diagnostics of these `names`
    or the warnings. An engine that stands in for another need not repeat the last two."""
    if old.values.shape != new.values.shape:
        return Change(EXACT, "it has another grid")
    difference = new.values[0] - old.values[0]
    if (size := share_of_weight(difference, old)) > tolerance:
        return Change(EXACT, place_of(difference, old), size, difference)
    if (size := share_of_weight(new.errors[0] - old.errors[0], old)) > tolerance:
        ratio = f"{new.errors.sum() / old.errors.sum():.4g}" if old.errors.any() else "many"
        return Change(EXACT, f"the error bars are {ratio} times as large", size)
    for name in names:
        if name in old.diagnostics and name not in new.diagnostics and not is_stand_in:
            return Change(EXACT, f"it no longer reports `{name}`")
        if (
            name in old.diagnostics
            and name in new.diagnostics
            and _moved(old, new, name, tolerance)
        ):
            before, after = (np.ravel(s.diagnostics[name]).tolist() for s in (old, new))
            return Change(EXACT, f"`{name}` went from {before} to {after}")
    if not is_stand_in and not _same_places(old, new):
        gained = [text for text in new.warnings if str(text) not in map(str, old.warnings)]
        if len(new.warnings) >= len(old.warnings) and gained:
            return Change(EXACT, f"it now warns: {gained[0]}")
        return Change(EXACT, f"it had {len(old.warnings)} warnings, and has {len(new.warnings)}")
    return None


def changed_in_replay(
    old: Sequence[Spectrum],
    new: Sequence[Spectrum],
    names: Sequence[str],
    tolerance: float,
    *,
    is_stand_in: bool,
) -> Change | None:
    """A change that the first short run shows, and another confirms.

    Rounding can tip one Monte Carlo move in about a million, and so alter one run, but not two.
    """
    first, *others = (
        changed_exactly(before, after, names, tolerance, is_stand_in=is_stand_in)
        for before, after in zip(old, new, strict=False)
    )
    if first is None or not any(others):
        return None
    detail = first.detail
    if first.excess is not None:
        weight = new[0].values.sum() / (old[0].values.sum() or 1) - 1
        detail = f"it differs by {first.size:.2%}, with a weight of {weight:+.2%}"
    return replace(
        first,
        tier=REPLAY,
        detail=f"in a short run with fixed random numbers, {detail}",
        excess=None,
    )


def shares_random_numbers(old: Spectrum, new: Spectrum) -> bool:
    """Whether two runs are far closer than independent ones could be."""
    if old.values.shape != new.values.shape:
        return False
    distance = np.abs(new.values - old.values).sum() + np.abs(new.errors - old.errors).sum()
    return bool(distance <= _SAME_NUMBERS * old.errors.sum())


def has_the_same_noise(old: Spectrum, new: Spectrum) -> bool:
    """Whether one is nearly a multiple of the other, or most of their values are the very same."""
    factor = old.values.sum() / (new.values.sum() or 1)
    distance = np.abs(factor * new.values - old.values).sum()
    is_a_multiple = old.values.size > 1 and distance <= _SAME_NUMBERS * old.errors.sum()
    is_kept = np.isclose(new.values, old.values, rtol=_STORED_ROUNDING, atol=0)[old.values != 0]
    return bool(is_a_multiple or (is_kept.size > 0 and is_kept.mean() > 1 / 2))


def changed_moments(old: Moments, new: Moments, tolerance: float) -> Change | None:
    """Summed over q. The first moment may vanish, so it is measured against sqrt(weight second)."""
    scales = {
        "weight": old.weight,
        "first": np.sqrt(np.abs(old.weight * old.second)),
        "second": old.second,
    }
    for name, scale in scales.items():
        moved = np.nansum(np.abs(new.columns()[name] - old.columns()[name]))
        total = np.nansum(np.abs(scale))
        if moved > tolerance * total + _NO_MOMENT:
            size = float(moved / total) if total else 1.0
            return Change(EXACT, f"the moment `{name}` of its lines moved by {size:.2%}", size)
    return None


def _moved(old: Spectrum, new: Spectrum, name: str, tolerance: float) -> bool:
    """A mean that is near zero is measured against ten of its errors instead. What is infinite,
    or no number, must stay so."""
    before, after = old.diagnostics[name], new.diagnostics[name]
    if isinstance(before, str) or isinstance(after, str) or before.shape != after.shape:
        return not np.array_equal(before, after)
    is_finite = np.isfinite(before) & np.isfinite(after)
    if not np.array_equal(before[~is_finite], after[~is_finite], equal_nan=True):
        return True
    before, after = np.where(is_finite, before, 0), np.where(is_finite, after, 0)
    errors = [np.nan_to_num(s.diagnostics.get(f"{name}_error", 0.0)) for s in (old, new)]
    allowed = tolerance * (np.abs(before) + 10 * errors[0]) + 1e-6
    return bool((np.maximum(np.abs(after - before), np.abs(errors[1] - errors[0])) > allowed).any())


def _same_places(old: Spectrum, new: Spectrum) -> bool:
    """Warnings are compared by number and place, so that their wording is free to change."""
    before, after = ([w for w in s.warnings if w.holds_at(s.kT[0])] for s in (old, new))
    return len(before) == len(after) and all(
        was.divergent == now.divergent
        and len(was.q) == len(now.q)
        and np.allclose(was.q, now.q, rtol=0, atol=_SAME_Q)
        for was, now in zip(before, after, strict=True)
    )
