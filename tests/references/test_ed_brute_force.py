"""ed against the dense Lehmann sum, on models with every subset of its symmetries."""

from itertools import product

import numpy as np
import pytest
from brute_force import brute_force, random_model

from references.exact import ExactDiagonalisation
from spinmodel import Context, Problem, load_model

KT = [0, 0.4, np.inf]
OMEGA = "-5:5:41"
# Up to 256 states the lines are exact, and only rounding is left, magnified by 1 / eta.
ROUNDING = 1e-9
# Cubic binning with 24 bins per eta moves a line by at most 0.56 / 24^4 of its height.
BINNING = 1.7e-6


def assert_matches(problem, tolerance=ROUNDING, **options):
    spectrum = ExactDiagonalisation()(problem, options, Context(threads=1))
    expected = brute_force(problem)
    peaks = np.maximum(expected.max(axis=(1, 2), keepdims=True), 1e-3)
    assert np.abs((spectrum.values - expected) / peaks).max() < tolerance
    assert spectrum.diagnostics["sum_rule"] == pytest.approx(1, abs=ROUNDING)
    return spectrum


def exchange(kind, rng):
    a, b, c, d = rng.normal(size=4)
    tilt = np.linalg.qr(np.random.default_rng(7).normal(size=(3, 3)))[0]
    return {
        "heisenberg": a * np.eye(3),
        "xxz": np.diag([a, a, b]),
        "tilted xxz": tilt @ np.diag([a, a, b]) @ tilt.T,
        "dm": np.array([[a, d, 0], [-d, a, 0], [0, 0, b]]),
        "xyz": np.diag([a, b, c]),
        "general": rng.normal(size=(3, 3)),
    }[kind].tolist()


def two_leg_model(kind, field, equal_legs, spins=(0.5, 0.5)):
    """Random couplings of one `kind`, with sites at positions of no symmetry."""
    rng = np.random.default_rng(1)
    leg, other, rung = (exchange(kind, rng) for _ in range(3))
    if equal_legs:
        other, rung = leg, ((np.array(rung) + np.transpose(rung)) / 2).tolist()
    sites = [
        {"name": name, "position": rng.random(3).tolist(), "spin": spin}
        for name, spin in zip("ab", spins, strict=True)
    ]
    bonds = [
        {"sites": ["a", "b"], "J": rung},
        {"sites": ["a", "a"], "offset": [1, 0, 0], "J": leg},
        {"sites": ["b", "b"], "offset": [1, 0, 0], "J": other},
    ]
    return load_model({"field": field, "sites": sites, "bonds": bonds})


def lattice_model(spins, bonds, **extra):
    """Sites 0, 1, ... spaced along x, and bonds (i, j, offset, J)."""
    sites = [
        {"name": f"s{i}", "position": [i / len(spins), 0, 0], "spin": spin}
        for i, spin in enumerate(spins)
    ]
    bonds = [{"sites": [f"s{i}", f"s{j}"], "offset": d, "J": J} for i, j, d, J in bonds]
    return load_model({"sites": sites, "bonds": bonds, **extra})


KINDS = ["heisenberg", "xxz", "tilted xxz", "dm", "xyz", "general"]
FIELDS = {"none": [0, 0, 0], "z": [0, 0, 0.7], "x": [0.6, 0, 0], "oblique": [0.3, 0.4, -0.5]}


# Every combination is run by the slow tests; the others take a quarter that has each pair.
CASES = [
    pytest.param(kind, field, legs, periodic, marks=[pytest.mark.slow] * ((a + b + c) % 4 > 0))
    for (a, kind), (b, field), (c, (legs, periodic)) in product(
        enumerate(KINDS), enumerate(FIELDS), enumerate(product([True, False], repeat=2))
    )
]


@pytest.mark.parametrize(("kind", "field", "equal_legs", "periodic"), CASES)
def test_every_subset_of_symmetries(kind, field, equal_legs, periodic):
    model = two_leg_model(kind, FIELDS[field], equal_legs)
    q = [[1 / 3, 0.3, 0.1], [-1 / 3, 1, 0], [0, 0, 0]] if periodic else [[0.21, 0.7, 0]]
    component = ["xx", "yy", "zz", "trace"][(KINDS.index(kind) + equal_legs + 2 * periodic) % 4]
    assert_matches(
        Problem.of(model, 3, periodic=periodic, kT=KT, q=q, component=component, omega=OMEGA)
    )


