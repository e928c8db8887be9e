"""The lowest states of one charge sector, told apart however small the tunnelling between them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import eigh, polar, qr

from references.dmrg.chain import Chain
from references.dmrg.ground.level import DEGENERATE, Solution
from references.dmrg.ground.one_site import RoughState, polished, random_state, rough_state
from references.dmrg.tensors.mpo import matrix_element
from references.dmrg.tensors.mps import MPS, Tensor, canonical, overlap, superposition

if TYPE_CHECKING:
    from references.dmrg.ground.two_site import Solver

_CLOSE = 3e-4  # of the chain's scale: sweeps may stall in a mixture of states as close as this
_BLURRED = 10 * DEGENERATE  # a state so little above the level may be mixed into it
_MOST_FOUND = 16
_KNOWN = 0.9  # the weight that a rough state has in those found, if it is nothing new
_UNMIXED = 1e-8  # the weight of other states in one that is left as it is


class Sector:
    """The states of one `charge`. `rough` are sweeps from several starts, the lowest first."""

    def __init__(
        self, chain: Chain, bond_dimension: int, charge: int, rough: Sequence[RoughState]
    ) -> None:
        self._chain, self._bond_dimension = chain, bond_dimension
        self.charge = charge
        self.rough = sorted(rough, key=lambda each: each.energy)
        self.states: list[Solution] = []
        self.is_resolved, self.is_exhausted, self.is_distinct = False, True, True

    @property
    def energy(self) -> float:
        """The lowest that is known."""
        return min(each.energy for each in self.states) if self.states else self.rough[0].energy

    @property
    def tolerance(self) -> float:
        """Within this, the energies of `states` cannot be told apart."""
        return DEGENERATE + len(self._chain.blocks) * max(each.discarded for each in self.states)

    def refine(self) -> None:
        """Converge the best rough state."""
        if not self.states:
            self.states = [self._converged(self.rough[0].state)]

    def resolve(self, is_promising: Callable[[float], bool]) -> None:
        """Make `states` the sector's whole lowest level.

        Further states are added, from the other rough ones and then from random starts, for as long
        as they lie close to the lowest. H is then diagonalised among them all.
        """
        for starts in (self._other_starts(is_promising), self._random_starts()):
            for start in starts:
                if not self._add(start, is_promising):
                    break
        if len(self.states) > 1:
            self.states = self._lowest_level()
        self.is_resolved = True

    def _other_starts(self, is_promising: Callable[[float], bool]) -> Iterator[MPS]:
        """What is new in each of the other rough states."""
        for rough in self.rough[1:]:
            known = [each.state for each in self.states]
            overlaps = _overlaps(known, rough.state)
            if is_promising(rough.energy) and np.sum(np.abs(overlaps) ** 2) < _KNOWN:
                yield self._superposed(np.r_[1, -overlaps], [rough.state, *known])

    def _random_starts(self) -> Iterator[MPS]:
        while True:
            yield random_state(self._chain, self.charge, seed=len(self.states))

    def _add(self, start: MPS, is_promising: Callable[[float], bool]) -> bool:
        """Look for a state normal to those found; return whether it lies close to the lowest."""
        known = [each.state for each in self.states]
        if len(known) == self._dimension:
            return False
        if len(known) == _MOST_FOUND:
            self.is_exhausted = False
            return False
        rough = rough_state(self._chain, start, known, self.energy)
        if not is_promising(rough.energy):
            return False
        found = self._refined(rough.state, known)
        if np.sum(np.abs(_overlaps(known, found.state)) ** 2) > _KNOWN:
            return False
        self.states.append(found)
        return found.energy < self.energy + _CLOSE + self.tolerance

    def _lowest_level(self) -> list[Solution]:
        """The lowest eigenstates of H among `states`, each as near as can be to one of those.

        An error in the states enters the matrix of H squared, so a tiny tunnelling is resolved.
        """
        states = [each.state for each in self.states]
        H = self._matrix([[matrix_element(a, self._chain.mpo, b) for b in states] for a in states])
        energies, vectors = eigh(H, self._matrix([[overlap(a, b) for b in states] for a in states]))
        is_lowest = energies < energies[0] + self.tolerance
        self.is_distinct = bool((energies[~is_lowest] > energies[0] + _BLURRED).all())
        energies, vectors = energies[is_lowest], vectors[:, is_lowest]
        nearest = np.sort(qr(vectors.conj().T, mode="r", pivoting=True)[1][: len(energies)])
        vectors = vectors @ polar(vectors[nearest])[0].conj().T

        level: list[Solution] = []
        for k, amounts in zip(nearest, vectors.T, strict=True):
            if np.linalg.norm(np.delete(amounts, k)) ** 2 < _UNMIXED:
                level.append(self.states[k])
            else:
                start, known = self._superposed(amounts, states), [each.state for each in level]
                level.append(self._refined(start, known))
        return level

    def _refined(self, start: MPS, known: list[MPS]) -> Solution:
        """`start` converged, and kept apart from the `known` states.

        TeNPy projects out what each pair of sites sees of those, however faint. Across a barrier
        that can be the state itself, whose energy then rises; the barrier alone keeps it apart.
        """
        if not known:
            return self._converged(start)
        before = matrix_element(start, self._chain.mpo, start).real
        found = self._solver.refine(start, self._bond_dimension, known)
        if found.energy > before + self.tolerance:
            return self._solver.refine(start, self._bond_dimension)
        return found

    def _converged(self, start: MPS) -> Solution:
        """By one-site sweeps or, if they reach no eigenstate, by TeNPy's two-site ones."""
        found = polished(self._chain, start, self._bond_dimension)
        return found if found.settled else self._solver.refine(found.state, self._bond_dimension)

    @cached_property
    def _solver(self) -> "Solver":
        from references.dmrg.ground.two_site import Solver  # TeNPy is slow to import

        return Solver(self._chain)

    def _superposed(self, amounts: Tensor, states: list[MPS]) -> MPS:
        return canonical(superposition(self._matrix(amounts), states), self._bond_dimension).state

    def _matrix(self, entries: Tensor | list[list[complex]]) -> Tensor:
        """Real if H is."""
        return np.real(entries) if self._chain.is_real else np.asarray(entries)

    @cached_property
    def _dimension(self) -> float:
        """The number of states of the sector, counted no further than matters."""
        counts = np.ones(1)
        for charges in self._chain.charges:
            counts = np.convolve(counts, np.bincount(charges)).clip(max=2 * _MOST_FOUND)
        return float(counts[self.charge])


def _overlaps(known: list[MPS], state: MPS) -> Tensor:
    return np.array([overlap(each, state) for each in known])
