import math
from functools import reduce

import numpy as np
import pytest
from brute_force import random_model
from classical_systems import frames, make_system
from numba import njit
from oracle import Oracle
from scipy import stats

from classical.dynamics.kernels import functions
from classical.dynamics.motion.integrators import Midpoint, Splitting
from classical.dynamics.system.replicas import Replicas
from spinmodel import load_model
from spinmodel.simd.lanes import LANES, lane_array, load, store, uniform

SYSTEMS = {
    "one mixed unit": lambda cells: make_system(random_model(1, (0.5, 1.5, 1), True), cells),
    "unequal units": lambda cells: make_system(random_model(2, (0.5, 2)), cells, periodic=False),
    "dipoles": lambda cells: make_system(random_model(3, (0.5, 1.5, 1)), cells, dipoles=True),
}


def test_elementary_functions_and_random_numbers():
    @njit
    def evaluate(state, u, logs, exps, phases):
        for row in range(len(u)):
            store(u, row, uniform(state))
            store(logs, row, functions.log(load(u, row)))
            store(exps, row, functions.exp_minus(load(u, row) * 20))
            store(phases, row, functions.phase(load(u, row)))

    state = np.random.default_rng(0).integers(1, 2**32, (4, LANES), dtype=np.uint32)
    u, logs, exps, phases = (
        lane_array(4000),
        lane_array(4000),
        lane_array(4000),
        lane_array(4000, 2),
    )
    evaluate(state, u, logs, exps, phases)
    u = u.astype(float)
    # A few float32 roundings, of numbers as large as the argument.
    np.testing.assert_allclose(logs, np.log(u), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(exps, np.exp(-20 * u), rtol=4e-6)
    np.testing.assert_allclose(phases[:, 0] + 1j * phases[:, 1], -np.exp(2j * np.pi * u), atol=2e-6)
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-4
    assert abs(np.corrcoef(u[1:].ravel(), u[:-1].ravel())[0, 1]) < 4 / math.sqrt(u.size)


def coherent_state(spinor, spin):
    n = round(2 * spin)
    return np.array(
        [math.comb(n, k) ** 0.5 * spinor[0] ** (n - k) * spinor[1] ** k for k in range(n + 1)]
    )


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_product_state_has_the_energy_of_the_quantum_hamiltonian(name):
    system = SYSTEMS[name](2)
    cluster, replicas = system.cluster, Replicas(system, np.random.default_rng(0))
    H = Oracle(cluster.model.definition, cluster.size, cluster.periodic).hamiltonian()
    for state, energy in zip(
        replicas.states, replicas.energies(np.ones(len(system.units))), strict=True
    ):
        factors = np.split(state, system.layout.first_row[1:])
        if name == "dipoles":
            factors = [coherent_state(z, cluster.site(i).spin) for i, z in enumerate(factors)]
        psi = reduce(np.kron, factors)
        assert energy == pytest.approx(np.vdot(psi, H @ psi).real, abs=2e-5)  # float32 sums


@pytest.mark.parametrize("name", SYSTEMS)
def test_splitting_converges_to_the_implicit_midpoint_at_second_order(name):
    system = SYSTEMS[name](19)  # odd, and longer than two stretches of the program
    kappa = np.linspace(1.1, 1.5, len(system.units))
    start = Replicas(system, np.random.default_rng(0))
    exact = frames(Midpoint(system, kappa, 0.001), start.copy(), 500)
    coarse, fine = (
        np.abs(frames(Splitting(system, kappa, 0.5 / n), start.copy(), n) - exact).max()
        for n in (8, 16)
    )
    assert fine < 2e-3 * np.abs(exact).max()
    assert coarse / fine == pytest.approx(4, rel=0.1)  # the next order is (dt B)^2 ~ 5%


@pytest.mark.parametrize("name", SYSTEMS)
def test_splitting_is_reversible(name):
    system = SYSTEMS[name](5)
    kappa, replicas = np.ones(len(system.units)), Replicas(system, np.random.default_rng(0))
    start = replicas.dipoles().copy()
    assert (
        np.abs(frames(Splitting(system, kappa, 0.1), replicas, 10).ravel() - start.ravel()).max()
        > 0.1
    )
    frames(Splitting(system, kappa, -0.1), replicas, 10)
    np.testing.assert_allclose(
        replicas.dipoles(), start, atol=2e-5
    )  # rounding, which chaos amplifies


def test_energy_does_not_drift_over_a_long_trajectory():
    system, kappa = make_system(load_model("ladder"), 8), np.array([2.2])
    replicas = Replicas(system, np.random.default_rng(0))
    before, integrator, errors = replicas.energies(kappa), Splitting(system, kappa, 0.15), []
    for count in (10, 1000):
        frames(integrator, replicas, 5, count)
        errors.append(np.std(replicas.energies(kappa) - before))
    # A drift would grow 100-fold, and a random walk 10-fold.
    assert errors[1] < 3 * errors[0] < 0.03 * before.std()
