"""A value and its error, from the last orders of a series."""

import numpy as np

from spinmodel.arrays import Floats

_MOST_TAIL = 10.0  # times the last change, for a series that hardly converges


def extrapolation_error(series: Floats, samples: Floats) -> Floats:
    """The error of the last of `series` (n_orders, ..., n_q).

    `samples` is the same series at wave vectors all over the zone. From those comes the rate r at
    which the changes d fall. The error is the sum of the changes to come, d r / (1 - r), and at
    least d. Since d may be small by accident at one q, it is at least r times the change before.
    """
    if len(series) < 3:
        is_exact = len(series) > 1 and np.allclose(samples[-1], samples[-2], rtol=1e-12, atol=1e-14)
        return np.full(series.shape[1:], 0.0 if is_exact else np.inf)
    changes = np.abs(np.diff(series, axis=0))
    sizes = np.linalg.norm(np.diff(samples, axis=0), axis=-1, keepdims=True) + 1e-300
    rate = sizes[-1] / sizes[-2]
    if len(sizes) > 2:  # the changes of even and odd orders may differ much
        rate = np.maximum(rate, np.sqrt(sizes[-1] / sizes[-3]))
    rate = np.minimum(rate, 1)
    last = np.maximum(changes[-1], rate * changes[-2])
    return last * np.clip(rate / (1 - rate + 1e-9), 1, _MOST_TAIL)


def best_estimate(series: list[Floats], samples: list[Floats]) -> tuple[Floats, Floats]:
    """Values and errors (..., n_q) by whichever method converges best, from a series for each.

    The choice rests on the `samples` alone, so it does not depend on the q that were asked for.
    """
    merits = [extrapolation_error(each, each).sum(axis=-1, keepdims=True) for each in samples]
    best = np.argmin(np.nan_to_num(merits, nan=np.inf), axis=0)
    errors = [extrapolation_error(*pair) for pair in zip(series, samples, strict=True)]
    return np.choose(best, [each[-1] for each in series]), np.choose(best, errors)
