"""How far a spectrum's moments are from those of a reference that has no spectrum.

At each q there are the weight W, the mean frequency m = first / W, and the width
s = sqrt(second / W - m^2). With the reference's W and its typical frequency r = sqrt(second / W):

    weight_error    = sum |W' - W| / sum W
    frequency_error = sum W |m' - m| / sum W r
    width_error     = sum W |s' - s| / sum W r

A conserved operator has r = 0, so r is at least the line width eta. Their sum, `moment_error`, is
graded as l1 is.
"""

import numpy as np
import pandas as pd

from comparisons.alignment import common_kT, common_q, same_kind_notes
from comparisons.left_out import NothingToScore, left_out_notes
from comparisons.metrics import Comparison
from spinmodel import InputError, Spectrum
from spinmodel.arrays import Floats
from spinmodel.measurement.divergence import divergent_points

ERRORS = ("weight_error", "frequency_error", "width_error")

_NO_WEIGHT = 1e-12


def compare_moments(spectrum: Spectrum, reference: Spectrum) -> Comparison:
    """On the temperatures and q that both have. Its `l1` is NaN."""
    notes = same_kind_notes(spectrum, reference)
    if "moments" not in spectrum.diagnostics:
        raise InputError(
            "it has no unbroadened lines, and so no moments; use a reference with a spectrum"
        )
    rows, columns = common_kT(spectrum, reference), common_q(spectrum.q, reference.q)
    if not len(columns[0]):
        raise InputError("the two have no q in common")
    boxes = [np.ix_(t, q) for t, q in zip(rows, columns, strict=True)]
    ours, theirs = (
        [np.asarray(each.diagnostics[name])[box] for name in ("moments", "moments_error")]
        for each, box in zip((spectrum, reference), boxes, strict=True)
    )
    kT, q = reference.kT[rows[1]], reference.q[columns[1]]
    divergent = divergent_points(spectrum)[boxes[0]] | divergent_points(reference)[boxes[1]]
    if divergent.all():
        raise NothingToScore.at(q)

    found, expected = _shape(ours[0]), _shape(theirs[0])
    weight = np.abs(expected[0])
    typical = np.maximum(np.hypot(expected[1], expected[2]), spectrum.eta or 0)
    factors = np.array([np.ones_like(weight), weight, weight]) * ~divergent
    scales = np.array([weight, weight * typical, weight * typical]) * ~divergent
    differences = {
        "moment_error": np.abs(found - expected),
        "moment_noise": np.sqrt(2 / np.pi) * _shape_errors(*ours),
        "reference_uncertainty": _shape_errors(*theirs),
    }

    def metrics(over: tuple[int, ...]) -> dict[str, Floats]:
        scale = scales.sum(axis=over)
        with np.errstate(invalid="ignore"):  # an infinite error at a point that is left out
            shares = {
                name: np.nansum(x * factors, axis=over)
                / np.where(scale > _NO_WEIGHT, scale, np.nan)
                for name, x in differences.items()
            }
        parts = dict(zip(ERRORS, shares["moment_error"], strict=True))
        blank = np.full(scale.shape[1:], np.nan)
        totals = {
            name: np.where(np.isnan(x[0]), np.nan, np.nansum(x, axis=0))
            for name, x in shares.items()
        }
        left_out = divergent.sum(axis=tuple(axis - 1 for axis in over))
        return {"l1": blank, "l1_noise": blank, **totals, **parts, "divergent_points": left_out}

    places = {"kT": np.repeat(kT, len(q))} | {
        f"q_{n}": np.tile(x, len(kT)) for n, x in zip("hkl", q.T, strict=True)
    }
    values = {
        f"{name}{suffix}": x
        for suffix, shape in (("", found), ("_reference", expected))
        for name, x in zip(("weight", "frequency", "spread"), shape, strict=True)
    }
    by_q = pd.DataFrame(places | {name: x.ravel() for name, x in (metrics(()) | values).items()})
    overall = {name: float(x) for name, x in metrics((1, 2)).items()}
    notes += left_out_notes(divergent, kT, q)
    return Comparison(overall, pd.DataFrame({"kT": kT} | metrics((2,))), by_q, tuple(notes))


def _shape(moments: Floats) -> Floats:
    """W, m and s, (3, n_kT, n_q)."""
    weight, first, second = np.moveaxis(moments, -1, 0)
    divisor = np.where(weight > _NO_WEIGHT, weight, np.inf)
    mean = first / divisor
    return np.array([weight, mean, np.sqrt(np.maximum(second / divisor - mean**2, 0))])


def _shape_errors(moments: Floats, errors: Floats) -> Floats:
    """The changes of W, m and s as each moment moves by its error, in quadrature."""
    known = np.where(np.isfinite(errors), errors, 0)
    changes = [_shape(moments + known * one) - _shape(moments) for one in np.eye(3)]
    return np.where(np.isfinite(errors).all(axis=-1), np.linalg.norm(changes, axis=0), np.inf)
