"""The blocks of H, made as small as its symmetries allow, and real where they can be."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from references.exact.blocks.product_space import Space, Sparse, normalised, pruned
from references.exact.symmetry.group import Label, Operation, Symmetries
from references.exact.symmetry.transitions import Transition
from spinmodel.arrays import Complexes

_ROUNDING = 1e-10


class SectorBasis(NamedTuple):
    """Orthonormal `vectors` (CSC), and `duals` that read off a state of their sector.

    Symmetry fixes every amplitude of an orbit from one, so a dual needs only that one entry.
    """

    vectors: Sparse
    duals: Sparse

    @classmethod
    def of(cls, vectors: Sparse) -> "SectorBasis":
        if np.bincount(vectors.indices).max() > 1:  # as with mixed spins, where orbits overlap
            return cls(vectors, vectors)
        firsts = vectors.indptr[:-1]
        parts = 1 / vectors.data[firsts].conj(), vectors.indices[firsts], np.arange(len(firsts) + 1)
        return cls(vectors, sparse.csc_array(parts, shape=vectors.shape))

    def combined(self, coefficients: Sparse) -> "SectorBasis":
        return SectorBasis(pruned(self.vectors @ coefficients), pruned(self.duals @ coefficients))

    def elements(self, operator: Sparse, columns: Sparse) -> Sparse:
        """<vectors| operator |columns>, for an operator that takes the columns into the sector."""
        return (self.duals.T.conj() @ operator) @ columns


@dataclass(frozen=True, eq=False)
class Block:
    """The `matrix` of H in a `basis`, within a representative sector.

    H is without its Zeeman term. The block stands for one copy at each of the `zeeman_energies`.
    """

    basis: SectorBasis
    matrix: Sparse
    zeeman_energies: list[float]

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])


class Coupling(NamedTuple):
    """A probe's `matrix` from one block to a copy of another, which may be `conjugated`."""

    source: Block
    target: Block
    conjugated: bool
    matrix: Sparse


class Sectors:
    """Every block of a cluster's Hamiltonian, and the matrices of the probes between them."""

    def __init__(self, symmetries: Symmetries) -> None:
        self.symmetries = symmetries
        self.space = Space(symmetries)
        H, matrices = symmetries.hamiltonian, self.space.hamiltonians()
        stabilisers = {label: symmetries.stabiliser(label) for label in symmetries.representatives}
        reach = Counter(op for operations in stabilisers.values() for op in operations)
        self.by_label: dict[Label, list[Block]] = {}
        for label, family in symmetries.representatives.items():
            energies = [H.zeeman_energy(member.charge) for member in family]
            # Probes are real only between blocks made real by the same operation.
            operations = sorted(stabilisers[label], key=lambda op: -reach[op])
            self.by_label[label] = [
                Block(basis, _projected(matrices[label.charge], basis, H.scale), energies)
                for basis in self._bases(label, operations)
            ]
        self.blocks = [block for blocks in self.by_label.values() for block in blocks]

    def copies(self, label: Label) -> Iterator[tuple[Block, SectorBasis, bool]]:
        """The blocks of any sector: each with its basis there, and whether it is conjugated."""
        origin, operation = self.symmetries.origins[label]
        for block in self.by_label[origin]:
            parts = (self.space.transformed(part, origin.charge, operation) for part in block.basis)
            yield block, SectorBasis(*parts), operation.conjugate

    def couplings(self, transition: Transition, only: Block | None = None) -> Iterator[Coupling]:
        """The matrices whose squared elements between eigenstates add up to the transition's.

        Between real blocks they are real: the real and the imaginary part count separately.
        """
        source, target, probe = transition.source, transition.target, transition.probe
        operator = self.space.operator(probe.coefficients, source.charge, target.charge)
        finals = list(self.copies(target))
        for initial in [only] if only else self.by_label[source]:
            columns = initial.basis.vectors.tocsr()
            for final, basis, conjugated in finals:
                matrix = pruned(basis.elements(operator, columns))
                real = not (np.iscomplexobj(initial.matrix) or np.iscomplexobj(final.matrix))
                for part in _real_parts(matrix) if real else [matrix]:
                    if part.nnz:
                        yield Coupling(initial, final, conjugated, part)

    def _bases(self, label: Label, operations: list[Operation]) -> list[SectorBasis]:
        """Halve a sector by each involution that keeps it in place, then make each part real."""

        def action(operation: Operation, basis: SectorBasis) -> Sparse:
            moved = self.space.transformed(basis.vectors, label.charge, operation)
            return pruned(sparse.csc_array(basis.duals.T.conj() @ moved), 1e3)

        whole = self.space.sector(label)
        bases = [SectorBasis.of(whole)] if whole.shape[1] else []
        for operation in (op for op in operations if not op.conjugate):
            bases = [half for basis in bases for half in _halves(basis, action(operation, basis))]
        for index, basis in enumerate(bases):
            options = (_invariant(action(op, basis)) for op in operations if op.conjugate)
            if (vectors := next((v for v in options if v is not None), None)) is not None:
                bases[index] = basis.combined(vectors)
        return bases


