"""The engine `typicality`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from references.exact.block_sizes import BlockSizes, countable, dimension
from references.exact.budget import BudgetedEngine, cost_of
from references.exact.lines.truncation import with_truncation_error
from references.exact.random_vectors.options import BINS_PER_ETA, MOST_BATCHES, TypicalityOptions
from references.exact.state_vector.plan import MOST_GATE_LEVELS, Plan, gate_levels
from references.threads import MOST_WORKERS
from spinmodel import Context, Cost, Lines, Problem, Refusal, Spectrum
from spinmodel.arrays import Floats
from spinmodel.machine import usable_cores, usable_memory
from spinmodel.measurement.caveat import Caveat

_SERIES_PER_WORKER, _BYTES_PER_BUNDLE_ROW = 3, 32  # a bundle is eight single-precision vectors
_BYTES_PER_ELEMENT = 40  # of H, as a sparse block and in its packed form
# Measured times, as flops: to build a row of a block and find the block's ends; and, for each row
# of a vector at each step, to apply an entry of H and to copy the row.
_FLOPS_TO_PREPARE, _FLOPS_PER_ENTRY, _FLOPS_TO_COPY = 1.8e6, 20, 150
_FEWEST_STATES_FOR_GATES = 2**19
_SECONDS_WORTH_BLOCKS = 600  # on one core
_WARM = 0.25  # of the energy scale
_LIBRARIES, _BYTES_PER_STEP = 4e8, 3000
_MOST_NOISE = 0.03
_MOST_TRUNCATION = 0.02


class Typicality(BudgetedEngine[TypicalityOptions]):
    """Quantum typicality, exact within its error bars: any kT, up to about 26 spins 1/2.

        S(q, w) Z = mean_r <r| exp(-H / kT) O_q+ delta(w - L) O_q |r>,      L O = [H, O]

    The heaviest states of the ensemble are exact, and `samples` random vectors r stand for all the
    others. Where that `method` is dearer, gates evolve a few whole states. The dynamics is exact up
    to the time `duration` / eta. The result is (n_kT, n_q, n_omega), with standard errors that grow
    as kT falls.

    >>> import spinbench
    >>> found = spinbench.spectrum("ladder", engine="typicality", size=6, kT="inf", q=[0.5, 1, 0])
    >>> bool(abs(found.diagnostics["moments"][0, 0, 0] - 1 / 4) < 0.02)
    True
    """

    name = "typicality"
    options = TypicalityOptions

    def compute(self, problem: Problem, options: TypicalityOptions, context: Context) -> Spectrum:
        if self._takes_gates(problem, options):
            return self._by_gates(problem, options, context)
        return self._by_blocks(problem, options, context)

    def _by_gates(self, problem: Problem, options: TypicalityOptions, context: Context) -> Spectrum:
        from references.exact.state_vector.evolution import Evolution

        parts = []
        with Evolution(problem, options, context) as evolution:
            for kT in problem.kT:
                energies, weights, found = evolution.at(kT)
                duration = evolution.duration(found["steps"])
                weights = with_truncation_error(energies, weights, duration, problem.eta)
                parts.append((energies, weights, found))
        lines = Lines(*_on_common_lines(parts), finest_eta=problem.eta)
        diagnostics = {name: [found[name] for _, _, found in parts] for name in parts[0][2]}
        spectrum = Spectrum.from_lines(
            problem, lines, diagnostics=diagnostics | {"method": "gates"}
        )
        context.progress(1.0)
        return replace(spectrum, warnings=tuple(_noisy_temperatures(spectrum, options)))

    def _by_blocks(
        self, problem: Problem, options: TypicalityOptions, context: Context
    ) -> Spectrum:
        from references.exact.random_vectors.thermal_sample import ThermalSample

        sample = ThermalSample(problem, options, context)
        weights = sample.weights
        diagnostics: dict[str, Any] = sample.diagnostics | {"method": "blocks"}
        if len(weights) > 1:
            diagnostics["batches"] = len(weights)
            duration, sampled = sample.duration, 1 - diagnostics["exact_share"]
            weights = with_truncation_error(
                sample.energies, weights, duration, problem.eta, sampled
            )
        lines = Lines(sample.energies, weights, finest_eta=problem.eta)
        spectrum = Spectrum.from_lines(problem, lines, diagnostics=diagnostics)
        warnings: list[str] = list(_noisy_temperatures(spectrum, options))
        if not (sample.ground_level_is_exact or problem.kT.min() > _cold(problem)):
            text = (
                "kT is too low for the sample: the ground level has more than "
                f"{options.exact_states} states in one block. Raise exact_states, or use ed."
            )
            warnings.append(Caveat(text, kT=problem.kT[problem.kT <= _cold(problem)]))
        if sample.needed_steps > options.steps:
            warnings.append(
                f"{options.steps} steps are too few to resolve eta = {problem.eta:g}, so sharp "
                f"peaks may be distorted. Set steps={sample.needed_steps}, or use a larger eta."
            )
        elif (truncation := sample.truncation.max()) > _MOST_TRUNCATION:
            longer = options.duration + math.log(2 * truncation / _MOST_TRUNCATION)
            warnings.append(
                f"the peaks are too sharp for duration={options.duration:g}, which adds an "
                f"error of about {truncation:.0%} to the error bars. "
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

    def check(self, problem: Problem, options: TypicalityOptions) -> None:
        if options.method == "gates" and not problem.kT.all():
            raise Refusal("the method `gates` needs kT > 0. Use method=blocks, or a higher --kT.")
        if options.method == "gates" and gate_levels(problem.model) > MOST_GATE_LEVELS:
            raise Refusal(
                f"the method `gates` takes up to {MOST_GATE_LEVELS} levels on the spins of one "
                f"term, and this model has {gate_levels(problem.model):,}. Use method=blocks."
            )
        super().check(problem, options)

    def cost(self, problem: Problem, options: TypicalityOptions) -> Cost:
        if not countable(problem):
            return cost_of(40 * dimension(problem), math.inf)
        if self._takes_gates(problem, options):
            return self._cost_of_gates(problem, options)
        return self._cost_of_blocks(problem, options)

    def _takes_gates(self, problem: Problem, options: TypicalityOptions) -> bool:
        """Blocks find the heavy states exactly, so small clusters and low kT are left to them.

        Their errors are also several times smaller, which is worth a wait of some minutes.
        """
        if options.method != "auto":
            return options.method == "gates"
        if not problem.kT.all() or dimension(problem) < _FEWEST_STATES_FOR_GATES:
            return False
        if gate_levels(problem.model) > MOST_GATE_LEVELS:
            return False
        blocks = self._cost_of_blocks(problem, options)
        if blocks.bytes > usable_memory():
            return True
        is_warm = problem.kT.min() >= _WARM * problem.model.energy_scale
        gates = self._cost_of_gates(problem, options)
        return is_warm and blocks.seconds > max(gates.seconds, _SECONDS_WORTH_BLOCKS)

    def _cost_of_gates(self, problem: Problem, options: TypicalityOptions) -> Cost:
        plan, states = Plan.of(problem), dimension(problem)
        steps = 2 * options.duration / problem.eta / plan.dt
        lines = _BYTES_PER_STEP * steps * len(problem.q) * len(problem.kT) ** 2
        needed = _LIBRARIES + 8 * states * plan.states_held + lines + 64 * math.prod(problem.shape)
        return cost_of(needed, plan.flops(problem, options.duration, options.samples))

    def _cost_of_blocks(self, problem: Problem, options: TypicalityOptions) -> Cost:
        blocks = BlockSizes.of(problem)
        rows = blocks.numbers * blocks.sizes
        steps = min(options.steps, options.duration * blocks.spread / (2 * problem.eta))
        workers = min(usable_cores(), MOST_WORKERS, len(rows) // 2 or 1)
        series = workers * _SERIES_PER_WORKER * _BYTES_PER_BUNDLE_ROW * steps * rows.max()
        matrices = _BYTES_PER_ELEMENT * blocks.neighbours * blocks.numbers * rows.sum()
        bins = 2 * (blocks.spread + problem.model.energy_scale) * BINS_PER_ETA / problem.eta
        curves = len(problem.kT) * (5 * blocks.channels + 3 * len(problem.q))
        batches = min(options.samples, MOST_BATCHES)
        lines = 8 * batches * (bins * curves + 3 * math.prod(problem.shape))
        per_step = steps + _FLOPS_PER_ENTRY * blocks.neighbours + _FLOPS_TO_COPY
        vectors = options.samples * blocks.probes if problem.kT.any() else 0
        flops = rows.sum() * (_FLOPS_TO_PREPARE + vectors * steps * per_step)
        return cost_of(blocks.space_bytes + series + matrices + lines, flops)


def _on_common_lines(parts: list[tuple[Floats, Floats, Any]]) -> tuple[Floats, Floats]:
    """The energies and weights of each temperature, as one set of lines."""
    energies = np.unique(np.concatenate([own for own, _, _ in parts]))
    n_batches, n_q, _ = parts[0][1].shape
    weights = np.zeros((n_batches, len(parts), n_q, len(energies)))
    for t, (own, found, _) in enumerate(parts):
        weights[:, t][..., np.searchsorted(energies, own)] = found
    return energies, weights


def _cold(problem: Problem) -> float:
    """The temperature below which the Chebyshev nodes may not resolve the Boltzmann factor."""
    return 1e-3 * problem.model.energy_scale


def _noisy_temperatures(spectrum: Spectrum, options: TypicalityOptions) -> Iterator[Caveat]:
    for kT, values, errors in zip(spectrum.kT, spectrum.values, spectrum.errors, strict=True):
        total = abs(values).sum()
        if errors.sum() > _MOST_NOISE * total:
            noise = errors.sum() / total
            enough = math.ceil(options.samples * (noise / _MOST_NOISE) ** 2)
            yield Caveat(
                f"kT = {kT:g} is too low for {options.samples} samples on this cluster: the errors "
                f"are {noise:.0%} of the spectrum. Use at least {enough} samples, or ed.",
                kT=kT,
            )
