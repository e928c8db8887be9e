"""The classical ground state of a connected magnet: found and shown to be stable, or refused."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from classical.spinwaves.expansion import ZERO_CURVATURE, Expansion, expand, polish
from classical.spinwaves.magnet import Magnet, MagneticCell, State
from classical.spinwaves.search import degeneracy
from classical.spinwaves.search.candidates import LONGEST_APPROXIMANT, Candidates
from classical.spinwaves.search.degeneracy import SAME_ENERGY
from classical.spinwaves.search.descent import Minimum, descend
from classical.spinwaves.search.orientation import is_weakly_held, oriented
from spinmodel.arrays import Floats, Ints
from spinmodel.hamiltonian.sublattice import (
    cell_index,
    common_denominator,
    period_lattice,
    wave_vectors_of,
)

UNSTABLE = -1e-7  # a lower curvature than this, over the energy scale, is not rounding
LONGEST_SURE_PERIOD = 4
LONGEST_PERIOD = 16  # a longer cell only approximates an incommensurate order

_NEARLY_LOWEST = 1e-6  # a descent may stop this far above its minimum
_ROUNDING = 1e-14  # of an energy
_MOST_ROUNDS = 5
_FURTHER_STARTS = 24
_MOST_SURVEYED_UNITS = 48  # in the primitive cell
_ORIENTATIONS = 6  # descents to compare, if weak terms may hold the order in several directions


@dataclass(frozen=True, eq=False)
class GroundState:
    """A stationary state, and what is doubtful about it.

    `unstable_at` is the q of a mode that lowers its energy, and `excess` its height per cell above
    the lowest state that was found. It is `degenerate` if no symmetry explains all the states of
    its energy, and `confirmed` if more than one descent reached that energy.
    """

    expansion: Expansion
    unstable_at: Floats | None
    excess: float
    degenerate: bool
    confirmed: bool


def period(state: State) -> int:
    """The number of steps after which a periodic state repeats, whatever the step."""
    return common_denominator(np.linalg.inv(state.cell.periods))


def lowest_state(candidates: Candidates) -> GroundState:
    """The best of a survey. An instability, or a best state seen only once, prolongs the search."""
    minima = descend(candidates.survey())
    for _ in range(_MOST_ROUNDS):
        ground = _examined(_preferred(minima), minima, rivals=minima)
        state = ground.expansion.state
        if ground.unstable_at is not None:
            starts = _holding(candidates, state, ground.unstable_at)
        elif not ground.confirmed:
            starts = _more_like(candidates, state)
        else:
            break
        minima += descend(starts, to_beat=ground.expansion.energy)
    return ground


def lowest_state_in(candidates: Candidates, periods: Ints) -> GroundState:
    """The lowest state with these periods, in a smaller cell if it fits one."""
    survey = candidates.survey()
    fitting = [s for s in survey if s.k is None and not cell_index(s.cell.periods, periods).any()]
    minima = descend(fitting + candidates.periodic(periods, _FURTHER_STARTS))
    return _examined(_preferred(minima), minima + descend(survey), rivals=minima)


def state_near(candidates: Candidates, periods: Ints, directions: Floats) -> GroundState:
    """The minimum that is reached from spins along `directions` (n_cells, n_sites, 3)."""
    magnet = candidates.magnet
    state = State(MagneticCell(magnet, periods), magnet.pointing(directions))
    for _ in range(_MOST_ROUNDS):
        expansion = best_of([descend([state])[0].state])
        curvatures, modes = np.linalg.eigh(expansion.hessian())
        if curvatures[0] > UNSTABLE:
            break
        state = expansion.moved(0.1 * modes[:, 0])  # off the saddle point
    others = descend(candidates.survey()) if can_survey(magnet) else []
    return _examined(expansion, others, rivals=[])


def can_survey(magnet: Magnet) -> bool:
    """Whether a search is quick enough to be made only to judge a state that the user chose."""
    return len(magnet.units) <= _MOST_SURVEYED_UNITS


def _preference(state: State) -> tuple[int, int]:
    """Among states of one energy: short periods, then spirals, then long ones; each by size."""
    if state.k is not None:
        return 1, len(state.Z)
    return (0 if period(state) <= LONGEST_SURE_PERIOD else 2), len(state.Z)


def _preferred(minima: Sequence[Minimum]) -> Expansion:
    """The first state, in the order of preference, that has the lowest energy once polished."""
    lowest = min(minima, key=lambda minimum: minimum.energy)
    near = [minimum for minimum in minima if minimum.energy < lowest.energy + _NEARLY_LOWEST]
    tried = set()
    # Equal energies keep the order of their starts, so that rounding does not choose the domain.
    ranked = sorted(
        near, key=lambda m: (_preference(m.state), m.energy > lowest.energy + SAME_ENERGY)
    )
    for minimum in ranked:
        if (kind := _preference(minimum.state)) not in tried:
            tried.add(kind)
            expansion = best_of([m.state for m in ranked if _preference(m.state) == kind])
            if expansion.energy < lowest.energy + SAME_ENERGY:
                return expansion
    return best_of([lowest.state])


def best_of(states: Sequence[State]) -> Expansion:
    """The first state, polished; or the lowest of a few, if a descent cannot tell them apart."""
    if not is_weakly_held(states[0]):
        return polish(states[0])
    best, *others = (polish(oriented(expand(state)).state) for state in states[:_ORIENTATIONS])
    for other in others:
        if other.energy < best.energy - _ROUNDING:
            best = other
    return best


def _examined(
    expansion: Expansion, minima: Sequence[Minimum], rivals: Sequence[Minimum]
) -> GroundState:
    """Test a state for instabilities and for equals, and let fluctuations choose among `rivals`."""
    energy, state = expansion.energy, expansion.state
    excess = max(0.0, energy - min((minimum.energy for minimum in minima), default=energy))
    q, curvature = expansion.hamiltonian.low_points(state.cell.periods)
    if curvature[0] < UNSTABLE or np.abs(expansion.slope()).max() > ZERO_CURVATURE:
        return GroundState(expansion, _strongest_image(expansion, q[0]), excess, False, True)

    equals = [m.state for m in minima if m.settled and abs(m.energy - energy) < SAME_ENERGY]
    degenerate = degeneracy.has_extra_zero_modes(expansion, q, curvature)
    degenerate = degenerate or degeneracy.are_unrelated([state, *equals])
    confirmed = sum(minimum.energy < energy + _NEARLY_LOWEST for minimum in minima) > 1
    if degenerate and rivals:
        level = [m.state for m in rivals if abs(m.energy - energy) < SAME_ENERGY]
        alike = [other for other in level if _preference(other) == _preference(state)]
        # One state of each cell comes first, so that every cell has its chance.
        first_of_each = {other.cell: other for other in alike}
        selected = degeneracy.order_by_disorder(expansion, [*first_of_each.values(), *alike])
        expansion = oriented(selected)
    return GroundState(expansion, None, excess, degenerate, confirmed)


def _strongest_image(expansion: Expansion, q: Floats) -> Floats:
    """Of the q that the magnetic cell folds onto this one, that where its softest mode is seen."""
    images = q + wave_vectors_of(expansion.state.cell.periods)
    strengths = []
    for image in images:
        mode = np.linalg.eigh(expansion.hamiltonian.at(image[None])[0])[1][:, 0]
        strengths.append(np.linalg.norm(expansion.spins @ mode))
    return images[np.argmax(np.round(strengths, 6))].round(6) % 1


def _holding(candidates: Candidates, state: State, q: Floats) -> list[State]:
    """Starts that have room for the unstable mode at `q`."""
    k = np.zeros(3) if state.k is None else state.k
    fractions = [float(Fraction(x).limit_denominator(LONGEST_PERIOD)) for x in q]
    periods = period_lattice(np.vstack([fractions, np.linalg.inv(state.cell.periods).T]))
    starts = _more_like(candidates, state)
    starts += candidates.spirals(state.cell.periods, k + q, _FURTHER_STARTS)
    if periods.diagonal().prod() <= min(candidates.most_cells, LONGEST_APPROXIMANT):
        starts += candidates.periodic(periods, _FURTHER_STARTS // 3)
        starts += candidates.spirals(periods, k, _FURTHER_STARTS // 3)
    return starts


def _more_like(candidates: Candidates, state: State) -> list[State]:
    if state.k is None:
        return candidates.periodic(state.cell.periods, _FURTHER_STARTS)
    return candidates.spirals(state.cell.periods, state.k, _FURTHER_STARTS)
