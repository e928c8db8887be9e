"""What the method of gates will do for a problem: its sources, its step and its cost."""

import math
from dataclasses import dataclass

import numpy as np

from references.exact.block_sizes import dimension
from references.exact.state_vector.layers import Gate, blocks, hamiltonian_layers
from references.splitting import S4, fourth_order
from spinmodel import Model, Problem
from spinmodel.arrays import Complexes
from spinmodel.hamiltonian.spin_symmetry import ConservedSpin, conserved_spin
from spinmodel.measurement.probe import Probe

MOST_KETS = 4  # evolved beside one bra
MOST_GATE_LEVELS = 512  # a gate is a dense matrix on every site of a term
_BAND = 2.2  # times the energy scale: beyond it, the weight is negligible
_FLOPS_PER_ENTRY, _FLOPS_PER_GATE = 6, 20  # for each amplitude, in terms of double precision
_USUAL_LENGTH = 1.4  # of a run, over the least; it goes on while correlations survive
# No further vectors are drawn once the noise is this share of the weight; more where each is dear.
_WANTED_NOISE, _BEARABLE_NOISE, _DEAR = 0.01, 0.025, 2**23
_NOISE_IN_L1 = 3  # about the l1 of the spectrum, over the relative noise of its weight


@dataclass(frozen=True, eq=False)
class Source:
    """The ket sum_i coefficients[i] . O_i |state>, with O = (Sz, S+, S-), and its share of each q:
    sum_i readout[q, i] . <state(t)| O_i+ |ket(t)>."""

    coefficients: Complexes
    readout: Complexes


@dataclass(frozen=True, eq=False)
class Plan:
    levels: list[int]
    layers: list[list[Gate]]
    sources: list[Source]
    dt: float

    @classmethod
    def of(cls, problem: Problem) -> "Plan":
        """On a periodic cluster, the spins of one cell are the sources for every q."""
        cluster = problem.cluster
        levels = [cluster.site(i).levels for i in range(cluster.n_sites)]
        conserved = conserved_spin(cluster.terms)
        terms = [term.turned(conserved.frame) for term in cluster.terms]
        layers = hamiltonian_layers(terms, levels)

        sources = _sources(problem, conserved, both_ways=False)
        if problem.model.is_even_in_time:
            # Time reversal gives -q the same spectrum, with noise of its own.
            averaged = _sources(problem, conserved, both_ways=True)
            sources = averaged if len(averaged) == len(sources) else sources
        dt = math.pi / (_BAND * problem.model.flip_energy + 8 * problem.eta)
        return cls(levels, layers, sources, dt)

    @property
    def states_held(self) -> int:
        """The thermal state, a bra, the kets, and one to build those in."""
        return 3 + min(len(self.sources), MOST_KETS)

    def vectors(self, noise: float, most: int) -> int:
        """How many bring the relative `noise` of one vector's weight down to what is allowed."""
        allowed = _BEARABLE_NOISE if math.prod(self.levels) > _DEAR else _WANTED_NOISE
        return int(np.clip(np.ceil((_NOISE_IN_L1 * noise / allowed) ** 2), 1, most))

    def flops(self, problem: Problem, duration: float, most_vectors: int) -> float:
        """For all the random vectors, at every temperature."""
        per_layer = [sum(map(_flops_per_amplitude, layer)) for layer in self.layers]
        per_step = sum(per_layer[layer] for layer, _ in fourth_order(len(self.layers), S4))
        states = len(self.sources) + math.ceil(len(self.sources) / MOST_KETS)
        time = sum(
            self.vectors(self._expected_noise(problem, kT), most_vectors)
            * (states * _USUAL_LENGTH * duration / problem.eta + 2 / kT)
            for kT in problem.kT
        )
        return float(dimension(problem) * per_step * time / self.dt)

    def _expected_noise(self, problem: Problem, kT: float) -> float:
        """If the levels are Gaussian, a share exp(-var H / kT^2) of them holds the ensemble."""
        variance = sum(_variance(part.matrix) for layer in self.layers for part in layer)
        log_states = max(math.log(dimension(problem)) - variance / kT**2, 0)
        cells_per_source = problem.cluster.n_cells if problem.periodic else 1
        return math.sqrt(cells_per_source * math.exp(-log_states))


def _flops_per_amplitude(part: Gate) -> float:
    entries = sum(len(block) ** 2 for block in blocks(part.matrix))
    return _FLOPS_PER_GATE + _FLOPS_PER_ENTRY * entries / len(part.matrix)


def _variance(matrix: Complexes) -> float:
    """That of its eigenvalues."""
    return float(np.square(np.abs(matrix)).sum() / len(matrix) - abs(matrix.diagonal().mean()) ** 2)


def gate_levels(model: Model) -> int:
    """The most levels that one site has, or the sites of one term together."""
    groups = [(site.spin,) for site in model.sites] + [term.spins for term in model.pair_terms]
    return max(math.prod(round(2 * spin) + 1 for spin in spins) for spins in groups)


def _sources(problem: Problem, conserved: ConservedSpin, *, both_ways: bool) -> list[Source]:
    cluster, probes = problem.cluster, [(problem.q, problem.probe)]
    if both_ways:
        probes.append((-problem.q, Probe(problem.probe.weights.conj())))
    by_charge: dict[int, list[Complexes]] = {}
    for q, probe in probes:
        for charge, part in probe.channels(conserved):
            by_charge.setdefault(charge, []).append(
                part.on_cluster(cluster, q) / math.sqrt(len(probes))
            )

    first_cells = ~(cluster.cells * cluster.wraps).any(axis=1)
    is_source = np.repeat(first_cells, len(problem.model.sites))
    sources = []
    for parts in by_charge.values():
        operators = np.concatenate(parts, axis=1)
        kets = (operators * is_source[:, None]).reshape(*operators.shape[:2], -1)
        _, sizes, basis = np.linalg.svd(kets.reshape(-1, kets.shape[2]), full_matrices=False)
        for row in basis[sizes > 1e-6 * sizes[0]]:
            amounts = kets @ row.conj() / first_cells.mean()
            readout = np.einsum("qo,qoia->qia", amounts, operators.conj())
            sources.append(Source(np.where(np.abs(row) > 1e-9, row, 0).reshape(-1, 3), readout))
    return sources
