"""The lowest state of a charge sector by one-site sweeps: cheap at a small bond dimension."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from references.dmrg.chain import Chain
from references.dmrg.ground.level import DISCARDED_WEIGHT, SETTLED, Solution
from references.dmrg.tensors.krylov_solvers import lowest_state
from references.dmrg.tensors.mpo import matrix_element, variance
from references.dmrg.tensors.mps import MPS, Tensor, canonical, fused, overlap
from references.dmrg.tensors.sweeper import Sweeper
from references.lanczos import LinearMap

_BOND_DIMENSION = 16
_ENRICHMENTS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # one for each sweep
_STILL = 1e-4  # the energy gained by a sweep that ends them; the search allows for far more
_HOPELESS = 0.01  # so does one that gains less than this share of the way down to a rival
_STEPS = 6
_MOST_POLISHED = 64  # above this bond dimension, TeNPy's block-sparse sweeps are faster
_POLISHING_SWEEPS, _POLISHING_ENRICHMENT = 4, 1e-4
_VARIANCE_PER_WEIGHT = 10  # the squared energy of what truncation discards, with room to spare
_VARIANCE_ROUNDING = 1e-14  # for each block
_PENALTY = 2.0  # the energy added to a state that is to be avoided
_AVOIDED_SHARE = 1e-3  # of each basis, so that another mixture of the same parts is in reach


class RoughState(NamedTuple):
    """A right-canonical state and its energy, with the penalty for any overlap to be avoided."""

    state: MPS
    energy: float


def rough_state(
    chain: Chain, start: MPS, avoid: Sequence[MPS] = (), rival: float = math.inf
) -> RoughState:
    """One-site DMRG from the right-canonical `start`, whose charge it keeps.

    `rival` is the lowest energy that is known from elsewhere.
    """
    sweeper = Sweeper(chain.mpo, start, avoid, chain.dtype, _AVOIDED_SHARE)
    for enrichment in _ENRICHMENTS:
        before = sweeper.energy
        sweeper.sweep(_lowest, _BOND_DIMENSION, enrichment)
        still = max(_STILL, _HOPELESS * (sweeper.energy - rival))
        if enrichment < _ENRICHMENTS[0] and abs(sweeper.energy - before) < still:
            break
    state = sweeper.state
    penalty = _PENALTY * sum(abs(overlap(other, state)) ** 2 for other in avoid)
    return RoughState(state, matrix_element(state, chain.mpo, state).real + penalty)


def polished(chain: Chain, start: MPS, bond_dimension: int) -> Solution:
    """`start` swept further. It is `settled` if that makes it an eigenstate: the energy stands
    still, and its variance is no more than a negligible truncation explains."""
    most, sweeper = (
        min(bond_dimension, _MOST_POLISHED),
        Sweeper(chain.mpo, start, (), chain.dtype, 0.0),
    )
    for _ in range(_POLISHING_SWEEPS):
        before = sweeper.energy
        discarded = sweeper.sweep(_lowest, most, _POLISHING_ENRICHMENT, DISCARDED_WEIGHT / 10)
        is_still, fits = abs(sweeper.energy - before) < SETTLED, discarded < 2 * DISCARDED_WEIGHT
        if is_still or not fits:
            break
    state = sweeper.state
    allowed = len(chain.blocks) * (_VARIANCE_ROUNDING + _VARIANCE_PER_WEIGHT * discarded)
    settled = is_still and fits and variance(state, chain.mpo) < allowed
    return Solution(state, matrix_element(state, chain.mpo, state).real, discarded, settled)


def _lowest(H: LinearMap, guess: Tensor, avoid: list[Tensor]) -> Tensor:
    def penalised(x: Tensor) -> Tensor:
        return sum((_PENALTY * np.vdot(other, x) * other for other in avoid), H(x))

    return lowest_state(penalised, guess, _STEPS)


def random_state(chain: Chain, charge: int | None, seed: int = 0) -> MPS:
    """A state with its charge spread evenly, and with no other symmetry to be trapped in.

    With `charge` None it carries no charges, and sweeps are free to choose one.
    """
    charges = [np.zeros_like(local) if charge is None else local for local in chain.charges]
    total = charge or 0
    rng = np.random.default_rng(seed)
    room = np.cumsum([0, *(local.max() for local in charges)])
    bonds = []
    for left in room:
        near = round(total * left / max(room[-1], 1)) + np.array([-1, 0, 0, 1])
        bonds.append(near.clip(max(0, total - (room[-1] - left)), min(total, left)))
    bonds[0], bonds[-1] = bonds[0][:1], bonds[-1][:1]
    tensors, carry = [], np.ones((1, 1))
    for n, local in enumerate(charges):
        allowed = fused(bonds[n], local)[:, None] == bonds[n + 1]
        tensor = (rng.normal(size=allowed.shape) * allowed).reshape(len(bonds[n]), len(local), -1)
        carry = np.einsum("ab,asc,bsd->cd", carry, tensor, tensor)
        tensors.append(tensor / np.sqrt(carry.trace()))
        carry /= carry.trace()
    return canonical(MPS(tensors, bonds, charges)).state
