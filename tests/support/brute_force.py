"""Random models, and the oracle's answer to a problem."""

import itertools

import numpy as np
from oracle import Oracle

from spinmodel import load_model


def brute_force(problem):
    """S(q, omega) of shape (n_kT, n_q, n_omega), from the model's file and the grid alone."""
    oracle = Oracle(problem.model.definition, problem.size, problem.periodic)
    return oracle.spectrum(problem.kT, problem.q, problem.component, problem.omega, problem.eta)


def random_crystal(seed, spins=(0.5, 1.0), entangled=False, bonds=8):
    """The dict of a three-dimensional model with no symmetry, whose bonds run every way."""
    rng = np.random.default_rng(seed)
    names = [f"s{i}" for i in range(len(spins))]
    sites = []
    for name, spin in zip(names, spins, strict=True):
        A = 0.2 * rng.normal(size=(3, 3)) * (spin > 0.5)
        position = rng.uniform(-0.5, 1.5, 3).tolist()
        sites.append(
            {"name": name, "position": position, "spin": spin, "anisotropy": (A + A.T).tolist()}
        )
    # With several sites no bond joins copies of one, so that the model fits any cluster.
    offsets = list(itertools.product((-1, 0, 1), repeat=3))
    pairs = [(a, b, n) for a, b in itertools.combinations(names, 2) for n in offsets]
    pairs = pairs or [(*names, *names, n) for n in offsets if n > (0, 0, 0)]
    listed = [
        {
            "sites": [a, b][:: rng.choice([1, -1])],
            "offset": n,
            "J": (0.3 * rng.normal(size=(3, 3))).tolist(),
            "dm": (0.1 * rng.normal(size=3)).tolist(),
        }
        for a, b, n in (pairs[index] for index in rng.permutation(len(pairs))[:bonds])
    ]
    for bond in listed:
        sign = 1 if bond["sites"] == sorted(bond["sites"]) else -1
        bond["offset"] = [sign * n for n in bond["offset"]]
    return {
        "lattice": (np.eye(3) + 0.2 * rng.normal(size=(3, 3))).tolist(),
        "field": (0.3 * rng.normal(size=3)).tolist(),
        "sites": sites,
        "bonds": listed,
        "entangled": [names[:2]] if entangled else [],
    }


def random_material(seed, spins=(1.0, 2.0), entangled=False, bonds=8):
    """A `random_crystal` with every further term, a g-tensor and an ion of its own on each site."""
    rng, model = np.random.default_rng([seed, 1]), random_crystal(seed, spins, entangled, bonds)
    for site in model["sites"]:
        s = site["spin"]
        sizes = {"Sx Sy Sz": s**3, "Sx^2 Sy^2": s**4, "Sz^4": s**4, "Sy^3": s**3}
        for rank, largest in ((2, 3), (4, 35), (6, 231)):
            if rank <= 2 * s:
                sizes |= {f"O{rank}{m}": largest * s**rank / 4 for m in range(-rank, rank + 1)}
        site["single_ion"] = {name: 0.3 * rng.normal() / size for name, size in sizes.items()}
        site["g"] = (2 * np.eye(3) + 0.4 * rng.normal(size=(3, 3))).tolist()
        site["ion"] = [0.3, rng.uniform(1, 9), 0.4, rng.uniform(0.1, 1), 0.2, 0.05, 0.1]
    for bond in model["bonds"]:
        bond["biquadratic"] = 0.15 * rng.normal() / max(spins) ** 2
    return model | {"energy_unit": "meV", "field_tesla": (2 * rng.normal(size=3)).tolist()}


def random_model(seed, spins=(0.5, 1.0), entangled=False):
    """A chain with one site per entry of `spins` and every kind of term, so with no symmetry."""
    rng = np.random.default_rng(seed)
    names = [f"s{i}" for i in range(len(spins))]
    sites = []
    for name, spin in zip(names, spins, strict=True):
        A = 0.2 * rng.normal(size=(3, 3)) * (spin > 0.5)
        position = rng.random(3).tolist()
        sites.append(
            {"name": name, "position": position, "spin": spin, "anisotropy": (A + A.T).tolist()}
        )
    pairs = [(a, b, 1) for a in names for b in names] + [
        (a, b, 0) for a in names for b in names if a < b
    ]
    bonds = [
        {
            "sites": [a, b],
            "offset": [offset, 0, 0],
            "J": ((0.2 if offset else 0.6) * rng.normal(size=(3, 3))).tolist(),
            "dm": (0.1 * rng.normal(size=3)).tolist(),
        }
        for a, b, offset in pairs
    ]
    field = (0.3 * rng.normal(size=3)).tolist()
    units = [names] if entangled else []
    return load_model({"field": field, "sites": sites, "bonds": bonds, "entangled": units})


def l1(values, reference):
    """The headline error of two arrays on one uniform grid."""
    return np.abs(values - reference).sum() / reference.sum()
