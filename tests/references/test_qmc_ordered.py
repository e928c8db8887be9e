"""The errors of quantum Monte Carlo on cold magnets of large spins, whose order turns."""

import numpy as np
import pytest

import spinbench
from references.qmc.binning import Binned, steadied
from spinmodel import Problem, load_model

QMC, ED = spinbench.engine("qmc"), spinbench.engine("ed")


def antiferromagnet(J, dimensions):
    site = {"name": "a", "position": [0, 0, 0], "spin": 2.5}
    offsets = np.eye(3, dtype=int)[:dimensions].tolist()
    bonds = [{"sites": ["a", "a"], "offset": offset, "J": J} for offset in offsets]
    return load_model({"sites": [site], "bonds": bonds})


def runs(problem, samples, seeds):
    return [QMC.moments_of(problem, {"samples": samples, "seed": seed}) for seed in range(seeds)]


def test_a_control_takes_out_shared_noise_and_a_shared_bias():
    rng = np.random.default_rng(0)
    own, control = rng.normal(size=(8, 16, 200)), 1 + 5 * rng.normal(size=(8, 16, 1))
    found = Binned(steadied(own + 3 * control, control))
    # 200 values give a root mean square to 5%.
    assert np.sqrt(np.mean(found.mean**2)) == pytest.approx(128**-0.5, rel=0.2)
    assert found.error.mean() == pytest.approx(128**-0.5, rel=0.05)
    assert np.array_equal(steadied(own, 0 * control), own)


@pytest.mark.slow
@pytest.mark.parametrize("Jz", [1, 0.8, 1.1], ids=["isotropic", "easy plane", "easy axis"])
def test_the_errors_cover_a_cold_ring_of_large_spins(Jz):
    q = [[0.25, 0, 0], [0.5, 0, 0]]
    problem = Problem.of(antiferromagnet([1, 1, Jz], 1), 4, kT=0.5, q=q, component="trace")
    exact, found = ED.moments_of(problem), runs(problem, 2048, 24)
    pulls = [
        (getattr(each, name) - getattr(exact, name)) / getattr(each.errors, name)
        for each in found
        for name in ("weight", "chi", "first")
    ]
    # About 80 of the 144 are independent, so their root mean square is good to 8%.
    assert 0.7 < np.sqrt(np.mean(np.square(pulls))) < 1.3
    assert np.abs(pulls).max() < 4.5


@pytest.mark.slow
def test_the_errors_at_different_q_of_an_ordered_magnet_are_independent():
    """Were they correlated by 0.5, as the turning order would make them, the mean over these 10
    unlike q would scatter 2.3 times as much as their errors in quadrature say."""
    q = [[h / 4, k / 6, 0] for h in range(3) for k in range(4)][1:-1]
    problem = Problem.of(antiferromagnet(1, 2), (4, 6, 1), kT=0.5, q=q, component="trace")
    found = runs(problem, 1024, 24)
    weights = np.array([each.weight[0] for each in found])
    errors = np.sqrt(np.mean([each.errors.weight[0] ** 2 for each in found], axis=0))
    pulls = (weights - weights.mean(axis=0)) / errors
    assert 0.8 < pulls.std(ddof=1) < 1.2  # from 240 values
    assert pulls.sum(axis=1).std(ddof=1) / np.sqrt(len(q)) < 1.45  # 24 values, at 3 deviations
