"""The Langevin dynamics of Dahlbom et al., Phys. Rev. B 106, 235154 (2022)."""

import numpy as np

from classical.dynamics.kernels.mean_field import Operators, mean_field_force
from spinmodel.arrays import Complexes, Floats
from spinmodel.simd.compiled import inline, kernel


@inline
def _project(ops: Operators, Z: Complexes, vector: Complexes) -> None:
    """Remove from each unit's part of `vector` its component along Z."""
    for unit in range(len(ops.starts) - 1):
        overlap = 0j
        for row in range(ops.starts[unit], ops.starts[unit + 1]):
            overlap += Z[row].conjugate() * vector[row]
        for row in range(ops.starts[unit], ops.starts[unit + 1]):
            vector[row] -= overlap * Z[row]


@inline
def _normalise(ops: Operators, Z: Complexes) -> None:
    for unit in range(len(ops.starts) - 1):
        norm = 0.0
        for row in range(ops.starts[unit], ops.starts[unit + 1]):
            norm += Z[row].real ** 2 + Z[row].imag ** 2
        for row in range(ops.starts[unit], ops.starts[unit + 1]):
            Z[row] *= norm**-0.5


@kernel(allocates=True)
def langevin(
    ops: Operators,
    kT: Floats,
    damping: float,
    dt: float,
    steps: int,
    states: Complexes,
    rng: np.random.Generator,
) -> None:
    """Heun steps of dZ = P [-(i + damping) h Z dt + noise], with P the projector normal to Z.

    The noise has the variance damping kT[row] dt in each of its real and imaginary parts.
    """
    s, B = np.zeros(ops.n_moments), np.ones(ops.n_moments + 1)
    noise, trial = np.zeros_like(states[0]), np.zeros_like(states[0])
    first, second = np.zeros_like(states[0]), np.zeros_like(states[0])
    for replica in range(len(states)):
        Z = states[replica]
        for _ in range(steps):
            mean_field_force(ops, Z, s, B, first)
            for row in range(len(Z)):
                kick = complex(rng.standard_normal(), rng.standard_normal())
                noise[row] = (damping * kT[row] * dt) ** 0.5 * kick
                first[row] = noise[row] - (1j + damping) * dt * first[row]
            _project(ops, Z, first)
            for row in range(len(Z)):
                trial[row] = Z[row] + first[row]
            _normalise(ops, trial)
            mean_field_force(ops, trial, s, B, second)
            for row in range(len(Z)):
                second[row] = noise[row] - (1j + damping) * dt * second[row]
            _project(ops, trial, second)
            for row in range(len(Z)):
                Z[row] += (first[row] + second[row]) / 2
            _normalise(ops, Z)
