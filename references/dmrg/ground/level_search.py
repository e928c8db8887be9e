"""The search for every state of the ground level, whatever its charge.

Cheap one-site runs, from the best product states and from random ones, map the energy over the
charge sectors. Only a rough state that comes close to the lowest energy is refined, so a gapped
model costs one converged DMRG run.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from references.dmrg.chain import Chain
from references.dmrg.ground.level import GroundLevel, Solution
from references.dmrg.ground.one_site import RoughState, random_state, rough_state
from references.dmrg.ground.product_states import product_starts
from references.dmrg.ground.sector import Sector
from references.dmrg.tensors.mps import MPS, apply_sum, canonical, local_overlaps, overlap

MOST_STATES = 8

# In units of the chain's scale: a rough state worth refining, a sector that tunnelling may bring
# down to the lowest, and what a product state gains for each block if no barrier holds it.
_PROMISING, _RIVAL, _MELTED = 0.03, 1e-3, 0.03
_MOST_MELTED = 2


def find_ground_level(chain: Chain, bond_dimension: int) -> GroundLevel:
    """The lowest states of `chain`, each with at most `bond_dimension` Schmidt states."""
    sectors = _Search(chain, bond_dimension).lowest_sectors()
    saturation, isotropic = chain.saturation, chain.symmetry.group == "SU(2)"
    highest_weight = isotropic and 2 * sectors[-1].charge - saturation > 2
    complete = True
    if highest_weight:
        # One member stands for its multiplet. A lower member must then be of the same spin.
        sectors, lower = sectors[-1:], sectors[:-1]
        spin = sectors[0].charge - saturation / 2
        complete = all(
            abs(_spin(chain, each.state) - spin) < 0.01 for s in lower for each in s.states
        )

    found: list[Solution] = []
    shares = []
    for sector in sectors:
        states, has_image = sector.states, saturation < 2 * sector.charge
        if has_image and not isotropic and chain.is_even_in_time:
            states = states + [each._replace(state=_time_reversed(each.state)) for each in states]
        found += states
        shares += [2.0 if isotropic and has_image else 1.0] * len(states)
    complete &= len(found) <= MOST_STATES and all(sector.is_exhausted for sector in sectors)
    found, shares = found[:MOST_STATES], shares[:MOST_STATES]
    return GroundLevel(
        states=[solution.state for solution in found],
        energies=np.array([solution.energy for solution in found]),
        shares=np.array(shares) / sum(shares),
        discarded=max(solution.discarded for solution in found),
        settled=all(solution.settled for solution in found),
        complete=complete,
        distinct=all(sector.is_distinct for sector in sectors),
        highest_weight=highest_weight,
    )


class _Search:
    """The sectors that have been looked at; without a field, only those of Sz >= 0."""

    def __init__(self, chain: Chain, bond_dimension: int) -> None:
        self.chain, self.bond_dimension = chain, bond_dimension
        self.isotropic = chain.symmetry.group == "SU(2)"
        first = math.ceil(chain.saturation / 2) if chain.is_even_in_time else 0
        self.allowed = range(first, chain.saturation + 1)
        self.from_products: dict[int, list[RoughState]] = defaultdict(list)
        self.melted: list[int] = []  # the charge of each product state that met no barrier
        self._sweep_products()
        self.sectors: dict[int, Sector] = {}

    def lowest_sectors(self) -> list[Sector]:
        """The sectors that hold a ground state, in ascending order of charge."""
        pending = {self.allowed[0], self.allowed[-1], self._guess(), *self.from_products}
        while True:
            for Q in sorted(pending):
                self._sector(Q)
            best = min(self.sectors.values(), key=lambda s: (round(s.energy, 8), -s.charge))
            if pending := self._unexplored([best]):
                continue
            best.refine()
            for sector in self._ascending:
                if self._is_promising(sector.energy):
                    sector.refine()
            tied = self._tied()
            pending = self._unexplored(tied[-1:] if self.isotropic else tied[:MOST_STATES])
            if not pending:
                return tied

    def _sweep_products(self) -> None:
        """Find the rough states to which the best product states lead, by their charge.

        Once a few have fallen a long way to the lowest energy, there is no barrier, and the rest
        are spared.
        """
        lowest = math.inf
        for start in product_starts(self.chain):
            if start.charge not in self.allowed:
                continue
            earlier = self.from_products[start.charge]
            if any(abs(overlap(each.state, start.state)) ** 2 > 0.9 for each in earlier):
                continue
            rough = rough_state(self.chain, start.state)
            earlier.append(rough)
            lowest = min(lowest, rough.energy)
            has_fallen = start.energy - rough.energy > _MELTED * len(self.chain.blocks)
            if has_fallen and rough.energy < lowest + _PROMISING:
                self.melted.append(start.charge)
            if len(self.melted) == _MOST_MELTED:
                break

    def _guess(self) -> int:
        """The charge of a rough ground state that was free to choose it."""
        chain = self.chain
        if chain.symmetry.group == "none":
            return 0
        if self.isotropic:
            Sz = _spin(chain, self._sector(self.allowed[0]).rough[0].state)
        else:
            state = rough_state(chain, random_state(chain, None)).state
            Sz = local_overlaps(state, [local[:, 0] for local in chain.operators], state).sum().real
        charge = round((abs(Sz) if chain.is_even_in_time else Sz) + chain.saturation / 2)
        return min(max(charge, self.allowed[0]), self.allowed[-1])

    def _sector(self, charge: int) -> Sector:
        if charge not in self.sectors:
            rough = list(self.from_products.get(charge, []))
            if self.melted.count(charge) < _MOST_MELTED:
                rival = min((sector.energy for sector in self.sectors.values()), default=math.inf)
                rough.append(rough_state(self.chain, random_state(self.chain, charge), (), rival))
            self.sectors[charge] = Sector(self.chain, self.bond_dimension, charge, rough)
        return self.sectors[charge]

    def _unexplored(self, sectors: Iterable[Sector]) -> set[int]:
        # Bound pairs of magnons make the energy zigzag, so two steps are tried as well as one.
        steps = (-1, 1) if self.isotropic else (-2, -1, 1, 2)
        near = {sector.charge + step for sector in sectors for step in steps}
        return {Q for Q in near if Q in self.allowed and Q not in self.sectors}

    @property
    def _ascending(self) -> list[Sector]:
        return [self.sectors[Q] for Q in sorted(self.sectors)]

    @property
    def _lowest(self) -> Sector:
        return min((s for s in self.sectors.values() if s.states), key=lambda s: s.energy)

    def _is_promising(self, rough_energy: float) -> bool:
        """Whether refining could bring it down to the lowest, going by what the lowest gained."""
        gained = abs(self._lowest.rough[0].energy - self._lowest.energy)
        return rough_energy < self._lowest.energy + 2 * gained + _PROMISING

    def _tied(self) -> list[Sector]:
        """The sectors of the lowest energy, once all that come near it are resolved."""
        refined = [sector for sector in self._ascending if sector.states]
        rivals = [s for s in refined if s.energy < self._lowest.energy + s.tolerance + _RIVAL]
        if self.isotropic and 2 * rivals[-1].charge - self.chain.saturation > 2:
            # The lower members of a large multiplet are not used.
            rivals = [s for s in rivals if s.energy < rivals[-1].energy - s.tolerance] + rivals[-1:]
        for sector in rivals:
            if not sector.is_resolved:
                sector.resolve(self._is_promising)
        return [s for s in refined if s.energy < self._lowest.energy + s.tolerance]


def _spin(chain: Chain, state: MPS) -> float:
    """The S for which <S^2> = |S+ psi|^2 + Sz (Sz + 1) equals S (S + 1)."""
    raising = [local[:, 1].sum(axis=0) for local in chain.operators]
    Sz = int(state.bonds[-1][0]) - chain.saturation / 2
    return math.sqrt(canonical(apply_sum(raising, 1, state)).norm ** 2 + (Sz + 0.5) ** 2) - 0.5


def _time_reversed(state: MPS) -> MPS:
    """Every m becomes -m. In a state of definite Sz, the signs (-1)^m are one overall factor."""
    full = np.cumsum([0, *(charges.max() for charges in state.charges)])
    bonds = [most - bond for most, bond in zip(full, state.bonds, strict=True)]
    return MPS([tensor[:, ::-1].conj() for tensor in state.tensors], bonds, state.charges)
