"""The implicit midpoint rule of Dahlbom et al., Phys. Rev. B 106, 054423 (2022)."""

import numpy as np

from classical.dynamics.kernels.mean_field import Operators, expectations, mean_field_force
from spinmodel.arrays import Complexes, Floats
from spinmodel.simd.compiled import kernel

_TOLERANCE = 1e-12
_MOST_ITERATIONS = 100


@kernel(allocates=True)
def midpoint(ops: Operators, dt: float, steps: int, states: Complexes, frames: Floats) -> bool:
    """Z' = Z - i dt h(M) M with M = (Z + Z') / 2, for each of `states` (n_replicas, rows).

    Fills `frames` (n_frames, 3 n_sites, n_replicas); returns whether every iteration converged.
    """
    s, B = np.zeros(ops.n_moments), np.ones(ops.n_moments + 1)
    force, middle = np.zeros_like(states[0]), np.zeros_like(states[0])
    for replica in range(len(states)):
        Z = states[replica]
        for frame in range(len(frames)):
            for _ in range(steps):
                for row in range(len(Z)):
                    middle[row] = Z[row]
                for _ in range(_MOST_ITERATIONS):
                    mean_field_force(ops, middle, s, B, force)
                    moved = 0.0
                    for row in range(len(Z)):
                        change = Z[row] - 0.5j * dt * force[row] - middle[row]
                        moved = max(moved, abs(change.real), abs(change.imag))
                        middle[row] += change
                    if moved < _TOLERANCE:
                        break
                else:
                    return False
                for row in range(len(Z)):
                    Z[row] = 2 * middle[row] - Z[row]
            expectations(ops, Z, s)
            for row in range(frames.shape[1]):
                frames[frame, row, replica] = s[row]
    return True
