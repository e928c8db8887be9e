"""The classical degrees of freedom: one coherent state Z per unit.

Both classical limits have the same energy,

    E = sum_units w <H_unit> + sum_pairs s_i . J . s_j + sum_sites s_i . A . s_i,  s_i = w <S_i>.

For SU(N), a unit is an entangled unit of the model, w = 1 and A = 0. A dipole of length s is a
two-level unit with w = 2s, whose anisotropy A stays quadratic.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from spinmodel import Cluster, Model, Refusal
from spinmodel.arrays import Complexes, Floats
from spinmodel.hamiltonian.operators import product_spins

Anisotropy = Annotated[
    Literal["renormalised", "bare"],
    Field(description="whether a dipole's quadratic anisotropy carries the factor 1 - 1/(2s)"),
]


@dataclass(frozen=True, eq=False)
class Unit:
    """One unit of the model's cell.

    `sites` index the model's sites, and `spins` are their representations. `hamiltonian` is
    (N, N), `operators` (n_sites, 3, N, N), `quanta` is w and `anisotropy` (3, 3) is A.
    """

    sites: tuple[int, ...]
    spins: tuple[float, ...]
    hamiltonian: Complexes
    operators: Complexes
    quanta: float
    anisotropy: Floats

    @property
    def levels(self) -> int:
        return len(self.hamiltonian)

    @property
    def casimir_ratio(self) -> float:
        """The quantum Casimir over the classical one: N + 1 for SU(N), 1 + 1/s for a dipole."""
        return 1 + self.levels / self.quanta


def entangled_units(cluster: Cluster) -> list[Unit]:
    """The SU(N) units of a cell, each with every bond of the cluster that lies inside it."""
    units = []
    for sites in cluster.model.units:
        spins = tuple(cluster.site(i).spin for i in sites)
        H = cluster.local_hamiltonian(sites)
        units.append(Unit(sites, spins, H, product_spins(spins), 1.0, np.zeros((3, 3))))
    return units


def dipole_units(model: Model, anisotropy: Anisotropy) -> list[Unit]:
    """One dipole per site.

    A coherent state has <S.A.S> = (1 - 1/2s) s.A.s + (s/2) tr A, which "renormalised" follows;
    "bare" is the large-s limit s.A.s. On a spin 1/2 the term is a constant either way.
    """
    operators = product_spins([0.5])
    units = []
    for index, site in enumerate(model.sites):
        H = np.tensordot(model.site_tensor(index, 1), operators[0], 1)
        A = model.site_tensor(index, 2)
        if anisotropy == "renormalised" or site.spin == 0.5:
            H, A = H + np.trace(A) / 4 * np.eye(2), (1 - 1 / (2 * site.spin)) * A
        units.append(Unit((index,), (0.5,), H, operators, 2 * site.spin, A))
    return units


def unit_levels(model: Model) -> list[int]:
    """N of each entangled unit, without building it."""
    return [math.prod(model.sites[i].levels for i in unit) for unit in model.units]


def check_terms(model: Model, entangles: bool, engine: str) -> None:
    """Refuse a term that is not bilinear, unless it lies within an SU(N) unit."""
    for term in model.terms:
        is_in_unit = not any(term.offset) and any({*term.sites} <= {*unit} for unit in model.units)
        if sum(term.degrees) > 2 and not (entangles and is_in_unit):
            raise Refusal(f"{engine} cannot treat a term of degrees {term.degrees}; use ed.")


def check_levels(model: Model, most: int, engine: str, dipole_engine: str) -> None:
    """Refuse a unit with more than `most` levels."""
    if (levels := max(unit_levels(model))) > most:
        raise Refusal(
            f"{engine} takes units of up to {most} levels, and this model has one of {levels:,}. "
            f"Split it in `entangled`, or use {dipole_engine}, which treats each spin as a dipole."
        )
