"""How large a calculation will be, counted without building a basis."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from references.exact.symmetry.group import Symmetries
from references.exact.symmetry.transitions import Channels
from spinmodel import Problem
from spinmodel.arrays import Floats

# States are indexed with 32-bit integers.
_MOST_STATES = 2**30
_LIBRARIES = 3e8


@dataclass(frozen=True, eq=False)
class Census:
    """The `sizes` of the blocks to solve, and what else decides the cost.

    `numbers` is 1 if the blocks are real and 2 if complex. `probes` counts the operators applied
    to a block, `neighbours` the entries in a row of H, and `spread` bounds the range of its levels.
    """

    sizes: Floats
    numbers: int
    channels: int
    probes: float
    neighbours: float
    spread: float
    space_bytes: float

    @classmethod
    def of(cls, problem: Problem, enabled: bool = True) -> "Census":
        """Count for a problem that is `countable`, with or without symmetries."""
        symmetries = Symmetries(problem.cluster, enabled)
        H, order = symmetries.hamiltonian, len(symmetries.momenta)
        counts = reduce(np.convolve, [np.ones(n) for n in H.levels])
        states = np.bincount([H.reduced(charge) for charge in range(len(counts))], counts)
        sizes, real = [], True
        for label in symmetries.representatives:
            operations = symmetries.stabiliser(label)
            parts = 2 if any(op.flip and not op.conjugate for op in operations) else 1
            sizes += [states[label.charge] / order / parts] * parts
            real &= any(op.conjugate for op in operations)

        channels = len(Channels(problem, symmetries).probes)
        copies = np.mean([len(family) for family in symmetries.representatives.values()])
        norms = np.linalg.norm(H.J, 2, axis=(2, 3))
        movable = float(np.mean(1 - 1 / np.array(H.levels)))
        per_bond = (4 if H.modulus else 2) * movable**2
        neighbours = (
            1 + per_bond * np.count_nonzero(np.triu(norms)) + 2 * len(norms) * (H.modulus == 1)
        )
        spread = H.spins @ norms @ (H.spins + 0.5) * 0.75 + 2 * H.spins.sum() * math.hypot(*H.field)
        # An entry of a basis is complex and has an index; each kind of spin has its own orbits.
        bases = 40 * sum(sizes) * order ** len(set(H.levels))
        space = states.sum() * (32 * neighbours + 24 * len(norms)) + bases
        probes = channels * max(1.0, float(copies) / 2)
        return cls(
            np.array(sizes), 2 - real, channels, probes, neighbours, spread, _LIBRARIES + space
        )


def dimension(problem: Problem) -> float:
    """The number of states, or 1e300 if there are more."""
    digits = sum(math.log10(site.levels) for site in problem.model.sites)
    return float(round(10 ** min(min(problem.cluster.n_cells, 1000) * digits, 300)))


def countable(problem: Problem) -> bool:
    return dimension(problem) <= _MOST_STATES
