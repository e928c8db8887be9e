"""Powder averages and q off a cluster's grid, as sums of spectra that an engine can compute.

A powder averages S over sets of directions. Each set is a Fibonacci lattice in a random
orientation, and their scatter gives the sampling error.

Off the grid, S is the Fourier sum of the real-space correlations over the nearest images R:

    S(q) = sum_k D(q - k) S_k,      D(d) = (1 / n_cells) sum_R exp(2 pi i d . R)

S_k is the spectrum at the cluster's own k, of the operator that has q's coefficients in a cell.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from spinmodel.arrays import Complexes, Floats, Ints, sphere_points
from spinmodel.hamiltonian.cluster import Cluster
from spinmodel.hamiltonian.spin_symmetry import spin_symmetry
from spinmodel.instrument.spanning import Overlaps, combinations, spanning_set
from spinmodel.measurement.probe import COMPONENTS, Probe
from spinmodel.measurement.problem import DIRECTION_SETS, Problem

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Mixture:
    """The answer is `matrix` @ the spectra at `q` with `probe`, or with the component's own.

    `matrix` is (n_sets * n_q, len(q)), dense or sparse. `edge` (n_q, len(q)) is the part of its
    mean that the most distant images give, where q is interpolated.
    """

    q: Floats
    probe: Probe | None
    matrix: Any
    n_sets: int
    edge: Floats | None = None


@lru_cache(maxsize=4)
def mixture_for(problem: Problem, finite: bool) -> Mixture | None:
    """None if the engine can take the problem's q as they are."""
    cluster = problem.cluster
    if problem.powder:
        q, n_sets = _powder_directions(problem), DIRECTION_SETS
    elif problem.off_grid and finite and cluster.is_off_grid(problem.q).any():
        q, n_sets = problem.q, 1
    else:
        return None
    n_means = n_sets * len(problem.q)
    per_mean = len(q) // n_means
    mean = sparse.kron(sparse.eye_array(n_means), np.full((1, per_mean), 1 / per_mean), "csc")
    if not finite:
        return Mixture(q, None, mean.tocsr(), n_sets)

    weights = COMPONENTS[problem.component](problem.model, q).weights
    in_cell = weights * _site_phases(cluster, q)
    overlaps, sizes = _overlaps(cluster, q, in_cell)
    chosen = spanning_set(overlaps, len(q))
    if not cluster.wraps.any():
        matrix = sum(
            mean[:, block] @ (sizes[block, None] * A / sizes[chosen])
            for block, A in combinations(overlaps, chosen, len(q))
        )
        return Mixture(q[chosen], None, matrix, n_sets)

    k = _wave_vectors_needed(cluster, q)
    total, edge = np.zeros((2, n_means, len(k), len(chosen)))
    for block, A in combinations(overlaps, chosen, len(q)):
        A *= sizes[block, None] / sizes[chosen]
        whole, inner = _dirichlet_kernels(cluster, q[block], k)
        for row in np.unique(block // per_mean):
            own = block // per_mean == row
            total[row] += whole[own].T @ A[own] / per_mean
            edge[row] += (whole - inner)[own].T @ A[own] / per_mean
    operators = in_cell[chosen] * _site_phases(cluster, k).conj()[:, None]
    return Mixture(
        q=np.repeat(k, len(chosen), axis=0),
        probe=Probe(operators.reshape(-1, *in_cell.shape[1:])),
        matrix=total.reshape(n_means, -1),
        n_sets=n_sets,
        edge=edge.reshape(n_sets, len(problem.q), -1).mean(axis=0),
    )


def posed(problem: Problem, mixture: Mixture | None) -> Problem:
    """The plain problem whose spectra `mixture` adds up."""
    plain = replace(problem, powder=False, off_grid=False)
    return replace(plain, q=mixture.q, stated_probe=mixture.probe) if mixture else plain


def _powder_directions(problem: Problem) -> Floats:
    """The q in reciprocal lattice units, by set, then by length, then by direction."""
    points = sphere_points(problem.directions // DIRECTION_SETS)
    turns = Rotation.from_quat(np.random.default_rng(0).normal(size=(DIRECTION_SETS, 4)))
    Q = (points @ turns.as_matrix())[:, None] * problem.q[:, 0, None, None]
    return Q.reshape(-1, 3) @ problem.model.lattice.T / (2 * np.pi)


def _site_phases(cluster: Cluster, q: Floats) -> Complexes:
    """exp(2 pi i q . r) within a cell, to multiply a probe's weights."""
    positions = np.array([site.position for site in cluster.model.sites])
    return np.exp(2j * np.pi * q @ positions.T)[:, None, :, None]


def _overlaps(cluster: Cluster, q: Floats, in_cell: Complexes) -> tuple[Overlaps, Floats]:
    """The overlaps of the measurements once each is divided by its size, and those sizes.

    The conserved rotations are averaged over, since they leave a spectrum as it is. On an open
    cluster the operators reach over every cell, with the phases of their q.
    """
    u = Probe(in_cell).averaged(spin_symmetry(cluster.model).continuous).weights
    u = u.reshape(*u.shape[:2], -1)
    sizes = np.maximum(np.linalg.norm(u @ u.conj().mT, axis=(1, 2)), np.finfo(float).tiny)
    u = u / np.sqrt(sizes)[:, None, None]

    def overlaps(rows: Ints, columns: Ints) -> Floats:
        products = u[rows].reshape(-1, u.shape[2]) @ u[columns].reshape(-1, u.shape[2]).conj().T
        by_pair = products.reshape(len(rows), u.shape[1], len(columns), u.shape[1])
        found = (by_pair.real**2 + by_pair.imag**2).sum(axis=(1, 3))
        if cluster.wraps.any():
            return found
        for axis, length in enumerate(cluster.size):
            first, second = (
                np.exp(2j * np.pi * np.outer(q[n, axis], range(length))) for n in (rows, columns)
            )
            found *= np.abs(first @ second.conj().T / length) ** 2
        return found

    return overlaps, sizes


def _wave_vectors_needed(cluster: Cluster, q: Floats) -> Floats:
    """The cluster's k, without those that D leaves out because every q lies on a plane of them."""
    axes = []
    for axis, length in enumerate(cluster.size):
        k = np.arange(length) / length
        whole = _dirichlet(np.unique(q[:, axis, None] % 1, axis=0) - k, length)[0]
        axes.append(k[np.abs(whole).max(axis=0) > _NEGLIGIBLE])
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def _dirichlet_kernels(cluster: Cluster, q: Floats, k: Floats) -> tuple[Floats, Floats]:
    """D(q - k), (n_q, n_k), and the same without the furthest images along each off-grid axis."""
    whole, inner = np.ones((2, len(q), len(k)))
    is_off_grid = cluster.is_off_grid(q)
    for axis in np.flatnonzero(cluster.wraps).tolist():
        values, index = np.unique(k[:, axis], return_inverse=True)
        along, furthest = _dirichlet(q[:, axis, None] - values, cluster.size[axis])
        whole *= along[:, index]
        inner *= (along - furthest * is_off_grid[:, axis, None])[:, index]
    return whole, inner


def _dirichlet(d: Floats, length: int) -> tuple[Floats, Floats]:
    """D along one axis, and its term of the furthest images. Two equally near ones count half."""
    total = np.zeros(d.shape)
    for distance in range(length // 2 + 1):
        images = 1 if 2 * distance in (0, length) else 2
        term = images * np.cos(2 * np.pi * distance * d) / length
        total += term
    return total, term
