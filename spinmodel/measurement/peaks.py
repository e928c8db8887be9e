"""The peaks of one sampled curve, each with the weight that is its own."""

import hashlib
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spinmodel.arrays import Floats

_SIGNIFICANT = 4  # standard errors by which a peak stands over zero, and over its valley
_LEAST_PROMINENCE = 1e-3  # of the curve's maximum; smaller ripples come from truncations
_RESOLVED = 0.15  # of a peak's height: the dip between two equal lines one full width apart
_TOP = 0.7  # of a peak's height: the points above it locate the peak
_FEWEST_FOR_SCATTER = 30  # points; on a shorter curve the peaks themselves would pass for noise
_PASSES = 3  # each takes the neighbours' tails from under a peak
_MOST_REMEMBERED = 4096  # curves


class Peak(NamedTuple):
    """A Lorentzian and a Gaussian of one height and full width, mixed as `lorentzian` : the rest.

    The mixture describes only the tails. `weight` is what was integrated, with those tails.
    """

    energy: float
    weight: float
    full_width: float
    height: float
    lorentzian: float

    def curve(self, omega: Floats) -> Floats:
        x2 = (2 * (omega - self.energy) / self.full_width) ** 2
        return self.height * (self.lorentzian / (1 + x2) + (1 - self.lorentzian) * np.exp2(-x2))


# A reference is scored against every engine, and symmetry repeats a curve at several q.
_remembered: dict[bytes, tuple[Peak, ...]] = {}


def resolved_peaks(
    omega: Floats, values: Floats, errors: Floats, resolution: float, least_height: float
) -> list[Peak]:
    """The peaks that stand out of the noise, from the lowest up. NaN marks a masked bin.

    The curve is cut at the valleys. A peak's weight is the integral over its piece, less the tails
    of its neighbours there, plus its own tails outside. `resolution` is the half width of a sharp
    line, or 0 if that is not known.
    """
    numbers = np.concatenate([omega, values, errors, [resolution, least_height]])
    key = hashlib.sha256(numbers.tobytes()).digest()
    if (peaks := _remembered.get(key)) is None:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        peaks = _remembered[key] = tuple(_peaks(omega, values, errors, resolution, least_height))
    return list(peaks)


def _peaks(
    omega: Floats, values: Floats, errors: Floats, resolution: float, least_height: float
) -> list[Peak]:
    known = np.isfinite(values)
    omega, values, errors = omega[known], values[known], np.nan_to_num(errors[known])
    if len(omega) < 3 or values.max() <= least_height:
        return []
    omega, values, errors = _mirrored_at_zero(omega, values, errors)
    pieces = _pieces(omega, values, errors, resolution)
    peaks: list[Peak] = []
    tails = np.zeros((len(pieces), len(omega)))
    for _ in range(_PASSES if len(pieces) > 1 else 1):
        rest = values - tails.sum(axis=0)
        peaks = [
            _measured(omega[piece], (rest + own)[piece])
            for piece, own in zip(pieces, tails, strict=True)
        ]
        tails = np.reshape([peak.curve(omega) for peak in peaks], tails.shape)
    return [peak for peak in peaks if peak.weight > 0]


def _mirrored_at_zero(omega: Floats, values: Floats, errors: Floats) -> tuple[Floats, ...]:
    """A grid that starts at zero cuts an elastic peak in two. Give it its other half."""
    if abs(omega[0]) > 1e-6 * (omega[1] - omega[0]):
        return omega, values, errors
    rises = np.flatnonzero(np.diff(values) > _SIGNIFICANT * errors[1:])
    flank = np.arange(rises[0] if len(rises) else len(omega) - 1, 0, -1)
    if not len(flank) or values[: flank[0]].max() > values[0] + _SIGNIFICANT * errors[0]:
        return omega, values, errors
    both = np.r_[flank, : len(omega)]
    return np.r_[-omega[flank], omega], values[both], errors[both]


