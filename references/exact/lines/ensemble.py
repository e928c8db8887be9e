"""Boltzmann factors, from kT = 0 to infinity."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spinmodel.arrays import Floats

# Levels within this share of the energy scale of the lowest belong to the ground level.
_DEGENERATE = 1e-9


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The temperatures `kT` (n_kT,), above a `ground` energy, for a model of this `scale`."""

    kT: Floats
    ground: float
    scale: float

    @property
    def ground_level_top(self) -> float:
        return self.ground + _DEGENERATE * self.scale

    def factors(self, energies: Floats, offsets: Sequence[float] = (0.0,)) -> Floats:
        """exp(-(E + offset - ground) / kT), summed over the offsets: (n_energies, n_kT)."""
        warm = self.kT > 0
        total = np.zeros((len(energies), len(self.kT)))
        for offset, count in Counter(offsets).items():
            levels = energies[:, None] + offset
            with np.errstate(over="ignore"):
                exponents = np.minimum(self.ground - levels, 0) / np.where(warm, self.kT, np.inf)
            total += count * np.where(warm, np.exp(exponents), levels <= self.ground_level_top)
        return total
