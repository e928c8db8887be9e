"""S(q, w) = sum_nm p_n |<m| S_q |n>|^2 delta(w - E_m + E_n), from every eigenstate."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from references.exact.blocks.product_space import Sparse, spin_basis_class
from references.exact.blocks.sectors import Block, Coupling, Sectors
from references.exact.lines.ensemble import Ensemble
from references.exact.lines.histogram import Histogram, LineList, trimmed
from references.exact.symmetry.group import Label, Symmetries
from references.exact.symmetry.transitions import Decomposition, Transition
from references.threads import limit_threads, run_tasks
from spinmodel import Context, Problem
from spinmodel.arrays import Floats
from spinmodel.measurement.probe import Probe

# A level with a smaller Boltzmann factor at every temperature is empty.
_EMPTY = 1e-18
_SAME_LINE = 1e-12


class Eigenstates(NamedTuple):
    """Ascending `energies` (n,) and their `vectors` (size of the block, n)."""

    energies: Floats
    vectors: NDArray[Any]


def diagonalise(block: Block) -> Eigenstates:
    return Eigenstates(*np.linalg.eigh(block.matrix.toarray()))


def strengths(matrix: Sparse, initial: NDArray[Any], final: NDArray[Any]) -> Floats:
    """|<m| matrix |n>|^2 for the columns n of `initial` and m of `final`, indexed [n, m]."""
    if initial.shape[1] <= final.shape[1]:
        elements = (matrix @ initial).T.conj() @ final
    else:
        elements = initial.T.conj() @ (matrix.T.conj() @ final)
    if np.iscomplexobj(elements):
        return elements.real**2 + elements.imag**2
    return np.square(elements, out=elements)


def prepare(symmetries: Symmetries, context: Context) -> Sectors:
    """Build the blocks, with QuSpin's own threads under control."""
    context.progress(0.0)
    spin_basis_class()
    with limit_threads(1):
        return Sectors(symmetries)


