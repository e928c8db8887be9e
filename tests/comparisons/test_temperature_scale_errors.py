"""The error of T_sc against its scatter, wherever the noise comes from."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import spinbench
from comparisons.fitting.temperature_scale import fit_temperature_scale
from spinmodel import Lines, Problem, Spectrum, load_model

KT = np.geomspace(0.05, 25, 15)
PROBLEM = Problem.of(load_model("ladder"), 2, kT=KT, q=[[0, 1, 0], [0.5, 1, 0]], omega="0:2:21")
BATCHES = 200


def rolling_off(scale, noise_shape=(1, 1, 1), seed=0, noise=0.0):
    """A line whose weight halves around kT = 1 / scale. Its batches have noise of the shape
    (batch, kT, q), and so share it along any axis of length one."""
    weight = 0.25 + 0.25 / (1 + (KT[:, None] * scale) ** 2) * np.ones(2)
    weight = weight * (1 + noise * np.random.default_rng(seed).normal(size=noise_shape))
    return Spectrum.from_lines(PROBLEM, Lines(np.ones(1), weight[..., None]))


def fit(classical, quantum):
    return fit_temperature_scale(classical, quantum, window=(0.3, 10), q=PROBLEM.q)


@pytest.mark.parametrize(
    ("noisy", "shape", "keeps_lines"),
    [
        ("classical", (BATCHES, len(KT), 1), False),
        ("quantum", (BATCHES, len(KT), 2), False),
        ("quantum", (BATCHES, 1, 1), True),
    ],
    ids=["one q twice", "a noisy reference", "one noise at all temperatures"],
)
def test_the_error_is_that_of_linear_response(noisy, shape, keeps_lines):
    exact = {"classical": rolling_off(1.6), "quantum": rolling_off(1)}
    sampled = rolling_off(1.6 if noisy == "classical" else 1, shape, noise=0.03)
    found = fit(**exact | {noisy: sampled if keeps_lines else replace(sampled, lines=None)})

    # Least squares in ln T_sc, for the noise of each batch.
    T = np.linspace(0.3, 10, 400)
    slope = -0.5 * T**2 / (1 + T**2) ** 2
    at = np.log(T / 1.6 if noisy == "classical" else T)
    curves = CubicSpline(np.log(KT), sampled.lines.weight[..., 0].mean(axis=2), axis=1)(at)
    scatter = 1.6 * np.std(curves @ slope / (slope @ slope), ddof=1) / np.sqrt(BATCHES)
    assert found.error == pytest.approx(scatter, rel=0.25)  # 48 resamples give it to 10%


@pytest.mark.slow
def test_the_error_covers_the_scatter_over_seeds_at_one_q():
    problem = {"size": 2, "parameters": {"Jp": 0}, "q": [0, 1, 0], "eta": 0.5, "jobs": 1}
    asked = {"kT": np.geomspace(0.1, 8, 7), "window": (0.4, 3), "samples": 128}
    fits = [
        spinbench.fit_temperature_scale("ladder", seed=seed, **asked, **problem)
        for seed in range(20)
    ]
    scatter = np.std([each.T_sc for each in fits], ddof=1)
    # 20 values give a scatter to 16%.
    assert 0.6 < scatter / np.sqrt(np.mean([each.error**2 for each in fits])) < 1.4
