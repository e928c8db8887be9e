"""A finite piece of a model: its sites, bonds, units and wave vectors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.errors import InputError
from spinmodel.hamiltonian.model import Model, Site
from spinmodel.hamiltonian.operators import embedded
from spinmodel.hamiltonian.shape import Shape
from spinmodel.hamiltonian.terms import BILINEAR, Degrees, Term

# 0.333333 is a third, but 0.333 is another wave vector.
_Q_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Cluster:
    """`size` cells of a model, with periodic or open boundaries.

    A box's cells are numbered in C order, so the first axis is the slowest. Site `b` of cell `c`
    has the index `c * len(model.sites) + b`. Nothing is built until it is asked for.
    """

    model: Model
    size: Shape
    periodic: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", Shape.of(self.size))
        if self.size.is_tilted and not self.periodic:
            raise InputError(
                f"the size {self.size} is tilted, which only a periodic cluster can be. Drop "
                "--open, or give a number of cells along each lattice vector."
            )

    @property
    def n_cells(self) -> int:
        return self.size.n_cells

    @cached_property
    def n_sites(self) -> int:
        return self.n_cells * len(self.model.sites)

    def site(self, index: int) -> Site:
        """The model's site of which site `index` is a copy."""
        return self.model.sites[index % len(self.model.sites)]

    @cached_property
    def cells(self) -> Ints:
        """The coordinates of the cells, (n_cells, 3)."""
        return self.size.cells()

    @cached_property
    def positions(self) -> Floats:
        """r_i = cell + position, fractional, (n_sites, 3)."""
        basis = np.array([site.position for site in self.model.sites])
        return (self.cells[:, None] + basis).reshape(-1, 3)

    @cached_property
    def units(self) -> tuple[tuple[int, ...], ...]:
        """The sites of each entangled unit, cell by cell."""
        starts = range(0, self.n_sites, len(self.model.sites))
        return tuple(tuple(s + b for b in unit) for s in starts for unit in self.model.units)

    @cached_property
    def pair_tensors(self) -> dict[Degrees, dict[tuple[int, int], Floats]]:
        """For each kind of term, its tensor on each pair i < j; bonds on one pair add up."""
        self.check_bonds()
        totals: dict[Degrees, dict[tuple[int, int], Floats]] = {BILINEAR: {}}
        for forwards in self.model.pair_terms:
            backwards = forwards.reversed()
            for i, j in self.pairs_of(forwards):
                pair, term = ((i, j), forwards) if i < j else ((j, i), backwards)
                total = totals.setdefault(term.degrees, {})
                total[pair] = total[pair] + term.tensor if pair in total else term.tensor
        return {
            degrees: {pair: tensor for pair, tensor in sorted(total.items()) if tensor.any()}
            for degrees, total in totals.items()
        }

    @property
    def couplings(self) -> dict[tuple[int, int], Floats]:
        """J (3, 3) of S_i . J . S_j for each coupled pair i < j: the bilinear terms alone."""
        return self.pair_tensors[BILINEAR]

    @cached_property
    def terms(self) -> list[Term]:
        """Every term of H, with the cluster's indices of its sites."""
        on_sites = [term for site in range(self.n_sites) for term in self._site_terms(site)]
        return on_sites + self.pair_terms

    @property
    def pair_terms(self) -> list[Term]:
        """Those on two sites."""
        kinds = self.pair_tensors.items()
        return [self._pair_term(pair, degrees) for degrees, tensors in kinds for pair in tensors]

    def local_hamiltonian(self, sites: Sequence[int]) -> Complexes:
        """The terms that act on `sites` alone, (N, N); the first site's index is the slowest."""
        terms = [term for site in sites for term in self._site_terms(site)]
        for degrees, tensors in self.pair_tensors.items():
            pairs = [(i, j) for i in sites for j in sites if (i, j) in tensors]
            terms += [self._pair_term(pair, degrees) for pair in pairs]
        levels = [self.site(index).levels for index in sites]
        H = np.zeros((math.prod(levels),) * 2, complex)
        for term in terms:
            H += embedded(term.matrix(), [sites.index(site) for site in term.sites], levels)
        return H

    def _site_terms(self, index: int) -> list[Term]:
        in_cell = self.model.site_terms(index % len(self.model.sites))
        return [replace(term, sites=(index,)) for term in in_cell]

    def _pair_term(self, pair: tuple[int, int], degrees: Degrees) -> Term:
        spins = tuple(self.site(index).spin for index in pair)
        return Term(pair, spins, degrees, self.pair_tensors[degrees][pair])

    def pairs_of(self, term: Term) -> list[tuple[int, int]]:
        """The sites of each copy of a term of the model that the boundaries keep."""
        per_cell, targets = len(self.model.sites), self.cells + term.offset
        kept = self.periodic | ((targets >= 0) & (targets < self.size.periods)).all(axis=1)
        target_cells = self.size.cell_index(targets[kept])
        first = np.flatnonzero(kept) * per_cell + term.sites[0]
        second = target_cells * per_cell + term.sites[1]
        return list(zip(first.tolist(), second.tolist(), strict=True))

    def phases(self, q: Floats) -> Complexes:
        """The coefficients of S_q: exp(+2 pi i q . r_i) / sqrt(N), (n_q, n_sites)."""
        return np.exp(2j * np.pi * (q @ self.positions.T)) / math.sqrt(self.n_sites)

    def check_bonds(self) -> None:
        """Refuse a periodic cluster so short that a bond returns to its own site."""
        if not self.periodic:
            return
        for i, j, offset in self.model.links:
            if i == j and self.size.cell_index(offset) == 0:
                enough = np.maximum(np.abs(self.size.edges).max(axis=0), np.abs(offset) + 1)
                raise InputError(
                    f"on a periodic cluster of size {self.size}, the bond at offset "
                    f"{list(offset)} lands on its own site {self.site(i).name!r}. "
                    f"Use a size of at least {_triple(enough)}, or open boundaries."
                )

    @property
    def wraps(self) -> NDArray[np.bool_]:
        """Which axes are periodic. One with a single cell and no bond across it is not."""
        return self.periodic & (self.size.spans | self.model.extended_axes)

    def nearest_q(self, q: Floats) -> Floats:
        """The wave vectors that fit the boundaries, and lie nearest to `q` (n_q, 3)."""
        return np.where(self.wraps, self.size.nearest_q(q), q) + 0.0

    def is_off_grid(self, q: Floats) -> NDArray[np.bool_]:
        """Whether each component of `q` fails to fit the boundaries."""
        return np.abs(q - self.nearest_q(q)) > _Q_TOLERANCE

    def check_q(self, q: Floats) -> None:
        """Refuse a q (n_q, 3) that does not fit the boundaries."""
        misfits = q[self.is_off_grid(q).any(axis=1)]
        if len(misfits):
            misfit = misfits[0]
            raise InputError(
                f"a periodic cluster of size {self.size} has no q = {_triple(misfit)}; "
                f"the nearest that it has is {_triple(self.nearest_q(misfit))}. Use that q, "
                "another size or open boundaries, or interpolate with --off-grid."
            )


def _triple(values: object) -> str:
    return ",".join(f"{value:.7g}" for value in np.ravel(np.asarray(values)))
