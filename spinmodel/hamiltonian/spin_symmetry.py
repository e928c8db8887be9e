"""The symmetries of H that turn every spin alike and move none: the one finder, for all engines.

Each is an orthogonal matrix R, which sends <S> to R <S>. One with det R = -1 includes time
reversal. It leaves H unchanged if it leaves the tensor of every term unchanged.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from spinmodel.arrays import Floats
from spinmodel.hamiltonian.model import Model
from spinmodel.hamiltonian.terms import Term, turned

Tensors = dict[int, Floats]
"""Tensors of norm one or zero, (n, 3, ..., 3), by their rank."""

# GENERATORS[a] @ v is the cross product of axis a with v.
GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)

# Relative to each tensor. Quantum engines discard what breaks a symmetry, so only rounding may.
EXACT, CLASSICAL = 1e-12, 1e-8
_MISTAKEN = 15 * CLASSICAL  # a weaker anisotropy can pass for a symmetry in `spin_symmetry`
FAINT_ANISOTROPY = (
    "Only an anisotropy of about 1e-7 of its own coupling, or less, chooses the direction of the "
    "order. It may be taken for rounding, and the directions averaged over. If it is meant, make "
    "it 1e-6 of the coupling; if not, write the coupling with all its digits."
)
_SAME_ROTATION = 1e-6
_STARTS = {1: 24, 3: 96}  # of the search over one angle, or three
_CUBE = [
    np.eye(3)[list(order)] * signs
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1, -1), repeat=3)
]


class ConservedSpin(NamedTuple):
    """The continuous group, and a right-handed `frame` of rows x', y', z' with z' conserved."""

    group: Literal["SU(2)", "U(1)", "none"]
    frame: Floats

    @property
    def rotations(self) -> Floats:
        """A few of the group's, (n, 3, 3), whose average of a rank-two tensor is that of all."""
        if self.group == "SU(2)":
            return Rotation.create_group("T").as_matrix()
        if self.group == "U(1)":
            return Rotation.from_rotvec(
                np.outer(np.arange(4) * np.pi / 2, self.frame[2])
            ).as_matrix()
        return np.eye(3)[None]


@dataclass(frozen=True, eq=False)
class SpinSymmetry:
    """`axes` (0, 1 or 3; 3) are the directions along which the total spin is conserved.

    `continuous` are the `ConservedSpin.rotations` about them. `discrete` (n, 3, 3) has the
    identity, and then one matrix from each part of the group that no such rotation reaches.
    """

    axes: Floats
    continuous: Floats
    discrete: Floats


def conserved_spin(terms: Iterable[Term], tolerance: float = EXACT) -> ConservedSpin:
    """The rotations that commute with `terms`."""
    return _conserved(_axes(by_rank(term.active_tensor for term in terms), tolerance))


def has_faint_anisotropy(model: Model) -> bool:
    """Whether a continuous symmetry is broken only by what `spin_symmetry` takes for rounding."""
    return conserved_spin(model.terms).group != conserved_spin(model.terms, _MISTAKEN).group


@lru_cache(maxsize=16)
def spin_symmetry(model: Model) -> SpinSymmetry:
    """The whole group, with its discrete part."""
    search = RotationSearch(by_rank(term.active_tensor for term in model.terms))
    discrete: list[Floats] = [np.eye(3)]

    def add(R: Floats) -> None:
        if _is_new(R, discrete, search.axes):
            discrete.append(R)

    for R in search.onto(search.tensors, 10 * CLASSICAL):
        add(R)
    for R in discrete:  # the list grows, until it holds any element that the search missed
        for other in list(discrete):
            add(R @ other)
    return SpinSymmetry(search.axes, _conserved(search.axes).rotations, np.array(discrete))


def by_rank(tensors: Iterable[Floats]) -> Tensors:
    """Each scaled to a norm of one, so that a weak term breaks a symmetry as a strong one does."""
    groups: dict[int, list[Floats]] = {1: [np.zeros(3)], 2: [np.zeros((3, 3))]}
    for tensor in tensors:
        groups.setdefault(tensor.ndim, []).append(tensor / (np.linalg.norm(tensor) or 1))
    return {rank: np.array(group) for rank, group in groups.items()}


