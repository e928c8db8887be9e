"""The Lanczos recursion, and the two solvers built on it."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import solve_banded

from references.dmrg.tensors.mps import Tensor

Operator = Callable[[Tensor], Tensor]


def lanczos(apply: Operator, start: Tensor) -> Iterator[tuple[Tensor, float, float]]:
    """(v_k, alpha_k, beta_k) of H v_k = beta_(k-1) v_(k-1) + alpha_k v_k + beta_k v_(k+1).

    It ends when the Krylov space is exhausted. Nothing is reorthogonalised: f(H) v_0 = V f(T) e_0
    holds to rounding error even after the vectors have lost their orthogonality.
    """
    vector, previous, beta = start / np.linalg.norm(start), start, 0.0
    exhausted = 10 * np.finfo(start.dtype).eps
    while True:
        following = apply(vector)
        alpha = float(np.vdot(vector, following).real)
        following -= alpha * vector
        following -= beta * previous
        beta = float(np.sqrt(np.vdot(following, following).real))
        yield vector, alpha, beta
        if beta < exhausted:
            return
        following *= 1 / beta
        previous, vector = vector, following


def lowest_state(apply: Operator, guess: Tensor, most: int) -> Tensor:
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
    apply: Operator, z: complex, target: Tensor, guess: Tensor, tolerance: float, most: int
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
