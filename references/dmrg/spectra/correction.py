"""One correction vector, x(z) = (z - H + E_0)^-1 |ket>, by sweeping over its sites."""

from typing import NamedTuple

import numpy as np

from references.dmrg.tensors.krylov_solvers import solve_shifted
from references.dmrg.tensors.mpo import MPO
from references.dmrg.tensors.mps import MPS, Tensor, canonical, overlap
from references.dmrg.tensors.sweeper import Sweeper
from references.lanczos import LinearMap

_MOST_SWEEPS = 6
_MOST_STEPS = 400  # a local solution that is cut short derails the sweeps
_RESIDUAL = 3e-4  # of a local solution, relative to the ket
_CONVERGED = 1e-3  # one minus the fidelity, across an update or a sweep
_CROWDED = 40  # steps per update that show a dense spectrum
_KET_SHARE = 1e-2
_ENRICHMENT = 1e-4


class ShiftedSolution(NamedTuple):
    """x(z), normalised, and the largest weight that a bond leaves out."""

    state: MPS
    z: complex
    discarded: float


def correction_vector(
    H: MPO, z: complex, ket: MPS, guess: MPS, bond_dimension: int, may_widen: bool
) -> ShiftedSolution:
    """Solve (z - H) x = ket one site at a time, in single precision, starting from `guess`.

    In a continuum of several particles, x may not fit the bond dimension. If `may_widen`, Im z is
    then doubled after each sweep that was laborious.
    """
    changes: list[float] = []
    steps: list[int] = []

    def solve(apply: LinearMap, x: Tensor, kets: list[Tensor]) -> Tensor:
        tolerance = _RESIDUAL * float(np.linalg.norm(kets[0]))
        better, taken = solve_shifted(apply, z, kets[0], x, tolerance, _MOST_STEPS)
        steps.append(taken)
        norms = float(np.linalg.norm(x) * np.linalg.norm(better))
        changes.append(1 - abs(np.vdot(x, better) / norms) ** 2 if norms else 1.0)
        return better

    sweeper, state = Sweeper(H, guess, [ket], np.complex64, _KET_SHARE), guess
    for _ in range(_MOST_SWEEPS):
        changes.clear()
        steps.clear()
        discarded = sweeper.sweep(solve, bond_dimension, _ENRICHMENT)
        previous, state = state, sweeper.state
        # On resonance a sweep can go far and return to its start, so each update counts as well.
        changes.append(1 - abs(overlap(previous, state)) ** 2)
        if max(changes) < _CONVERGED + len(H) * discarded:
            break
        if may_widen and state.bond_dimension == bond_dimension and np.mean(steps) > _CROWDED:
            z += 1j * z.imag
    # One-site updates cut nothing of x. The least weight on a full bond stands for what it lacks.
    least = [s.min() ** 2 for s in canonical(state).schmidt if len(s) == bond_dimension]
    return ShiftedSolution(state, z, max([discarded, *least]))
