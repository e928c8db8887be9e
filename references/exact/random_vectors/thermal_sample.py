"""S(q, w) from a few exact states and random vectors in each symmetry block.

For a probe O, a random vector r estimates the trace over the states that are not exact:

    S(w) Z = sum_ij exp(-E_i / kT) <r| L_i(H) O^+ L_j(H) O |r> delta(w - E_j + E_i),

with the nodes E and the polynomials L of `chebyshev`. The weights serve every temperature.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from references.exact.blocks.sectors import Block, Coupling
from references.exact.lines.ensemble import Ensemble
from references.exact.lines.histogram import Histogram, trimmed
from references.exact.lines.lehmann import prepare, strengths
from references.exact.random_vectors.block_levels import BlockLevels
from references.exact.random_vectors.chebyshev import joint_weights
from references.exact.random_vectors.options import BINS_PER_ETA, MOST_BATCHES, TypicalityOptions
from references.exact.random_vectors.sparse_products import (
    LANES,
    Packed,
    multiply,
    pack_matrix,
    pack_vectors,
)
from references.exact.symmetry.group import Symmetries
from references.exact.symmetry.transitions import Decomposition, Transition
from references.threads import run_tasks
from spinmodel import Context, Problem
from spinmodel.arrays import Floats

# States whose Boltzmann factors cannot add up to this are left out; Z is at least 1.
_EMPTY = 1e-9


class ThermalSample:
    """The estimate: `energies` (n_lines,) and `weights` (n_batches, n_kT, n_q, n_lines)."""

    def __init__(self, problem: Problem, options: TypicalityOptions, context: Context) -> None:
        self._options, self._symmetries = options, Symmetries(problem.cluster)
        self._channels = Decomposition(problem, self._symmetries)
        self._sectors = prepare(self._symmetries, context)
        blocks = self._sectors.blocks
        self._complex = any(np.iscomplexobj(block.matrix) for block in blocks)
        self._scaled = cache(self._scaled_matrix)
        self._ensemble, self.levels = self._find_levels(problem, context)

        transitions = self._channels.transitions(reversible=False)
        self._transitions = {
            block: [transition for transition in transitions if transition.source == label]
            for label, members in self._sectors.by_label.items()
            for block in members
        }
        ends = [(levels.expansion.low, levels.expansion.high) for levels in self.levels.values()]
        reach = np.ptp(ends) + abs(self._symmetries.hamiltonian.zeeman)
        histogram = partial(
            Histogram,
            n_channels=len(self._channels.operators),
            n_kT=len(problem.kT),
            reach=reach,
            width=problem.eta / BINS_PER_ETA,
        )
        sampled = any(self._sampled_at(block).any() for block in blocks)
        self._exact = histogram()
        self._batches = [histogram() for _ in range(self._n_batches)] if sampled else []

        sums = run_tasks(self._collect, blocks, self._cost, context, (0.15, 0.99))
        self._exact_sums = np.sum([exact for exact, _ in sums.values()], axis=0)
        self._batch_sums = np.sum([batches for _, batches in sums.values()], axis=0)
        self.energies, self.weights = self._ratios()
        self.truncation = self._truncation(problem.eta)

    @property
    def diagnostics(self) -> dict[str, Any]:
        constant = self._symmetries.hamiltonian.constant
        Z, energy = self._exact_sums + self._batch_sums.sum(axis=0) / self._options.samples
        return {
            "ground_energy": self._ensemble.ground + constant,
            **({"gap": self._gap} if self.ground_level_is_exact else {}),
            "energy": energy / Z + constant,
            "exact_share": self._exact_sums[0] / Z,
            "truncation": self.truncation,
            "steps": self._steps,
            "largest_block": max(block.size for block in self.levels),
            "symmetries": str(self._symmetries),
        }

    @property
    def ground_level_is_exact(self) -> bool:
        return all(
            levels.rest + min(block.zeeman_energies) > self._ensemble.ground_level_top
            for block, levels in self.levels.items()
        )

    @property
    def _gap(self) -> float:
        """Each block's exact levels and the one after them are all converged eigenvalues."""
        levels = np.concatenate(
            [
                np.append(levels.exact.energies, levels.rest) + zeeman
                for block, levels in self.levels.items()
                for zeeman in block.zeeman_energies
            ]
        )
        excited = levels[(levels > self._ensemble.ground_level_top) & np.isfinite(levels)]
        return float(excited.min() - self._ensemble.ground) if len(excited) else 0.0

    @property
    def needed_steps(self) -> int:
        """The steps that resolve eta; none where every block is diagonalised."""
        levels = self.levels.values()
        return 0 if all(s.complete for s in levels) else max(s.needed_steps for s in levels)

    @property
    def duration(self) -> float:
        """The time up to which the dynamics of every sampled block is exact."""
        expansions = [levels.expansion for levels in self.levels.values() if not levels.complete]
        return min(2 * each.steps / (each.high - each.low) for each in expansions)

    @property
    def _n_batches(self) -> int:
        return min(self._options.samples, MOST_BATCHES)

    @property
    def _steps(self) -> int:
        return max(levels.expansion.steps for levels in self.levels.values())

    @property
    def _room(self) -> int:
        """The length of the largest series."""
        numbers = 2 if self._complex else 1
        return LANES * self._steps * numbers * max(block.size for block in self.levels)

    def _rng(self, block: Block, purpose: int) -> np.random.Generator:
        """A stream that does not depend on the order in which the threads take the blocks."""
        index = self._sectors.blocks.index(block)
        return np.random.default_rng([self._options.seed, index, purpose])

    def _find_levels(
        self, problem: Problem, context: Context
    ) -> tuple[Ensemble, dict[Block, BlockLevels]]:
        options, scale = self._options, self._symmetries.hamiltonian.scale

        def each(work: Callable[[Block], Any], start: float, end: float) -> dict[Block, Any]:
            return run_tasks(work, self._sectors.blocks, lambda b: b.size, context, (start, end))

        first = each(
            lambda b: BlockLevels.of(b, options, problem.eta, scale, self._rng(b, 0)), 0.05, 0.1
        )
        ground = min(
            np.min(s.exact.energies, initial=s.rest) + min(block.zeeman_energies)
            for block, s in first.items()
        )
        ensemble = Ensemble(problem.kT, ground, scale)
        shares = each(lambda b: first[b].rough_partition(ensemble, self._rng(b, 1)), 0.1, 0.11)
        Z, most = sum(shares.values()), options.exact_states
        return ensemble, each(
            lambda b: first[b].with_heavy_states(ensemble, Z, most, self._rng(b, 2)), 0.11, 0.15
        )

    def _sampled_at(self, block: Block) -> Floats:
        """1 at the temperatures at which the states that are not exact matter, else 0."""
        levels = self.levels[block]
        if levels.complete:
            return np.zeros(len(self._ensemble.kT))
        most = block.size * self._ensemble.factors(np.array([levels.rest]), block.zeeman_energies)
        return 1.0 * ((most[0] > _EMPTY) & (self._ensemble.kT > 0))

    def _cost(self, block: Block) -> float:
        work = self.levels[block].expansion.steps ** 2 if self._sampled_at(block).any() else 0
        return block.size * (1 + work) * (1 + len(self._transitions[block]))

    def _scaled_matrix(self, block: Block, conjugated: bool) -> Packed:
        matrix = block.matrix.conj() if conjugated else block.matrix
        return self.levels[block].expansion.scaled(matrix, self._complex)

    def _couplings(self, block: Block) -> Iterator[tuple[Transition, Coupling]]:
        for transition in self._transitions[block]:
            for coupling in self._sectors.couplings(transition, only=block):
                yield transition, coupling

    def _collect(self, block: Block) -> tuple[Floats, Floats]:
        """Add the lines out of a block. Returns its Z and Z E: exact, and for each batch."""
        energies, vectors = self.levels[block].exact
        factors = self._ensemble.factors(energies, block.zeeman_energies)
        occupied, sampled = factors.max(axis=1) > _EMPTY / block.size, self._sampled_at(block)
        couplings = list(self._couplings(block)) if occupied.any() or sampled.any() else []
        if occupied.any():
            for transition, coupling in couplings:
                final, strength = self._exact_strengths(coupling, vectors[:, occupied])
                self._add(self._exact, transition, strength, energies[occupied], final, 1.0)

        batch_sums = np.zeros((self._n_batches, 2, len(sampled)))
        rng, samples = self._rng(block, 3), range(self._options.samples if sampled.any() else 0)
        for first in samples[::LANES]:
            batches = [sample % self._n_batches for sample in samples[first : first + LANES]]
            batch_sums[batches] += self._sample(block, couplings, batches, rng)
        return self._thermal_sums(block, energies, np.ones(len(energies))), batch_sums

    def _exact_strengths(self, coupling: Coupling, vectors: Floats) -> tuple[Floats, Floats]:
        """The final energies, and the strengths [n, final] out of exact states."""
        target = self.levels[coupling.target]
        if target.complete:
            final = target.exact.vectors.conj() if coupling.conjugated else target.exact.vectors
            return target.exact.energies, strengths(coupling.matrix, vectors, final)
        scaled, parts = self._scaled(coupling.target, coupling.conjugated), []
        for first in range(0, vectors.shape[1], LANES):
            bundle = pack_vectors(
                coupling.matrix @ vectors[:, first : first + LANES], self._complex
            )
            nodes, weights = target.expansion.density(target.expansion.series(scaled, bundle))
            parts.append(weights)
        return nodes, np.concatenate(parts)[: vectors.shape[1]]

    def _sample(
        self,
        block: Block,
        couplings: list[tuple[Transition, Coupling]],
        batches: list[int],
        rng: np.random.Generator,
    ) -> Floats:
        """Add one random vector to each of the `batches`; returns their Z and Z E."""
        levels, sampled = self.levels[block], self._sampled_at(block)
        source = levels.expansion
        bundle = pack_vectors(levels.random_vectors(len(batches), rng), self._complex)
        spaces = np.empty((2, self._room), np.float32)
        series = source.series(self._scaled(block, False), bundle, spaces[0])
        initial = source.nodes(source.steps)
        nodes, weights = source.density(series)
        series = series.transpose(1, 2, 0).copy()
        for transition, coupling in couplings:
            target = self.levels[coupling.target].expansion
            probe = pack_matrix(coupling.matrix, self._complex)
            left = source.room(len(probe[0]) - 1, spaces[0])
            multiply(probe, series, left)
            scaled = self._scaled(coupling.target, coupling.conjugated)
            right = target.series(scaled, left[:, 0].T.copy(), spaces[1])
            final = target.nodes(target.steps)
            for lane, batch in enumerate(batches):
                strength = joint_weights(left[lane], right[lane])
                self._add(self._batches[batch], transition, strength, initial, final, sampled)
        return sampled * self._thermal_sums(block, nodes, weights[: len(batches)])

    def _add(
        self,
        histogram: Histogram,
        transition: Transition,
        strength: Floats,
        initial: Floats,
        final: Floats,
        mask: Floats | float,
    ) -> None:
        for (channel, _), offsets in transition.uses.items():
            factors = mask * self._ensemble.factors(initial, offsets)
            shifted = final + self._channels.shifts[channel]
            histogram.add(channel, strength, initial, shifted, factors)

    def _thermal_sums(self, block: Block, energies: Floats, weights: Floats) -> Floats:
        """Z and Z E (..., 2, n_kT) of levels with the `weights` (..., n_levels)."""
        offsets = np.array(block.zeeman_energies)
        levels = (energies + offsets[:, None]).ravel()
        weights, factors = np.tile(weights, len(offsets)), self._ensemble.factors(levels)
        return np.stack([weights @ factors, (weights * levels) @ factors], axis=-2)

    def _ratios(self) -> tuple[Floats, Floats]:
        """Lines for each batch whose mean is sum N / sum Z and whose scatter is its error.

        The batches N_b and Z_b enter to first order about that ratio R: R + (N_b - R Z_b) / Z.
        """
        energies, N = self._exact.lines()
        Z = self._exact_sums[0][:, None, None]
        if self._batches:
            n = self._n_batches
            counts = np.bincount(np.arange(self._options.samples) % n)[:, None, None, None]
            N = counts * N + np.array([batch.lines()[1] for batch in self._batches])
            Z = counts * Z + self._batch_sums[:, 0, :, None, None]
            ratio = N.sum(axis=0) / Z.sum(axis=0)
            weights = ratio + (N - ratio * Z) / Z.mean(axis=0)
        else:
            weights = (N / Z)[None]
        energies, weights = trimmed(energies, weights)
        return energies, self._channels.mixing @ weights

    def _truncation(self, eta: float) -> Floats:
        """A rough l1 error (n_kT,) of the sampled lines from ending at the time `duration` / eta.

        What is lost is the correlation that has survived until then, damped by exp(-duration).
        """
        if not self._batches:
            return np.zeros(len(self._ensemble.kT))
        energies, exact = self._exact.lines()
        sampled = np.sum([batch.lines()[1] for batch in self._batches], axis=0)
        total = self._channels.mixing @ (sampled + self._options.samples * exact).sum(axis=-1).T
        times = np.linspace(0.5, 0.75, 16) * self._options.duration / eta
        late = self._channels.mixing @ (sampled @ np.exp(-1j * np.outer(energies, times)))
        survivors = np.abs(late).mean(axis=-1).sum(axis=-1) / np.maximum(total.sum(axis=0), 1e-9)
        return 2 * survivors * np.exp(-self._options.duration)
