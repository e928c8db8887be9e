"""Biquadratic exchange between two classical units, as a coupling of their quadrupoles.

    (S . S')^2 = Q . Q' - S . S' / 2 + X X' / 3,      Q_n = S . B_n . S,      X = s (s + 1)

The five B_n are symmetric, traceless and orthonormal. In an SU(N) unit, <Q> is as free as <S>. In
a dipole's coherent state it is (1 - 1/2s) s . B . s. A bare dipole has (s . s')^2 as it stands.
"""

from typing import NamedTuple

import numpy as np

from classical.units import Unit
from spinmodel import Model, Refusal, Term
from spinmodel.arrays import Complexes, Floats
from spinmodel.hamiltonian.polynomials import harmonic, tensor_of
from spinmodel.hamiltonian.terms import BILINEAR, BIQUADRATIC

_STEVENS = np.array([tensor_of(harmonic(2, order)) for order in range(-2, 3)])
QUADRUPOLES = _STEVENS / np.linalg.norm(_STEVENS, axis=(1, 2), keepdims=True)
"""The matrices B_n, (5, 3, 3)."""


class PairEnergy(NamedTuple):
    """s . J . s' + K q . q' + constant, where q is <Q>, or s . B . s for a dipole."""

    J: Floats
    K: float = 0.0
    constant: float = 0.0


def pair_energy(term: Term, is_dipole: bool, is_bare: bool) -> PairEnergy:
    """The classical energy of a bilinear or biquadratic term whose sites are in different units."""
    if term.degrees == BILINEAR:
        return PairEnergy(term.tensor)
    K, spins = float(term.tensor[0, 0, 0, 0]), np.array(term.spins)
    if is_bare:
        return PairEnergy(np.zeros((3, 3)), K, K * float(np.prod(spins**2)) / 3)
    exchange, constant = -K / 2 * np.eye(3), K * float(np.prod(spins * (spins + 1))) / 3
    if is_dipole or spins.min() == 0.5:  # a spin 1/2 has no quadrupole, which this also says
        K *= float(np.prod(1 - 1 / (2 * spins)))
    return PairEnergy(exchange, K, constant)


def moment_operators(unit: Unit) -> Complexes:
    """S and then Q of each of the unit's sites, (n_sites, 8, N, N)."""
    S = unit.operators
    return np.concatenate(
        [S, np.einsum("nab,iakl,iblm->inkm", QUADRUPOLES, S, S, optimize=True)], 1
    )


def check_terms(model: Model, entangles: bool, engine: str) -> None:
    """Refuse a term between units that is neither bilinear nor biquadratic."""
    for term in model.pair_terms:
        is_in_unit = not any(term.offset) and any({*term.sites} <= {*unit} for unit in model.units)
        is_biquadratic = term.degrees == (2, 2) and np.allclose(
            term.tensor, term.tensor[0, 0, 0, 0] * BIQUADRATIC, atol=1e-12 * abs(term.tensor).max()
        )
        if not (term.degrees == BILINEAR or is_biquadratic or (entangles and is_in_unit)):
            raise Refusal(
                f"{engine} cannot treat a term of degrees {term.degrees} between two units; use ed."
            )
