"""The paper's fit of T_sc, as a calibration that a suite can ask of an engine."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from comparisons.fitting.temperature_scale import (
    TemperatureFit,
    check_temperatures,
    default_window,
    fit_temperature_scale,
)
from spinbench.suites.keys import StudyEntry, TemperatureFitStep
from spinmodel import Model, Problem, Spectrum, SpinbenchWarning
from spinmodel.arrays import Floats
from spinmodel.measurement.problem import parse_q


@dataclass(frozen=True)
class Calibration:
    """An `option` that is fitted to the reference from a first run, and then set for a second."""

    option: str
    step: TemperatureFitStep
    window: tuple[float, float]

    @classmethod
    def of_temperature(cls, step: TemperatureFitStep, kT: Floats, model: Model) -> "Calibration":
        return cls("T_sc", step, step.window or default_window(kT, model.energy_scale))

    def fit(self, first_run: Spectrum, reference: Spectrum) -> tuple[float, TemperatureFit]:
        """The option's value, and the fit that gave it."""
        step = self.step
        q = None if step.q is None else parse_q(step.q)
        found = fit_temperature_scale(
            first_run, reference, window=self.window, q=q, objective=step.objective
        )
        if found.scales[found.used].at_limit:
            message = (
                f"T_sc = {found.T_sc:.4g} is at the limit of what the temperatures allow, so it is "
                "only a bound and has no error bar. Extend `kT` or the fit's `range`, or narrow "
                "its `window`."
            )
            warnings.warn(message, SpinbenchWarning, stacklevel=2)
        # Rounded well within its error, so that rounding in the fit cannot change the cache key.
        return float(f"{found.T_sc:.4g}"), found

    def temperatures(self, kT: Floats) -> Floats:
        """Those of `kT` that enclose the window, and the window over each T_sc of the `range`."""
        if self.step.range is None:
            return kT
        ends = np.divide.outer(self.window, [1, *self.step.range])
        low, high = kT[kT < ends.min()].max(initial=0), kT[kT >= ends.max()].min(initial=np.inf)
        return kT[(low <= kT) & (kT <= high)]

    def check(self, problem: Problem) -> None:
        check_temperatures(self.temperatures(problem.kT), self.window)


def split_calibration(
    options: Mapping[str, Any], entry: StudyEntry, problem: Problem
) -> tuple[Mapping[str, Any], Calibration | None]:
    """The options of the first run, and the calibration if they hold `T_sc = "fit"`."""
    for key, value in options.items():
        if key.casefold() == "t_sc" and str(value).casefold() == "fit":
            calibration = Calibration.of_temperature(entry.T_sc_fit, problem.kT, problem.model)
            return {**options, key: 1}, calibration
    return options, None
