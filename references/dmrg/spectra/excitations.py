"""What the three methods have in common: the states to propagate, and how to read them out.

With sources j among N_s spins, and rho = delta(w - H + E_0),

    S(q, w) = Re (1 / N_s) sum_ij exp(-2 pi i q . (r_i - r_j)) <0| (w_i . S_i)+ rho w_j . S_j |0>,

summed over the probe's operators w.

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
from spinmodel.hamiltonian.spin_symmetry import ConservedSpin
from spinmodel.measurement.lines import broaden
from spinmodel.measurement.probe import Channel

NEGLIGIBLE_WEIGHT = 1e-9
_ROUNDING = 1e-12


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
            omega = self._energies_with_weight(eta)
        mine, theirs = (broaden(*poles, eta, omega) for poles in (self, other))
        return float(np.abs(mine - theirs).sum() / (np.abs(mine).sum() + NEGLIGIBLE_WEIGHT))

    def deepest_dip(self, eta: float, omega: Floats | None = None) -> float:
        """How far the broadened spectrum falls below zero, over its highest peak."""
        values = broaden(*self, eta, self._energies_with_weight(eta) if omega is None else omega)
        return float(max(-values.min(), 0) / (np.abs(values).max() + NEGLIGIBLE_WEIGHT))

    def _energies_with_weight(self, eta: float) -> Floats:
        size = np.abs(self.weight).max(axis=0)
        held = self.energy[size >= 1e-6 * size.max()]
        return np.arange(held.min() - 5 * eta, held.max() + 5 * eta, eta / 2)


class Response(NamedTuple):
    """A method's result, a rougher one that shows its error, and the truncation it made."""

    poles: Poles
    rough: Poles
    bond_dimension: int
    discarded: float


@dataclass(frozen=True, eq=False)
class Excitation:
    """A term Re sum_i readout[q, i] <ground| O_i^+ rho |ket> of S(q, w).

    `operators` holds the O_i of each block, (n, d, d), one to three for each spin, which add
    `charge`. The ket is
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
    for charge, probe in _channels(problem, chain, level):
        used = probe.weights.any(axis=(0, 1, 2))
        operators = [
            local[:, :3][:, used].reshape(-1, *local.shape[2:]) for local in chain.operators
        ]
        # (n_q, n_probe_operators, n), where n runs over the spins and their O.
        coefficients = probe.on_cluster(cluster, problem.q)[:, :, chain.order][..., used]
        patterns = np.sqrt(cluster.n_sites) * coefficients.reshape(*coefficients.shape[:2], -1)
        on_sources = np.repeat(is_source, used.sum())
        patterns = _with_real_lead(patterns, on_sources)
        sources, amounts = _source_basis(np.where(on_sources, patterns, 0), chain.is_real)
        for state, energy, share in zip(level.states, level.energies, level.shares, strict=True):
            silent = _annihilating(patterns, used.sum(), operators, charge, state)
            bras = np.where(silent[..., None], 0, patterns.conj()) * share / is_source.sum()
            for source, amount in zip(sources, amounts, strict=True):
                readout = np.einsum("qo,qon->qn", amount, bras)
                term = Excitation(
                    chain=chain,
                    ground=state,
                    ground_energy=energy,
                    operators=operators,
                    charge=charge,
                    source=source,
                    readout=readout.real if chain.is_real else readout,
                    one_sided=chain.is_real or bool(is_source.all()),
                )
                if (
                    np.abs(term.readout).max() > _ROUNDING
                    and canonical(term.ket).norm > NEGLIGIBLE_WEIGHT
                ):
                    yield term


def _with_real_lead(patterns: Tensor, on_sources: Tensor) -> Tensor:
    """With the overall phase that makes the first source real, which often makes them all so."""
    sources = patterns[..., on_sources]
    is_sizeable = np.abs(sources) >= 0.5 * np.abs(sources).max(axis=2, keepdims=True)
    lead = np.take_along_axis(sources, is_sizeable.argmax(axis=2)[..., None], axis=2)
    return patterns * np.exp(-1j * np.angle(lead))


def _annihilating(
    patterns: Tensor, per_spin: int, operators: list[Tensor], charge: int, state: MPS
) -> Tensor:
    """Which patterns are a total spin that annihilates the state: their spectrum is zero, and not
    the noise that a sum over a few sources would leave."""
    by_spin = patterns.reshape(*patterns.shape[:2], -1, per_spin)
    silent = np.abs(by_spin - by_spin[:, :, :1]).max(axis=(2, 3)) < _ROUNDING
    for q, n in np.argwhere(silent):
        mixture = by_spin[q, n, 0] / (np.linalg.norm(by_spin[q, n, 0]) or 1)
        total = [np.tensordot(np.resize(mixture, len(local)), local, 1) for local in operators]
        silent[q, n] = canonical(apply_sum(total, charge, state)).norm ** 2 < NEGLIGIBLE_WEIGHT
    return silent


def _source_basis(patterns: Tensor, real: bool) -> tuple[Tensor, Tensor]:
    """Independent rows (k, n) of norm one, and the amounts (k, n_q, n_operators) of them that make
    the `patterns`."""
    rows = patterns.reshape(-1, patterns.shape[2])
    candidates = np.vstack([rows.real, rows.imag]) if real else rows
    triangle, pivots = qr(candidates.T, mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    basis = candidates[np.sort(pivots[: np.count_nonzero(sizes > 1e-6 * sizes[0])])]
    basis = basis / np.linalg.norm(basis, axis=1, keepdims=True)
    return basis, np.linalg.lstsq(basis.T, rows.T)[0].reshape(len(basis), *patterns.shape[:2])


def _channels(problem: Problem, chain: Chain, level: GroundLevel) -> list[Channel]:
    """A state of highest weight stands for its multiplet once the probe is averaged instead."""
    if level.highest_weight:
        along_z = ConservedSpin("U(1)", chain.symmetry.frame)
        return problem.probe.averaged(chain.symmetry.rotations).channels(along_z)
    return problem.probe.channels(chain.symmetry)
