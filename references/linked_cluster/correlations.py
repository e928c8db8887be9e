"""The exact correlations of one small cluster.

    G_ij[f] = sum_nm p_n f(E_m - E_n) <n| S_i |m> <m| S_j |n> - f(0) <S_i> <S_j>

for each of the `Kernels` f. `Kernels.folded` turns them into the integrals.
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from references.linked_cluster.enumeration import Shape
from references.linked_cluster.graph import UnitGraph
from references.linked_cluster.kernels import DEGENERATE, Kernels
from references.linked_cluster.space import ClusterSpace, space_of
from spinmodel.arrays import Floats, Ints
from spinmodel.hamiltonian.operators import LADDER, LADDER_CHARGES

_EMPTY = 1e-16  # a population; the expansion's sums cancel to many digits
_CHUNK = 2**17  # products of two elements at a time, so that they stay in the cache

# The operators among (Sz, S+, S-) that each symmetry needs, in groups that interfere.
CHANNELS = {"SU(2)": [[0]], "U(1)": [[0], [1], [2]], "none": [[0, 1, 2]]}

# For a cluster's cost on one core.
FLOPS_PER_SECOND, _SECONDS_PER_BLOCK, _FLOPS_PER_KERNEL = 3e10, 6e-4, 150


class Solution(NamedTuple):
    """`G` is (n_kT, n_kernels, n_operators, n_operators), and `free_energy` (n_kT,).

    The operators are the `graph.components` of the first site's spin, then those of the second,
    and so on. At infinite temperature the free energy is given as zero.
    """

    G: NDArray[Any]
    free_energy: Floats


def solve(graph: UnitGraph, shape: Shape, kernels: Kernels) -> Solution:
    space = space_of(graph, shape)
    populations, free_energy = thermal_state(graph, space, kernels.kT)
    G = _ladder_correlations(graph, space, populations, kernels)
    if graph.components == 3:
        to_cartesian = np.kron(np.eye(len(space.spins)), LADDER)
        G = to_cartesian.conj() @ G @ to_cartesian.T
    G = kernels.folded(G)
    return Solution(G.real.copy() if graph.is_even_in_time else G, free_energy)


def thermal_state(
    graph: UnitGraph, space: ClusterSpace, kT: Floats
) -> tuple[dict[int, Floats], Floats]:
    """The populations (n_kT, n_states) of each charge's eigenstates, and the free energy.

    Time reversal pairs the sectors Sz and -Sz, whose G are conjugates. One then stands for both.
    """
    copies = dict.fromkeys(range(space.top + 1), 1)
    if graph.is_even_in_time and graph.conserved.group != "none":
        upper_half = [charge for charge in copies if 2 * charge >= space.top]
        copies = {charge: 1 if 2 * charge == space.top else 2 for charge in upper_half}
    ground = min(space.energies(charge)[0] for charge in copies)
    factors = {
        charge: count * np.array([boltzmann(space.energies(charge) - ground, each) for each in kT])
        for charge, count in copies.items()
    }
    Z = np.hstack(list(factors.values())).sum(axis=1)
    populations = {charge: factor / Z[:, None] for charge, factor in factors.items()}
    return populations, np.where(np.isfinite(kT), ground - kT * np.log(Z), 0)


def boltzmann(excitations: Floats, kT: float) -> Floats:
    """exp(-E / kT), or its limit."""
    return np.exp(-excitations / kT) if kT else (excitations < DEGENERATE).astype(float)


class Transitions(NamedTuple):
    """From the occupied states of one charge to all of another, by some of the `operators`.

    `elements` are (n_operators, n_initial, n_final), between states with the energies `initial`
    and `final`. The populations `p` are (n_kT, n_initial).
    """

    operators: Ints
    elements: NDArray[Any]
    initial: Floats
    final: Floats
    p: Floats
    keeps_charge: bool


def transitions(
    graph: UnitGraph, space: ClusterSpace, populations: dict[int, Floats]
) -> Iterator[Transitions]:
    """The operators are each site's Sz, S+ and S-, or Sz alone with SU(2) symmetry."""
    operators_of_site = np.arange(len(space.spins) * graph.components).reshape(len(space.spins), -1)
    for charge, p in populations.items():
        occupied = int(np.count_nonzero(p.max(axis=0) > _EMPTY))
        for channel in CHANNELS[graph.conserved.group]:
            final = charge + LADDER_CHARGES[channel[0]]
            if occupied and 0 <= final <= space.top:
                yield Transitions(
                    operators=operators_of_site[:, channel].ravel(),
                    elements=space.elements(channel, charge, final, occupied),
                    initial=space.energies(charge)[:occupied],
                    final=space.energies(final),
                    p=p[:, :occupied],
                    keeps_charge=final == charge,
                )


