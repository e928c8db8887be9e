"""`typicality` by gates on whole states."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from brute_force import l1, random_material
from free_fermions import free_fermions, xx_ring
from oracle import Oracle
from scipy.linalg import expm

from references.exact import ExactDiagonalisation, Typicality
from references.exact.state_vector.circuit import Circuit, Meter
from references.exact.state_vector.layers import (
    Gate,
    carried,
    hamiltonian_layers,
    joined_steps,
    step_gates,
)
from spinmodel import Cluster, Context, Problem, Refusal, load_model

MIXED_CHAIN = {
    "sites": [
        {"name": "a", "position": [0, 0, 0], "spin": 1},
        {"name": "b", "position": [0.5, 0, 0], "spin": 0.5},
    ],
    "bonds": [
        {"sites": ["a", "b"], "offset": [0, 0, 0], "J": [1, 0.7, 0.4]},
        {"sites": ["b", "a"], "offset": [1, 0, 0], "J": 0.6, "dm": [0.2, 0, 0.1]},
    ],
}


def by_gates(problem, threads=2, **options):
    return Typicality()(problem, {"method": "gates", **options}, Context(threads=threads))


def test_a_step_is_the_exponential_of_a_model_with_no_symmetry():
    definition, size = random_material(1, (1, 0.5)), (1, 2, 2)
    cluster = Cluster(load_model(definition), size, periodic=False)
    levels, dt = [3, 2] * 4, 1 / cluster.model.flip_energy
    state = np.random.default_rng(0).normal(size=(6**4, 2)) @ [1, 1j] / np.sqrt(2 * 6**4)
    expected = expm(-1j * dt * Oracle(definition, size, False).hamiltonian()) @ state
    found = state.astype(np.complex64)
    with ThreadPoolExecutor(2) as pool:
        Circuit(
            step_gates(hamiltonian_layers(cluster.terms, levels), -1j * dt), levels, pool
        ).apply(found)
    overlap = np.vdot(found, expected)
    assert (
        np.linalg.norm(found * overlap / abs(overlap) - expected) < 1e-4
    )  # the splitting, and single precision


@pytest.mark.parametrize("levels", [[2] * 18, [3, 2] * 7], ids=["spins 1/2", "mixed"])
def test_joined_steps_and_their_meter_on_many_tiles(levels):
    """Against dense gates in double precision. The columns of a tile are contiguous in some passes
    and scattered in others, and with mixed spins the last tile is not full."""
    model = xx_ring(18).model if len(set(levels)) == 1 else load_model(MIXED_CHAIN)
    cluster = Cluster(model, (len(levels) // len(model.sites), 1, 1))
    layers, rng = hamiltonian_layers(cluster.terms, levels), np.random.default_rng(0)
    bra, ket = rng.normal(size=(2, np.prod(levels), 2)) @ [1, 1j] / np.sqrt(2 * np.prod(levels))
    ket += bra
    operators = [Gate((i,), rng.normal(size=(levels[i],) * 2) + 0j) for i in (0, 1, 6, 13)]

    def after(gates, state):
        state = state.reshape(levels)
        for sites, matrix in gates:
            front = np.moveaxis(state, sites, range(len(sites)))
            acted = (matrix @ front.reshape(len(matrix), -1)).reshape(front.shape)
            state = np.moveaxis(acted, range(len(sites)), sites)
        return state.ravel()

    later_bra, later_ket = (after(step_gates(layers, -0.5j), state) for state in (bra, ket))
    expected = [np.vdot(later_bra, after([operator], later_ket)) for operator in operators]

    opening, step = joined_steps(layers, 0.5)
    states = [state.astype(np.complex64) for state in (bra, ket)]
    with ThreadPoolExecutor(2) as pool:
        circuit = Circuit(opening + step, levels, pool)
        for state in states:
            circuit.apply(state)
        seen = [carried(opening, site, matrix, levels) for (site,), matrix in operators]
        found = Meter(seen, levels, pool).read(*states)
    np.testing.assert_allclose(found, expected, atol=1e-5)  # single precision, in forty gates


@pytest.mark.parametrize(
    ("model", "size", "grid"),
    [
        ("ladder", 6, {"q": [[h / 6, 1, 0] for h in range(4)], "kT": [1, "inf"]}),
        ("field-ladder", 5, {"q": [0.2, 0.7, 0], "kT": 1, "component": "xx", "periodic": False}),
        pytest.param(
            random_material(6, (1, 0.5)),
            (1, 3, 1),
            {"q": [0, 1 / 3, 1], "kT": 3, "component": "neutron"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_errors_cover_ed(model, size, grid):
    problem = Problem.of(load_model(model), size, eta=0.25, omega="-4:4:81", **grid)
    found, exact = by_gates(problem, samples=16), ExactDiagonalisation()(problem)
    assert (np.abs(found.values - exact.values) < 2.5 * found.errors).mean() > 0.9
    assert found.errors.sum() < 0.08 * exact.values.sum()
    assert found.diagnostics["energy"] == pytest.approx(exact.diagnostics["energy"], abs=0.1)


def test_the_free_fermions_are_exact():
    problem = xx_ring(8)
    assert l1(ExactDiagonalisation()(problem).values, free_fermions(problem)[None]) < 1e-9


def test_the_threads_change_nothing():
    problem = Problem.of(load_model("ladder"), 8, kT=2, q=[0.5, 1, 0], eta=0.5)
    np.testing.assert_array_equal(*(by_gates(problem, n, samples=2).values for n in (1, 2)))


def test_the_method_is_chosen_by_cost():
    engine, options = Typicality(), Typicality().parse_options()

    def needs(rungs, kT):
        return engine.admit(
            Problem.of(load_model("ladder"), rungs, kT=kT, q=[0, 1, 0]), options, 1e10
        )

    def seconds(kT):
        problem = Problem.of(load_model("ladder"), 13, kT=kT, q=[0, 1, 0])
        return engine.cost(problem, options).seconds

    assert seconds(0.3) > 7 * seconds(10)  # few states hold the ensemble, which takes eight vectors
    assert needs(12, 1) < 2e9 and needs(13, 1) < 4e9
    assert engine(Problem.of(load_model("ladder"), 3, kT=1)).diagnostics["method"] == "blocks"
    with pytest.raises(Refusal, match="kT > 0"):
        by_gates(Problem.of(load_model("ladder"), 3))


@pytest.mark.parametrize("method", ["blocks", "gates"])
def test_the_error_bars_hold_the_truncation(method):
    """Sharp lines outlast a short run, which the noise alone would not show."""
    problem = Problem.of(load_model("ladder", {"Jp": 0}), 6, kT="inf", q=[0.5, 1, 0], eta=0.1)
    options = {
        "method": method,
        "duration": 2 if method == "blocks" else 1,
        "samples": 64,
        "exact_below": 0,
    }
    found, exact = Typicality()(problem, options), ExactDiagonalisation()(problem)
    miss = np.abs(found.values - exact.values).sum()
    assert 0.02 * exact.values.sum() < miss < 2 * found.errors.sum() < 8 * miss


@pytest.mark.slow
def test_twenty_four_spins():
    problem = xx_ring(24)
    found = Typicality()(problem)
    assert l1(found.values, free_fermions(problem)[None]) < 0.02
