"""Ordered magnets as model definitions, and other ways to write the same Hamiltonian."""

import itertools
import math

import numpy as np
from scipy.spatial.transform import Rotation

from spinmodel import load_model

SQUARE = [(1, 0, 0), (0, 1, 0)]
DIAGONALS = [(1, 1, 0), (1, -1, 0)]
TRIANGULAR = [*SQUARE, (1, 1, 0)]
CUBIC = [*SQUARE, (0, 0, 1)]
HONEYCOMB = [(0, 0, 0), (-1, 0, 0), (0, 1, 0)]


def site(name, position=(0, 0, 0), spin=1, **more):
    return {"name": name, "position": list(position), "spin": spin, **more}


def bonds(offsets, J, sites="aa", **more):
    return [{"sites": list(sites), "offset": list(n), "J": J, **more} for n in offsets]


def bravais(*shells, spin=1, anisotropy=None, field=None):
    """One site per cell, with the bonds of each of `shells`."""
    sites = [site("a", spin=spin, anisotropy=anisotropy)]
    return load_model({"sites": sites, "bonds": list(itertools.chain(*shells)), "field": field})


def honeycomb(couplings, spin=0.5, second=0, **keys):
    sites = [site("a", (1 / 3, 2 / 3, 0), spin), site("b", (2 / 3, 1 / 3, 0), spin)]
    listed = [bonds([n], J, "ab")[0] for n, J in zip(HONEYCOMB, couplings, strict=True)]
    listed += bonds(TRIANGULAR, second, "aa") + bonds(TRIANGULAR, second, "bb")
    return load_model({"sites": sites, "bonds": listed, **keys})


def kitaev(heisenberg, K, **keys):
    return honeycomb([(heisenberg + K * axis).tolist() for axis in np.eye(3)], **keys)


def kagome(**more):
    sites = [site("a"), site("b", (0.5, 0, 0)), site("c", (0.5, 0.5, 0))]
    pairs = {
        "ab": [(0, 0, 0), (-1, 0, 0)],
        "bc": [(0, 0, 0), (0, -1, 0)],
        "ca": [(0, 0, 0), (1, 1, 0)],
    }
    listed = [bond for names, cells in pairs.items() for bond in bonds(cells, 1, names, **more)]
    return load_model({"sites": sites, "bonds": listed})


def langasite():
    """Ba3NbFe3Si2O14 as in Sunny.jl's tests, after SpinW, with its threefold axis written out."""
    x = 0.24964
    places = {"A": (x, 0, 0.5), "B": (0, x, 0.5), "C": (1 - x, 1 - x, 0.5)}
    seeds = [
        ("C", "B", (1, 1, 0), 0.85),
        ("A", "C", (0, 0, 0), 0.24),
        ("B", "C", (-1, -1, 1), 0.053),
        ("A", "A", (0, 0, 1), 0.017),
        ("C", "B", (1, 1, 1), 0.24),
    ]
    third = np.array([[0, 1, 0], [-1, -1, 0], [0, 0, 1]])
    half = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    group = [np.linalg.matrix_power(third, n) @ M for n in range(3) for M in (np.eye(3), half)]

    def located(r):
        for name, place in places.items():
            if np.allclose(r - place, np.rint(r - place)):
                return name, np.rint(r - place).astype(int)
        raise AssertionError(r)

    found = {}
    for (first, second, offset, J), M in itertools.product(seeds, group):
        (i, start), (j, end) = (
            located(places[first] @ M),
            located(np.add(places[second], offset) @ M),
        )
        found[max((i, j, tuple(end - start)), (j, i, tuple(start - end)))] = J
    return load_model(
        {
            "lattice": [[8.539, 0, 0], [-4.2695, 8.539 * math.sqrt(0.75), 0], [0, 0, 5.2414]],
            "sites": [site(name, place, 2.5) for name, place in places.items()],
            "bonds": [bonds([n], J, (i, j))[0] for (i, j, n), J in found.items()],
        }
    )


def rewritten(model, edges=None, origin=(0, 0, 0), rotation=None, order=None):
    """The same Hamiltonian in the cell whose rows are `edges`; its q is `edges @ q`.

    Positions are measured from `origin`, spins in a frame turned by `rotation`, and the units are
    listed in the `order` that a random generator gives.
    """
    edges = np.eye(3, dtype=int) if edges is None else np.array(edges)
    R = np.eye(3) if rotation is None else rotation
    inverse = np.linalg.inv(edges)
    box = np.array(list(itertools.product(range(-4, 5), repeat=3)))
    cells = box[(np.floor(box @ inverse + 1e-9) == 0).all(axis=1)].tolist()

    def named(index, cell):
        image = np.floor(np.array(cell) @ inverse + 1e-9).astype(int)
        return f"{index}@{(cell - image @ edges).tolist()}", image.tolist()

    sites = [
        site(
            named(i, cell)[0],
            (each.position + cell - origin) @ inverse,
            each.spin,
            anisotropy=(R @ each.anisotropy @ R.T).tolist(),
        )
        for cell in cells
        for i, each in enumerate(model.sites)
    ]
    listed = []
    for cell, bond in itertools.product(cells, model.bonds):
        end, offset = named(bond.j, np.add(cell, bond.offset))
        listed += bonds([offset], (R @ bond.J @ R.T).tolist(), (named(bond.i, cell)[0], end))
    units = [[named(i, cell)[0] for i in unit] for cell in cells for unit in model.units]
    if order is not None:
        sites = [sites[n] for n in order.permutation(len(sites))]
    field = (R @ model.field).tolist()
    return load_model({"sites": sites, "bonds": listed, "field": field, "entangled": units})


def rewritten_at_random(model, rng):
    """With one axis doubled, the axes permuted, the origin shifted and the spin frame turned.

    Returns the model, the edges of its cell, and the rotation.
    """
    doubling = np.ones(3, int)
    doubling[rng.choice(np.flatnonzero(model.extended_axes))] = 2
    edges = np.diag(doubling)[rng.permutation(3)]
    rotation = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    return rewritten(model, edges, rng.normal(size=3), rotation, rng), edges, rotation


def hypercubic(dimension, spin, J=1, field=0, D=0, **bond):
    site = {"name": "a", "position": [0, 0, 0], "spin": spin, "anisotropy": [0, 0, D]}
    offsets = np.eye(3, dtype=int)[:dimension].tolist()
    bonds = [{"sites": ["a", "a"], "offset": offset, "J": J, **bond} for offset in offsets]
    return {"name": "lattice", "field": [0, 0, field], "sites": [site], "bonds": bonds}


def molecule(spin, seed, n_sites, higher_terms=False, coupling=0.4):
    """Random couplings in a tilted field, scaled so that every s has one classical limit."""
    rng = np.random.default_rng(seed)
    sites = [
        {"name": f"s{i}", "position": rng.random(3).tolist(), "spin": spin} for i in range(n_sites)
    ]
    bonds = [
        {"sites": [f"s{i}", f"s{j}"], "J": (coupling * rng.normal(size=(3, 3)) / spin).tolist()}
        for i in range(n_sites)
        for j in range(i)
    ]
    if higher_terms:
        for site in sites:
            A = rng.normal(size=(3, 3))
            site["anisotropy"] = (0.15 * (A + A.T) / spin).tolist()
            if spin >= 2:
                site["single_ion"] = {"Sx^4": 0.1 * rng.normal() / spin**3}
        for bond in bonds:
            bond["biquadratic"] = coupling / 4 * rng.normal() / spin**3
    return {"name": "molecule", "field": [1.0, -0.7, 1.9], "sites": sites, "bonds": bonds}
