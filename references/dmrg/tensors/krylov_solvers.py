"""The lowest state of one site's problem, and the solution of a shifted one, by Lanczos."""

import numpy as np
from scipy.linalg import solve_banded

from references.dmrg.tensors.mps import Tensor
from references.lanczos import LinearMap, lanczos


def lowest_state(apply: LinearMap, guess: Tensor, most: int) -> Tensor:
    """The lowest Ritz vector after at most `most` steps from `guess`."""
    vectors, alphas, betas = [], [], []
    for vector, alpha, beta in lanczos(apply, guess):
        vectors.append(vector.ravel())
        alphas.append(alpha)
        betas.append(beta)
        if len(vectors) == most or beta < 1e-7:
            break
    _, U = np.linalg.eigh(np.diag(alphas) + np.diag(betas[:-1], -1))
    return (U[:, 0] @ np.array(vectors)).reshape(guess.shape)


def solve_shifted(
    apply: LinearMap, z: complex, target: Tensor, guess: Tensor, tolerance: float, most: int
) -> tuple[Tensor, int]:
    """x with (z - H) x = target, by improving the best multiple of `guess`; and the steps taken.

    It stops when the residual has fallen tenfold or below `tolerance`, or after `most` steps.
    """
    image = z * guess - apply(guess)
    factor = np.vdot(guess, target) / (np.vdot(guess, image) or 1)
    guess, residual = factor * guess, target - factor * image
    size = float(np.linalg.norm(residual))
    if size <= tolerance:
        return guess, 0
    vectors, alphas, betas = [], [], [0.0]
    remaining, pivot = size, 1 + 0j
    for vector, alpha, beta in lanczos(apply, residual):
        pivot = z - alpha - betas[-1] ** 2 / pivot
        remaining *= beta / abs(pivot)
        vectors.append(vector)
        alphas.append(alpha)
        betas.append(beta)
        if remaining < max(tolerance, size / 10) or len(vectors) == most:
            break
    bands = np.array([betas[:-1], np.subtract(alphas, z), betas[1:]])
    amounts = solve_banded((1, 1), bands, -size * np.eye(1, len(alphas), dtype=complex)[0])
    return guess + np.tensordot(amounts.astype(guess.dtype), vectors, 1), len(vectors)
