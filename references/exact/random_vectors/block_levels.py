"""What typicality learns of each block first: the range of its levels and its lowest states."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from references.exact.blocks.sectors import Block
from references.exact.lines.ensemble import Ensemble
from references.exact.lines.lehmann import Eigenstates, diagonalise
from references.exact.random_vectors.chebyshev import ChebyshevBasis
from references.exact.random_vectors.low_states import ascending_states
from references.exact.random_vectors.options import TypicalityOptions
from references.exact.random_vectors.sparse_products import LANES, pack_vectors
from spinmodel.arrays import Floats

_RESIDUAL = 1e-7
# A level that holds more than this share of the ensemble is too important to leave to chance.
_HEAVY = 2e-3
_FEWEST_STEPS = 32


@dataclass(frozen=True, eq=False)
class BlockLevels:
    """A block's `exact` lowest states, and the energy `rest` from which the others begin.

    `rest` is infinite if there are no others. `needed_steps` would resolve eta.
    """

    block: Block
    exact: Eigenstates
    rest: float
    expansion: ChebyshevBasis
    needed_steps: int

    @classmethod
    def of(
        cls,
        block: Block,
        options: TypicalityOptions,
        eta: float,
        scale: float,
        rng: np.random.Generator,
    ) -> "BlockLevels":
        """Every state of a small block; of a large one, only the two ends of its spectrum."""
        if block.size <= options.exact_below:
            exact, rest = diagonalise(block), math.inf
            low, high = exact.energies[[0, -1]]
        else:
            low, _ = next(ascending_states(block.matrix, _RESIDUAL * scale, rng))
            high = -next(ascending_states(-block.matrix, 10 * _RESIDUAL * scale, rng))[0]
            exact, rest = Eigenstates(np.empty(0), np.empty((block.size, 0))), low
        width = max(high - low, eta)
        needed = max(math.ceil(options.duration * width / (2 * eta)), _FEWEST_STEPS)
        steps = min(next_fast_len(min(needed, options.steps)), options.steps)
        # The margin below is slight because the Boltzmann factor grows there.
        expansion = ChebyshevBasis(low - 1e-6 * width, low + 1.001 * width, steps)
        return cls(block, exact, rest, expansion, needed)

    @property
    def complete(self) -> bool:
        return math.isinf(self.rest)

    def random_vectors(self, count: int, rng: np.random.Generator) -> NDArray[Any]:
        """Columns r for which the mean of |r><r| projects on the states that are not exact."""
        phases = [1, 1j, -1, -1j] if np.iscomplexobj(self.block.matrix) else [1.0, -1.0]
        vectors, known = rng.choice(phases, (count, self.block.size)).T, self.exact.vectors
        return vectors - known @ (known.conj().T @ vectors)

    def rough_partition(self, ensemble: Ensemble, rng: np.random.Generator) -> Floats:
        """The block's share of Z (n_kT,), well enough to tell which levels are heavy."""
        offsets, matrix = self.block.zeeman_energies, self.block.matrix
        if self.complete:
            return ensemble.factors(self.exact.energies, offsets).sum(axis=0)
        expansion = replace(self.expansion, steps=2 * _FEWEST_STEPS)
        as_complex = np.iscomplexobj(matrix)
        bundle = pack_vectors(self.random_vectors(LANES, rng), as_complex)
        series = expansion.series(expansion.scaled(matrix, as_complex), bundle)
        nodes, weights = expansion.density(series)
        estimate = weights.mean(axis=0) @ ensemble.factors(np.maximum(nodes, self.rest), offsets)
        return np.maximum(estimate, ensemble.factors(np.array([self.rest]), offsets)[0])

    def with_heavy_states(
        self, ensemble: Ensemble, Z: Floats, most: int, rng: np.random.Generator
    ) -> "BlockLevels":
        """The same levels with the heavy levels, but no more than `most`, made exact."""

        def heavy(energy: float) -> bool:
            share = ensemble.factors(np.array([energy]), self.block.zeeman_energies)[0] / Z
            return bool((share > np.where(ensemble.kT > 0, _HEAVY, 0)).any())

        if self.complete or not heavy(self.rest):
            return self
        found: list[tuple[float, NDArray[Any]]] = []
        rest = math.inf
        for energy, vector in ascending_states(self.block.matrix, _RESIDUAL * ensemble.scale, rng):
            if found and (len(found) == most or not heavy(energy)):
                rest = energy
                break
            found.append((energy, vector))
        energies, vectors = map(np.array, zip(*found, strict=True))
        return replace(self, exact=Eigenstates(energies, vectors.T), rest=rest)
