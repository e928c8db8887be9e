"""The true parameters, from those of a classical fit.

Let g(x) be what the same fit gives for the quantum spectrum at the true values x. The corrected
values solve g(x) = fitted. They are found by Broyden's method, which learns G = dg/dx as it goes,
and the errors of the fit reach them through G^-1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from comparisons.fitting.parameters import Bias, Estimate, ParameterFit
from comparisons.fitting.trials import Unknowns
from spinmodel.arrays import Floats

_MOST_FACTOR = 3  # a larger bias is no renormalisation, and is first taken as a shift
_STILL = 0.1  # of the error: a step this small ends the iteration
_FINEST = 1e-4  # of a parameter's size, to which a fit is converged
_LONGEST_STEP = 0.7  # of a parameter's size
_MOST_DISTORTION = 50  # the most that G may stretch or shrink a direction


@dataclass(frozen=True)
class Repeated:
    """The same fit to a reference's result. Each error among the `parameters` is noise alone.

    `doubt` is the relative error of the reference's energies. If that is itself a correction to
    the classical ones, the share `left_of_bias` of it is in doubt.
    """

    parameters: Mapping[str, Estimate]
    doubt: float = 0.0
    left_of_bias: float = 0.0
    warnings: tuple[str, ...] = ()


Repeat = Callable[[Mapping[str, float]], Repeated]
"""For the true values of the parameters."""


@dataclass(frozen=True)
class Correction:
    """The `corrected` values, after a `last` pass whose step is what is `left`. `inverse` is G^-1,
    and `errors` hold that step, the fit's errors, the noise and the reference's doubt."""

    names: list[str]
    fitted: Floats
    corrected: Floats
    errors: Floats
    left: Floats
    inverse: Floats
    last: Repeated
    stands_still: bool

    @property
    def values(self) -> dict[str, float]:
        return dict(zip(self.names, self.corrected.tolist(), strict=True))

    def shift_by(self, other: Repeated) -> Floats:
        """How far the values would move for another reference, which gave `other` at them."""
        return self.inverse @ (self.fitted - _values(other, self.names))

    def bias(self, further_doubt: Floats | float = 0.0) -> dict[str, Bias]:
        errors = np.hypot(self.errors, further_doubt).tolist()
        shifts = (self.fitted - self.corrected).tolist()
        return {
            name: Bias(shift, Estimate(value, error))
            for (name, value), shift, error in zip(self.values.items(), shifts, errors, strict=True)
        }


def correct(
    fit: ParameterFit, unknowns: Unknowns, repeat: Repeat, most_passes: int
) -> Correction | None:
    """For those of the `unknowns` that both fits determine; None if there are none."""
    last = repeat(unknowns.start)
    names = [
        name
        for name in unknowns.start
        if fit.parameters[name].determined and last.parameters[name].determined
    ]
    if not names:
        return None
    fitted = np.array([unknowns.start[name] for name in names])
    all_sizes = unknowns.named(unknowns.sizes(unknowns.first_point))
    sizes, covariance = np.array([all_sizes[name] for name in names]), _covariance(fit, names)
    true, G = fitted, _first_slopes(fitted, _values(last, names))

    for passes in range(1, most_passes + 1):
        inverse, refitted = np.linalg.inv(G), _values(last, names)
        step = inverse @ (fitted - refitted)
        noise_of_fit = np.nan_to_num([last.parameters[name].error for name in names], posinf=0)
        noise = np.sqrt(inverse**2 @ noise_of_fit**2)
        doubt = np.maximum(
            last.doubt * np.abs(true + step), last.left_of_bias * np.abs(true + step - fitted)
        )
        errors = np.sqrt((inverse @ covariance @ inverse.T).diagonal() + noise**2 + doubt**2)
        is_still = np.abs(step) <= np.max([_STILL * errors, noise, _FINEST * sizes], axis=0)
        if is_still.all() or passes == most_passes:
            break
        step /= max(1, np.abs(step / np.maximum(sizes, np.abs(true))).max() / _LONGEST_STEP)
        true = true + step
        last = repeat({**unknowns.start, **dict(zip(names, true.tolist(), strict=True))})
        if (np.abs(step) > 3 * noise).any():
            G = _updated(G, step, _values(last, names) - refitted, sizes)

    errors = np.sqrt(errors**2 + step**2 + (_FINEST * sizes) ** 2)
    return Correction(names, fitted, true + step, errors, step, inverse, last, bool(is_still.all()))


def _values(repeated: Repeated, names: list[str]) -> Floats:
    return np.array([repeated.parameters[name].value for name in names])


def _covariance(fit: ParameterFit, names: list[str]) -> Floats:
    errors = np.array([fit.parameters[name].error for name in names])
    correlations = [[fit.correlations.get(a, {}).get(b, a == b) for b in names] for a in names]
    return np.array(correlations, float) * np.outer(errors, errors)


def _first_slopes(true: Floats, refitted: Floats) -> Floats:
    """A bias is mostly a factor, as a renormalised energy is."""
    factors = refitted / np.where(true, true, np.inf)
    return np.diag(np.where((factors > 1 / _MOST_FACTOR) & (factors < _MOST_FACTOR), factors, 1))


def _updated(G: Floats, step: Floats, change: Floats, sizes: Floats) -> Floats:
    """The least change of G, in units of the `sizes`, for which G step = change. One that makes it
    all but singular, or turns it over, comes from a jump of the fit and is not made."""
    along = step / sizes**2
    updated = G + np.outer(change - G @ step, along) / (along @ step)
    stretches = np.linalg.svdvals(updated * sizes / sizes[:, None])
    is_sound = 1 / _MOST_DISTORTION < stretches.min() <= stretches.max() < _MOST_DISTORTION
    return updated if is_sound and np.linalg.det(updated) > 0 else G
