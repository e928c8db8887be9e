"""A value and its error, from the last orders of a series."""

import numpy as np

from spinmodel.arrays import Floats

_MOST_TAIL = 10.0  # times the last change, for a series that hardly converges


def extrapolation_error(series: Floats, samples: Floats) -> Floats:
    """The error of the last of `series` (n_orders, ...).

    `samples` is the same series for the same operators at wave vectors all over the zone, which
    are its last axis. From those comes the rate r at
    which the changes d fall. The error is the sum of the changes to come, d r / (1 - r), and at
    least d, or half of it where the fall is steep. Since d may be small by accident at one q, it is
    at least r times the change before.
    """
    if len(series) < 3:
        is_exact = len(series) > 1 and np.allclose(samples[-1], samples[-2], rtol=1e-12, atol=1e-14)
        return np.full(series.shape[1:], 0.0 if is_exact else np.inf)
    changes = np.abs(np.diff(series, axis=0))
    sizes = np.linalg.norm(np.diff(samples, axis=0), axis=-1) + 1e-300
    rate = sizes[-1] / sizes[-2]
    if len(sizes) > 2:  # the changes of even and odd orders may differ much
        rate = np.maximum(rate, np.sqrt(sizes[-1] / sizes[-3]))
    rate = np.minimum(rate, 1)
    last = np.maximum(changes[-1], rate * changes[-2])
    least = np.clip(4 * rate, 0.5, 1)
    return last * np.clip(rate / (1 - rate + 1e-9), least, _MOST_TAIL)


def best_estimate(series: list[Floats], samples: list[Floats]) -> tuple[Floats, Floats]:
    """Values and errors by whichever method converges best, from a series for each; NaN bars one.

    The choice rests on the `samples`, so that it does not reward a change that is small by chance.
    """
    merits = [extrapolation_error(each, each[..., None, :]).sum(axis=-1) for each in samples]
    values = np.array([each[-1] for each in series])
    best = np.argmin(np.where(np.isnan(values + merits), np.inf, merits), axis=0)
    errors = [extrapolation_error(*pair) for pair in zip(series, samples, strict=True)]
    return np.choose(best, values), np.choose(best, errors)
