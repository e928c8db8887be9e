"""The images of a site or a bond under a space group, and the couplings that it allows them."""

import string
from collections.abc import Callable, Sequence

import numpy as np

from spinmodel.arrays import Floats
from spinmodel.errors import InputError
from spinmodel.hamiltonian.polynomials import harmonic, tensor_of
from spinmodel.hamiltonian.terms import turned
from spinmodel.model_files.shells import Pair, undirected
from spinmodel.model_files.space_group import Operation, SpaceGroup

SAME_PLACE = 2.5e-3  # fractional; 0.333 and its images
_TOO_CLOSE = 0.025
_ALLOWED = 2e-3  # the share of a coupling that rounding may put into a forbidden form

Projection = Callable[[Floats], Floats]
"""Takes tensors (n, 3, ..., 3) to their symmetric parts."""


def site_orbit(
    group: SpaceGroup, position: Floats
) -> tuple[list[Floats], list[Floats], Projection]:
    """The images' positions, the spin rotation that leads to each, and the site's own symmetry.

    The first image is the site itself, moved exactly onto any special position that it is near.
    """
    misses = np.array([_wrapped(op.moved(position) - position) for op in group.operations])
    distances = np.abs(misses).max(axis=1)
    if ((distances > SAME_PLACE) & (distances < _TOO_CLOSE)).any():
        raise InputError(
            f"the position {position.tolist()} nearly coincides with one of its images in "
            f'{group.name}. If it is a special position, write more digits or fractions ("1/3").'
        )
    stays = distances <= SAME_PLACE
    if np.abs(misses[stays]).max() > 1e-12:
        position = position + misses[stays].mean(axis=0)
    own = [op.spin_rotation for op, kept in zip(group.operations, stays, strict=True) if kept]

    centrings = [op.shift for op in group.operations if np.array_equal(op.matrix, np.eye(3))]
    seeds: list[tuple[Floats, Floats]] = [(position, np.eye(3))]
    for op in group.operations:
        image = op.moved(position)
        if locate(image, [seed + shift for seed, _ in seeds for shift in centrings]) is None:
            seeds.append((image - np.floor(image + 1e-9), op.spin_rotation))
    images = [(seed + shift, R) for shift in centrings for seed, R in seeds]

    def project(tensors: Floats) -> Floats:
        return np.mean([turned(tensors, R) for R in own], axis=0)

    return [place for place, _ in images], [R for _, R in images], project


def bond_orbit(
    group: SpaceGroup, positions: Sequence[Floats], pair: Pair
) -> tuple[dict[Pair, Floats], Projection]:
    """The spin rotation that leads to each image of `pair`, and the bond's own symmetry."""
    images: dict[Pair, tuple[Pair, Floats]] = {}
    keeping, reversing = [], []
    for op in group.operations:
        image = _moved_pair(op, positions, pair)
        images.setdefault(undirected(*image), (image, op.spin_rotation))
        if image == pair:
            keeping.append(op.spin_rotation)
        elif undirected(*image) == undirected(*pair):
            reversing.append(op.spin_rotation)

    def project(J: Floats) -> Floats:
        return np.mean([turned(J, R) for R in keeping] + [turned(J.mT, R) for R in reversing], 0)

    return dict(images.values()), project


def locate(place: Floats, positions: Sequence[Floats]) -> tuple[int, tuple[int, int, int]] | None:
    """The site that is at `place`, and the cell that it is in."""
    differences = place - np.array(positions)
    misses = np.abs(_wrapped(differences)).max(axis=1)
    if misses.min() > SAME_PLACE:
        return None
    a, b, c = np.rint(differences[misses.argmin()]).astype(int).tolist()
    return int(misses.argmin()), (a, b, c)


def allowed_part(
    tensor: Floats, project: Projection, name: str, *, is_symmetric: bool = False
) -> Floats:
    """`tensor`, freed of rounding; or an error that shows the form which `project` allows."""
    allowed = project(tensor[None])[0]
    if np.linalg.norm(allowed - tensor) <= _ALLOWED * np.linalg.norm(tensor):
        return without_dust(allowed)
    if tensor.ndim == 2:
        units = np.eye(9).reshape(9, 3, 3)
        form = _matrix_form(project((units + units.mT) / 2 if is_symmetric else units))
    else:
        form = _stevens_form(project, tensor.ndim)
    raise InputError(
        f"symmetry forbids this {name}. The allowed form is {form}, with x along a1 and y in the "
        "plane of a1 and a2 if the lattice is given by its parameters. Correct it, or give a "
        "`spacegroup` of lower symmetry."
    )


def without_dust(tensor: Floats) -> Floats:
    """With exact zeros where a rotation has left rounding errors."""
    return np.where(np.abs(tensor) > 1e-13 * np.abs(tensor).max(), tensor, 0.0)


def _moved_pair(op: Operation, positions: Sequence[Floats], pair: Pair) -> Pair:
    i, j, offset = pair
    start, end = (locate(op.moved(r), positions) for r in (positions[i], positions[j] + offset))
    assert start is not None and end is not None, "every site's orbit is complete"
    a, b, c = np.subtract(end[1], start[1]).tolist()
    return start[0], end[0], (a, b, c)


def _wrapped(difference: Floats) -> Floats:
    return difference - np.rint(difference)


def _echelon_basis(rows: Floats) -> Floats:
    """A basis of the span of `rows`, each with a leading one where the others have zeros."""
    rows, basis = rows.copy(), np.zeros((0, rows.shape[1]))
    for column in range(rows.shape[1]):
        best = np.abs(rows[:, column]).argmax()
        if abs(rows[best, column]) > 1e-8:
            pivot = rows[best] / rows[best, column]
            rows -= np.outer(rows[:, column], pivot)
            basis = np.vstack([basis - np.outer(basis[:, column], pivot), pivot])
    return basis


def _sum_text(coefficients: Floats, names: Sequence[str]) -> str:
    parts = []
    for coefficient, name in zip(coefficients, names, strict=False):
        if abs(coefficient) > 1e-8:
            size = "" if np.isclose(abs(coefficient), 1) else f"{abs(coefficient):.4g}*"
            parts.append(f"{'-' if coefficient < 0 else '+'} {size}{name}")
    text = " ".join(parts).removeprefix("+ ")
    return "-" + text[2:] if text.startswith("- ") else text or "0"


def _matrix_form(spanning: Floats) -> str:
    basis = _echelon_basis(spanning.reshape(-1, 9))
    cells = np.reshape([_sum_text(column, string.ascii_uppercase) for column in basis.T], (3, 3))
    return "[" + ", ".join(f"[{', '.join(row)}]" for row in cells) + "]"


def _stevens_form(project: Projection, degree: int) -> str:
    combinations = []
    for rank in range(degree, 0, -2):
        orders = sorted(range(-rank, rank + 1), key=lambda order: (abs(order), -order))
        tensors = np.array([tensor_of(harmonic(rank, order)) for order in orders])
        flat = tensors.reshape(len(orders), -1)
        spanning = project(tensors).reshape(flat.shape) @ np.linalg.pinv(flat)
        names = [f"O{rank}{order}" for order in orders]
        combinations += [_sum_text(row, names) for row in _echelon_basis(spanning)]
    return "a sum of " + "; ".join(combinations) if combinations else f"zero in degree {degree}"
