"""Dipole dynamics beside Spirit (Müller et al., Phys. Rev. B 99, 224414), a compiled peer.

The model is a cubic antiferromagnet of unit spins, with an easy axis and a tilted field.
"""

import time

import numpy as np
import pytest
from classical_systems import frames

from classical.dynamics.motion.integrators import Splitting
from classical.dynamics.system.replicas import Replicas
from classical.dynamics.system.tables import System
from classical.units import dipole_units
from spinmodel import Cluster, load_model
from spinmodel.simd.lanes import LANES

spirit = pytest.importorskip("spirit", reason="needs the extra `peers`")
from spirit import constants, geometry, hamiltonian, simulation, state, system  # noqa: E402
from spirit.parameters import llg  # noqa: E402

EDGE, J, K, FIELD = 10, 1.0, 0.3, np.array([0.3, 0.2, 0.4])
DURATION = 4.0  # / J, which is four periods of the highest magnon
ACCURACY = 0.01  # the root mean square error of a spin's component at the end
STEPS = np.unique(np.geomspace(10, 4000, 64).astype(int)).tolist()
QUANTA = 2  # our kernels hold a spin 1 as twice a spin 1/2
SOLVERS = {
    "SIB": simulation.SOLVER_SIB,
    "Depondt": simulation.SOLVER_DEPONDT,
    "Heun": simulation.SOLVER_HEUN,
    "RK4": simulation.SOLVER_RK4,
}


def our_replicas():
    model = load_model(
        {
            "field": FIELD.tolist(),
            "sites": [{"name": "a", "position": [0, 0, 0], "spin": 1, "anisotropy": [0, 0, -K]}],
            "bonds": [{"distance": 1, "J": J}],
        }
    )
    ours = System(Cluster(model, (EDGE,) * 3), dipole_units(model, "bare"), scale=1.0)
    return Replicas(ours, np.random.default_rng(0))


def by_spirit(spins, solver, steps):
    """The spins after DURATION, and the seconds taken. Spirit's moments are -S, its time in ps."""
    with state.State("", quiet=True) as peer:
        geometry.set_n_cells(peer, [EDGE] * 3)
        geometry.set_mu_s(peer, 1.0)
        hamiltonian.set_boundary_conditions(peer, [True] * 3)
        hamiltonian.set_exchange(peer, 1, [-J])
        hamiltonian.set_dmi(peer, 0, [])
        hamiltonian.set_anisotropy(peer, K, [0, 0, 1])
        hamiltonian.set_field(peer, np.linalg.norm(FIELD) / constants.mu_B, -FIELD)
        llg.set_output_general(peer, False, False, False)
        llg.set_damping(peer, 0.0)
        llg.set_convergence(peer, 0.0)
        llg.set_timestep(peer, DURATION / steps * constants.mu_B / constants.gamma)
        system.get_spin_directions(peer)[:] = -spins
        start = time.perf_counter()
        simulation.start(peer, simulation.METHOD_LLG, solver, steps, steps)
        seconds = time.perf_counter() - start
        return -np.array(system.get_spin_directions(peer)), seconds


def test_the_same_trajectory_at_equal_accuracy(benchmark):
    start = our_replicas()
    spins = QUANTA * start.dipoles()[:, 0].reshape(-1, 3).astype(float)

    def ours(steps, count=1):
        integrator = Splitting(start.system, np.ones(1), DURATION / steps)
        return QUANTA * frames(integrator, start.copy(), steps, count)[-1, :, :, 0]

    exact = by_spirit(spins, SOLVERS["RK4"], 2000)[0]
    assert np.std(exact - spins) > 0.5  # it has lost all memory of its start
    difference = benchmark.extra_info["difference"] = float(np.std(ours(2000) - exact))
    assert difference < 1e-3  # single precision, 1e-7 a step, grown by chaos

    steps = next(n for n in STEPS if np.std(ours(n) - exact) < ACCURACY)
    benchmark.pedantic(ours, (steps, 10), rounds=5)
    our_seconds = benchmark.stats["min"] / 10 / LANES
    benchmark.extra_info["ns_per_spin_step"] = 1e9 * our_seconds / steps / len(spins)
    theirs = {}
    for name, solver in SOLVERS.items():
        n = next(n for n in STEPS if np.std(by_spirit(spins, solver, n)[0] - exact) < ACCURACY)
        theirs[name] = min(by_spirit(spins, solver, n)[1] for _ in range(5)), n
    best = min(theirs, key=theirs.get)
    seconds, n = theirs[best]
    benchmark.extra_info.update(
        dt=DURATION / steps,
        spirit_solver=best,
        spirit_dt=DURATION / n,
        spirit_ns_per_spin_step=1e9 * seconds / n / len(spins),
        speedup=seconds / our_seconds,
    )
