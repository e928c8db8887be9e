"""The search for the least chi^2.

The weights may follow the model, so the search goes in passes. Each fixes the weights at its start,
and SciPy's `least_squares` descends from there. It ends when a pass finds itself at the minimum.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.optimize import least_squares

from comparisons.fitting.linearised import LinearFile, Linearised
from comparisons.fitting.misfit import Misfit, Nuisances, require_weight
from comparisons.fitting.trials import EXACT_STRIDE, NOISY_STRIDE, Trials
from comparisons.left_out import comparable
from spinmodel import Spectrum, SpinbenchError
from spinmodel.arrays import Floats
from spinmodel.errors import Refusal
from spinmodel.measurement.divergence import Points, divergent_points, without

_MOST_PASSES = 20
_MOST_STEPS = 12  # in one descent
_FIRST_STEP = 0.3  # of the parameters' sizes: the trust radius with which a descent starts
_LAST_STEP = 0.03  # of the way gone so far: a descent ends with so small a step
_STRAIGHT = 0.3  # the most `bend` at which a central difference is a derivative
_MOST_NARROWINGS = 5
_NOISE_MARGIN = 3  # standard errors of chi^2
_NARROWEST = 0.2  # of a width at the start of a pass
_FAR_OVERLAP, _FAR_OVERLAP_IF_SMOOTH = 0.7, 0.85
_FIRST_BLUR, _BLUR_RATIO = 1 / 8, 3  # of the range of energies; from one blur to the next


@dataclass(frozen=True, eq=False)
class Pass:
    """The model about one `point`, with strides that are `shares` of each parameter's size.
    `left_out` are each file's divergent points."""

    trials: Trials
    point: Floats
    shares: Floats
    linear: Linearised
    left_out: Sequence[Points]

    @property
    def misfits(self) -> list[Misfit]:
        return [file.misfit for file in self.linear.files]

    @property
    def sizes(self) -> Floats:
        return self.trials.unknowns.sizes(self.point)

    @property
    def strides(self) -> Floats:
        return self.shares * self.sizes

    @property
    def is_at_minimum(self) -> bool:
        """The model's noise moves the minimum by its own error, so it cannot be nearer."""
        linear = self.linear
        near_enough = np.maximum(2 * linear.noise_errors, 0.2 * linear.errors)
        return self.moves_less_than(np.maximum(near_enough, 0.01))

    @property
    def noise_hides_the_gain(self) -> bool:
        """Whether values of chi^2 are too noisy to lead further, though its slopes are not."""
        return self.linear.promised_gain < _NOISE_MARGIN * self.linear.noise_of_squares

    def moves_less_than(self, strides: Floats) -> bool:
        return bool((np.abs(self.linear.move) <= strides)[: len(self.point)].all())

    def residuals(self, point: Floats, misfits: Sequence[Misfit]) -> Floats:
        """Infinite where the engine refuses the point, or where a width has all but vanished."""
        if not (point < _NARROWEST * self.point)[self.trials.unknowns.is_width].any():
            try:
                return _residuals(self.trials.at(point), misfits)
            except Refusal:
                pass
        return np.full_like(_residuals(self.trials.at(self.point), misfits), np.inf)

    def squares(self, point: Floats, misfits: Sequence[Misfit]) -> float:
        return float(np.square(self.residuals(point, misfits)).sum())


class Found(NamedTuple):
    """The best `point`, the `last` pass, and whether that has `converged`."""

    point: Floats
    last: Pass
    converged: bool

    @property
    def squares(self) -> float:
        """With weights that are the same for every minimum, so that two can be compared."""
        return self.last.squares(self.point, _even(self.last))


def search(trials: Trials, nuisances: Nuisances) -> Found:
    """From the start of the unknowns."""
    here = _first_pass(trials, trials.unknowns.first_point, nuisances)
    if _is_far(here):
        here = _first_pass(trials, _approach(here), nuisances)
    return _settle(here, nuisances)


def other_minima(trials: Trials, nuisances: Nuisances, count: int) -> Iterator[Found]:
    """Searches that all begin at a broad resolution. The first is from the same start, and the
    others from the scattered points that fit best at that resolution."""
    first = _first_pass(trials, trials.unknowns.first_point, nuisances)
    if not _is_far(first):  # or else `search` has done just that
        yield _settle(_first_pass(trials, _approach(first), nuisances), nuisances)
    if count > 1:
        broad = [misfit.blurred(_FIRST_BLUR / _BLUR_RATIO) for misfit in _even(first)]
        starts = sorted(trials.unknowns.scattered(), key=lambda x: first.squares(x, broad))
        for start in starts[: count - 1]:
            with suppress(SpinbenchError):  # nobody asked for this point
                near = _approach(_first_pass(trials, start, nuisances))
                yield _settle(_first_pass(trials, near, nuisances), nuisances)


def _first_pass(trials: Trials, point: Floats, nuisances: Nuisances) -> Pass:
    is_noisy = not trials.standard.is_smooth and any(
        spectrum.errors.any() for spectrum in trials.at(point)
    )
    shares = np.full(len(point), NOISY_STRIDE if is_noisy else EXACT_STRIDE)
    return _pass_at(trials, point, shares, nuisances)


def _is_far(here: Pass) -> bool:
    """Whether the model's peaks hardly meet those of the data. Without noise, a broader look does
    no harm, and is taken sooner."""
    overlap = _FAR_OVERLAP_IF_SMOOTH if here.trials.standard.is_smooth else _FAR_OVERLAP
    return all(file.misfit.is_far(file.model.values, overlap) for file in here.linear.files)


