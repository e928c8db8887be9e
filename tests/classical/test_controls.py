"""Control variates lower the noise, and leave the mean and the promise of the error bars."""

import numpy as np
import pytest

from classical.dynamics import GLL, SelfConsistentGLL, SelfConsistentLL
from spinbench.suites.plan import PRESETS
from spinmodel import Context, Problem, load_model

ONE_THREAD = Context(threads=1)
SIGMAS = 6  # with 12 batches, noise passes this once in 10,000 times
CONTROLLED = {"controls": True, "batches": 12}
NO_SYMMETRY = load_model(PRESETS / "regression" / "no-symmetry.toml")


def moments(spectrum):
    return (spectrum.diagnostics[name][0] for name in ("moments", "moments_error"))


def test_the_ladder_keeps_its_exact_moments_at_infinite_temperature():
    problem = Problem.of(load_model("ladder"), 4, kT="inf", q=[[0, 1, 0], [0.5, 1, 0]], eta=0.2)
    found, error = moments(GLL()(problem, {"samples": 960, **CONTROLLED}, ONE_THREAD))
    expected = np.array([[1, 0, 1], [1, 0, 1 + 2 * 0.3**2]]) / 4
    step_bias = 0.005 * expected  # the default step's error is held to 0.4% of the motion
    assert (np.abs(found - expected) <= SIGMAS * error + step_bias)[:, [0, 2]].all()


def test_a_cold_magnon_has_its_weight_with_under_half_the_noise():
    """A harmonic mode keeps the action that it starts with, which the controls measure."""
    problem = Problem.of(
        load_model("dm-chain"), 4, kT=0.01, q=[0.25, 0, 0], component="xx", omega="0:16:33", eta=1
    )
    options = {"samples": 768, "kappa": 1}
    _, plain_error = moments(SelfConsistentLL()(problem, options, ONE_THREAD))
    found, error = moments(SelfConsistentLL()(problem, options | {"controls": True}, ONE_THREAD))
    # Six snapshots leave 1 / sqrt(6) of it, and each of the two errors is known to 15%.
    assert error[0, 0] < 0.7 * plain_error[0, 0]
    assert abs(found[0, 0] - 0.5) < 5 * error[0, 0] + 0.005 * 0.5  # s / 2, and the step's bias


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "model", "size", "kT", "q", "samples"),
    [
        (GLL, load_model("ladder"), 4, 0.1, [[0, 1, 0], [0.25, 1, 0]], 384),
        (SelfConsistentLL, load_model("square-afm"), [4, 4], 0.02, [[0.25, 0, 0]], 384),
        (SelfConsistentGLL, NO_SYMMETRY, [2, 2, 2], 0.5, [[0.5, 0, 0.5]], 192),
        (SelfConsistentGLL, load_model("ladder"), 4, 1, [[0.5, 1, 0]], 64),
    ],
)
def test_the_mean_is_unbiased_and_the_errors_cover_it(engine, model, size, kT, q, samples):
    problem = Problem.of(model, size, kT=kT, q=q, omega="-1:5:13", eta=0.5)
    runs = [
        engine()(problem, {"samples": samples, "seed": seed, **CONTROLLED}, ONE_THREAD)
        for seed in range(1, 41)
    ]
    plain = engine()(problem, {"samples": 40 * samples}, ONE_THREAD)
    values, errors = (np.array([getattr(x, name) for x in runs]) for name in ("values", "errors"))
    mean, scatter = values.mean(axis=0), values.std(axis=0, ddof=1)
    assert (np.abs(mean - plain.values) < 5 * np.hypot(scatter / 40**0.5, plain.errors)).all()
    # The scatter of 40 runs is known to 11%, and neighbouring energies are not independent.
    assert np.median(scatter / np.sqrt(np.mean(errors**2, axis=0))) == pytest.approx(1, abs=0.3)
