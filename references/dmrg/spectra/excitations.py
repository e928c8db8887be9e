"""What the three methods have in common: the states to propagate, and how to read them out.

With sources j among N_s spins, and rho = delta(w - H + E_0),

    S(q, w) = Re (1 / N_s) sum_ij exp(-2 pi i q . (r_i - r_j)) <0| S_i rho S_j |0>.

The sums over j at all q span few states, so a method propagates only a basis of them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from references.dmrg.chain import Chain, long_axis
from references.dmrg.ground.level import GroundLevel
from references.dmrg.tensors.mps import MPS, Tensor, apply_sum, canonical, local_overlaps
from spinmodel import Problem
from spinmodel.arrays import Floats
from spinmodel.measurement.lines import broaden

NEGLIGIBLE_WEIGHT = 1e-9


class Poles(NamedTuple):
    """sum_n weight[q, n] delta(w - energy[n]), with energies in units of the chain's scale."""

    energy: Floats
    weight: Floats

    @classmethod
    def join(cls, parts: Iterable["Poles"], n_q: int) -> "Poles":
        energies, weights = zip(cls(np.zeros(1), np.zeros((n_q, 1))), *parts, strict=True)
        return cls(np.concatenate(energies), np.hstack(weights))

    def distance(self, other: "Poles", eta: float, omega: Floats | None = None) -> float:
        """The l1 difference after broadening, at `omega` or else wherever there is weight."""
        if omega is None:
            size = np.abs(self.weight).max(axis=0)
            held = self.energy[size >= 1e-6 * size.max()]
            omega = np.arange(held.min() - 5 * eta, held.max() + 5 * eta, eta / 2)
        mine, theirs = (broaden(*poles, eta, omega) for poles in (self, other))
        return float(np.abs(mine - theirs).sum() / (np.abs(mine).sum() + NEGLIGIBLE_WEIGHT))


class Response(NamedTuple):
    """A method's result, a rougher one that shows its error, and the truncation it made."""

    poles: Poles
    rough: Poles
    bond_dimension: int
    discarded: float


@dataclass(frozen=True, eq=False)
class Excitation:
    """A term Re sum_i readout[q, i] <ground| O_i^+ rho |ket> of S(q, w).

    `operators` holds the O_i of each block, (n_spins, d, d), which add `charge`. The ket is
    sum_i source[i] O_i |ground>. If `one_sided`, negative times add nothing new.
    """

    chain: Chain
    ground: MPS
    ground_energy: float
    operators: list[Tensor]
    charge: int
    source: Tensor
    readout: Tensor
    one_sided: bool

    @property
    def source_operators(self) -> list[Tensor]:
        """sum_i source[i] O_i within each block, (d, d)."""
        parts = np.split(self.source, np.cumsum([len(local) for local in self.operators])[:-1])
        return [np.tensordot(c, local, 1) for c, local in zip(parts, self.operators, strict=True)]

    @property
    def ket(self) -> MPS:
        return apply_sum(self.source_operators, self.charge, self.ground)

    def read(self, state: MPS) -> Tensor:
        """sum_i readout[q, i] <ground| O_i^+ |state>, (n_q,)."""
        return self.readout @ local_overlaps(self.ground, self.operators, state)


def excitations(
    problem: Problem, chain: Chain, level: GroundLevel, every_source: bool
) -> Iterator[Excitation]:
    """The terms of S(q, w), over ground states, spin operators and independent sources."""
    cluster, axis = chain.cluster, long_axis(chain.cluster)
    layers = cluster.cells[chain.order // len(cluster.model.sites), axis]
    is_source = every_source | (layers == max(cluster.size[axis] // 2 - 1, 0))
    phases = np.exp(2j * np.pi * problem.q @ cluster.positions[chain.order].T)
    phases /= phases[:, is_source.argmax(), None]
    sources, amounts = _source_basis(phases * is_source, chain.is_real)
    uniform = np.abs(phases - 1).max(axis=1) < 1e-12
    for state, energy, share in zip(level.states, level.energies, level.weights, strict=True):
        for mixture, charge, factor in _channels(problem, chain, level):
            operators = [np.einsum("a,kast->kst", mixture, local) for local in chain.operators]
            # The total spin may annihilate the state. Its spectrum is then zero, and not noise.
            total = apply_sum([local.sum(axis=0) for local in operators], charge, state)
            silent = uniform & (canonical(total).norm ** 2 < NEGLIGIBLE_WEIGHT)
            for source, amount in zip(sources, amounts.T, strict=True):
                readout = share * factor / is_source.sum() * amount[:, None] * phases.conj()
                readout[silent] = 0
                readout = readout.real if chain.is_real else readout
                one_sided = chain.is_real or bool(is_source.all())
                term = Excitation(
                    chain, state, energy, operators, charge, source, readout, one_sided
                )
                if readout.any() and canonical(term.ket).norm > NEGLIGIBLE_WEIGHT:
                    yield term


def _source_basis(patterns: Tensor, real: bool) -> tuple[Tensor, Tensor]:
    """Independent rows (k, n_spins), and the amounts (n_q, k) of them that make `patterns`."""
    candidates = np.vstack([patterns.real, patterns.imag]) if real else patterns
    triangle, pivots = qr(candidates.T, mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    basis = candidates[np.sort(pivots[: np.count_nonzero(sizes > 1e-6 * sizes[0])])]
    return basis, np.linalg.lstsq(basis.T, patterns.T)[0].T


def _channels(
    problem: Problem, chain: Chain, level: GroundLevel
) -> list[tuple[Floats, int, float]]:
    """The operators whose spectra add up to the component: each as a mixture of (Sz, S+, S-),
    with its charge and its factor."""
    group, frame = chain.symmetry
    if group == "none":
        # iSy has the spectrum of Sy, and is real.
        mixtures = np.array([[0, 0.5, 0.5], [0, 0.5, -0.5], [1, 0, 0]])
        return [(mixtures[axis], 0, 1.0) for axis in problem.axes]
    count = len(problem.axes)
    if group == "U(1)":
        along = float((frame[2, list(problem.axes)] ** 2).sum())
    else:
        along = count / 3 if level.highest_weight else count
    factors = [along, (count - along) / 4, (count - along) / 4]
    channels = zip(np.eye(3), chain.operator_charges.tolist(), factors, strict=True)
    return [channel for channel in channels if channel[2] > NEGLIGIBLE_WEIGHT]
