"""Spin-wave fits, which follow a ground state from step to step and search for it at the end."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from comparisons.fitting.parameters import ParameterFit
from comparisons.left_out import comparable
from spinbench.fitting.predictions import Predictor, at_values
from spinmodel import Problem, Refusal, Spectrum

_MOST_FITS = 3
_SAME_L1 = 0.02  # fluctuations select among degenerate states no more sharply


def in_ground_state(
    fit_from: Callable[[Mapping[str, float]], ParameterFit],
    start: Mapping[str, float],
    predictor: Predictor,
    problem: Problem,
) -> ParameterFit:
    """The fit, repeated from its result while a search there finds another state.

    `problem` is the one whose answer is the result's `spectrum`.
    """
    result = fit_from(start)
    if not predictor.follows:
        return result
    for fits in range(1, _MOST_FITS + 1):
        values = {name: each.value for name, each in result.parameters.items()}
        try:
            (searched,) = predictor.searching().spectra([at_values(problem, values)])
        except Refusal as refusal:
            return _failed(result, f"at the values where it ended, {str(refusal).rstrip('.')}")
        if _are_alike(searched, result.spectrum):
            doubts = [text for text in searched.warnings if not text.divergent]
            return replace(result, spectrum=searched, notes=(*result.notes, *doubts))
        if fits < _MOST_FITS:
            result = fit_from({**start, **values})
    return _failed(
        result,
        "the state that fits is not the one that a search finds at those values. Choose one with "
        "--option cell=... and --option start=...",
    )


def _are_alike(searched: Spectrum, followed: Spectrum) -> bool:
    if not (searched.values.any() or followed.values.any()):
        return True
    kept, (other,), _ = comparable(searched, [followed])
    return bool(np.nansum(np.abs(kept.values - other.values)) <= _SAME_L1 * np.nansum(kept.values))


def _failed(result: ParameterFit, reason: str) -> ParameterFit:
    note = f"the fit has not converged: {reason}"
    return replace(result, converged=False, notes=(note, *result.notes))
