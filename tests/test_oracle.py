"""Every engine against an answer that shares no code with it, on crystals with no symmetry."""

import ast
from functools import reduce
from pathlib import Path

import numpy as np
import oracle
import pytest
from brute_force import l1, random_crystal, random_material
from oracle import Oracle

import spinbench
from classical.dynamics.system.replicas import Replicas
from classical.dynamics.system.tables import System
from classical.units import dipole_units, entangled_units
from spinmodel import Cluster, Problem, load_model

# Spins of a cell, the cluster, and whether it is periodic. Three cells tell +1 from -1.
CLUSTERS = [
    ((0.5,), (2, 2, 2), False),
    ((0.5,), (2, 2, 2), True),
    ((0.5, 1), (3, 1, 1), True),
    ((1, 0.5), (1, 3, 1), True),
    ((0.5, 1), (1, 1, 3), True),
    ((0.5, 0.5), (1, 2, 2), False),
]


def both(engine, definition, size, periodic, component, kT, options=None):
    q = np.array([[1, -2, 4], [-1, 2, -4]]) / size if periodic else [[0.21, -0.43, 1.67]]
    grid = {"kT": kT, "q": q, "component": component, "omega": np.linspace(-5, 5, 41), "eta": 0.3}
    problem = Problem.of(load_model(definition), size, periodic=periodic, **grid)
    return spinbench.engine(engine)(problem, options), Oracle(definition, size, periodic).spectrum(
        **grid
    )


def test_the_oracle_imports_nothing_of_ours():
    nodes = list(ast.walk(ast.parse(Path(oracle.__file__).read_text())))
    imported = {
        alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
    }
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert imported == {"itertools", "functools", "numpy", "scipy"}


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow), 2, 3, 4, 5])
def test_ed(seed):
    spins, size, periodic = CLUSTERS[seed]
    component = ("xx", "yy", "zz", "trace")[seed % 4]
    found, expected = both("ed", random_crystal(seed, spins), size, periodic, component, [0, 0.7])
    np.testing.assert_allclose(found.values, expected, atol=1e-9 * expected.max())  # rounding


MATERIALS = [
    ((3, 0.5), (2, 1, 1), False),
    ((1, 1), (3, 1, 1), True),
    ((2, 1), (1, 2, 1), True),
    ((1.5,), (1, 2, 2), False),
]


@pytest.mark.parametrize("component", ["perp", "neutron"])
@pytest.mark.parametrize("seed", range(len(MATERIALS)))
def test_ed_with_every_term(seed, component):
    spins, size, periodic = MATERIALS[seed]
    found, expected = both("ed", random_material(seed, spins), size, periodic, component, [0, 0.7])
    np.testing.assert_allclose(found.values, expected, atol=1e-6 * expected.max())  # its histogram


@pytest.mark.parametrize("field", [0, 3])
def test_ed_with_higher_terms_that_keep_a_symmetry(field):
    """The sectors of SU(2), U(1) and a fourfold axis, with two ions whose g differs."""
    for terms in ({}, {"O40": 0.002, "Sz^4": 0.03}, {"O44": 0.01, "O20": 0.1}):
        model = random_material(4, (2, 1)) | {"field": [0, 0, 0], "field_tesla": [0, 0, field]}
        for site, g in zip(model["sites"], ([2, 2, 1.5], [1, 1, 3]), strict=True):
            site |= {
                "anisotropy": [0, 0, 0],
                "g": g,
                "single_ion": terms if site["spin"] == 2 else {},
            }
        for bond in model["bonds"]:
            bond |= {"J": bond["J"][0][0], "dm": [0, 0, 0]}
        found, expected = both("ed", model, (1, 1, 2), True, "neutron", [0, 0.7])
        np.testing.assert_allclose(found.values, expected, atol=1e-6 * expected.max())


@pytest.mark.slow
def test_typicality_with_every_term():
    options, model = {"exact_below": 16, "samples": 32, "duration": 6}, random_material(6, (1, 1))
    found, expected = both("typicality", model, (1, 1, 3), True, "neutron", [1.5], options)
    assert (np.abs(found.values - expected) < 6 * found.errors + 0.003 * expected.max()).all()


