"""The engine `typicality`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from references.exact.block_sizes import Census, countable, dimension
from references.exact.budget import BudgetedEngine, Cost
from references.exact.symmetry.hamiltonian import energy_scale
from references.exact.threads import MOST_WORKERS
from spinmodel import Context, Lines, Problem, Spectrum, StochasticOptions
from spinmodel.machine import usable_cores
from spinmodel.measurement.caveat import Caveat

BINS_PER_ETA = 8
MOST_BATCHES = 32

_MOST_NOISE = 0.03
_MOST_TRUNCATION = 0.02


class TypicalityOptions(StochasticOptions):
    samples: Annotated[int, Field(ge=2, description="random vectors in each symmetry block")] = 8
    duration: Annotated[
        float, Field(gt=0, description="the time up to which the dynamics is exact, in 1 / eta")
    ] = 3.0
    steps: Annotated[
        int, Field(ge=8, description="most Chebyshev steps; fewer are taken if they suffice")
    ] = 1200
    exact_states: Annotated[
        int, Field(ge=1, description="most low states of a block to find exactly, not sample")
    ] = 24
    exact_below: Annotated[
        int, Field(ge=0, description="blocks of up to this many states are diagonalised")
    ] = 256


class Typicality(BudgetedEngine[TypicalityOptions]):
    """Random-vector estimate with error bars: any kT, up to about 22 spins 1/2.

    The heaviest states of the ensemble are exact, and random vectors stand for all the others.
    """

    name = "typicality"
    options = TypicalityOptions

    def compute(self, problem: Problem, options: TypicalityOptions, context: Context) -> Spectrum:
        from references.exact.random_vectors.thermal_sample import ThermalSample

        sample = ThermalSample(problem, options, context)
        lines = Lines(sample.energies, sample.weights, finest_eta=problem.eta)
        spectrum = Spectrum.from_lines(problem, lines, diagnostics=sample.diagnostics)
        warnings = list(_noisy_temperatures(spectrum, options))
        if not (sample.ground_level_is_exact or problem.kT.min() > _cold(problem)):
            warnings.append(
                "kT is too low for the sample: the ground level has more than "
                f"{options.exact_states} states in one block. Raise exact_states, or use ed."
            )
        if sample.needed_steps > options.steps:
            warnings.append(
                f"{options.steps} steps are too few to resolve eta = {problem.eta:g}, so sharp "
                f"peaks may be distorted. Set steps={sample.needed_steps}, or use a larger eta."
            )
        elif (truncation := sample.truncation.max()) > _MOST_TRUNCATION:
            longer = options.duration + math.log(2 * truncation / _MOST_TRUNCATION)
            warnings.append(
                f"the peaks are too sharp for duration={options.duration:g}, which may leave an "
                f"error of {truncation:.0%} beyond the error bars. "
                f"Set duration={math.ceil(longer)}."
            )
        context.progress(1.0)
        return replace(spectrum, warnings=tuple(map(Caveat.of, warnings)))

    def resolution(self, problem: Problem, options: TypicalityOptions) -> float:
        """The steps follow eta, so the lines serve again only for other energies."""
        return problem.eta

    def alternatives(self, problem: Problem, options: TypicalityOptions, limit: float) -> list[str]:
        advice = ["A larger eta, or fewer q or samples, costs less."] if countable(problem) else []
        return [*advice, "The engine dmrg does long open chains at kT = 0."]

    def cost(self, problem: Problem, options: TypicalityOptions) -> Cost:
        if not countable(problem):
            return Cost(1000 * dimension(problem), math.inf)
        census = Census.of(problem)
        rows = census.numbers * census.sizes
        steps = min(options.steps, options.duration * census.spread / (2 * problem.eta))
        workers = min(usable_cores(), MOST_WORKERS, len(rows) // 2 or 1)
        # Each worker holds three series of eight single-precision vectors.
        series = workers * 3 * 32 * steps * rows.max()
        matrices = 40 * census.neighbours * census.numbers * rows.sum()
        bins = 2 * (census.spread + energy_scale(problem.model)) * BINS_PER_ETA / problem.eta
        curves = len(problem.kT) * (5 * census.channels + 3 * len(problem.q))
        batches = min(options.samples, MOST_BATCHES)
        lines = 8 * batches * (bins * curves + 3 * math.prod(problem.shape))
        per_row = options.samples * steps * (steps + 4 * census.neighbours) * problem.kT.any()
        flops = census.probes * rows.sum() * per_row
        return Cost(census.space_bytes + series + matrices + lines, flops)


def _cold(problem: Problem) -> float:
    """The temperature below which the Chebyshev nodes may not resolve the Boltzmann factor."""
    return 1e-3 * energy_scale(problem.model)


def _noisy_temperatures(spectrum: Spectrum, options: TypicalityOptions) -> Iterator[str]:
    for kT, values, errors in zip(spectrum.kT, spectrum.values, spectrum.errors, strict=True):
        total = abs(values).sum()
        if errors.sum() > _MOST_NOISE * total:
            noise = errors.sum() / total
            enough = math.ceil(options.samples * (noise / _MOST_NOISE) ** 2)
            yield (
                f"kT = {kT:g} is too low for {options.samples} samples on this cluster: the errors "
                f"are {noise:.0%} of the spectrum. Use at least {enough} samples, or ed."
            )
