"""The same fit again, to what a quantum reference gives in place of the measurement."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from comparisons.fitting.correction import Repeat, Repeated
from comparisons.fitting.parameters import Estimate, ParameterFit
from comparisons.fitting.peaks import Matching, PredictOne, linearised
from comparisons.fitting.trials import Unknowns
from spinbench.chooser import Reference
from spinbench.execution.tasks import make_tasks
from spinbench.fitting.peaks import problem_of
from spinbench.fitting.predictions import Predictor, at_values
from spinbench.materials.wave_vectors import spread_over_zone
from spinmodel import Engine, Problem, Spectrum, SpinbenchError
from spinmodel.arrays import Ints
from spinmodel.files.peak_list import PeakList
from spinmodel.measurement.modes import STATED_MODES
from spinmodel.measurement.problem import parse_q
from spinmodel.moments.decay import sharp_modes

Refit = Callable[[Sequence[Spectrum], Sequence[Problem], Mapping[str, float]], ParameterFit]
"""The fit to spectra, for other data and problems and from another start."""

_LOOP_SECONDS, _FEWEST_Q = 10, 8  # one loop takes fewer of the q if they cost more than that
_MONTE_CARLO_Q = 12
_COLDEST_MONTE_CARLO = 0.04  # of the energy scale
_SHIFT_PER_L1 = 1.5  # in half widths: how far a peak moves for a given l1


class Unmeasured(SpinbenchError):
    """Why this reference tells nothing about the bias."""


@dataclass(frozen=True)
class Fitted:
    """A classical fit's `result`, with its `problems` at the fitted values.

    The `unknowns` are the model's parameters, and start at those values. It was a fit to `peaks`,
    if it has any, and otherwise `refit` repeats it.
    """

    result: ParameterFit
    problems: Sequence[Problem]
    predictor: Predictor
    unknowns: Unknowns
    refit: Refit
    peaks: PeakList | None = None

    def repeat_with(self, reference: Reference) -> Repeat:
        quantum = Predictor(reference.engine, self.predictor.runner, reference.options)
        if not reference.engine.has_spectrum:
            return _on_monte_carlo_modes(self, reference)
        if self.peaks is not None:
            return _on_peaks(self, self.peaks, reference, quantum)
        return _on_spectra(self, reference, quantum)


def _on_spectra(fitted: Fitted, reference: Reference, quantum: Predictor) -> Repeat:
    start = {name: each.value for name, each in fitted.result.parameters.items()}
    files, problems = [], []
    for file, problem in zip(fitted.result.files, fitted.problems, strict=True):
        measured = np.flatnonzero(np.isfinite(file.data.values).any(axis=(0, 2)))
        rows = affordable_q(reference, problem, measured)
        files.append(replace(file, data=_at_q(file.data, rows)))
        problems.append(replace(problem, q=problem.q[rows]))
    classical = [_like(problem, reference, fitted.predictor.engine) for problem in problems]

    def repeat(true: Mapping[str, float]) -> Repeated:
        spectra = quantum.spectra([reference.posed(at_values(each, true)) for each in problems])
        doubts = _doubts(spectra)
        data = [_as_measured(s, f.data, f.scale) for s, f in zip(spectra, files, strict=True)]
        again = fitted.refit(data, classical, start)
        if not again.converged:
            raise Unmeasured("the same fit to its spectrum does not converge")
        noisy = {
            name: Estimate(each.value, again.noise.get(name, 0) if each.determined else np.inf)
            for name, each in again.parameters.items()
        }
        return Repeated(noisy, **doubts)

    return repeat


def _on_peaks(fitted: Fitted, peaks: PeakList, reference: Reference, quantum: Predictor) -> Repeat:
    """The reference's modes take the place of the fitted ones, which need to be linearised once."""
    (problem,), unknowns = fitted.problems, fitted.unknowns
    rows = affordable_q(reference, problem, np.arange(len(problem.q)))
    peaks = peaks.at((peaks.q[:, None] == problem.q[rows]).all(axis=2).any(axis=1))
    problem = replace(problem, q=problem.q[rows])
    linear = linearised(peaks, fitted.predictor.one_of(problem), unknowns, unknowns.first_point)
    has_mode = linear.energies != 0
    own_modes = replace(peaks, energy=np.where(has_mode, linear.energies, peaks.energy))
    if reference.is_cold:
        own_modes = replace(own_modes, kT=np.zeros_like(peaks.kT))
    if reference.posed(problem).off_grid:
        raise Unmeasured("its cluster lacks some of the peaks' q")

    def repeat(true: Mapping[str, float]) -> Repeated:
        (spectrum,) = quantum.spectra([reference.posed(at_values(problem, true))])
        doubts = _doubts([spectrum])
        if any(problem.model.extended_axes) and STATED_MODES not in spectrum.diagnostics:
            spectrum = replace(spectrum, lines=None)  # a cluster cuts a continuum into lines
        energies = Matching(own_modes, spectrum).shifted_energies()
        if not energies[has_mode].all():
            raise Unmeasured("it has no mode at some of the peaks")
        values = linear.point + linear.gains @ np.where(has_mode, energies - linear.energies, 0)
        errors = np.where(linear.determined, 0, np.inf)
        return Repeated(_estimates(unknowns, values, errors), **doubts)

    return repeat