class LehmannSum:
    """One diagonalisation of every block, and the lines and thermal averages that follow."""

    def __init__(self, problem: Problem, symmetries: Symmetries, context: Context) -> None:
        self._problem, self._context, self._H = problem, context, symmetries.hamiltonian
        self._channels = Decomposition(problem, symmetries)
        self._sectors = prepare(symmetries, context)
        blocks = self._sectors.blocks
        self._states = run_tasks(diagonalise, blocks, lambda b: b.size**3, context, (0.05, 0.4))
        self._levels = np.concatenate(
            [self._states[b].energies + shift for b in blocks for shift in b.zeeman_energies]
        )
        self._ensemble = Ensemble(problem.kT, self._levels.min(), self._H.scale)
        factors = self._ensemble.factors(self._levels)
        self._Z = factors.sum(axis=0)
        self._energy = self._levels @ factors / self._Z

    def lines(self, width: float) -> tuple[Floats, Floats]:
        """Energies (n_lines,) and weights (n_kT, n_q, n_lines), in bins of `width` unless 0."""
        shape = len(self._channels.operators), len(self._problem.kT)
        spread = np.ptp(np.concatenate([states.energies for states in self._states.values()]))
        collector = (
            Histogram(*shape, spread + abs(self._H.zeeman), width)
            if width
            else LineList(*shape, _SAME_LINE * self._H.scale)
        )

        def collect(transition: Transition) -> None:
            for channel, strength, initial, final, populations in self._terms(transition):
                final = final + self._channels.shifts[channel]
                collector.add(channel, strength, initial, final, populations)

        def cost(transition: Transition) -> float:
            return sum(block.size**3 for block in self._sectors.by_label[transition.source])

        transitions = self._channels.transitions(reversible=True)
        run_tasks(collect, transitions, cost, self._context, (0.4, 0.97))
        energies, weights = trimmed(*collector.lines())
        return energies, self._channels.mixing @ weights

    def diagnostics(self, weights: Floats) -> dict[str, Any]:
        """What describes the levels, and the sum rule for the `weights` of `lines`."""
        ground = self._ensemble.ground
        excited = self._levels[self._levels > self._ensemble.ground_level_top]
        obtained, expected = weights.sum(axis=(1, 2)), self._equal_time_weight()
        forbidden = np.maximum(obtained, expected) < 1e-12  # as for the total spin of a singlet
        return {
            "ground_energy": ground + self._H.constant,
            "gap": excited.min() - ground if len(excited) else 0.0,
            "energy": self._energy + self._H.constant,
            "sum_rule": np.divide(obtained, expected, out=np.ones_like(obtained), where=~forbidden),
            "largest_block": max(block.size for block in self._sectors.blocks),
            "symmetries": str(self._sectors.symmetries),
        }

    def _populations(self, block: Block, offsets: list[float]) -> Floats:
        """p_n of the levels that are not empty, which are the lowest: (n_occupied, n_kT)."""
        factors = self._ensemble.factors(self._states[block].energies, offsets)
        return factors[factors.max(axis=1) > _EMPTY] / self._Z

    def _terms(
        self, transition: Transition
    ) -> Iterator[tuple[int, Floats, Floats, Floats, Floats]]:
        """The arguments of `Histogram.add` for each pair of blocks and each use."""
        for coupling in self._sectors.couplings(transition):
            ends = coupling.source, coupling.target
            populations = {
                use: self._populations(ends[use.backwards], offsets)
                for use, offsets in transition.uses.items()
            }
            occupied = [
                max((len(p) for use, p in populations.items() if use.backwards == way), default=0)
                for way in (False, True)
            ]
            strength = self._strengths(coupling, *occupied)
            for (channel, backwards), p in populations.items():
                if len(p):
                    initial = self._states[ends[backwards]].energies[: len(p)]
                    final = self._states[ends[not backwards]].energies
                    yield channel, strength[backwards][: len(p)], initial, final, p

    def _strengths(self, coupling: Coupling, sources: int, targets: int) -> tuple[Floats, Floats]:
        """Strengths out of the lowest `sources` states, and back from the lowest `targets`."""
        source, target = (self._states[b].vectors for b in (coupling.source, coupling.target))
        target = target.conj() if coupling.conjugated else target
        if sources / len(source) + targets / len(target) >= 1:
            whole = strengths(coupling.matrix, source, target)
            return whole, whole.T
        return (
            strengths(coupling.matrix, source[:, :sources], target),
            strengths(coupling.matrix, source, target[:, :targets]).T,
        )

    def _equal_time_weight(self) -> Floats:
        """sum_q <S_q^+ S_q> (n_kT,), with no use of final states, channels or transitions."""
        H, sectors = self._H, self._sectors
        problem, patterns = self._problem, []
        for added, part in problem.probe.channels(H.conserved, parity=H.modulus == 2):
            operators = part.on_cluster(problem.cluster, problem.q).reshape(1, -1, len(H.spins), 3)
            present = operators.any(axis=(0, 1, 2))
            patterns += [(added, c * present) for c in Probe(operators).condensed().weights[0]]
        total = np.zeros(len(problem.kT))
        for charge in sorted({label.charge for label in sectors.symmetries.origins}):
            parts = [
                sectors.space.operator(coefficients, charge, target)
                for added, coefficients in patterns
                if (target := H.charge_after(added, charge)) is not None
            ]
            if not parts:
                continue
            stacked = sparse.vstack(parts, format="csr")
            square = sparse.csc_array(stacked.T.conj() @ stacked)
            for k in sectors.symmetries.momenta:
                for block, basis, conjugated in sectors.copies(Label(charge, k)):
                    if len(p := self._populations(block, [H.zeeman_energy(charge)])):
                        matrix = basis.vectors.T.conj() @ (square @ basis.vectors)
                        vectors = self._states[block].vectors[:, : len(p)]
                        total += _expectations(matrix.conj() if conjugated else matrix, vectors) @ p
        return total


def _expectations(matrix: Sparse, vectors: NDArray[Any]) -> Floats:
    """<n| matrix |n> for each column n, of a Hermitian matrix."""
    matrix = matrix if np.iscomplexobj(vectors) else matrix.real
    return np.einsum("in,in->n", vectors.conj(), matrix @ vectors).real
