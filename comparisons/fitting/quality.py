"""Whether a minimum of chi^2 is a good fit, and what is said if it is not."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

BETTER = 0.9  # the share of the sum of squares that another minimum must stay below, to count

_BAD_FIT = 2  # a reduced chi^2 that errors which are a little too small do not explain
_DOUBTFUL_FIT, _CLEAR = 1.3, 5  # the least that is remarked on; standard deviations of chi^2
_ROUNDING_L1 = 1e-3


@dataclass(frozen=True)
class Standard:
    """What is expected of a fit. An engine that `is_exact` has no approximation to blame for a
    misfit. So many `restarts` may be spent on a fit that is poor.

    One that `is_smooth` draws no random numbers. Its errors, as those of a powder's directions,
    change smoothly with the parameters, so they blur no derivative. One that `has_flanks` says
    what lies beside its peaks. Spin waves do not, so a bin must not count more for being empty in
    their spectrum.
    """

    is_exact: bool = False
    restarts: int = 0
    is_smooth: bool = False
    has_flanks: bool = True

    def is_poor(self, chi_squared: float, l1: float, poor_l1: float) -> bool:
        """`l1` is the share of the signal that is missed; an approximation may miss `poor_l1`.
        Where chi^2 is not known, it alone decides."""
        if math.isnan(chi_squared):
            return l1 > poor_l1
        return chi_squared >= _BAD_FIT and l1 > (_ROUNDING_L1 if self.is_exact else poor_l1)


class Fit(Protocol):
    """The members of a `ParameterFit` that its quality is read from."""

    @property
    def parameters(self) -> dict[str, Any]: ...
    @property
    def residual(self) -> float: ...
    @property
    def chi_squared(self) -> float: ...
    @property
    def is_poor(self) -> bool: ...


def misses_the_data(fit: Fit, freedom: int) -> bool:
    """Whether it does so by more than their errors allow."""
    by_chance = 1 + _CLEAR * math.sqrt(2 / max(freedom, 1))
    return fit.chi_squared > max(_DOUBTFUL_FIT, by_chance) and fit.residual > _ROUNDING_L1


def quality_notes(fit: Fit, is_at_minimum: bool, freedom: int, has_restarted: bool) -> list[str]:
    """The gravest first."""
    notes = [] if is_at_minimum else ["the fit has not converged; start nearer (--set)"]
    notes += [
        f"the data do not determine {name}: its effect is lost in the noise, or another parameter "
        "has the same. Fix it, start it elsewhere (--set), or raise --samples"
        for name, estimate in fit.parameters.items()
        if not estimate.determined
    ]
    causes = "This may be a local minimum (--set gives another start), or the model lacks something"
    if is_at_minimum and fit.is_poor:
        notes.append(
            f"the best fit is poor (l1 = {fit.residual:.2g}), so do not rely on its values. "
            + causes
        )
    elif is_at_minimum and misses_the_data(fit, freedom):
        notes.append(
            f"the fit misses the data by more than their errors (reduced chi^2 = "
            f"{fit.chi_squared:.3g}), and the parameters' errors are scaled up for that. {causes}"
        )
    if has_restarted:
        notes.append("the start led to a worse minimum, and this one was found from another")
    return notes
