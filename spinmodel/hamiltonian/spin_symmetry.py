"""The symmetries of H that turn every spin alike and move none.

Each is an orthogonal matrix R, which sends <S> to R <S>. One with det R = -1 includes time
reversal. It leaves H unchanged if R J R^T = J for every tensor, and R field = field.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from spinmodel.arrays import Floats
from spinmodel.hamiltonian.model import Model

# GENERATORS[a] @ v is the cross product of axis a with v.
GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)

_TOLERANCE = 1e-8  # relative to the size of each tensor
_CUBE = [
    np.eye(3)[list(order)] * signs
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1, -1), repeat=3)
]


@dataclass(frozen=True, eq=False)
class SpinSymmetry:
    """`axes` (0, 1 or 3; 3) are the directions along which the total spin is conserved.

    `continuous` (n, 3, 3) are a few rotations about them, whose average of a tensor of rank two
    is that of them all. `discrete` (n, 3, 3) has the identity, and then one matrix from each
    part of the group that no such rotation reaches. `freedom` is the dimension of the space of
    matrices that commute with every tensor.
    """

    axes: Floats
    continuous: Floats
    discrete: Floats
    freedom: int

    def averaged(self, tensor: Floats) -> Floats:
        """The mean of R^T tensor R over the continuous rotations."""
        return (self.continuous.mT @ tensor @ self.continuous).mean(axis=0)


def spin_symmetry(model: Model) -> SpinSymmetry:
    """Solve [G, J] = 0 and [R, J] = 0, which are linear in a generator G and in R."""
    tensors = unit_tensors([bond.J for bond in model.bonds] + local_tensors(model))
    changes = [(G @ tensors - tensors @ G).ravel() for G in GENERATORS]
    directions, violations, _ = np.linalg.svd(changes, full_matrices=False)
    axes = directions.T[violations <= _TOLERANCE * np.sqrt(len(tensors))]

    solutions, violations = intertwiners(tensors, tensors)
    commuting = solutions[violations <= _TOLERANCE * np.sqrt(len(tensors))]
    if len(axes) == 3:
        continuous = Rotation.create_group("T").as_matrix()
        return SpinSymmetry(np.eye(3), continuous, np.array([np.eye(3), -np.eye(3)]), 9)
    continuous = np.eye(3)[None]
    if len(axes) == 1:
        axes = axes * np.sign(axes[0, np.abs(axes).argmax()])
        continuous = Rotation.from_rotvec(np.arange(4)[:, None] * np.pi / 2 * axes).as_matrix()

    # In the frame of a generic commuting matrix, every part of the group has a cubic operation.
    generic = generic_combination(commuting)
    frame = np.linalg.eigh(generic + generic.T)[1]
    discrete: list[Floats] = []
    for operation in _CUBE:
        R = frame @ operation @ frame.T
        is_new = all(
            np.abs(continuous @ known - R).max(axis=(1, 2)).min() > 1e-6 for known in discrete
        )
        if is_new and carries(R, tensors, tensors, 10 * _TOLERANCE) and keeps_field(R, model):
            discrete.append(R)
    return SpinSymmetry(axes, continuous, np.array(discrete), len(commuting))


def local_tensors(model: Model) -> list[Floats]:
    """Each site's anisotropy, and then the field's outer product with itself."""
    return [*(site.active_anisotropy for site in model.sites), np.outer(model.field, model.field)]


def unit_tensors(tensors: list[Floats]) -> Floats:
    """The tensors and their transposes, each scaled to a norm of one unless it is zero."""
    both = np.concatenate([tensors, np.swapaxes(tensors, 1, 2)])
    norms = np.linalg.norm(both, axis=(1, 2), keepdims=True)
    return both / np.where(norms > 0, norms, 1)


def intertwiners(tensors: Floats, images: Floats) -> tuple[Floats, Floats]:
    """A basis (9, 3, 3) of matrices R, and by how much each misses R T = T' R; the best first."""
    basis = np.eye(9).reshape(9, 1, 3, 3)
    misses = (basis @ tensors - images @ basis).reshape(9, -1)
    solutions, violations, _ = np.linalg.svd(misses, full_matrices=False)
    return solutions.T[::-1].reshape(9, 3, 3), violations[::-1]


def generic_combination(matrices: Floats) -> Floats:
    """A sum of `matrices` that has no property by accident."""
    return np.tensordot(np.random.default_rng(0).normal(size=len(matrices)), matrices, 1)


def carries(R: Floats, tensors: Floats, images: Floats, tolerance: float) -> bool:
    """Whether R T R^T = T' for every tensor and its image."""
    return bool(np.abs(R @ tensors @ R.T - images).max() <= tolerance)


def keeps_field(R: Floats, model: Model) -> bool:
    """For an R that keeps the field's axis: whether it keeps its direction too."""
    return bool(model.field @ R @ model.field >= 0)
