"""The true parameters, from those of a classical fit.

Let g(x) be what the same fit gives for the quantum spectrum at the true values x. The corrected
values solve g(x) = fitted. They are found by Broyden's method, which refines G = dg/dx as it goes,
and the errors of the fit reach them through G^-1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from comparisons.fitting.parameters import Bias, Estimate, ParameterFit
from comparisons.fitting.trials import Unknowns
from spinmodel.arrays import Floats

_MOST_FACTOR = 3  # a larger bias is no renormalisation, and is first taken as a shift
_STILL = 0.2  # of the error: a step this small ends the iteration
_FINEST = 1e-4  # of a parameter's size, to which a fit is converged
_LONGEST_STEP = 0.7  # of a parameter's size
_STRIDE, _CLEAR = 0.1, 5  # of a parameter's size, and of its noise: a step that measures a slope
_LEAST_SLOPE = 1e-9  # a parameter that the fit does not follow gets a huge error, and no exception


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
    """The `corrected` values, a step beyond the `last` pass. `inverse` is G^-1. The `errors`
    hold that step, the fit's errors, the noise and the reference's doubt."""

    names: list[str]
    fitted: Floats
    corrected: Floats
    errors: Floats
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
    fit: ParameterFit, unknowns: Unknowns, repeat: Repeat, most_passes: int, *, measures_G: bool
) -> Correction | None:
    """For those of the `unknowns` that both fits determine; None if there are none.

    G starts as a factor for each parameter. With `measures_G`, a further pass for each replaces
    that guess after the first step. Only those can show that a fitted parameter has merely stood in
    for a quantum effect, as an anisotropy does for Haldane's gap, and hardly follows the true one.
    """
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

    def repeat_at(true: Floats) -> Repeated:
        return repeat({**unknowns.start, **dict(zip(names, true.tolist(), strict=True))})

    true, G = fitted, _first_slopes(fitted, _values(last, names))
    for passes in range(1, most_passes + 1):
        refitted = _values(last, names)
        noise_of_fit = np.nan_to_num([last.parameters[name].error for name in names], posinf=0)
        if passes == 2 and measures_G and len(names) > 1:
            strides = np.maximum(_STRIDE * sizes, _CLEAR * noise_of_fit)
            for n in np.flatnonzero(strides < _LONGEST_STEP * sizes):
                moved = repeat_at(true + np.diag(strides)[n])
                G[:, n] = (_values(moved, names) - refitted) / strides[n]

        inverse = np.linalg.inv(G + _LEAST_SLOPE * np.eye(len(G)))
        step, noise = inverse @ (fitted - refitted), np.sqrt(inverse**2 @ noise_of_fit**2)
        doubt = np.maximum(
            last.doubt * np.abs(true + step), last.left_of_bias * np.abs(true + step - fitted)
        )
        errors = np.sqrt((inverse @ covariance @ inverse.T).diagonal() + noise**2 + doubt**2)
        is_still = np.abs(step) <= np.max([_STILL * errors, noise, _FINEST * sizes], axis=0)
        if (is_still.all() and (passes > 1 or not measures_G)) or passes == most_passes:
            break
        step /= max(1, np.abs(step / np.maximum(sizes, np.abs(true))).max() / _LONGEST_STEP)
        true = true + step
        last = repeat_at(true)
        if (np.abs(step) > np.maximum(_CLEAR * noise, _FINEST * sizes)).any():
            G = _updated(G, step, _values(last, names) - refitted, sizes)

    errors = np.sqrt(errors**2 + step**2 + (_FINEST * sizes) ** 2)
    return Correction(names, fitted, true + step, errors, inverse, last, bool(is_still.all()))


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
    """The least change of G, in units of the `sizes`, for which G step = change."""
    along = step / sizes**2
    return G + np.outer(change - G @ step, along) / (along @ step)
