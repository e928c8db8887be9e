"""The search for every state of the ground level, whatever its charge.

Cheap one-site runs map the energy over the charge sectors. Only a rough state that comes close to
the lowest energy is refined, so a gapped model costs one converged DMRG run.
"""

import math
from collections.abc import Iterable

import numpy as np

from references.dmrg.chain import Chain
from references.dmrg.ground.level import GroundLevel
from references.dmrg.ground.one_site import RoughState, rough_state
from references.dmrg.ground.two_site import Solution, Solver
from references.dmrg.tensors.mps import MPS, apply_sum, canonical, local_overlaps, overlap

MOST_STATES = 8

# In units of the chain's scale: energies that count as equal, and a rough state worth refining.
_DEGENERATE = 1e-8
_PROMISING = 0.03


def find_ground_level(chain: Chain, bond_dimension: int) -> GroundLevel:
    """The lowest states of `chain`, each with at most `bond_dimension` Schmidt states."""
    search = _Search(chain, bond_dimension)
    sectors = search.lowest_sectors()
    saturation, isotropic = chain.saturation, chain.symmetry.group == "SU(2)"
    highest_weight = isotropic and 2 * sectors[-1] - saturation > 2
    complete = True
    if highest_weight:
        # One member stands for its multiplet. A lower member must then be of the same spin.
        sectors, lower = sectors[-1:], sectors[:-1]
        spin = sectors[0] - saturation / 2
        complete = all(abs(search.spin(search.refined[Q].state) - spin) < 0.01 for Q in lower)
    elif isotropic:
        sectors = list(range(math.ceil(saturation / 2), sectors[-1] + 1))
    elif chain.is_even_in_Sz:
        sectors = sorted({*sectors, *(saturation - Q for Q in sectors)})

    found: list[Solution] = []
    shares = []
    for Q in sectors:
        partners = search.degenerate_states(Q, MOST_STATES + 1 - len(found))
        found += partners
        shares += [2.0 if isotropic and saturation < 2 * Q else 1.0] * len(partners)
    complete &= len(found) <= MOST_STATES
    found, shares = found[:MOST_STATES], shares[:MOST_STATES]
    energies = np.array([solution.energy for solution in found])
    return GroundLevel(
        states=[solution.state for solution in found],
        energies=energies,
        shares=np.array(shares) / sum(shares),
        discarded=max(solution.discarded for solution in found),
        settled=all(solution.settled for solution in found),
        complete=complete,
        highest_weight=highest_weight,
    )


class _Search:
    def __init__(self, chain: Chain, bond_dimension: int) -> None:
        self.chain, self.bond_dimension = chain, bond_dimension
        self.solver = Solver(chain)
        self.rough: dict[int, RoughState] = {}
        self.refined: dict[int, Solution] = {}

    def lowest_sectors(self) -> list[int]:
        """The charges, ascending, that hold a ground state; without a field, those of Sz >= 0."""
        chain = self.chain
        first = math.ceil(chain.saturation / 2) if chain.is_even_in_Sz else 0
        allowed = range(first, chain.saturation + 1)
        isotropic = chain.symmetry.group == "SU(2)"
        # Bound pairs of magnons make the energy zigzag, so two steps are tried as well as one.
        steps = (-1, 1) if isotropic else (-2, -1, 1, 2)

        def unexplored(sectors: Iterable[int]) -> set[int]:
            near = {Q + step for Q in sectors for step in steps}
            return {Q for Q in near if Q in allowed and Q not in self.rough}

        pending = {allowed[0], allowed[-1], min(max(self._guess(), allowed[0]), allowed[-1])}
        while True:
            for Q in sorted(pending):
                self._rough_state(Q)
            best = min(self.rough, key=lambda Q: (round(self.rough[Q].energy, 8), -Q))
            if pending := unexplored([best]):
                continue
            self._refine(best)
            for Q in sorted(self.rough):
                if self._promising(self.rough[Q]):
                    self._refine(Q)
            tied = [Q for Q in sorted(self.refined) if self._degenerate(self.refined[Q])]
            pending = unexplored(tied[-1:] if isotropic else tied[:MOST_STATES])
            if not pending:
                return tied

    def degenerate_states(self, charge: int, most: int) -> list[Solution]:
        """Up to `most` orthogonal ground states of one sector."""
        found = [self._refine(charge)] if most > 0 else []
        while len(found) < min(most, self._dimension(charge)):
            avoid = [solution.state for solution in found]
            rough = rough_state(self.chain, charge, avoid)
            if not self._promising(rough):
                break
            other = self.solver.refine(rough.state, self.bond_dimension, avoid)
            if any(abs(overlap(state, other.state)) > 0.01 for state in avoid):
                break
            if other.energy < found[0].energy - self._tolerance(other):
                found = [other]  # the first run had stopped in a local minimum
                self.refined[charge] = other
            elif self._degenerate(other):
                found.append(other)
            else:
                break
        return found

    def spin(self, state: MPS) -> float:
        """The S for which <S^2> = |S+ psi|^2 + Sz (Sz + 1) equals S (S + 1)."""
        raising = [local[:, 1].sum(axis=0) for local in self.chain.operators]
        Sz = int(state.bonds[-1][0]) - self.chain.saturation / 2
        return math.sqrt(canonical(apply_sum(raising, 1, state)).norm ** 2 + (Sz + 0.5) ** 2) - 0.5

    def _guess(self) -> int:
        """The charge of a rough ground state that was free to choose it."""
        chain = self.chain
        if chain.symmetry.group == "none":
            return 0
        if chain.symmetry.group == "SU(2)":
            Sz = self.spin(self._rough_state(math.ceil(chain.saturation / 2)).state)
        else:
            state = rough_state(chain, None).state
            Sz = local_overlaps(state, [local[:, 0] for local in chain.operators], state).sum().real
        return round((abs(Sz) if chain.is_even_in_Sz else Sz) + chain.saturation / 2)

    def _rough_state(self, charge: int) -> RoughState:
        if charge not in self.rough:
            self.rough[charge] = rough_state(self.chain, charge)
        return self.rough[charge]

    def _refine(self, charge: int) -> Solution:
        if charge not in self.refined:
            start = self._rough_state(charge).state
            self.refined[charge] = self.solver.refine(start, self.bond_dimension)
        return self.refined[charge]

    def _lowest(self) -> int:
        return min(self.refined, key=lambda Q: self.refined[Q].energy)

    def _promising(self, rough: RoughState) -> bool:
        """Whether refining could bring it down to the lowest, going by what the lowest gained."""
        Q = self._lowest()
        gained = abs(self.rough[Q].energy - self.refined[Q].energy)
        return rough.energy < self.refined[Q].energy + 2 * gained + _PROMISING

    def _degenerate(self, solution: Solution) -> bool:
        return solution.energy < self.refined[self._lowest()].energy + self._tolerance(solution)

    def _tolerance(self, solution: Solution) -> float:
        return _DEGENERATE + len(self.chain.blocks) * solution.discarded

    def _dimension(self, charge: int) -> float:
        """The number of states of a sector, counted no further than matters."""
        counts = np.ones(1)
        for charges in self.chain.charges:
            counts = np.convolve(counts, np.bincount(charges)).clip(max=2 * MOST_STATES)
        return float(counts[charge])
