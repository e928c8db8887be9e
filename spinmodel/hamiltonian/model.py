"""A spin model with every parameter resolved to numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spinmodel.arrays import Floats

Offset = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class Site:
    """A spin of the cell. `position` (3,) is fractional; `anisotropy` (3, 3) is symmetric."""

    name: str
    position: Floats
    spin: float
    anisotropy: Floats

    @property
    def levels(self) -> int:
        return round(2 * self.spin) + 1

    @property
    def active_anisotropy(self) -> Floats:
        """The part of `anisotropy` that is not a constant: traceless, and zero on a spin 1/2."""
        traceless = self.anisotropy - np.trace(self.anisotropy) / 3 * np.eye(3)
        is_rounding = np.abs(traceless).max() <= 1e-12 * np.abs(self.anisotropy).max()
        return np.zeros((3, 3)) if self.spin == 0.5 or is_rounding else traceless


@dataclass(frozen=True, eq=False)
class Bond:
    """S_i . J . S_j, from site i of a cell to site j of the cell `offset` away.

    `J` (3, 3) includes the Dzyaloshinskii-Moriya term as its antisymmetric part.
    """

    i: int
    j: int
    offset: Offset
    J: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """H = sum_bonds S_i . J . S_j + sum_i S_i . A_i . S_i - sum_i field . S_i.

    Made by `load_model`. `units` partitions the sites of a cell into entangled units, and
    `definition` is the model file's contents, from which `load_model` rebuilds the model.
    """

    name: str
    lattice: Floats
    energy_unit: str | None
    field: Floats
    sites: tuple[Site, ...]
    bonds: tuple[Bond, ...]
    units: tuple[tuple[int, ...], ...]
    parameters: Mapping[str, float]
    definition: Mapping[str, Any]

    def __repr__(self) -> str:
        parameters = "".join(f", {name}={value:g}" for name, value in self.parameters.items())
        return f"Model({self.name!r}, {len(self.sites)} sites{parameters})"

    def physics(self) -> dict[str, Any]:
        """Everything that a spectrum depends on, as JSON data: the numbers without the names."""
        return {
            "field": self.field.tolist(),
            "sites": [[s.position.tolist(), s.spin, s.anisotropy.tolist()] for s in self.sites],
            "bonds": [[b.i, b.j, list(b.offset), b.J.tolist()] for b in self.bonds],
            "units": [list(unit) for unit in self.units],
        }

    @property
    def extended_axes(self) -> tuple[bool, ...]:
        """For each lattice vector, whether any bond reaches another cell along it."""
        return tuple(any(bond.offset[axis] for bond in self.bonds) for axis in range(3))

    @property
    def flip_energy(self) -> float:
        """The model's energy scale: a bound on the cost of changing one spin's m by one."""
        cost = np.array(
            [(2 * s.spin - 1) * np.ptp(np.linalg.eigvalsh(s.anisotropy)) for s in self.sites]
        )
        for bond in self.bonds:
            reach = np.linalg.norm(bond.J, 2) * (self.sites[bond.i].spin + self.sites[bond.j].spin)
            cost[bond.i] += reach
            cost[bond.j] += reach
        return float(cost.max() + np.linalg.norm(self.field))
