"""Real-time evolution of a whole state, beside QuSpin's on all of its threads."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from quspin.basis import spin_basis_general
from quspin.operators import hamiltonian
from quspin.tools.evolution import expm_multiply_parallel

from references.exact.state_vector.circuit import Circuit
from references.exact.state_vector.layers import step_gates
from references.exact.state_vector.plan import Plan
from spinmodel import Problem, load_model

SPINS = 20


def test_one_step_of_twenty_spins(benchmark):
    problem = Problem.of(load_model("ladder"), SPINS // 2, kT=1, q=[0.5, 1, 0])
    bonds = [[J[0, 0], i, j] for (i, j), J in problem.cluster.couplings.items()]
    halved = [[J / 2, i, j] for J, i, j in bonds]
    unchecked = {"check_herm": False, "check_symm": False, "check_pcon": False}
    terms, basis = (
        [["zz", bonds], ["+-", halved], ["-+", halved]],
        spin_basis_general(SPINS, pauli=False),
    )
    H = hamiltonian(terms, [], basis=basis, dtype=np.float32, **unchecked).tocsr()
    plan = Plan.of(problem)
    stock = expm_multiply_parallel(H, a=np.complex64(-1j * plan.dt), dtype=np.complex64)

    state = (np.random.default_rng(0).normal(size=(2**SPINS, 2)) @ [1, 1j]).astype(np.complex64)
    state /= np.linalg.norm(state)
    times = []
    for _ in range(3):
        start = time.perf_counter()
        expected = stock.dot(state)
        times.append(time.perf_counter() - start)
    with ThreadPoolExecutor(2) as pool:
        step = Circuit(step_gates(plan.layers, -1j * plan.dt), plan.levels, pool)
        step.apply(state)
        assert np.linalg.norm(state - expected) < 1e-3  # the splitting
        benchmark.pedantic(step.apply, (state,), rounds=10)
    benchmark.extra_info["speedup"] = min(times) / benchmark.stats["min"]