def _ladder_correlations(
    graph: UnitGraph, space: ClusterSpace, populations: dict[int, Floats], kernels: Kernels
) -> NDArray[Any]:
    """G between each site's Sz, S+ and S-, or Sz alone with SU(2) symmetry."""
    n_kT, n_operators = len(kernels.kT), len(space.spins) * graph.components
    G = np.zeros((n_kT, kernels.n_summed, n_operators, n_operators), complex)
    means = np.zeros((n_kT, n_operators), complex)
    for block in transitions(graph, space, populations):
        operators, w = block.operators, block.final - block.initial[:, None]
        G[..., operators[:, None], operators] += _lehmann_sum(block.elements, w, block.p, kernels)
        if block.keeps_charge and not graph.is_even_in_time:
            means[:, operators] += block.p @ block.elements.diagonal(axis1=1, axis2=2).T
    for t, kT in enumerate(kernels.kT):
        at_zero = kernels.at(np.zeros((1, 1)), kT)
        G[t] -= at_zero * np.outer(means[t].conj(), means[t])
    return G


def _lehmann_sum(elements: NDArray[Any], w: Floats, p: Floats, kernels: Kernels) -> NDArray[Any]:
    """G from the `elements` (n_operators, n_initial, n_final) of transitions with the energies
    `w` (n_initial, n_final), out of states with the populations `p` (n_kT, n_initial)."""
    n_operators = len(elements)
    upper = np.zeros(
        (len(p), kernels.n_summed, n_operators * (n_operators + 1) // 2), elements.dtype
    )
    for initial, products in pair_products(elements):
        by_transition = products.reshape(len(products), -1).T
        for t in np.flatnonzero(p[:, initial].max(axis=1) > _EMPTY):
            weights = kernels.at(w[initial], kernels.kT[t]) * p[t, initial, None]
            upper[t] += weights.reshape(len(weights), -1) @ by_transition
    G = np.empty((*upper.shape[:2], n_operators, n_operators), elements.dtype)
    i, j = np.triu_indices(n_operators)
    G[..., i, j], G[..., j, i] = upper, upper.conj()
    return G


def pair_products(elements: NDArray[Any]) -> Iterator[tuple[slice, NDArray[Any]]]:
    """<n| O_i+ |m> <m| O_j |n>, (n_pairs, n, m), for a few initial states n at a time.

    They are Hermitian in i and j, so the pairs are those of `np.triu_indices`.
    """
    n_operators, n_initial, n_final = elements.shape
    first_rows = np.cumsum([0, *range(n_operators, 0, -1)]).tolist()
    step = max(1, _CHUNK // (n_final * first_rows[-1]))
    for start in range(0, n_initial, step):
        A = elements[:, start : start + step]
        products = np.empty((first_rows[-1], *A.shape[1:]), A.dtype)
        for i in range(n_operators):
            np.multiply(A[i].conj(), A[i:], out=products[first_rows[i] : first_rows[i + 1]])
        yield slice(start, start + step), products


def sector_sizes(graph: UnitGraph, shape: Shape) -> Floats:
    """The number of states of each charge that is diagonalised."""
    levels = [round(2 * spin) + 1 for label in shape.labels for spin in graph.spins[label]]
    sectors = reduce(np.convolve, [np.ones(n) for n in levels])
    if graph.conserved.group == "none":
        return sectors.sum(keepdims=True)
    return sectors[len(sectors) // 2 :] if graph.is_even_in_time else sectors


def cost(graph: UnitGraph, shape: Shape, kernels: Kernels) -> tuple[float, float]:
    """Roughly the seconds on one core, and the bytes."""
    sectors = sector_sizes(graph, shape)
    n_channels, n_kT = len(CHANNELS[graph.conserved.group]), len(kernels.kT)
    n_operators = sum(len(graph.spins[label]) for label in shape.labels) * graph.components
    reals_per_number = 1 if graph.is_real else 2

    flops = 8 * sectors**3  # to diagonalise
    matrices_held = 4.0
    if kernels.kT.any():
        per_transition = _FLOPS_PER_KERNEL * n_channels + 4 * n_operators**2 / n_channels
        flops += (
            2 * n_operators * sectors**3 + n_kT * kernels.n_summed * per_transition * sectors**2
        )
        matrices_held += n_operators / n_channels
    overhead = _SECONDS_PER_BLOCK * len(sectors) * (n_channels + n_kT)
    seconds = reals_per_number**2 * flops.sum() / FLOPS_PER_SECOND + overhead
    numbers_held = (sectors**2).sum() + matrices_held * sectors.max() ** 2
    return float(seconds), float(8 * reals_per_number * numbers_held)