@pytest.mark.parametrize("engine", ["dmrg", "dmrg-tangent", "dmrg-cv"])
def test_matrix_product_states_with_every_term(engine):
    model = random_material(7, (2, 1), bonds=12)
    found, expected = both(engine, model, (2, 1, 1), False, "neutron", [0], {"sources": "all"})
    assert l1(found.values, expected) < 0.01  # what the engines promise


@pytest.mark.parametrize("kind", ["dipoles", "sites", "entangled"])
@pytest.mark.parametrize(("spins", "size", "periodic"), MATERIALS)
def test_the_energy_of_a_product_state_with_every_term(spins, size, periodic, kind):
    definition = random_material(8, spins, entangled=kind == "entangled")
    cluster = Cluster(load_model(definition), size, periodic)
    is_dipole = kind == "dipoles"
    units = dipole_units(cluster.model, "renormalised") if is_dipole else entangled_units(cluster)
    replicas = Replicas(System(cluster, units, 1.0), np.random.default_rng(0))
    H = Oracle(definition, size, periodic).hamiltonian()
    for lane, energy in enumerate(replicas.energies(np.ones(len(units)))):
        factors = np.split(replicas.states[lane], replicas.system.layout.first_row[1:])
        if is_dipole:
            directions = replicas.dipoles()[:, lane].reshape(-1, 3)
            along = [
                np.tensordot(n, oracle.spin_matrices(s), 1)
                for n, s in zip(directions, spins * cluster.n_cells, strict=True)
            ]
            factors = [np.linalg.eigh(S)[1][:, -1] for S in along]
        psi = reduce(np.kron, factors)
        assert energy == pytest.approx(np.vdot(psi, H @ psi).real, abs=5e-5)  # float32 sums


def test_typicality():
    options = {"exact_below": 16, "samples": 32, "duration": 6}
    found, expected = both("typicality", random_crystal(6), (1, 1, 3), True, "xx", [1.5], options)
    assert (
        np.abs(found.values - expected) < 6 * found.errors + 0.003 * expected.max()
    ).all()  # exp(-6)


def test_matrix_product_states():
    model = random_crystal(7, (0.5,))
    found, expected = both("dmrg-tangent", model, (2, 2, 2), False, "yy", [0], {"sources": "all"})
    assert l1(found.values, expected) < 0.01  # what the engine promises


@pytest.mark.parametrize(
    ("spins", "size", "periodic"),
    [CLUSTERS[0], pytest.param(*CLUSTERS[1], marks=pytest.mark.slow), *CLUSTERS[2:]],
)
def test_the_classical_energy_of_a_product_state(spins, size, periodic):
    definition = random_crystal(8, spins, entangled=True)
    cluster = Cluster(load_model(definition), size, periodic)
    replicas = Replicas(System(cluster, entangled_units(cluster), 1.0), np.random.default_rng(0))
    H = Oracle(definition, size, periodic).hamiltonian()
    for state, energy in zip(replicas.states, replicas.energies(np.ones(1)), strict=True):
        psi = reduce(np.kron, np.split(state, cluster.n_cells))
        assert energy == pytest.approx(np.vdot(psi, H @ psi).real, abs=2e-5)  # float32 sums


@pytest.mark.parametrize("engine", ["lswt", "glswt"])
@pytest.mark.slow
def test_spin_waves_in_a_strong_field(engine):
    """They miss each energy by about J^2 / field = 0.004, which is 1% of eta."""
    definition = random_crystal(9, (0.5,)) | {"field": [90, -120, 200]}
    grid = {"kT": [0], "q": [[0.5, 0, 1.5], [0, 0.5, 0.5]], "component": "xx", "eta": 0.3}
    grid["omega"] = np.linspace(245, 255, 101)
    found = spinbench.engine(engine)(Problem.of(load_model(definition), 1, **grid))
    assert l1(found.values, Oracle(definition, (2, 2, 2)).spectrum(**grid)) < 0.02
