"""The XX ring, whose Szz is that of free fermions at any size."""

import numpy as np

from spinmodel import Problem, load_model


def xx_ring(n):
    bond = {"sites": ["a", "a"], "offset": [1, 0, 0], "J": [1, 1, 0]}
    model = load_model(
        {"sites": [{"name": "a", "position": [0, 0, 0], "spin": 0.5}], "bonds": [bond]}
    )
    return Problem.of(
        model, n, kT=1, q=[[m / n, 0, 0] for m in range(1, n // 2 + 1)], omega="-3:3:601"
    )


def free_fermions(problem):
    """Szz of the XX ring. An even number of fermions is antiperiodic, and an odd one periodic."""
    n, values, Z = problem.size[0], 0, 0
    for twist, parity in ((0.5, 1), (0, -1)):
        energy = np.cos(2 * np.pi * (np.arange(n) + twist) / n)
        for sign, factor in ((1, 1), (-1, parity)):
            x = sign * np.exp(-energy / problem.kT[0])
            Z += factor * np.prod(1 + x)
            curves = np.zeros(problem.shape[1:])
            for row, m in enumerate(np.rint(problem.q[:, 0] * n).astype(int)):
                for k in range(n):
                    weight = x[k] * np.prod(np.delete(1 + x, [k, (k + m) % n]))
                    detuning = problem.omega - energy[(k + m) % n] + energy[k]
                    curves[row] += weight * problem.eta / np.pi / (detuning**2 + problem.eta**2)
            values += factor * curves
    return values / Z / n
