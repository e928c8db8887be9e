"""Ground states carried from one model to the next, as a fit changes the couplings a little."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from classical.spinwaves.expansion import ZERO_CURVATURE, Expansion
from classical.spinwaves.magnet import Magnet, MagneticCell, State
from classical.spinwaves.search.descent import descend
from classical.spinwaves.search.ground_state import UNSTABLE, GroundState, best_of

_MOST_KEPT = 4


@dataclass(frozen=True)
class Trail:
    """What searches have `found`, for each kind of piece. If it `is_followed`, no search is made
    while the lowest of those states is stable; if not, each search only adds to them.

    Several are kept, since a trial step may cross into another phase and then be taken back.
    """

    found: dict[Hashable, list[GroundState]] = field(default_factory=dict)
    is_followed: bool = True
    label: Hashable = None

    def add(self, kind: Hashable, ground: GroundState) -> None:
        known = self.found.setdefault((self.label, kind), [])
        known[:] = [ground, *known][:_MOST_KEPT]

    def follow(self, kind: Hashable, magnet: Magnet) -> GroundState | None:
        """The lowest minimum of `magnet` near a known state; None if that calls for a search."""
        known = self.found.get((self.label, kind), []) if self.is_followed else []
        usable = [ground for ground in known if _carries_over(ground.expansion.state, magnet)]
        if not usable:
            return None
        minima = descend([_in(magnet, ground.expansion.state) for ground in usable])
        lowest = int(np.argmin([round(minimum.energy, 9) for minimum in minima]))
        expansion = best_of([minima[lowest].state])
        if not _is_stable(expansion):
            return None
        followed = replace(usable[lowest], expansion=expansion, unstable_at=None)
        known[known.index(usable[lowest])] = followed
        return followed


def _carries_over(state: State, magnet: Magnet) -> bool:
    """A spiral needs the same axis to be conserved."""
    return state.k is None or np.allclose(state.cell.magnet.spiral_axis, magnet.spiral_axis)


def _in(magnet: Magnet, state: State) -> State:
    return replace(state, cell=MagneticCell(magnet, state.cell.periods))


def _is_stable(expansion: Expansion) -> bool:
    """On a grid of q alone. What lies between its points is left to the search that ends a fit."""
    hamiltonian = expansion.hamiltonian
    q = hamiltonian.grid(expansion.state.cell.periods).reshape(-1, 3)
    is_stationary = np.abs(expansion.slope()).max() <= ZERO_CURVATURE
    return bool(is_stationary and hamiltonian.lowest(q).min() >= UNSTABLE)
