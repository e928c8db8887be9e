"""The bubble: the magnons at one q, coupled by the cubic terms to the pairs at k and q - k.

Energies have signs: a mode or pair with a negative one is absorbed. A pair of energy E has the
Bose weight w, the coupling V to the magnon of energy e, and the amplitude gamma in the probe,
where the magnon has alpha. The self-energy is sum w V V+ / (omega - E).

Solving Dyson's equation with all of that would gap the Goldstone modes, by terms of the next
order. So a canonical transformation removes what is far from resonance, strictly to one loop, and
the share k of each coupling is kept. With X = V (1 - k) / (e - E) and Y = V (1 + k) / 2,

    K = dH + sum w (X Y+ + Y X+),      N = sum w X X+,
    gamma -> gamma - sum_m sign_m alpha_m X_m,
    alpha -> alpha + d alpha + sum w gamma X+ + (sign alpha) (K (1 - k) / (e' - e) - N / 2).

What is left is Hermitian: the magnons e + k K, coupled by k V to the pairs. Created and absorbed
modes no longer mix, and each kind is a `Sector`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from classical.spinwaves.bogoliubov import diagonalise
from classical.spinwaves.one_loop.interactions import Interactions
from classical.spinwaves.one_loop.mean_field import mean_field
from classical.spinwaves.one_loop.zone import Zone, creation_factor
from spinmodel.arrays import Complexes, Floats

MOST_NODES = 1024
_FEWEST_NODES = 128
_LOWEST_NODE = 1e-7  # over the energy scale; an elastic line is put there
_BATCH_ELEMENTS = 2**16  # of the vertices, so that a batch stays in the processor's cache
_NODES_PER_BLUR = 3


@dataclass(frozen=True)
class Sector:
    """The magnons that are created (`sign` 1) or absorbed (-1), with positive energies.

    `harmonic` (B,) are their energies without the loop. `hamiltonian` (B, B) and `amplitude`
    (n_operators, B) hold its far part. `density` (n_nodes, B + n_operators, the same) sums v v+
    for v = (k V, gamma) over the pairs at the energies `nodes`, with their Bose factors. The grid
    of k resolves those energies to `blur`, which is 0 for a molecule.
    """

    sign: int
    harmonic: Floats
    harmonic_amplitude: Complexes
    hamiltonian: Complexes
    amplitude: Complexes
    nodes: Floats
    density: Complexes
    blur: float


@dataclass(frozen=True)
class _Pairs:
    """`vertices` is (n_pairs, D + n_operators). `forwards` is a pair's share of the zone times the
    Bose factor for making it, and `backwards` the same for the reverse."""

    vertices: Complexes
    energy: Floats
    forwards: Floats
    backwards: Floats


def sectors_at(
    terms: Interactions, zone: Zone, q: Floats, operators: Complexes, kT: float, step: float
) -> list[Sector]:
    """For a probe whose adjoint has the coefficients `operators` (n_operators, C) on the moments.

    The pairs are binned to `step`, if the grid resolves that. At kT = 0 nothing is absorbed.
    """
    # numba is slow to import.
    from classical.spinwaves.one_loop.kernels import deposit, nearness_table, split

    B, n_operators = terms.n_bosons, len(operators)
    modes = diagonalise(terms.expansion.hamiltonian.at(q[None]))
    energy, vectors = modes.energy[0], modes.vectors[0]
    amplitude = operators @ terms.first @ vectors
    signed_amplitude = amplitude * np.sign(energy)
    rows = {1: np.arange(B, 2 * B)} | ({-1: np.arange(B)[::-1]} if kT else {})
    nodes = _nodes(zone, kT, step)
    densities = {sign: np.zeros((len(nodes), *[B + n_operators] * 2), complex) for sign in rows}

    sums = np.zeros((4 * B + n_operators, 2 * B), complex)
    for pairs in _pairs(terms, zone, _vertex_forms(terms, q, vectors, operators), kT):
        far = np.empty((len(pairs.energy), 2 * B), complex)
        partners = np.empty((len(pairs.energy), len(sums)), complex)
        weight = pairs.forwards - pairs.backwards
        split(
            pairs.vertices,
            pairs.energy,
            weight,
            energy,
            zone.band_width,
            signed_amplitude,
            far,
            partners,
        )
        sums += partners.T @ far
        is_created = pairs.energy >= 0
        weights = {1: pairs.forwards * is_created, -1: pairs.backwards * ~is_created}
        for sign, own in rows.items():
            columns = np.r_[own, 2 * B + np.arange(n_operators)]
            deposit(
                pairs.vertices, columns, sign * pairs.energy, weights[sign], nodes, densities[sign]
            )
    N, YX, interference = np.split(sums, [2 * B, 4 * B])

    static = mean_field(terms, zone, kT)
    K = vectors.conj().T @ static.hamiltonian.at(q[None])[0] @ vectors + YX + YX.conj().T
    k, d = nearness_table(energy)
    hamiltonian = np.diag(np.abs(energy)) + k * K
    corrected = amplitude + operators @ static.first @ vectors + interference
    corrected += signed_amplitude @ (K * d.T - N / 2)
    return [
        Sector(
            sign=sign,
            harmonic=np.abs(energy[own]),
            harmonic_amplitude=amplitude[:, own],
            hamiltonian=hamiltonian[np.ix_(own, own)],
            amplitude=corrected[:, own],
            nodes=nodes,
            density=densities[sign] + np.tril(densities[sign], -1).conj().mT,
            blur=0.0 if len(zone.k) == 1 else max(zone.blur, nodes[-1] - nodes[-2]),
        )
        for sign, own in rows.items()
    ]


def _vertex_forms(
    terms: Interactions, q: Floats, vectors: Complexes, operators: Complexes
) -> Complexes:
    """The matrices F, (D + C, D + n_operators, D + C), that give V and gamma as u . F . v.

    A cubic term has one boson in a field, and two in the moment that this acts on. So u and v are
    the modes of the pair, each followed by the fields that it causes.
    """
    D, C = len(vectors), len(terms.first)
    outgoing = vectors.conj()[terms.adjoint].T  # the waves at -q
    fields = outgoing @ terms.fields.at(-q[None])[0].T
    forms = np.zeros((D + len(operators), D + C, D + C), complex)
    forms[:, :D, :D] = np.tensordot(np.vstack([fields, operators]), terms.second, 1)
    forms[:D, :D, :D] += np.tensordot(outgoing, terms.third_of_W, 1)
    forms[:D, D:, :D] = np.tensordot(outgoing, terms.second, (1, 1))
    forms[:D, :D, D:] = forms[:D, D:, :D].mT
    return np.ascontiguousarray(forms.swapaxes(0, 1))


def _pairs(terms: Interactions, zone: Zone, forms: Complexes, kT: float) -> Iterator[_Pairs]:
    """Every pair once, in batches. One that absorbs a magnon and creates another needs kT > 0."""
    B, n_k, (size, n_forms, _) = terms.n_bosons, len(zone.k), forms.shape
    absorbed, created, both = slice(0, B), slice(B, 2 * B), slice(0, 2 * B)
    kinds = [(both, both)] if kT else [(created, created), (absorbed, absorbed)]
    half = np.arange((n_k + 1) // 2)
    n_batches = min(len(half), 1 + len(half) * B * n_forms * size // _BATCH_ELEMENTS)
    for here in np.array_split(half, n_batches):
        there = n_k - 1 - here
        share = np.where(here == there, 0.5, 1.0) * zone.share[here]
        left, right = (_with_fields(terms, zone, points) for points in (here, there))
        for first, second in kinds:
            halfway = left[:, first].reshape(-1, size) @ forms.reshape(size, -1)
            by_k = halfway.reshape(len(here), -1, size) @ right[:, second].mT
            vertices = by_k.reshape(len(here), -1, n_forms, by_k.shape[2]).mT
            e1, e2 = zone.energy[here, first, None], zone.energy[there, None, second]
            forwards, backwards = (
                share[:, None, None]
                * creation_factor(sign * e1, kT)
                * creation_factor(sign * e2, kT)
                for sign in (1, -1)
            )
            yield _Pairs(
                np.ascontiguousarray(vertices).reshape(-1, n_forms),
                (e1 + e2).ravel(),
                forwards.ravel(),
                backwards.ravel(),
            )


def _with_fields(terms: Interactions, zone: Zone, points: np.ndarray) -> Complexes:
    """Each mode at these points, followed by its fields: (n_points, D, D + C)."""
    vectors = zone.vectors[points]
    return np.concatenate([vectors, terms.fields.at(zone.k[points]) @ vectors], axis=1).mT


def _nodes(zone: Zone, kT: float, step: float) -> Floats:
    """The energies that the pairs are shared among. A molecule's are the pairs' own."""
    created = np.abs(zone.energy)
    if len(zone.k) == 1:
        energies = np.abs(zone.energy.T + zone.energy).round(12)
        return np.unique(np.maximum(energies, _LOWEST_NODE))
    lowest, highest = (0.0 if kT else 2 * created.min()), 2 * created.max() + _LOWEST_NODE
    step = max(step, zone.blur / _NODES_PER_BLUR)
    count = int(np.clip((highest - lowest) / step, _FEWEST_NODES, MOST_NODES))
    nodes = np.linspace(lowest, highest, count)
    nodes[0] = max(nodes[0], nodes[1] / 8)  # the Bose factor diverges at 0
    return nodes
