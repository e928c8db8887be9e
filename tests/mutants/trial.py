"""Problems that neither `check` nor `validate` uses. They tell whether a fault changes a result."""

import numpy as np
from brute_force import random_crystal, random_material, random_model
from magnets import (
    CUBIC,
    DIAGONALS,
    SQUARE,
    TRIANGULAR,
    bonds,
    bravais,
    kagome,
    kitaev,
    langasite,
    rewritten,
    site,
)

import spinbench
from spinmodel import load_model

Q = [[0.21, 0.07, 0.4], [-0.33, 0.41, 0.17], [0.5, 0.5, 0]]
WAVES, DYNAMICS, MATCHED = ("glswt", "lswt"), ("gll", "ll-sc"), ("gll-matched",)
LOOPS = ("gnlswt", "nlswt")
STATED = ("doubt", "weight_doubt", "l1_estimate", "ordered_moment", "ground_energy_per_site")
SAMPLED = {"samples": 32, "eta": 0.6}
PAPER = {"sampler": "langevin", "integrator": "midpoint", "kappa": 1.1, "pilot": False}


def crystal():
    return random_crystal(1, (0.5, 1.5), entangled=True) | {"field": [1, -2, 1.5]}


def material():
    return random_material(2, (1, 1.5), bonds=4) | {"field": [2, 1, -3]}


def layers():
    return bravais(bonds(CUBIC[:2], 1), bonds(CUBIC[2:], -0.3), anisotropy=[0.2, 0, -0.1])


def triangular():
    return bravais(bonds(TRIANGULAR, 1))


def screw():
    ion = {"g": [[2, 0.3, 0], [0.1, 1.7, 0.2], [0, -0.4, 2.4]], "single_ion": {"O21": 0.05}}
    return {
        "energy_unit": "K",
        "lattice": {"a": 5, "b": 5, "c": 9},
        "spacegroup": "P4_1",
        "field_tesla": [3, 1, 6],
        "sites": [site("a", (0.13, 0.21, 0.05), ion="Co2+", **ion)],
        "bonds": [{"sites": ["a", "a.2"], "J": [-1, -0.8, -1.1], "dm": [0.1, 0.05, 0.2]}],
    }


def rounded():
    places = {"a": (0.33, 0.67, 0.11), "b": (0.67, 0.33, 0.61)}
    return {
        "lattice": [[3.21, 0, 0], [-1.605, 2.78, 0], [0, 0, 4.4]],
        "sites": [site(name, place) for name, place in places.items()],
        "bonds": [{"distance": 2.877, "J": -1}, {"distance": 3.21, "J": -0.3}],
    }


def preset(name, **parameters):
    return lambda: load_model(name, parameters)


