"""Each figure beside its baseline in the same run. Only correctness is asserted."""

import re
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import paper_ladder
import pytest
from classical_systems import frames, make_system
from numba import njit

from classical.dynamics import SelfConsistentGLL
from classical.dynamics.kernels import heat_bath, splitting
from classical.dynamics.motion.integrators import Midpoint, Splitting, default_integrator
from classical.dynamics.motion.timing import choose_step
from classical.dynamics.sampling.equilibration import equilibrate
from classical.dynamics.sampling.samplers import HeatBath, Langevin
from spinbench.validation.models import ladder
from spinmodel import Context, Problem, load_model
from spinmodel.simd.lanes import LANES

PAPER_DT, PAPER_STEPS = 0.08, 13  # per frame
ALL_Q = [[n / 8, 1, 0] for n in range(8)]


def seconds(function, repeats=3, clock=time.perf_counter):
    times = []
    for _ in range(repeats):
        start = clock()
        function()
        times.append(clock() - start)
    return min(times)


def ratio_in_turn(first, second, pairs=9, clock=time.perf_counter):
    """The median ratio of two times taken in turn, which cancels a shared machine's drift."""
    ratios = [seconds(first, 1, clock) / seconds(second, 1, clock) for _ in range(pairs)]
    return float(np.median(ratios))


def thermal(system, kappa, kT):
    return equilibrate(system, HeatBath, kappa, 1 / kT, np.random.default_rng(0))[1]


CASES = {
    "ladder, SU(4), kT = 1": (ladder(0.3), False, 2.18, 1.0),
    "ladder, SU(4), kT = 0.1": (ladder(0.3), False, 1.35, 0.1),
    "large-D chain, SU(3)": (load_model("large-d-chain"), False, 1.97, 1.0),
    "S = 1 ladder, SU(9)": (ladder(0.1, spin=1), False, 3.0, 1.0),
    "ladder, dipoles": (ladder(0.3), True, 1.69, 1.0),
}


@pytest.mark.parametrize("name", CASES)
def test_dynamics_at_equal_accuracy(benchmark, name):
    """The SU(4) ladder's baseline is specialised to it; the others' is `integrator=midpoint`."""
    model, dipoles, kappa, kT = CASES[name]
    system = make_system(model, 8, dipoles=dipoles)
    kappas = np.full(len(system.units), kappa)
    start = thermal(system, kappas, kT)

    def run(method, steps, count):
        integrator = method(system, kappas, PAPER_DT * PAPER_STEPS / steps)
        return frames(integrator, start.copy(), steps, count)[:, :, 2]

    def baseline(count):
        if "SU(4)" not in name:
            return run(Midpoint, PAPER_STEPS, count)
        return paper_ladder.midpoint(
            start.states.reshape(LANES, 8, 4), 0.3 * kappa, PAPER_DT, PAPER_STEPS, count
        )

    # Accuracy is the error of <Sz> over 20 frames, which is the time 1 / eta.
    exact = run(Midpoint, 20 * PAPER_STEPS, 20)
    allowed = np.std(baseline(20) - exact)
    steps = next(n for n in range(1, 200) if np.std(run(Splitting, n, 20) - exact) <= allowed)
    assert allowed < 0.05 * np.std(exact)

    benchmark.pedantic(run, (Splitting, steps, 600), rounds=20)
    ours, theirs = benchmark.stats["min"], seconds(lambda: baseline(600))
    per_step = 1e9 / (600 * 8 * LANES)
    benchmark.extra_info.update(
        dt=PAPER_DT * PAPER_STEPS / steps,
        ns_per_cell_step=ours * per_step / steps,
        baseline_ns_per_cell_step=theirs * per_step / PAPER_STEPS,
        speedup=theirs / ours,
    )


@pytest.mark.parametrize("dipoles", [False, True])
def test_biquadratic_bonds(benchmark, dipoles):
    """Beside the same chain without them, and the paper's integrator, each at its own step."""
    runs = {}
    for name, K in (("biquadratic", 1 / 3), ("bilinear", 0), ("paper", 1 / 3)):
        system = make_system(
            load_model("bilinear-biquadratic-chain", {"K": K}), 32, dipoles=dipoles
        )
        method = Midpoint if name == "paper" else default_integrator(system)
        kappa = np.full(1, 1.3)
        start = thermal(system, kappa, 1.0)
        steps = round(20 / choose_step(method, start, kappa, eta=0.05))
        runs[name] = partial(frames, method(system, kappa, 20 / steps), start, steps, 5)
        runs[name]()
    assert np.isfinite(benchmark.pedantic(runs["biquadratic"], rounds=5)).all()
    benchmark.extra_info.update(
        over_bilinear=ratio_in_turn(runs["biquadratic"], runs["bilinear"], 21, time.thread_time),
        speedup=ratio_in_turn(runs["paper"], runs["biquadratic"], 3, time.thread_time),
    )


