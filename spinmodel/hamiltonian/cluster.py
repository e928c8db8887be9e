"""A finite piece of a model: its sites, bonds, units and wave vectors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.errors import InputError
from spinmodel.hamiltonian.model import Model, Site

# 0.333333 is a third, but 0.333 is another wave vector.
_Q_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Cluster:
    """`size` cells of a model, with periodic or open boundaries.

    Cells are numbered in C order, so the first axis is the slowest. Site `b` of cell `c` has the
    index `c * len(model.sites) + b`. Nothing is built until it is asked for.
    """

    model: Model
    size: tuple[int, int, int]
    periodic: bool = True

    @property
    def n_cells(self) -> int:
        return math.prod(self.size)

    @property
    def n_sites(self) -> int:
        return self.n_cells * len(self.model.sites)

    def site(self, index: int) -> Site:
        """The model's site of which site `index` is a copy."""
        return self.model.sites[index % len(self.model.sites)]

    @cached_property
    def cells(self) -> Ints:
        """The coordinates of the cells, (n_cells, 3)."""
        return np.indices(self.size).reshape(3, -1).T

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
    def couplings(self) -> dict[tuple[int, int], Floats]:
        """J (3, 3) of S_i . J . S_j for each coupled pair i < j; bonds on one pair add up."""
        self.check_bonds()
        per_cell = len(self.model.sites)
        total: dict[tuple[int, int], Floats] = {}
        for bond in self.model.bonds:
            targets = self.cells + bond.offset
            kept = self.periodic | ((targets >= 0) & (targets < self.size)).all(axis=1)
            first = np.flatnonzero(kept) * per_cell + bond.i
            second = np.ravel_multi_index(targets[kept].T, self.size, "wrap") * per_cell + bond.j
            for i, j in zip(first.tolist(), np.asarray(second).tolist(), strict=True):
                pair, J = ((i, j), bond.J) if i < j else ((j, i), bond.J.T)
                total[pair] = total[pair] + J if pair in total else J
        return {pair: J for pair, J in sorted(total.items()) if J.any()}

    def phases(self, q: Floats) -> Complexes:
        """The coefficients of S_q: exp(+2 pi i q . r_i) / sqrt(N), (n_q, n_sites)."""
        return np.exp(2j * np.pi * (q @ self.positions.T)) / math.sqrt(self.n_sites)

    def check_bonds(self) -> None:
        """Refuse a periodic cluster so short that a bond returns to its own site."""
        for bond in self.model.bonds if self.periodic else ():
            if bond.i == bond.j and not np.mod(bond.offset, self.size).any():
                enough = [max(n, abs(d) + 1) for n, d in zip(self.size, bond.offset, strict=True)]
                raise InputError(
                    f"on a periodic cluster of size {_triple(self.size)}, the bond at offset "
                    f"{list(bond.offset)} lands on its own site {self.site(bond.i).name!r}. "
                    f"Use a size of at least {_triple(enough)}, or open boundaries."
                )

    def check_q(self, q: Floats) -> None:
        """Refuse a q (n_q, 3) that does not fit the boundaries.

        An axis with one cell and no bond across it is not periodic, so any q fits it.
        """
        wraps = self.periodic & ((np.array(self.size) > 1) | self.model.extended_axes)
        nearest = np.where(wraps, np.round(q * self.size) / self.size, q) + 0.0
        for index in np.flatnonzero((np.abs(q - nearest) > _Q_TOLERANCE).any(axis=1)):
            raise InputError(
                f"a periodic cluster of size {_triple(self.size)} has no q = {_triple(q[index])}; "
                f"the nearest that it has is {_triple(nearest[index])}. Use that q, another size "
                "or open boundaries."
            )


def _triple(values: object) -> str:
    return ",".join(f"{value:.7g}" for value in np.ravel(np.asarray(values)))