WARM = {"q": Q, "kT": [0, 0.4], "component": "xx"}
# Each has its engines, its model, and the arguments of `spinbench.spectrum`.
PROBLEMS = {
    "crystal": (WAVES[:1], crystal, WARM),
    "material": (WAVES, material, WARM | {"component": "neutron", "options": {"cell": 1}}),
    "stripes": (WAVES[1:], lambda: bravais(bonds(SQUARE + DIAGONALS, 1)), WARM),
    "layers": (WAVES, layers, WARM),
    "one domain": (WAVES, layers, WARM | {"options": {"cell": [2, 2, 1], "domain": 1}}),
    "doubled": (WAVES, lambda: rewritten(triangular(), [[1, -1, 0], [1, 1, 0], [0, 0, 1]]), WARM),
    "kitaev": (WAVES[1:], lambda: kitaev(-1, -1), WARM),
    "kagome": (WAVES[1:], lambda: kagome(dm=[0, 0, 0.2]), WARM),
    "weak field": (WAVES[1:], lambda: bravais(bonds(SQUARE, 1), field=[1e-5, 0, 2e-5]), WARM),
    "spiral": (WAVES[1:], langasite, {"q": Q}),
    "dimers": (WAVES[:1], preset("ladder", Jp=0.7), {"q": Q}),
    "screw axis": (WAVES, screw, WARM | {"component": "neutron"}),
    "centred": (WAVES[:1], preset("ba3mn2o8"), {"q": Q, "component": "neutron"}),
    "rounded": (WAVES[1:], rounded, WARM),
    "loop": (
        LOOPS,
        lambda: random_model(4),
        WARM | {"options": {"grid": 12}},
    ),
    "loop, material": (LOOPS, material, WARM | {"options": {"cell": 1, "grid": 2}}),
    "loop, decays": (
        LOOPS[1:],
        triangular,
        {"q": Q, "component": "trace", "options": {"grid": 18}},
    ),
    "loop, dimers": (LOOPS[:1], preset("ladder", Jp=0.3), WARM),
    "loop, molecule": (LOOPS[:1], preset("ladder", Jp=0), WARM),
    "powder": (
        WAVES[1:],
        layers,
        {"powder": [1, 3], "directions": 32, "fwhm": 0.3, "eta": 0, "component": "perp"},
    ),
    "grains": (
        ("ed",),
        screw,
        {"size": 1, "open": True, "kT": 2, "powder": 1.5, "directions": 32, "eta": 1}
        | {"component": "xx"},
    ),
    "large grid": (
        ("ed",),
        preset("heisenberg-chain"),
        {"size": 10, "kT": 1, "q": [0.3, 0, 0], "omega": "-4:4:20001", "fwhm": 0.2, "eta": 0.02},
    ),
    "exact powder": (
        ("ed",),
        lambda: random_model(3),
        {"size": 2, "open": True, "kT": 1, "powder": [2, 5], "directions": 64, "eta": 0.3},
    ),
    "exact, off the grid": (
        ("ed",),
        preset("dm-chain"),
        {"size": 6, "kT": 4, "q": Q, "off_grid": True, "component": "perp", "eta": 0.3},
    ),
    "warm crystal": (
        ("gll", "gll-sc", "ll"),
        crystal,
        SAMPLED | {"size": (3, 2, 2), "kT": [0.5, "inf"], "component": "yy"},
    ),
    "warm material": (
        ("gll-sc", "ll"),
        material,
        SAMPLED | {"size": (2, 1, 1), "open": True, "kT": 2, "q": Q, "component": "neutron"},
    ),
    "biquadratic": (
        DYNAMICS,
        preset("bilinear-biquadratic-chain"),
        SAMPLED | {"size": 4, "kT": 1, "component": "xx"},
    ),
    "large unit": (
        ("gll",),
        lambda: random_model(6, (1, 1), entangled=True),
        SAMPLED | {"size": 3, "kT": 3, "component": "yy"},
    ),
    "ordered": (DYNAMICS, triangular, SAMPLED | {"size": (6, 3), "kT": 0.03, "component": "trace"}),
    "first order": (
        ("gll",),
        lambda: bravais(bonds(SQUARE, [0, 0, 1]), anisotropy=[0, 0, 1.7]),
        SAMPLED | {"size": (6, 4), "kT": 0.04, "q": Q[2], "component": "yy"},
    ),
    "trimers": (
        DYNAMICS,
        preset("trimer-chain"),
        SAMPLED | {"size": 3, "open": True, "kT": 0.3, "q": Q},
    ),
    "the paper's methods": (
        DYNAMICS,
        crystal,
        {"size": (2, 1, 1), "open": True, "kT": 1, "q": Q, "eta": 2, "samples": 32}
        | {"options": PAPER},
    ),
    "sampled, off the grid": (
        ("ll",),
        lambda: bravais(bonds(SQUARE, -1)),
        SAMPLED | {"size": (4, 3), "kT": 3, "q": Q, "off_grid": True, "fwhm": 0.5},
    ),
    "matched": (MATCHED, preset("ladder", Jp=0.3), SAMPLED | {"size": 4, "kT": [0, 0.4]}),
    "matched in a field": (
        MATCHED,
        lambda: random_model(5, (0.5, 0.5), entangled=True),
        SAMPLED | {"size": 4, "kT": 0.6, "component": "perp"},
    ),
}


def result(name, engine):
    """The values, their errors, and one more than the number of warnings; and for one loop, what
    it states of its magnons, its ground state and its own error."""
    _, model, arguments = PROBLEMS[name]
    found = spinbench.spectrum(model(), engine=engine, jobs=1, cache=False, **arguments)
    parts = [found.values, found.errors, np.array([1.0 + len(found.warnings)])]
    if engine in LOOPS:
        parts += [np.nan_to_num(found.diagnostics[each], posinf=-1) for each in STATED]
        parts += [np.sort(found.modes()[each]) for each in ("energy", "weight", "width")]
    return parts
