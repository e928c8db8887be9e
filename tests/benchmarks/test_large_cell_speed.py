"""Spin waves of a magnetic cell of 400 sites, with `cell` and `start` given, at four q."""

import itertools
import time

import numpy as np
import pytest

from classical.spinwaves import LSWT
from spinmodel import Problem, load_model

EDGE = 20
PLACES = list(itertools.product(range(EDGE), repeat=2))
Q = np.array([[0.13, 0.02, 0], [0.31, 0.17, 0], [0.5, 0.04, 0], [0.27, 0.41, 0]])
NEEL = [[0, 0, (-1) ** (x + y)] for x, y in PLACES]


def written_out(scatter):
    """The square antiferromagnet with all 400 sites in its own cell, and random bonds."""
    rng = np.random.default_rng(0)
    sites = [
        {"name": f"s{x}_{y}", "position": [x / EDGE, y / EDGE, 0], "spin": 0.5} for x, y in PLACES
    ]
    bonds = [
        {
            "sites": [f"s{x}_{y}", f"s{(x + a) % EDGE}_{(y + b) % EDGE}"],
            "offset": [(x + a) // EDGE, (y + b) // EDGE, 0],
            "J": 1 + scatter * rng.uniform(-1, 1),
        }
        for x, y in PLACES
        for a, b in ((1, 0), (0, 1))
    ]
    return load_model({"sites": sites, "bonds": bonds})


@pytest.mark.parametrize("cell", ["magnetic", "written out", "disordered"])
def test_four_q_of_400_sites(benchmark, cell):
    """The start is off the Néel state by about 6 degrees."""
    start = NEEL + 0.07 * np.random.default_rng(1).normal(size=(EDGE**2, 3))
    if cell == "magnetic":
        model, q, options = load_model("square-afm"), Q, {"cell": (EDGE, EDGE, 1)}
    else:
        model, q, options = written_out(0.1 if cell == "disordered" else 0), EDGE * Q, {}
    problem = Problem.of(model, 1, q=q, component="trace")
    began = time.process_time()
    found = benchmark.pedantic(LSWT(), (problem, options | {"start": start}), rounds=1)
    benchmark.extra_info["seconds"] = time.process_time() - began

    gamma = np.cos(2 * np.pi * Q[:, :2]).mean(axis=1)
    first_moment = found.diagnostics["moments"][0, :, 1]
    # Random bonds change it by the mean of 400 of them, which is 0.3% at one standard deviation.
    assert first_moment == pytest.approx(1 - gamma, rel=0.02 if cell == "disordered" else 1e-6)
