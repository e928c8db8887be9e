"""What the written digits of a crystal's positions and lattice leave open."""

from dataclasses import dataclass, replace

import numpy as np

from spinmodel.arrays import Floats

_FEWEST_DECIMALS = 2  # 0.3 is read as 0.30
_USUAL_DECIMALS = 3
_MOST_DECIMALS = 10  # a number with more was computed, and is exact
_FLOAT_NOISE = 1e-13
_COARSE_DENOMINATORS = (3, 6, 8, 12)  # two decimals are near a finer fraction by chance
_DENOMINATORS = (*_COARSE_DENOMINATORS, 9, 16, 18, 24)


@dataclass(frozen=True)
class Geometry:
    """Fractional `positions` (n, 3) and a `lattice`. Each number may be off by its slack."""

    positions: Floats
    position_slack: Floats
    lattice: Floats
    lattice_slack: Floats


def as_rounded(positions: Floats, lattice: Floats) -> Geometry:
    """The numbers as written, to half of their last digit. Multiples of 1/8 are exact."""
    slack = np.where(_is_eighth(positions), 0, _position_digit(positions) / 2)
    return Geometry(positions, slack, lattice, _lattice_digit(lattice) / 2)


def as_fractions(written: Geometry) -> Geometry:
    """With 0.333, 0.67, 0.666 and the like replaced by the exact fractions that they stand for."""
    positions = np.vectorize(_fraction)(written.positions)
    slack = np.where(positions == written.positions, written.position_slack, 0)
    return replace(written, positions=positions, position_slack=slack)


def unlikely_readings(written: Geometry) -> list[Geometry]:
    """The digits were cut off instead of rounded; or a 0.25 or 0.5 is itself a rounded number."""
    if not written.position_slack.any():
        return []
    centres = written.positions + np.sign(written.positions) * written.position_slack
    # Short of the whole digit, by which 0.49 would be a truncated 1/2.
    truncated = replace(written, positions=centres, position_slack=0.9 * written.position_slack)
    slack = np.where(written.positions == 0, 0, _position_digit(written.positions) / 2)
    return [truncated, replace(written, position_slack=slack)]


def _last_digit(value: float) -> float:
    """The place value of the last decimal: 0.001 for 0.333, and 0 for 1/3."""
    for decimals in range(_FEWEST_DECIMALS, _MOST_DECIMALS + 1):
        if abs(round(value, decimals) - value) < _FLOAT_NOISE:
            return 10.0**-decimals
    return 0.0


def _is_eighth(values: Floats) -> np.ndarray:
    return 8 * values == np.round(8 * values)


def _position_digit(positions: Floats) -> Floats:
    """A number loses its trailing zeros when it is read, so 0.74 beside 0.407 is 0.740."""
    digits = np.vectorize(_last_digit)(positions)
    finest = digits[(digits > 0) & ~_is_eighth(positions)].min(initial=1)
    return np.minimum(digits, max(finest, 10.0**-_USUAL_DECIMALS))


def _lattice_digit(lattice: Floats) -> Floats:
    """Equal lengths round alike, so 4.1 beside 4.105 is 4.100."""
    sizes, digits = np.abs(lattice).ravel(), np.vectorize(_last_digit)(lattice).ravel()
    close = np.abs(sizes[:, None] - sizes) <= digits[:, None]
    finest = np.where(close, digits, np.inf).min(axis=1)
    return np.where(_is_eighth(lattice), 0, finest.reshape(3, 3))


def _fraction(value: float) -> float:
    """The simple fraction that `value` is the rounded or truncated form of, or else `value`."""
    digit = _last_digit(value)
    coarse = digit > 10.0**-_USUAL_DECIMALS
    for denominator in _COARSE_DENOMINATORS if coarse else _DENOMINATORS:
        fraction = round(value * denominator) / denominator
        # 0.334 is 1 - 0.666, but 0.34 is more likely a site that is displaced from 1/3.
        reach = digit / 2 + _FLOAT_NOISE if coarse and abs(value) > abs(fraction) else 0.9 * digit
        if abs(fraction - value) < reach:
            return float(fraction)
    return float(value)