def _pieces(omega: Floats, values: Floats, errors: Floats, resolution: float) -> list[slice]:
    """From valley to valley around each significant maximum."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    smooth = values
    if errors.any():  # noise finer than the resolution is no peak
        step = np.ptp(omega) / (len(omega) - 1)
        smooth = gaussian_filter1d(values, max(resolution / step / 3, 0.6), mode="nearest")
    else:  # a table may have noise and state none
        errors = np.full(len(omega), _scatter(values))
    tops, found = find_peaks(smooth, prominence=_LEAST_PROMINENCE * smooth.max())
    left, right = found["left_bases"], found["right_bases"]
    valleys = np.where(smooth[left] > smooth[right], left, right)
    dips, heights = found["prominences"], smooth[tops]
    is_resolved = dips > _RESOLVED * heights
    is_significant = np.minimum(dips, heights) > _SIGNIFICANT * np.hypot(
        errors[tops], errors[valleys]
    )
    tops = tops[is_resolved & is_significant]
    bounds = [0, *tops, len(omega) - 1]
    cuts = [a + int(smooth[a : b + 1].argmin()) for a, b in pairwise(bounds)]
    return [slice(a, b + 1) for a, b in pairwise(cuts)]


def _scatter(values: Floats) -> float:
    """The size of independent noise, whose third differences have a median size of 3 times that."""
    sizes = np.sort(np.abs(np.diff(values, 3)))
    return sizes[len(sizes) // 2] / 3 if len(sizes) >= _FEWEST_FOR_SCATTER else 0.0


def _measured(omega: Floats, values: Floats) -> Peak:
    """The one peak of this piece."""
    top = 1 + int(values[1:-1].argmax())
    energy, height = _summit(omega, values, top)
    if height <= 0:
        return Peak(energy, 0.0, omega[-1] - omega[0], 0.0, 0.0)
    half = _half_width(omega, values, top, energy, height)
    low, high = (omega[0] - energy) / half, (omega[-1] - energy) / half
    # The areas of both shapes at unit height and half width: in the piece, and in all.
    root = math.sqrt(math.log(2))
    lorentz_all, gauss_all = math.pi, math.sqrt(math.pi) / root
    lorentz = math.atan(high) - math.atan(low)
    gauss = gauss_all * (math.erf(root * high) - math.erf(root * low)) / 2
    area = float((values[1:] + values[:-1]) @ (omega[1:] - omega[:-1])) / 2
    mix = (area / (height * half) - gauss) / (lorentz - gauss) if lorentz > gauss else 1.0
    mix = min(max(mix, 0.0), 1.0)
    outside = mix * (lorentz_all - lorentz) + (1 - mix) * (gauss_all - gauss)
    return Peak(energy, area + height * half * outside, 2 * half, height, mix)


def _summit(omega: Floats, values: Floats, top: int) -> tuple[float, float]:
    """The position and height, from a parabola through 1 / S, which is exact for a Lorentzian."""
    left = _first_below(values[top::-1], _TOP * values[top]) or top + 1
    right = _first_below(values[top:], _TOP * values[top]) or len(values) - top
    near = slice(top - max(left - 1, 1), top + max(right, 2))
    x, S = omega[near] - omega[top], values[near]
    if S.min() > 0:
        span = x[-1] - x[0]
        powers = (x / span)[:, None] ** (2, 1, 0)
        a, b, c = np.linalg.solve(powers.T @ powers, powers.T @ (values[top] / S)).tolist()
        if a > 0 and x[0] < (offset := -b / (2 * a) * span) < x[-1]:
            # The top of a Gaussian that the grid steps over would come out too high.
            lowest = max(c - b * b / (4 * a), 0.5)
            return omega[top] + offset, values[top] / lowest
    return omega[top], values[top]


def _half_width(omega: Floats, values: Floats, top: int, energy: float, height: float) -> float:
    """The mean distance to half the height, over the flanks that fall so far."""
    distances = []
    for flank in (slice(top, None), slice(top, None, -1)):
        if outer := _first_below(values[flank], height / 2):
            pair = slice(outer - 1, outer + 1)
            near, far = (abs(w - energy) for w in omega[flank][pair].tolist())
            # sqrt(height / S - 1) is the distance in half widths, for a Lorentzian.
            inside, outside = (
                math.sqrt(max(height / max(S, height / 100) - 1, 0))
                for S in values[flank][pair].tolist()
            )
            distances.append(near + (far - near) * (1 - inside) / (outside - inside))
    return sum(distances) / len(distances) if distances else (omega[-1] - omega[0]) / 2


def _first_below(values: Floats, level: float) -> int:
    """Its index; 0 if there is none."""
    return int((values < level).argmax())
