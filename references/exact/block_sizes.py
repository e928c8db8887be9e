"""How large a calculation will be, counted without building a basis."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from references.exact.symmetry.group import Symmetries
from references.exact.symmetry.hamiltonian import Hamiltonian
from references.exact.symmetry.transitions import Decomposition
from spinmodel import Problem
from spinmodel.arrays import Floats
from spinmodel.hamiltonian.terms import LINEAR, Term

# States are indexed with 32-bit integers.
_MOST_STATES = 2**30
_LARGEST_SPIN_COUNTED = 4
# In bytes. An element of H is held in several forms while the blocks are built.
_LIBRARIES = 3e8
_BYTES_PER_BASIS_ENTRY, _BYTES_PER_ELEMENT, _BYTES_PER_SPIN = 40, 32, 24


@dataclass(frozen=True, eq=False)
class BlockSizes:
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
    def of(cls, problem: Problem, enabled: bool = True) -> "BlockSizes":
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

        channels = len(Decomposition(problem, symmetries).operators)
        copies = np.mean([len(family) for family in symmetries.representatives.values()])
        neighbours = 1 + sum(_entries_per_row(term, H) for term in H.terms)
        spread = sum(_spread(term) for term in H.terms)
        # An entry of a basis is complex and has an index; each kind of spin has its own orbits.
        bases = _BYTES_PER_BASIS_ENTRY * sum(sizes) * order ** len(set(H.levels))
        per_state = _BYTES_PER_ELEMENT * neighbours + _BYTES_PER_SPIN * len(H.spins)
        space = states.sum() * per_state + bases
        probes = channels * max(1.0, float(copies) / 2)
        return cls(
            sizes=np.array(sizes),
            numbers=1 if real else 2,
            channels=channels,
            probes=probes,
            neighbours=neighbours,
            spread=spread,
            space_bytes=_LIBRARIES + space,
        )


def _entries_per_row(term: Term, H: Hamiltonian) -> float:
    """The term's elements off the diagonal, in a typical row of H."""
    if max(term.spins) > _LARGEST_SPIN_COUNTED:
        return 2.0 ** sum(term.degrees)
    present = np.abs(term.matrix()) > H.tolerance
    return (present.sum() - present.trace()) / len(present)


def _spread(term: Term) -> float:
    """About what the term adds to the range of the levels."""
    if term.degrees == LINEAR:
        return 2 * term.spins[0] * term.flip_cost
    return 0.75 * (min(term.spins) + 0.5) * term.flip_cost


def dimension(problem: Problem) -> float:
    """The number of states, or 1e300 if there are more."""
    digits = sum(math.log10(site.levels) for site in problem.model.sites)
    return float(round(10 ** min(min(problem.cluster.n_cells, 1000) * digits, 300)))


def countable(problem: Problem) -> bool:
    return dimension(problem) <= _MOST_STATES