def _even(here: Pass) -> list[Misfit]:
    return [Misfit.even(misfit.data, misfit.nuisances) for misfit in here.misfits]


def _settle(here: Pass, nuisances: Nuisances) -> Found:
    """Pass after pass, until one finds itself at the minimum."""
    before = None
    for _ in range(_MOST_PASSES):
        if here.is_at_minimum:
            return Found(_linear_step(here), here, True)
        point = _linear_step(here) if here.noise_hides_the_gain else here.point
        if np.array_equal(point, here.point):
            point = _descend(here, here.point, here.misfits, here.linear.directions)
        if np.array_equal(point, here.point):  # no step goes down: a minimum, if the slopes agree
            return Found(point, here, here.moves_less_than(np.maximum(here.linear.errors, 1)))
        if (
            before is not None
            and _distance(here, point, before) < _distance(here, point, here.point) / 2
        ):
            point = (point + here.point) / 2  # the weights swing it back and forth
        before, here = here.point, _pass_at(here.trials, point, here.shares, nuisances)
    return Found(here.point, here, False)


def _distance(here: Pass, first: Floats, second: Floats) -> float:
    return float(np.linalg.norm((first - second) / here.sizes))


def _pass_at(trials: Trials, point: Floats, shares: Floats, nuisances: Nuisances) -> Pass:
    """With strides that are narrowed until none jumps over a peak."""
    for _ in range(_MOST_NARROWINGS):
        by_point = trials.around(point, shares * trials.unknowns.sizes(point))
        files, left_out = [], []
        for data, spectra in zip(trials.data, zip(*by_point, strict=True), strict=True):
            kept, (centre, *others), divergent = comparable(data, spectra)
            sides = [spectrum.values for spectrum in others]
            # From the other runs, so that the weights do not follow the noise of the residual.
            typical = np.mean(sides, axis=0)
            require_weight(kept, typical)
            if trials.standard.has_flanks:
                misfit = Misfit.local(kept, nuisances, typical)
            else:
                misfit = Misfit.even(kept, nuisances)
            files.append(LinearFile(misfit, centre, sides[: len(point)], sides[len(point) :]))
            left_out.append(divergent)
        found = Pass(trials, point, shares, Linearised(files, trials.standard.is_smooth), left_out)
        excess = found.linear.bend / _STRAIGHT
        if (excess <= 1).all():
            break
        shares = np.where(excess > 1, shares / np.clip(2 * excess, 1, 5), shares)
    return found


def _linear_step(here: Pass) -> Floats:
    """Towards the minimum of the linear model, unless that raises chi^2 by more than its noise."""
    step = here.strides * here.linear.move[: len(here.point)]
    point = here.point + step / max(1, np.abs(step / here.sizes).max() / _FIRST_STEP)
    allowed = here.squares(here.point, here.misfits) + _NOISE_MARGIN * here.linear.noise_of_squares
    return point if here.squares(point, here.misfits) <= allowed else here.point


def _descend(here: Pass, start: Floats, misfits: Sequence[Misfit], directions: Floats) -> Floats:
    """Trust-region steps from `start` along `directions`, in units of each parameter's size."""
    unknowns = here.trials.unknowns
    if not directions.any():
        return start
    unit_vectors = orth(here.shares[:, None] * directions)
    basis = unknowns.sizes(start)[:, None] * unit_vectors

    def residuals(along: Floats) -> Floats:
        return here.residuals(start + basis @ along, misfits)

    def jacobian(along: Floats) -> Floats:
        point = start + basis @ along
        strides = here.shares * unknowns.sizes(point)
        sides = here.trials.around(point, strides)[1:]
        up, down = np.split(np.array([_residuals(spectra, misfits) for spectra in sides]), 2)
        return (up - down).T / (2 * strides) @ basis

    origin = np.zeros(basis.shape[1])
    found = least_squares(
        residuals, origin, jacobian, x_scale=_FIRST_STEP, xtol=_LAST_STEP, max_nfev=_MOST_STEPS
    )
    return start + basis @ found.x


def _approach(here: Pass) -> Floats:
    """For peaks that miss the data: a descent at each of several resolutions, from one at which
    they overlap down to the data's own. What it finds counts only if that fits better."""
    even = _even(here)
    directions = here.linear.directions.copy()
    directions[here.trials.unknowns.is_width] = 0  # a wider peak would only hide the miss
    point = here.point
    for share in _blurs(here.trials.data):
        point = _descend(here, point, [misfit.blurred(share) for misfit in even], directions)
    point = _descend(here, point, even, directions)
    return min(here.point, point, key=lambda each: here.squares(each, even))


def _blurs(data: Sequence[Spectrum]) -> list[float]:
    """As shares of each file's range of energies, down to about its resolution or its bins."""
    curves = [each for each in data if len(each.omega) > 1]
    resolutions = [max(s.width / float(np.ptp(s.omega)), 1 / len(s.omega)) for s in curves]
    finest = min([*resolutions, _FIRST_BLUR])
    count = math.ceil(math.log(_FIRST_BLUR / finest, _BLUR_RATIO))
    return [_FIRST_BLUR / _BLUR_RATIO**n for n in range(count)]


def _residuals(spectra: Sequence[Spectrum], misfits: Sequence[Misfit]) -> Floats:
    """Those of all files in one row."""
    models = [without(spectrum, divergent_points(spectrum), fill=0).values for spectrum in spectra]
    pairs = zip(misfits, models, strict=True)
    return np.concatenate([misfit.residual(model).ravel() for misfit, model in pairs])