def _projected(matrix: Sparse, basis: SectorBasis, scale: float) -> Sparse:
    block = pruned(basis.elements(matrix, basis.vectors), scale)
    real = np.abs(block.data.imag).max(initial=0) < _ROUNDING * scale
    return block.real.copy() if real else block


def _real_parts(matrix: Sparse) -> list[Sparse]:
    """The real and the imaginary part, with the overall phase that makes the second smallest."""
    turned = matrix * np.exp(-0.5j * np.angle((matrix.data**2).sum()))
    return [pruned(part.copy(), 1e2) for part in (turned.real, turned.imag)]


def _constant(values: Complexes) -> bool:
    return bool(np.abs(values - values[0]).max() < _ROUNDING)


def _swaps_pairs(action: Sparse) -> bool:
    """Whether a CSC matrix only exchanges pairs of basis vectors and changes their phases."""
    order = np.arange(action.shape[1])
    return bool(
        (np.diff(action.indptr) == 1).all()
        and np.allclose(np.abs(action.data), 1, rtol=0, atol=_ROUNDING)
        and np.array_equal(action.indices[action.indices], order)
    )


def _halves(basis: SectorBasis, action: Sparse) -> list[SectorBasis]:
    """The eigenspaces of a unitary symmetry W with W^2 a phase; for any other, all of `basis`."""
    if not _swaps_pairs(action):
        return [basis]
    square = action.data * action.data[action.indices]
    scalar = np.array_equal(action.indices, np.arange(len(square))) and _constant(action.data)
    if scalar or not _constant(square):
        return [basis]
    firsts = np.flatnonzero(action.indices >= np.arange(len(square)))
    one = sparse.eye_array(len(square), format="csc")
    signed = (sign / np.sqrt(square[0]) * action for sign in (1, -1))
    halves = [normalised(pruned((one + W)[:, firsts], 1e3)) for W in signed]
    return [basis.combined(half) for half in halves]


def _invariant(action: Sparse) -> Sparse | None:
    """A basis of vectors v = W v*, in which H is real; None unless W W* = 1."""
    if not _swaps_pairs(action):
        return None
    if np.abs(action.data - action.data[action.indices]).max() > _ROUNDING:
        return None
    order = np.arange(action.shape[1])
    # Each vector u gives the invariant u + W u*. A pair needs two: u = 1 and u = i.
    seeds = np.where(action.indices > order, 1, 1j)
    seeds = np.where(action.indices == order, np.sqrt(action.data), seeds)
    u = sparse.csc_array((seeds, (np.minimum(order, action.indices), order)), shape=action.shape)
    return normalised(u + action @ u.conj())
