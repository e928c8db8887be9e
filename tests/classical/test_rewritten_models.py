"""A spectrum belongs to the Hamiltonian, not to its file's cell, origin, axes or spin frame."""

import numpy as np
import pytest
from brute_force import l1
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from magnets import CUBIC, DIAGONALS, bonds, rewritten_at_random, site

from spinbench.registry import find_engine
from spinmodel import Problem, Refusal, load_model

SEEDS = st.integers(0, 2**32)
UNSHRUNK = settings(phases=[Phase.generate])  # a smaller seed is no simpler a model


def random_magnet(rng, dimension, n_sites, frustration, spin=1.0):
    """Ferro- or antiferromagnetic along each axis, with isotropic, axial or general couplings."""
    kind, names = rng.integers(3), "ab"[:n_sites]

    def coupling(size):
        axial, dm = rng.normal(size=2)
        departures = [
            np.zeros((3, 3)),
            np.array([[0, dm, 0], [-dm, 0, 0], [0, 0, axial]]),
            rng.normal(size=(3, 3)),
        ]
        return (size * rng.choice([-1, 1]) * (np.eye(3) + 0.15 * departures[kind])).tolist()

    listed = [bonds([n], coupling(1), names[-1] + "a")[0] for n in CUBIC[:dimension]]
    if n_sites > 1:
        listed += bonds([(0, 0, 0)], coupling(1), "ab")
    if frustration:
        listed += bonds(DIAGONALS if dimension > 1 else [(2, 0, 0)], coupling(frustration))
    return load_model(
        {
            "sites": [site(name, rng.random(3), spin) for name in names],
            "bonds": listed,
            "field": [0, 0, rng.choice([0, 0.5])],
            "entangled": [list(names)] if rng.random() < 0.5 else [],
        }
    )


def both_spectra(name, model, rng, size, q, options=None, **grid):
    """The trace, for the model as given and as rewritten, on the same cluster."""
    other, edges, _ = rewritten_at_random(model, rng)
    other_size = np.rint(np.abs(size @ np.linalg.inv(edges))).clip(1)
    first = Problem.of(model, size, q=q, component="trace", **grid)
    grid |= {"omega": first.omega, "component": "trace"}
    second = Problem.of(other, other_size, q=first.q @ edges.T, **grid)
    engine = find_engine(name)
    return engine(first, options), engine(second, options)


def assert_same_within_errors(first, second, bias):
    """Noise alone gives an l1 of sqrt(2 / pi) standard errors, and rarely three times that."""
    noise = np.sqrt(2 / np.pi) * np.hypot(first.errors, second.errors).sum() / second.values.sum()
    assert l1(first.values, second.values) < 3 * noise + bias


@pytest.mark.parametrize("name", ["lswt", pytest.param("glswt", marks=pytest.mark.slow)])
@settings(UNSHRUNK, max_examples=10)
@given(seed=SEEDS)
def test_spin_waves(name, seed):
    rng = np.random.default_rng(seed)
    model = random_magnet(rng, rng.integers(1, 4), rng.integers(1, 3), rng.choice([0, 0.3, 0.8]))
    try:
        first, second = both_spectra(name, model, rng, np.ones(3), rng.normal(size=(3, 3)), kT=0.2)
    except Refusal:
        assume(False)
    assert len(first.warnings) == len(second.warnings)
    # Rounding; but where the zero-point energy selects the state, it does so to about 1e-3.
    assert l1(first.values, second.values) < (1e-2 if first.warnings else 1e-6)


@pytest.mark.parametrize(
    "name", ["gll-sc", *(pytest.param(x, marks=pytest.mark.slow) for x in ("ll-sc", "ll", "gll"))]
)
@settings(UNSHRUNK, max_examples=3)
@given(seed=SEEDS)
def test_dynamics(name, seed):
    rng = np.random.default_rng(seed)
    dimension = rng.integers(2, 4)
    model = random_magnet(rng, dimension, 1, frustration=0)
    size, q = np.array([4, 4, 4 if dimension == 3 else 1]), [[0.25, 0, 0], [0.25, -0.25, 0]]
    grid = {"kT": 0.01 * model.flip_energy, "eta": 0.05 * model.flip_energy}
    first, second = both_spectra(name, model, rng, size, q, {"samples": 256}, **grid)
    assert_same_within_errors(first, second, bias=0.01)  # each run chooses its own time step


@pytest.mark.parametrize("name", ["ed", "typicality"])
@settings(UNSHRUNK, max_examples=3)
@given(seed=SEEDS)
def test_quantum_engines(name, seed):
    rng = np.random.default_rng(seed)
    model = random_magnet(rng, 2, 1, frustration=0.3, spin=0.5)
    q = [[0.25, 0, 0.3], [-0.25, 0.5, 0]]
    first, second = both_spectra(name, model, rng, np.array([4, 2, 1]), q, kT=0.5, eta=0.2)
    assert_same_within_errors(first, second, bias=1e-4)  # ed bins its lines to that


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dmrg", "dmrg-cv", "dmrg-tangent"])
@settings(UNSHRUNK, max_examples=1)
@given(seed=SEEDS)
def test_matrix_product_states(name, seed):
    rng = np.random.default_rng(seed)
    model = random_magnet(rng, 1, 1, frustration=0.3, spin=0.5)
    model = load_model({**model.definition, "field": [0.1, 0.2, 0.3]})
    grid = {"periodic": False, "eta": 0.3, "omega": "0:4:41"}
    # The default sources are the central cell, which is another set of spins in another cell.
    size, options = np.array([6, 1, 1]), {"sources": "all"}
    first, second = both_spectra(name, model, rng, size, [[0.3, 0, 0]], options, **grid)
    assert l1(first.values, second.values) < 0.01  # the accuracy that these engines promise