X, Y, Z, HERE = [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]
SHAPES = {
    "ladder": (load_model("ladder"), 4),
    "uncoupled dimers": (load_model("ladder", {"Jp": 0}), 3),
    "ferromagnet": (lattice_model([0.5], [(0, 0, X, -1)]), 6),
    "odd ring": (lattice_model([0.5], [(0, 0, X, 1)]), 7),
    "doubled cell": (lattice_model([0.5] * 2, [(0, 1, HERE, 1), (1, 0, X, 1)]), 3),
    "alternating": (lattice_model([0.5] * 2, [(0, 1, HERE, 1), (1, 0, X, 0.4)]), 4),
    "ferrimagnet": (lattice_model([1, 0.5], [(0, 1, HERE, 1), (1, 0, X, 1)]), 3),
    "three spins": (lattice_model([1, 0.5, 1.5], [(0, 1, HERE, 1), (1, 2, HERE, 0.5)]), 1),
    "star": (lattice_model([1.5] + [0.5] * 4, [(0, i, HERE, 1) for i in range(1, 5)]), 1),
    "diamonds": (
        lattice_model(
            [1, 0.5, 0.5], [(0, 1, HERE, 1), (0, 2, HERE, 1), (1, 0, X, 0.6), (2, 0, X, 0.6)]
        ),
        2,
    ),
    "tetrahedron": (
        lattice_model([1] * 4, [(i, j, HERE, 1) for j in range(4) for i in range(j)]),
        1,
    ),
    "rectangle": (lattice_model([0.5], [(0, 0, X, 1), (0, 0, Y, [0.5, 0.5, 0.2])]), (3, 2)),
    "cube": (lattice_model([0.5], [(0, 0, d, 0.5) for d in (X, Y, Z)]), (2, 2, 2)),
    "free spins": (lattice_model([0.5], []), 5),
    "one spin": (lattice_model([2.5], [], field=[0.3, 0, 0.4]), 1),
    "dm chain": (load_model("dm-chain"), 4),
    "large-D chain": (load_model("large-d-chain"), 4),
    "mixed, with dm": (two_leg_model("dm", FIELDS["z"], False, (0.5, 1)), 3),
    "mixed, no symmetry": (random_model(0), 3),
}


QUICK = ["ladder", "doubled cell", "ferrimagnet", "three spins", "diamonds", "tetrahedron"]
QUICK += ["rectangle", "free spins", "one spin", "mixed, no symmetry"]


@pytest.mark.parametrize(
    ("name", "periodic"),
    [
        pytest.param(name, periodic, marks=[] if periodic and name in QUICK else pytest.mark.slow)
        for name, periodic in product(SHAPES, [True, False])
    ],
)
def test_lattices_and_spins(name, periodic):
    model, size = SHAPES[name]
    assert_matches(
        Problem.of(model, size, periodic=periodic, kT=KT, component="trace", omega=OMEGA)
    )


@pytest.mark.parametrize(
    ("model", "size"),
    [
        (lattice_model([0.5], [(0, 0, X, 1), (0, 0, Y, 1)], field=[0, 0.4, 0]), (3, 3)),
        (random_model(1, (0.5, 0.5, 0.5)), 3),
    ],
    ids=["square", "no symmetry"],
)
@pytest.mark.slow
def test_binned_lines(model, size):
    q = [[1 / 3, 0, 0], [2 / 3, 1 / 3, 0]]
    problem = Problem.of(model, size, kT=KT, q=q, component="xx", omega="-2.5:2.5:21")
    assert assert_matches(problem, BINNING).lines.finest_eta > 0


@pytest.mark.parametrize("name", ["odd ring", "ferromagnet", "mixed, with dm"])
def test_zero_temperature_alone(name):
    assert_matches(Problem.of(*SHAPES[name], kT=0, component="trace", omega=OMEGA))


def test_without_symmetries():
    problem = Problem.of(load_model("ladder"), 3, kT=KT, component="trace", omega=OMEGA)
    diagnostics = assert_matches(problem, symmetries="false").diagnostics
    assert diagnostics["symmetries"] == "none"
    assert diagnostics["largest_block"][0] == 64
