"""The symmetries of H that move sites.

They are found from the bonds alone, so they need no `lattice`, and no particular positions. Every
symmetry of a connected periodic graph is an affine map of the placement in which each site is at
the mean of its neighbours (Delgado-Friedrichs and O'Keeffe, Acta Cryst. A 59, 351 (2003)).
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from spinmodel.arrays import Floats, Ints
from spinmodel.hamiltonian.model import Model
from spinmodel.hamiltonian.spin_symmetry import RotationSearch, Tensors, by_rank
from spinmodel.hamiltonian.terms import SAME_CELL, Degrees, Term

TOLERANCE = 1e-5  # relative to each coupling: six digits of sqrt(3) / 2 keep a threefold axis

Link = tuple[int, int, tuple[int, ...]]  # from site i of a cell to site j, so many cells away
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class SpaceOperation:
    """Site i of cell n goes to site `sites[i]` of the cell n @ `matrix` + `shifts[i]`.

    Every spin is turned by `rotation`, which includes time reversal if its determinant is -1.
    """

    matrix: Ints
    sites: Ints
    shifts: Ints
    rotation: Floats


def links(model: Model) -> dict[Link, list[Term]]:
    """The terms of every coupled pair, in both directions. A unit's sites are always linked."""
    found: dict[Link, list[Term]] = {}
    for unit in model.units:
        for i, j in itertools.permutations(unit, 2):
            found[i, j, SAME_CELL] = []
    for forwards in model.pair_terms:
        for term in (forwards, forwards.reversed()):
            found.setdefault((term.sites[0], term.sites[1], term.offset), []).append(term)
    return found


def _tensors(terms: list[Term], kinds: list[Degrees]) -> list[Floats]:
    """The tensor of each kind of term, which is zero for a kind that `terms` lack."""
    present = {term.degrees: term.active_tensor for term in terms}
    return [present.get(kind, np.zeros((3,) * sum(kind))) for kind in kinds]


def _invariants(tensor: Floats) -> Floats:
    """What no spin rotation changes: the norm; of a matrix, its eigenvalues and |dm|."""
    if tensor.ndim != 2:
        return np.array([np.linalg.norm(tensor)])
    return np.append(np.linalg.eigvalsh(tensor + tensor.T), np.linalg.norm(tensor - tensor.T))