class RotationSearch:
    """Finds the orthogonal R that carry `tensors` to given images.

    For rank two, R T = T' R is linear in R. Its solutions are one of them times the group of those
    tensors, among which the tensors of other ranks then choose.
    """

    def __init__(self, tensors: Tensors) -> None:
        self.tensors, self.axes = tensors, _axes(tensors, CLASSICAL)
        self._matrices = _matrices(tensors)
        self._free_axes = _axes({2: self._matrices}, CLASSICAL)
        solutions, violations = _intertwiners(self._matrices, self._matrices)
        commuting = solutions[violations <= CLASSICAL * np.sqrt(len(self._matrices))]
        self._freedom = len(commuting)

        # In the frame of a generic commuting matrix, every part of that group has a cubic element.
        generic = _generic_combination(commuting)
        frame = np.linalg.eigh(generic + generic.T)[1]
        self._parts = [np.eye(3)]
        for R in frame @ np.array(_CUBE) @ frame.T:
            is_new = _is_new(R, self._parts, self._free_axes)
            if is_new and _miss(R, {2: self._matrices}, {2: self._matrices}) <= 10 * CLASSICAL:
                self._parts.append(R)

    def onto(self, images: Tensors, tolerance: float) -> Iterator[Floats]:
        """Such R, some of which may differ by a conserved rotation alone."""
        first, matrices = np.eye(3), _matrices(images)
        if np.abs(matrices - self._matrices).max() >= CLASSICAL:
            # The orthogonal factor of an invertible solution is a solution too.
            solutions = _intertwiners(self._matrices, matrices)[0][: self._freedom]
            left, _, right = np.linalg.svd(_generic_combination(solutions))
            first = left @ right
        if _miss(first, {2: self._matrices}, {2: matrices}) > tolerance:
            return
        for part in self._parts:
            for R in self._nearest(first @ part, images):
                if _miss(R, self.tensors, images) <= tolerance:
                    yield R

    def _nearest(self, R: Floats, images: Tensors) -> Iterator[Floats]:
        """R, and its best completions by the rotations that only the higher ranks break."""
        yield R
        if len(self._free_axes) == len(self.axes):
            return

        def completed(angles: Floats) -> Floats:
            return R @ Rotation.from_rotvec(angles @ self._free_axes).as_matrix()

        def misses(angles: Floats) -> Floats:
            trial = completed(angles)
            return np.concatenate(
                [(turned(T, trial) - images[n]).ravel() for n, T in self.tensors.items()]
            )

        count = len(self._free_axes)
        starts = np.random.default_rng(0).uniform(-np.pi, np.pi, (_STARTS[count], count))
        for start in starts:
            yield completed(least_squares(misses, start, method="lm", xtol=1e-14, ftol=1e-10).x)


def _axes(tensors: Tensors, tolerance: float) -> Floats:
    """The axes n about which a small rotation changes no tensor: a condition linear in n."""
    changes = [
        np.concatenate([_small_change(T, generator).ravel() for T in tensors.values()])
        for generator in GENERATORS
    ]
    directions, violations, _ = np.linalg.svd(changes, full_matrices=False)
    axes = directions.T[violations <= tolerance * np.sqrt(sum(map(len, tensors.values())))]
    if len(axes) == 1:
        return axes * np.sign(axes[0, np.abs(axes).argmax()])
    return np.eye(3) if len(axes) == 3 else np.zeros((0, 3))


def _small_change(tensors: Floats, generator: Floats) -> Floats:
    indices = range(1, tensors.ndim)
    parts = [np.moveaxis(np.tensordot(tensors, generator, (n, 1)), -1, n) for n in indices]
    return np.sum(parts, axis=0)


def _conserved(axes: Floats) -> ConservedSpin:
    if len(axes) != 1:
        return ConservedSpin("SU(2)" if len(axes) else "none", np.eye(3))
    z = axes[0]
    x = np.eye(3)[np.abs(z).round(9).argmin()]
    x = (x - (x @ z) * z) / np.sqrt(1 - (x @ z) ** 2)
    return ConservedSpin("U(1)", np.array([x, np.cross(z, x), z]))


def _is_new(R: Floats, known: Sequence[Floats], axes: Floats) -> bool:
    """Whether no proper rotation about the conserved `axes` leads to R from a `known` matrix."""
    turns = R @ np.array(known).mT
    is_generated = np.linalg.det(turns) > 0
    if len(axes) < 3:
        fixed = axes if len(axes) else np.eye(3)
        is_generated &= np.abs(fixed @ turns - fixed).max(axis=(1, 2)) < _SAME_ROTATION
    return not is_generated.any()


def _matrices(tensors: Tensors) -> Floats:
    """The tensors of rank two, their transposes, and each vector's outer product with itself."""
    return np.concatenate([tensors[2], tensors[2].mT, tensors[1][:, :, None] * tensors[1][:, None]])


def _intertwiners(matrices: Floats, images: Floats) -> tuple[Floats, Floats]:
    """A basis (9, 3, 3) of matrices R, and by how much each misses R T = T' R; the best first."""
    basis = np.eye(9).reshape(9, 1, 3, 3)
    misses = (basis @ matrices - images @ basis).reshape(9, -1)
    solutions, violations, _ = np.linalg.svd(misses, full_matrices=False)
    return solutions.T[::-1].reshape(9, 3, 3), violations[::-1]


def _generic_combination(matrices: Floats) -> Floats:
    """A sum of `matrices` that has no property by accident."""
    return np.tensordot(np.random.default_rng(0).normal(size=len(matrices)), matrices, 1)


def _miss(R: Floats, tensors: Tensors, images: Tensors) -> float:
    return max(float(np.abs(turned(T, R) - images[rank]).max()) for rank, T in tensors.items())
