"""exp(-i H dt) as two-site gates, and their action on a state (TEBD)."""

from collections import defaultdict

import numpy as np

from references.dmrg.chain import Chain
from references.dmrg.tensors.gates import apply_gate, joined, split
from references.dmrg.tensors.mps import Canonical, Tensor, fused
from references.splitting import fourth_order

Pair = tuple[int, int]
Gate = tuple[Pair, Tensor]

_FAINT = 0.1  # of the least weight that is kept: a split does not resolve what lies below


def trotter_step(chain: Chain, dt: float) -> list[Gate]:
    """The gates of one step of H without its `zeeman` term, which commutes with the rest."""
    terms = _pair_terms(chain)
    layers = _layers(sorted(terms, key=lambda pair: (pair[1] - pair[0], pair)))
    spectra = {pair: np.linalg.eigh(term) for pair, term in terms.items()}
    gates = []
    for layer, share in fourth_order(len(layers)):
        time = dt * share
        for pair in layers[layer]:
            energies, U = spectra[pair]
            charges = fused(*(chain.charges[n] for n in pair))
            gate = U * np.exp(-1j * time * energies) @ U.conj().T
            gates.append((pair, gate * (charges[:, None] == charges)))
    return gates


def _pair_terms(chain: Chain) -> dict[Pair, Tensor]:
    """H as terms on pairs of blocks; a block's own terms are shared between its two neighbours."""
    terms: dict[Pair, Tensor] = defaultdict(lambda: np.zeros(()))
    for (i, j), K in chain.couplings.items():
        pair = chain.places[i][0], chain.places[j][0]
        partners = np.tensordot(K, chain.spin(j), 1)
        terms[pair] = terms[pair] + sum(map(np.kron, chain.spin(i), partners))
    for n, H in enumerate(chain.onsite):
        own = H + chain.zeeman * chain.operators[n][:, 0].sum(axis=0)
        neighbours = [m for m in (n - 1, n + 1) if 0 <= m < len(chain.onsite)]
        for m in neighbours:
            pair, identity = (min(n, m), max(n, m)), np.eye(len(chain.onsite[m]))
            term = np.kron(own, identity) if n < m else np.kron(identity, own)
            terms[pair] = terms[pair] + term / len(neighbours)
    return terms


def _layers(pairs: list[Pair]) -> list[list[Pair]]:
    """The pairs in few layers, within each of which no two share a block."""
    layers: list[dict[int, Pair]] = []
    for pair in pairs:
        layer = next((layer for layer in layers if layer.keys().isdisjoint(pair)), None)
        if layer is None:
            layers.append(layer := {})
        layer.update(dict.fromkeys(pair, pair))
    return [sorted(set(layer.values())) for layer in layers]


class EvolvingState:
    """A normalised state under gates, kept right-canonical without dividing by Schmidt values
    (Hastings, J. Math. Phys. 50, 095207 (2009))."""

    def __init__(self, chain: Chain, start: Canonical, dt: float, bond_dimension: int) -> None:
        self._gates = trotter_step(chain, dt)
        self.state = start.state.astype(complex)
        self.bond_dimension = start.state.bond_dimension
        self.discarded = start.discarded
        self._schmidt, self._most = list(start.schmidt), bond_dimension

    def advance(self, cutoff: float) -> None:
        """Take one step, dropping Schmidt weights below `cutoff`. Distant sites meet by swaps."""
        for (first, second), gate in self._gates:
            between = range(first + 1, second)
            for n in reversed(between):
                self._update(n, None, cutoff)
            self._update(first, gate, cutoff)
            for n in between:
                self._update(n, None, cutoff)

    def _update(self, n: int, gate: Tensor | None, cutoff: float) -> None:
        """Apply a gate to the sites n and n + 1, or swap them if it is None."""
        tensors, bonds, charges = self.state.tensors, self.state.bonds, self.state.charges
        left, right = bonds[n], -bonds[n + 2]
        indices = left, charges[n], charges[n + 1], right
        pair = joined(tensors[n].ravel(), tensors[n + 1].ravel(), bonds[n + 1], indices)
        if gate is None:
            pair = pair.reshape([len(index) for index in indices]).transpose(0, 2, 1, 3).ravel()
            charges[n], charges[n + 1] = charges[n + 1], charges[n]
            indices = left, charges[n], charges[n + 1], right
        else:
            apply_gate(gate.ravel(), pair, indices)
        is_full = len(bonds[n + 1]) == self._most
        least_kept = max(cutoff, self._schmidt[n + 1][-1] ** 2 if is_full else 0.0)
        first, second, bonds[n + 1], self._schmidt[n + 1], discarded = split(
            pair, self._schmidt[n], indices, self._most, cutoff, _FAINT * least_kept
        )
        tensors[n] = first.reshape(len(left), len(charges[n]), -1)
        tensors[n + 1] = second.reshape(-1, len(charges[n + 1]), len(right))
        self.bond_dimension = max(self.bond_dimension, len(bonds[n + 1]))
        self.discarded = max(self.discarded, discarded)