def _on_monte_carlo_modes(fitted: Fitted, reference: Reference) -> Repeat:
    """It has no spectrum. So its sharp modes, at some of its own q, are fitted as peaks."""
    if fitted.predictor.engine.finite:
        raise Unmeasured("it has modes and no spectrum, so it corrects only spin waves")
    problem, unknowns = reference.posed(for_monte_carlo(fitted, reference)), fitted.unknowns
    predict: PredictOne | None = None

    def repeat(true: Mapping[str, float]) -> Repeated:
        nonlocal predict
        tasks = make_tasks(reference.engine, at_values(problem, true), reference.options)
        (moments,) = fitted.predictor.runner.moments([tasks], processes=False)
        modes, kT = sharp_modes(moments), np.zeros(len(problem.q))
        every = PeakList(kT, problem.q, modes.energy[0], modes.energy_error[0], problem.component)
        peaks = every.at(np.isfinite(every.energy))
        if not len(peaks.energy):
            raise Unmeasured("it finds no sharp mode")
        if predict is None:
            cold = replace(problem_of(peaks, problem.model), q=problem.q, off_grid=False)
            predict = fitted.predictor.one_of(cold)
        linear = linearised(peaks, predict, unknowns, unknowns.first_point, shifted=True)
        # A continuum pulls every mode the same way, so their errors do not average out.
        errors = np.maximum(linear.errors, np.abs(linear.gains) @ peaks.error)
        estimates = _estimates(unknowns, linear.point + linear.move, errors)
        return Repeated(estimates, warnings=tuple(moments.warnings))

    return repeat


def for_monte_carlo(fitted: Fitted, reference: Reference) -> Problem:
    """At a low kT above zero, with some of the cluster's q: those nearest to the data's."""
    problem = min(fitted.problems, key=lambda each: each.kT.min())
    kT = max(problem.kT.min(), _COLDEST_MONTE_CARLO * problem.model.energy_scale)
    plain = replace(problem, size=reference.size, kT=np.array([kT]), powder=False, off_grid=False)
    if problem.powder:
        return replace(
            plain,
            q=parse_q(spread_over_zone(problem.model, reference.size)),
            fwhm=0.0,
            eta=problem.width,
        )
    q = np.unique(plain.cluster.nearest_q(problem.q), axis=0)
    return replace(plain, q=q[_evenly(len(q), _MONTE_CARLO_Q)], fwhm=0.0, eta=problem.width)


def affordable_q(reference: Reference, problem: Problem, measured: Ints) -> Ints:
    """The q that the reference computes. One loop pays for each, so it may take only some of
    those that were `measured`."""
    if reference.engine.family != "one loop":
        return np.arange(len(problem.q))
    posed = reference.posed(replace(problem, q=problem.q[measured]))
    seconds = reference.engine.cost(posed, reference.engine.parse_options()).seconds
    count = max(_FEWEST_Q, int(len(measured) * _LOOP_SECONDS / seconds))
    return measured[_evenly(len(measured), count)]


def _evenly(total: int, count: int) -> Ints:
    """At most `count` indices, by the golden ratio, so that they line up with no row of a map."""
    spread = np.argsort(np.arange(total) * (5**0.5 - 1) / 2 % 1)
    return np.sort(spread[:count])


def _estimates(unknowns: Unknowns, values: Any, errors: Any) -> dict[str, Estimate]:
    return dict(zip(unknowns.start, map(Estimate, values.tolist(), errors.tolist()), strict=True))


def _doubts(spectra: Sequence[Spectrum]) -> dict[str, Any]:
    """The fields of `Repeated`, from what the reference says of itself."""
    warnings = [text for spectrum in spectra for text in spectrum.warnings if not text.divergent]
    doubt = max(map(_doubt_of_energies, spectra))
    if np.isinf(doubt):
        raise Unmeasured(warnings[0].rstrip("."))
    correction = max(np.max(each.diagnostics.get("correction", 0.0)) for each in spectra)
    left_of_bias = doubt / max(correction, doubt) if correction else 0.0
    return {
        "doubt": doubt,
        "left_of_bias": left_of_bias,
        "warnings": tuple(dict.fromkeys(warnings)),
    }


def _doubt_of_energies(spectrum: Spectrum) -> float:
    """As a share of them. An estimated l1 counts as the shift of the peaks that would cause it."""
    if "doubt" in spectrum.diagnostics:
        return float(np.max(spectrum.diagnostics["doubt"]))
    if not (l1 := float(np.max(spectrum.diagnostics.get("l1_estimate", 0.0)))):
        return 0.0
    weights = np.abs(spectrum.values).sum(axis=(0, 1))
    return _SHIFT_PER_L1 * l1 * spectrum.width / np.average(np.abs(spectrum.omega), weights=weights)


def _like(problem: Problem, reference: Reference, classical: Engine[Any]) -> Problem:
    """The classical engine gets an exact reference's cluster, so that the effects of its size
    cancel. Spin waves get its temperature."""
    if classical.finite:
        shares_cluster = reference.engine.finite and reference.engine.family != "dmrg"
        return reference.posed(problem) if shares_cluster else problem
    return replace(problem, kT=np.zeros_like(problem.kT)) if reference.is_cold else problem


def _at_q(data: Spectrum, rows: Ints) -> Spectrum:
    kept = {name: x for name, x in data.diagnostics.items() if name == "batches"}
    values, errors = data.values[:, rows], data.errors[:, rows]
    return replace(data, q=data.q[rows], values=values, errors=errors, diagnostics=kept, lines=None)


def _as_measured(quantum: Spectrum, data: Spectrum, scale: float) -> Spectrum:
    """With the data's masks, errors and scale, so that the fit weighs its bins in the same way."""
    values = np.where(np.isnan(data.values), np.nan, scale * quantum.values)
    return replace(data, values=values, warnings=())
