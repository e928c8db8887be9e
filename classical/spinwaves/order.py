"""The order of one connected piece of a model, in the terms of the model's own cell."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from classical.spinwaves.domains import Domain, distinct_domains
from classical.spinwaves.magnet import Magnet
from classical.spinwaves.search import ground_state
from classical.spinwaves.search.candidates import Candidates
from classical.spinwaves.search.degeneracy import SAME_ENERGY
from classical.spinwaves.search.following import Trail
from classical.spinwaves.search.ground_state import GroundState
from spinmodel import Refusal
from spinmodel.arrays import Floats
from spinmodel.hamiltonian.pieces import Piece
from spinmodel.hamiltonian.space_symmetry import TOLERANCE, Net, SpaceOperation
from spinmodel.hamiltonian.sublattice import (
    cell_index,
    cells_of,
    common_denominator,
    period_lattice,
    wave_vectors_of,
)
from spinmodel.measurement.caveat import name_q

Size = tuple[int, int, int]

_MOST_OPERATIONS = 2000
_ROUGH_COUPLINGS, _ROUGH_SPECTRA = 2e-3, 0.03  # what three digits do to a symmetry
_SAME_SPECTRUM = 1e-5
_SAME_SELECTED_SPECTRUM = 2e-3  # the zero-point energy fixes a state less sharply
_NO_MOMENT = 1e-6
_SAME_PLACE = 1e-5


@dataclass(frozen=True, eq=False)
class Order:
    """A `piece`, its `ground` state, the `domains` of that state, and the `doubts` about them."""

    piece: Piece
    ground: GroundState
    domains: list[Domain]
    doubts: tuple[str, ...]

    @property
    def energy_per_site(self) -> float:
        magnet = self.ground.expansion.state.cell.magnet
        return self.ground.expansion.energy * magnet.scale / magnet.n_sites

    @property
    def moment(self) -> float:
        """The length of the longest dipole."""
        return float(np.linalg.norm(self.ground.expansion.dipoles, axis=2).max())

    def in_model_axes(self, q: Floats, domain: Domain) -> Floats:
        """Wave vectors (..., 3) of the state, as those of `domain` in the whole model's units."""
        return q @ np.linalg.inv(domain.matrix @ self.piece.basis).T

    def box(self, domain: Domain) -> list[int]:
        """The smallest cell along the model's axes that holds the state, in its turning frame."""
        waves = np.linalg.inv(self.ground.expansion.state.cell.periods).T[: self.piece.dimension]
        return [common_denominator(column) for column in self.in_model_axes(waves, domain).T]

    def ordering_vector(self, domain: Domain) -> Floats:
        """The strongest modulation of the dipoles; a spiral's is that of their turning part."""
        expansion = self.ground.expansion
        cell, k, dipoles = expansion.state.cell, expansion.state.k, expansion.dipoles
        if k is not None:
            axis = cell.magnet.spiral_axis
            first = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
            dipoles = dipoles @ (first + 1j * np.cross(axis, first))
        waves = wave_vectors_of(cell.periods)
        amplitudes = np.exp(-2j * np.pi * waves @ cell.cells.T) @ dipoles.reshape(len(waves), -1)
        sizes = np.linalg.norm(amplitudes, axis=1).round(6)
        if k is None:
            sizes[0] = _NO_MOMENT  # a uniform part counts only if there is no other
        q = waves[sizes.argmax()] + (0 if k is None else k)
        folded = [sign * q - np.ceil(np.round(sign * q, 9) - 0.5) for sign in (1, -1)]
        return np.array(max(self.in_model_axes(np.array(folded), domain).round(9).tolist())) + 0.0

    def single_domain(self, number: int, keep_orientation: bool) -> Domain:
        """One domain alone. If every direction is equivalent, its longest dipole is along z."""
        domain = replace(self.domains[number % len(self.domains)], share=1.0)
        state = self.ground.expansion.state
        is_free = len(state.cell.magnet.symmetry.axes) == 3 and state.k is None
        if keep_orientation or not is_free or self.moment < _NO_MOMENT:
            return domain
        upright = Rotation.align_vectors([0, 0, 1], self.direction(domain))[0].as_matrix()
        return replace(domain, rotation=upright @ domain.rotation)

    @property
    def longest_dipole(self) -> int:
        """The place of the first of the longest dipoles, among those of the magnetic cell."""
        return int(np.linalg.norm(self.ground.expansion.dipoles, axis=2).round(6).argmax())

    def direction(self, domain: Domain) -> Floats:
        """That dipole."""
        return domain.rotation @ self.ground.expansion.dipoles.reshape(-1, 3)[self.longest_dipole]


class Start(NamedTuple):
    """The user's `directions` (n_cells, n_sites, 3), for the model's sites at `positions`."""

    directions: Floats
    positions: Floats

    def at(self, places: Floats, cell: Size, origins: tuple[int, ...]) -> Floats:
        """Those at `places` (n, len(origins), 3). Of sites that coincide, the origin is meant."""
        steps = places[:, :, None] - self.positions
        misses = np.abs(steps - steps.round()).max(axis=3)
        misses[:, np.arange(len(origins)), list(origins)] -= _SAME_PLACE
        sites = misses.argmin(axis=2)
        cells = np.rint(places - self.positions[sites]).astype(int)
        return self.directions[cell_index(np.diag(cell), cells), sites]

    @property
    def has_distinct_places(self) -> bool:
        """Whether a place alone tells which site is meant."""
        steps = self.positions[:, None] - self.positions
        is_same = np.abs(steps - steps.round()).max(axis=2) < 10 * _SAME_PLACE
        return bool(is_same.sum() == len(self.positions))


