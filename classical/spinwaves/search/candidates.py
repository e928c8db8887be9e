"""The states from which the search for the ground state starts."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from classical.spinwaves.fourier import FourierMatrix
from classical.spinwaves.magnet import Magnet, MagneticCell, State
from classical.units import dipole_units
from spinmodel.arrays import Floats, Ints
from spinmodel.hamiltonian.space_symmetry import SpaceOperation
from spinmodel.hamiltonian.sublattice import hermite, period_lattice, sublattices, wave_vectors_of

MOST_BOSONS = 600
LONGEST_APPROXIMANT = 64

# By the lattice's dimension: every cell of up to this many primitive ones is tried.
_EVERY_CELL_UP_TO = {0: 1, 1: 16, 2: 12, 3: 8}
_LONGEST_EDGE, _LARGEST_BOX = 4, 18  # and so are the cells along the axes, within these bounds
_MOST_LEVELS = 30_000  # over all those cells together
_FEWEST_STARTS, _STARTS_IN_ONE_CELL = 3, 16
_SPIRAL_STARTS = 24  # per dimension, in the primitive cell; a quarter as many in a doubled one
_NOISE = 0.05  # keeps a start off any saddle point


class Candidates:
    """Starting states for `magnet`, from a fixed stream of random numbers."""

    def __init__(self, magnet: Magnet, operations: Sequence[SpaceOperation]) -> None:
        self.magnet = magnet
        self.most_cells = max(1, MOST_BOSONS // magnet.n_bosons)
        self._rotations = np.unique([operation.matrix for operation in operations], axis=0)
        self._rng = np.random.default_rng(0)

    @cached_property
    def _exchange(self) -> FourierMatrix:
        model, scale = self.magnet.model, self.magnet.scale
        return Magnet(model, dipole_units(model, "renormalised"), scale).exchange_matrix()

    @cached_property
    def best_q(self) -> Floats:
        """Where the lowest mode of the exchange matrix J(q) is lowest."""
        return self._exchange.low_points(np.eye(3, dtype=int))[0][0]

    def survey(self) -> list[State]:
        """Periodic states in small cells and in long ones that suit `best_q`, and spirals."""
        cells = {p.tobytes(): p for p in [*self._small_cells(), *self._approximants()]}
        starts = [state for periods in cells.values() for state in self.periodic(periods)]
        count = _SPIRAL_STARTS * self.magnet.dimension
        starts += self.spirals(np.eye(3, dtype=int), self.best_q, count)
        if self.most_cells >= 2:
            for periods in self._distinct(sublattices(2, self.magnet.dimension)):
                starts += self.spirals(periods, self.best_q, count // 4)
        return starts

    def periodic(self, periods: Ints, count: int | None = None) -> list[State]:
        """The lowest wave of J(q) that fits this cell, and random states."""
        cell = MagneticCell(self.magnet, periods)
        count = count or max(_FEWEST_STARTS, _STARTS_IN_ONE_CELL // len(cell.cells))
        return [self._wave(cell), *(State(cell, self._random(cell)) for _ in range(count - 1))]

    def spirals(self, periods: Ints, likely: Floats, count: int) -> list[State]:
        """Random states, with k random or +-`likely`; none unless a spin axis is conserved."""
        if not self.magnet.spiral_axis.any():
            return []
        cell = MagneticCell(self.magnet, periods)
        k = self._rng.random((count, 3)) * (np.arange(3) < self.magnet.dimension)
        k[0::6], k[1::6] = likely, -likely
        return [State(cell, self._random(cell), start) for start in k]

    def _random(self, cell: MagneticCell) -> np.ndarray:
        real, imaginary = self._rng.normal(size=(2, len(cell.cells), self.magnet.n_levels))
        return self.magnet.normalised(real + 1j * imaginary)

    def _wave(self, cell: MagneticCell) -> State:
        allowed = wave_vectors_of(cell.periods)
        q = allowed[self._exchange.lowest(allowed).argmin()]
        values, vectors = np.linalg.eigh(self._exchange.at(q[None])[0])
        lowest = vectors[:, values < values[0] + 1e-6]
        real, imaginary = self._rng.normal(size=(2, lowest.shape[1]))
        mode = (lowest @ (real + 1j * imaginary)).reshape(-1, 3)
        directions = (np.exp(2j * np.pi * cell.cells @ q)[:, None, None] * mode).real
        Z = self.magnet.pointing(directions) + _NOISE * self._random(cell)
        return State(cell, self.magnet.normalised(Z))

    def _small_cells(self) -> list[Ints]:
        """By increasing size, as far as the magnet's own size allows."""
        dimension = self.magnet.dimension
        edges = [range(1, _LONGEST_EDGE + 1) if axis < dimension else [1] for axis in range(3)]
        boxes = list(itertools.product(*edges))
        found: list[Ints] = []
        levels = 0
        for index in range(1, min(_LARGEST_BOX, self.most_cells) + 1):
            cells = []
            if index <= _EVERY_CELL_UP_TO[dimension]:
                cells = self._distinct(sublattices(index, dimension))
                levels += len(cells) * index * self.magnet.n_levels
            if not cells or levels > _MOST_LEVELS:
                cells = self._distinct(np.diag(box) for box in boxes if math.prod(box) == index)
            found += cells
        return found

    def _distinct(self, lattices: Iterator[Ints]) -> list[Ints]:
        """One of each set of cells that the magnet's symmetry makes equivalent."""
        distinct, seen = [], set()
        for periods in lattices:
            if periods.tobytes() not in seen:
                distinct.append(periods)
                seen |= {hermite(periods @ matrix).tobytes() for matrix in self._rotations}
        return distinct

    def _approximants(self) -> Iterator[Ints]:
        """Ever longer cells, each of which holds a q with a lower J(q) than those before it."""
        lengths = np.arange(1, min(LONGEST_APPROXIMANT, self.most_cells) + 1)[:, None]
        fractions = np.rint(lengths * self.best_q) / lengths
        record = np.inf
        for q, value in zip(fractions, self._exchange.lowest(fractions), strict=True):
            if value < record - 1e-9:
                record = value
                yield period_lattice(q[None])
