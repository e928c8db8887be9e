"""Spin matrices, and the dense operators of a few sites."""

import math
from collections.abc import Sequence

import numpy as np

from spinmodel.arrays import Complexes
from spinmodel.hamiltonian.cluster import Cluster


def spin_matrices(spin: float) -> Complexes:
    """Sx, Sy and Sz, (3, 2s + 1, 2s + 1), in the basis m = s, s - 1, ..., -s."""
    m = spin - np.arange(round(2 * spin) + 1)
    raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), k=1)
    return np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])


def product_spins(spins: Sequence[float]) -> Complexes:
    """Each spin's matrices in the product space, (n_spins, 3, N, N); the first spin is slowest."""
    levels = [round(2 * spin) + 1 for spin in spins]
    operators = []
    for index, spin in enumerate(spins):
        before, after = np.eye(math.prod(levels[:index])), np.eye(math.prod(levels[index + 1 :]))
        operators.append([np.kron(np.kron(before, S), after) for S in spin_matrices(spin)])
    return np.array(operators)


def local_hamiltonian(cluster: Cluster, sites: Sequence[int]) -> Complexes:
    """The terms of H that act on `sites` alone, (N, N), in the basis of `product_spins`."""
    S = product_spins([cluster.site(index).spin for index in sites])
    H = -np.tensordot(cluster.model.field, S.sum(axis=0), 1)
    for a, i in enumerate(sites):
        for b, j in enumerate(sites):
            J = cluster.site(i).anisotropy if i == j else cluster.couplings.get((i, j))
            if J is not None and J.any():
                H = H + (S[a] @ np.tensordot(J, S[b], 1)).sum(axis=0)
    return H