@pytest.mark.parametrize("kT", [0.1, 1.0])
def test_sampling_per_independent_sample(benchmark, kT):
    system, kappa, sweeps = make_system(ladder(0.3), 8), np.ones(1), 400
    costs, means = {}, {}
    for method in (Langevin, HeatBath):
        rng = np.random.default_rng(0)
        settings, replicas = equilibrate(system, method, kappa, 1 / kT, rng)
        sampler, energies = method(system, kappa, 1 / kT, settings.tuning, rng), []
        for _ in range(sweeps):
            sampler.sweep(replicas, 1)
            energies.append(replicas.energies(kappa))
        x = np.array(energies) - np.mean(energies)
        correlation_time = (
            1 + 2 * sum((x[lag:] * x[:-lag]).mean() for lag in range(1, 12)) / x.var()
        )
        costs[method] = correlation_time * seconds(lambda: sampler.sweep(replicas, 100)) / 100  # noqa: B023
        means[method] = np.mean(energies), x.std()
    benchmark.pedantic(sampler.sweep, (replicas, 100), rounds=5)
    benchmark.extra_info["speedup"] = costs[Langevin] / costs[HeatBath]
    assert (
        abs(means[Langevin][0] - means[HeatBath][0]) < 0.15 * means[HeatBath][1]
    )  # Heun's bias and noise


def test_a_whole_spectrum_against_the_papers_trajectories(benchmark):
    problem = Problem.of(ladder(0.3), 8, kT=1, q=ALL_Q, omega="-3:3:601")

    def spectrum(threads):
        return SelfConsistentGLL()(problem, {"samples": 10_000}, Context(threads=threads))

    states = thermal(make_system(ladder(0.3), 8), np.ones(1), 1).states.reshape(LANES, 8, 4)
    paper = (
        seconds(lambda: paper_ladder.midpoint(states, 0.3 * 2.18, PAPER_DT, PAPER_STEPS, 601))
        * 10_000
        / LANES
    )
    result = benchmark.pedantic(spectrum, (2,), rounds=3, warmup_rounds=1)
    benchmark.extra_info.update(
        baseline_seconds=paper,
        speedup=paper / benchmark.stats["min"],
        two_core_ratio=ratio_in_turn(lambda: spectrum(1), lambda: spectrum(2)),
    )
    np.testing.assert_array_equal(result.values, spectrum(1).values)


def test_the_kernel_on_two_cores(benchmark):
    system, kappa = make_system(ladder(0.3), 8), np.full(1, 2.18)
    start = thermal(system, kappa, 1)

    def block(_):
        return frames(Splitting(system, kappa, 0.13), start.copy(), 1000, 100)

    def run(threads):
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(block, range(8)))

    together = benchmark.pedantic(run, (2,), rounds=1)
    benchmark.extra_info["two_core_ratio"] = ratio_in_turn(lambda: run(1), lambda: run(2))
    np.testing.assert_array_equal(together, run(1))


def test_time_is_linear_in_the_size(benchmark):
    def spectrum(rungs):
        problem = Problem.of(ladder(0.3), rungs, kT=1, q=ALL_Q, omega="-3:3:601")
        return SelfConsistentGLL()(problem, None, Context(threads=2))

    # The short runs are timed on both sides of the long one, as a shared machine's speed drifts.
    small = [seconds(lambda: spectrum(64), 1) for _ in range(9)]
    result = benchmark.pedantic(spectrum, (6400,), rounds=1)
    small += [seconds(lambda: spectrum(64), 1) for _ in range(9)]
    benchmark.extra_info["per_rung_ratio"] = benchmark.stats["min"] / 100 / float(np.median(small))
    assert not result.warnings


def test_memory_does_not_grow_with_the_samples(benchmark):
    problem = Problem.of(ladder(0.3), 8, kT=1, q=ALL_Q, omega="-3:3:601")

    def peak(samples):
        tracemalloc.start()
        SelfConsistentGLL()(problem, {"samples": samples}, Context(threads=1))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    few = min(peak(512), peak(512))
    ratio = benchmark.extra_info["memory_ratio"] = (
        benchmark.pedantic(peak, (16_384,), rounds=1) / few
    )
    assert ratio < 1.1


@pytest.mark.parametrize(
    "kernel", [splitting.advance, heat_bath.sweep], ids=["dynamics", "sampling"]
)
def test_the_hot_loops_are_vector_instructions(benchmark, kernel):
    system = make_system(ladder(0.3), 8)
    frames(Splitting(system, np.ones(1), 0.1), thermal(system, np.ones(1), 1), 1)
    # Code loaded from the cache cannot be inspected, so compile it again.
    fresh = njit(fastmath={"contract"}, error_model="numpy", _nrt=False)(kernel.py_func)
    benchmark.pedantic(fresh.compile, (kernel.signatures[0],), rounds=1)
    code = fresh.inspect_asm(kernel.signatures[0])
    vector = len(
        re.findall(
            r"\bv?(?:fn?m(?:add|sub)\d*|mul|add|sub)ps\b|\bf(?:ml[as]|mul|add|sub)\S*\s.*\.4s", code
        )
    )
    scalar = len(
        re.findall(
            r"\bv?(?:fn?m(?:add|sub)\d*|mul|add|sub)s[sd]\b|\bf(?:madd|mul|add|sub)\s+[sd]\d", code
        )
    )
    benchmark.extra_info["vector_share"] = vector / (vector + scalar)
    assert vector > 10 * scalar