class Net:
    """The graph of a connected `model` whose bonds span the lattice of its extended axes."""

    def __init__(self, model: Model, tolerance: float = TOLERANCE) -> None:
        self.model, self.tolerance = model, tolerance
        self.links = links(model)
        on_sites = sorted({term.degrees for term in model.terms if not term.is_pair})
        on_links = sorted({term.degrees for terms in self.links.values() for term in terms})
        self._site_tensors = [
            _tensors(model.site_terms(i), on_sites) for i in range(len(model.sites))
        ]
        self._link_tensors = {link: _tensors(terms, on_links) for link, terms in self.links.items()}
        self._rotations = RotationSearch(self._all_tensors(self.links, range(len(model.sites))))
        self._unit_of = {site: unit for unit in model.units for site in unit}
        self._leaving: list[list[Link]] = [[] for _ in model.sites]
        for link in self.links:
            self._leaving[link[0]].append(link)
        self._site_invariants = [list(map(_invariants, tensors)) for tensors in self._site_tensors]
        self._link_invariants = {
            link: list(map(_invariants, tensors)) for link, tensors in self._link_tensors.items()
        }
        self._places = self._barycentric_places()
        self._order = self._sites_outwards()

    def operations(self) -> Iterator[SpaceOperation]:
        """One for each way to move the sites, up to lattice translations; the identity first."""
        for matrix in self._lattice_rotations():
            yield from self.operations_with(matrix)

    def operations_with(self, matrix: Ints) -> Iterator[SpaceOperation]:
        """Those that turn the lattice by `matrix`."""
        for target in range(len(self.model.sites)):
            if not self._same_site(0, target):
                continue
            moved = (self._places - self._places[0]) @ matrix + self._places[target]
            for images in self._completions(matrix, moved, {0: (target, np.zeros(3, int))}):
                sites, shifts = zip(*(images[i] for i in sorted(images)), strict=True)
                rotation = self._spin_rotation(matrix, np.array(sites), np.array(shifts))
                if rotation is not None:
                    yield SpaceOperation(matrix, np.array(sites), np.array(shifts), rotation)

    def _all_tensors(self, links: Iterable[Link], sites: Iterable[int]) -> Tensors:
        lists = [
            *(self._link_tensors[link] for link in links),
            *(self._site_tensors[i] for i in sites),
        ]
        return by_rank(itertools.chain(*lists))

    def _is_internal(self, link: Link) -> bool:
        i, j, offset = link
        return offset == SAME_CELL and j in self._unit_of[i]

    def _close(self, first: Floats, second: Floats) -> bool:
        return bool(np.abs(first - second).max() <= 4 * self.tolerance * np.abs(first).max())

    def _same_site(self, i: int, j: int) -> bool:
        first, second = self.model.sites[i], self.model.sites[j]
        if first.spin != second.spin or len(self._leaving[i]) != len(self._leaving[j]):
            return False
        return all(map(self._close, self._site_invariants[i], self._site_invariants[j]))

    def _same_link(self, link: Link, image: Link) -> bool:
        if image not in self.links or self._is_internal(link) != self._is_internal(image):
            return False
        return all(map(self._close, self._link_invariants[link], self._link_invariants[image]))

    def _barycentric_places(self) -> Floats:
        """x_i = the mean of x_j + offset over the links that leave i, (n_sites, 3)."""
        count = len(self.model.sites)
        laplacian, pull = np.zeros((count, count)), np.zeros((count, 3))
        for i, j, offset in self.links:
            laplacian[i, i] += 1
            laplacian[i, j] -= 1
            pull[i] += offset
        return np.linalg.lstsq(laplacian, pull)[0]

    def _sites_outwards(self) -> list[int]:
        """Every site, in an order that puts one of its neighbours before it."""
        order = [0]
        for site in order:
            order.extend(dict.fromkeys(j for _, j, _ in self._leaving[site] if j not in order))
        return order

    def _lattice_rotations(self) -> Iterator[Ints]:
        """The integer matrices that keep the sum of d d^T over the barycentric links d."""
        yield np.eye(3, dtype=int)
        axes = np.flatnonzero(self.model.extended_axes)
        if not len(axes):
            return
        steps = np.array([self._places[j] + n - self._places[i] for i, j, n in self.links])
        metric = np.linalg.inv(steps[:, axes].T @ steps[:, axes])
        metric /= metric.max()
        basis = _short_basis(metric)
        products = basis @ metric @ basis.T
        nearby = np.array(list(itertools.product(range(-2, 3), repeat=len(axes)))) @ basis
        lengths = ((nearby @ metric) * nearby).sum(axis=1)
        choices = [nearby[np.abs(lengths - length) < _ROUNDING] for length in products.diagonal()]
        for rows in itertools.product(*choices):
            image = np.array(rows)
            keeps_metric = np.abs(image @ metric @ image.T - products).max() < _ROUNDING
            if keeps_metric and not np.array_equal(image, basis):
                matrix = np.eye(3, dtype=int)
                matrix[np.ix_(axes, axes)] = np.rint(np.linalg.solve(basis, image))
                yield matrix

    def _completions(
        self, matrix: Ints, moved: Floats, images: dict[int, tuple[int, Ints]]
    ) -> Iterator[dict[int, tuple[int, Ints]]]:
        """Every way to give the remaining sites an image (site, shift) at their `moved` place."""
        if len(images) == len(self._order):
            yield images
            return
        site = self._order[len(images)]
        shifts = moved[site] - self._places
        on_lattice = np.abs(shifts - np.rint(shifts)).max(axis=1) < _ROUNDING
        taken = {target for target, _ in images.values()}
        # A site's own index comes first, so that the identity is the first operation.
        for target in sorted(np.flatnonzero(on_lattice).tolist(), key=lambda j: j != site):
            if target in taken or not self._same_site(site, target):
                continue
            extended = images | {site: (target, np.rint(shifts[target]).astype(int))}
            known = [link for link in self._leaving[site] if link[1] in extended]
            if all(self._same_link(link, _image(link, matrix, extended)) for link in known):
                yield from self._completions(matrix, moved, extended)

    def _spin_rotation(self, matrix: Ints, sites: Ints, shifts: Ints) -> Floats | None:
        """An orthogonal R that carries each coupling to that of its image, if there is one."""
        images = dict(enumerate(zip(sites.tolist(), shifts, strict=True)))
        moved = [_image(link, matrix, images) for link in self.links]
        if not all(map(self._same_link, self.links, moved)):
            return None
        return next(self._rotations.onto(self._all_tensors(moved, sites), self.tolerance), None)


def _image(link: Link, matrix: Ints, images: dict[int, tuple[int, Ints]]) -> Link:
    i, j, offset = link
    (start, start_shift), (end, end_shift) = images[i], images[j]
    return start, end, tuple((offset @ matrix + end_shift - start_shift).tolist())


def _short_basis(metric: Floats) -> Ints:
    """A basis in which no vector is shortened by adding a multiple of another."""
    basis = np.eye(len(metric), dtype=int)
    while True:
        products = basis @ metric @ basis.T
        overlaps = products / products.diagonal() - np.eye(len(metric))
        row, other = np.unravel_index(np.abs(overlaps).argmax(), overlaps.shape)
        if abs(overlaps[row, other]) < 0.5 + _ROUNDING:
            return basis
        basis[row] -= round(overlaps[row, other]) * basis[other]