def find_order(
    piece: Piece, magnet: Magnet, cell: Size | None, start: Start | None, trail: Trail
) -> Order:
    """The lowest state of `piece`: of any cell, of the model's `cell`, or near a `start`.

    A state that is followed from the `trail` takes the place of a search, and has no doubts.
    """
    operations = _operations(piece, TOLERANCE)
    kind = (piece.origins, piece.basis.round(6).tobytes())
    followed = trail.follow(kind, magnet)
    ground = followed or _searched(piece, Candidates(magnet, operations), cell, start)
    tolerance = _SAME_SELECTED_SPECTRUM if ground.degenerate else _SAME_SPECTRUM
    order = Order(
        piece,
        ground,
        distinct_domains(ground.expansion, operations, piece.site_classes, tolerance),
        (),
    )
    if followed:
        return order
    if cell is None:
        _require_ground_state(order)
    trail.add(kind, ground)
    doubts = [*_doubts(order, is_chosen=start is not None), *_symmetry_doubts(order, operations)]
    if cell is None and _is_long(order, ground_state.LONGEST_SURE_PERIOD):
        doubts.append(
            "the magnetic cell is long, and may only approximate an incommensurate order."
        )
    return replace(order, doubts=tuple(doubts))


def _searched(
    piece: Piece, candidates: Candidates, cell: Size | None, start: Start | None
) -> GroundState:
    if cell is None:
        return ground_state.lowest_state(candidates)
    waves = piece.basis.T / np.array(cell)[:, None] * (np.arange(3) < piece.dimension)
    periods = period_lattice(waves)
    if start is None:
        return ground_state.lowest_state_in(candidates, periods)
    own = np.array([site.position for site in piece.model.sites])
    places = (cells_of(periods)[:, None] + own) @ piece.basis
    return ground_state.state_near(candidates, periods, start.at(places, cell, piece.origins))


def _operations(piece: Piece, tolerance: float) -> list[SpaceOperation]:
    return list(itertools.islice(Net(piece.model, tolerance).operations(), _MOST_OPERATIONS))


def _is_long(order: Order, longest: int) -> bool:
    state = order.ground.expansion.state
    return state.k is None and ground_state.period(state) > longest


def _describe(order: Order) -> str:
    kind = "state" if order.ground.expansion.state.k is None else "spiral"
    return f"{kind} with the cell {','.join(map(str, order.box(order.domains[0])))}"


def _instability(order: Order) -> str:
    assert order.ground.unstable_at is not None
    q = order.in_model_axes(order.ground.unstable_at, order.domains[0])
    return (
        f"is unstable at q = {name_q([q.round(6)])}, where its spin waves have imaginary energies"
    )


def _require_ground_state(order: Order) -> None:
    if order.ground.unstable_at is not None:
        raise Refusal(
            f"the lowest state that was found, a {_describe(order)}, {_instability(order)}. Give "
            "a cell that holds this q with --option cell=a,b,c; if the order is incommensurate "
            "and no simple spiral, use gll-sc or ll-sc at a low temperature."
        )
    # A long modulation that slides at no cost is not locked to the lattice.
    slides = _is_long(order, ground_state.LONGEST_SURE_PERIOD) and order.ground.degenerate
    if slides or _is_long(order, ground_state.LONGEST_PERIOD):
        q = name_q([order.ordering_vector(order.domains[0])])
        raise Refusal(
            f"the order is incommensurate, near q = {q}, and no simple spiral about a conserved "
            f"axis. Its best approximation was a {_describe(order)}: accept that with --option "
            "cell=a,b,c, or use gll-sc or ll-sc at a low temperature."
        )


def _doubts(order: Order, is_chosen: bool) -> Iterator[str]:
    ground = order.ground
    magnet = ground.expansion.state.cell.magnet
    if ground.unstable_at is not None:
        yield (
            f"the {_describe(order)} {_instability(order)}. It is not the ground state; leave "
            "out `cell` and `start` to search for that."
        )
    elif ground.excess > 10 * SAME_ENERGY:
        yield (
            f"the {_describe(order)} is metastable: another is lower by "
            f"{ground.excess * magnet.scale / magnet.n_sites:.3g} per site. Leave out `cell` and "
            "`start` to search for the ground state."
        )
    if ground.degenerate:
        taken = "the state with the smallest cell and the least zero-point energy"
        yield (
            "the classical ground state has an accidental degeneracy, or a zero mode, that no "
            "symmetry explains, so linear spin waves are unreliable. This is the spectrum of "
            + (
                "the state that `start` led to."
                if is_chosen
                else f"{taken}; `start` gives another."
            )
        )
    if is_chosen and not ground_state.can_survey(magnet):
        yield (
            "the model's cell is too large for a search, so the state that `start` led to was "
            "compared with no other. It may be metastable."
        )
    if not ground.confirmed and not is_chosen:
        yield (
            "only one of many descents reached this energy, so there may be a lower state. Try "
            "your own with `cell` and `start`."
        )


def _symmetry_doubts(order: Order, operations: list[SpaceOperation]) -> Iterator[str]:
    if len(operations) == _MOST_OPERATIONS:
        yield f"only the first {_MOST_OPERATIONS} of the model's symmetries were averaged over."
        return
    rough = _operations(order.piece, _ROUGH_COUPLINGS)
    if len(rough) == len(operations):
        return
    exact_count, rough_count = (
        len(
            distinct_domains(
                order.ground.expansion, group, order.piece.site_classes, _ROUGH_SPECTRA
            )
        )
        for group in (operations, rough)
    )
    if rough_count > exact_count:
        yield (
            f"the couplings miss a symmetry by under {_ROUGH_COUPLINGS:.1%}, which favours some "
            "of its domains, and the others are left out. If it is meant to hold, write the "
            "couplings with six digits or more."
        )
