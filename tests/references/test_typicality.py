"""typicality against ed: its bias, its error bars, its warnings and its limits."""

import numpy as np
import pytest
from brute_force import l1, random_model
from scipy import stats

from references.exact import ExactDiagonalisation, Typicality
from spinmodel import Context, Problem, Refusal, load_model

LADDER = load_model("ladder")
# Small clusters would be diagonalised outright; these options leave nearly every state to chance.
SAMPLED = {"exact_below": 0, "exact_states": 1}
# Seven spins 1/2 with random couplings on an open chain: complex, and a single block.
CHAIN = Problem.of(
    random_model(4, (0.5,)), 7, periodic=False, kT=[0.3, np.inf], q=[0.3, 0, 0], eta=0.1
)


def typicality(problem, threads=1, **options):
    return Typicality()(problem, options, Context(threads=threads))


def ed(problem):
    return ExactDiagonalisation()(problem, None, Context(threads=1))


def l1_over_noise(spectrum, exact):
    """l1 at each kT over what the error bars predict: |Gaussian| averages sqrt(2 / pi) sigma."""
    difference = np.abs(spectrum.values - exact.values).sum(axis=(1, 2))
    return difference / (np.sqrt(2 / np.pi) * spectrum.errors.sum(axis=(1, 2)))


@pytest.mark.parametrize(
    ("model", "size", "q"),
    [
        (LADDER, 4, [0.25, 1, 0]),
        (load_model("dm-chain"), 5, [0.2, 0, 0]),
        (random_model(5), 3, [1 / 3, 0.2, 0]),
    ],
    ids=["ladder", "dm chain", "mixed spins, no symmetry"],
)
def test_agrees_with_ed_within_its_error_bars(model, size, q):
    problem = Problem.of(model, size, kT=[10, np.inf], q=q, component="trace", eta=0.2)
    spectrum, exact = typicality(problem, samples=36, duration=6, **SAMPLED), ed(problem)
    # The ratio is 1 on average. Were all energies one Gaussian, 3.7 would be three sigma.
    assert (l1_over_noise(spectrum, exact) < 3.7).all()
    assert l1(spectrum.values, exact.values) < 0.05  # 1 / sqrt(36 samples x 200 states) = 0.012
    assert (spectrum.diagnostics["exact_share"] < 0.6).all()
    assert spectrum.diagnostics["batches"][0] == 32


def test_scatter_over_seeds_matches_the_error_bars():
    runs = [typicality(CHAIN, seed=seed, duration=5, **SAMPLED) for seed in range(40)]
    values, errors = (np.array([getattr(run, a) for run in runs]) for a in ("values", "errors"))
    scatter = values.var(axis=0, ddof=1).sum(axis=(1, 2))
    predicted = (errors**2).mean(axis=0).sum(axis=(1, 2))
    # Forty seeds fix one standard deviation to 11%, and there are several independent energies.
    assert np.sqrt(scatter / predicted) == pytest.approx(1, abs=0.25)
    bias = np.abs(values.mean(axis=0) - ed(CHAIN).values).sum(axis=(1, 2))
    noise = (values.std(axis=0, ddof=1) / np.sqrt(len(runs))).sum(axis=(1, 2))
    assert (bias < 3 * noise).all()


@pytest.mark.parametrize(
    ("model", "size"), [(load_model("ladder", {"J": -1, "Jp": 0.5}), 3), (random_model(6), 3)]
)
def test_zero_temperature_is_not_sampled(model, size):
    problem = Problem.of(model, size, q=[1 / 3, 1, 0], component="trace", eta=0.1)
    spectrum, exact = typicality(problem, exact_below=0, duration=5), ed(problem)
    # Binning at eta / 8 gives 1.4e-4, and twice the duration leaves exp(-10).
    assert l1(spectrum.values, exact.values) < 3e-4
    assert not spectrum.errors.any()
    ground = exact.diagnostics["ground_energy"]
    assert spectrum.diagnostics["ground_energy"] == pytest.approx(ground, abs=1e-10)


def test_small_blocks_are_exact():
    spectrum, exact = typicality(CHAIN), ed(CHAIN)
    assert l1(spectrum.values, exact.values) < 1.4e-4  # binning at eta / 8
    assert spectrum.diagnostics["energy"] == pytest.approx(exact.diagnostics["energy"], abs=1e-10)
    assert not spectrum.warnings


def test_the_seed_alone_decides():
    problem = Problem.of(LADDER, 4, kT=1, q=[0.5, 1, 0], eta=0.2)
    one, two = (typicality(problem, threads, **SAMPLED).values for threads in (1, 2))
    assert two == pytest.approx(one, abs=1e-5 * one.max())  # single precision
    assert l1(typicality(problem, seed=1, **SAMPLED).values, one) > 1e-3


def test_warns_of_too_few_samples():
    assert (
        "kT = 0.3 is too low for 2 samples" in typicality(CHAIN, samples=2, **SAMPLED).warnings[0]
    )


def test_warns_of_too_few_steps_and_names_enough():
    warning = typicality(CHAIN, steps=16, **SAMPLED).warnings[-1]
    enough = warning.split("steps=")[1].split(",")[0]
    assert not any("steps" in text for text in typicality(CHAIN, steps=enough, **SAMPLED).warnings)


def test_warns_of_a_ground_level_that_it_has_not_exhausted():
    problem = Problem.of(load_model("ladder", {"J": -1, "Jp": 0}), 4, q=[0.5, 1, 0])
    assert "Raise exact_states" in typicality(problem, **SAMPLED).warnings[0]
    complete = typicality(problem, exact_below=0)
    assert not complete.warnings
    assert l1(complete.values, ed(problem).values) < 2 * np.exp(-6)  # twice the duration


def test_truncation_estimates_the_error_of_sharp_lines():
    problem = Problem.of(load_model("ladder", {"Jp": 0}), 5, kT=np.inf, q=[0.4, 1, 0], eta=0.1)
    short, long = (typicality(problem, duration=duration, **SAMPLED) for duration in (3, 8))
    # The estimate is meant to be rough: right within a factor of three.
    assert 1 / 3 < short.diagnostics["truncation"][0] / l1(short.values, long.values) < 3
    assert "Set duration=" in short.warnings[-1]
    assert not any("duration" in text for text in long.warnings)


@pytest.mark.parametrize("rungs", [15, 6400])
def test_too_large_a_cluster_is_refused(rungs):
    engine = Typicality()
    with pytest.raises(Refusal, match=r"can do is 13\. .*dmrg"):
        engine.admit(Problem.of(LADDER, rungs, kT=1, q=[0, 1, 0]), engine.options(), limit=8e9)


@pytest.mark.slow
@pytest.mark.parametrize("Jp", [0.3, 1.0])
def test_sixteen_spins(Jp):
    q = [[h / 8, 1, 0] for h in range(8)]
    model = load_model(LADDER, {"Jp": Jp})
    problem = Problem.of(model, 8, kT=[0.5, 1, 2, 25], q=q, omega="-3:3:601")
    spectrum, exact = typicality(problem), ed(problem)
    assert max(map(l1, spectrum.values, exact.values)) <= 0.03
    covered = np.abs(spectrum.values - exact.values) < stats.t.ppf(0.975, 7) * spectrum.errors
    # 95% intervals; about a hundred independent points make the share good to 2%.
    assert (covered.mean(axis=(1, 2)) > 0.89).all()
    assert not spectrum.warnings


@pytest.mark.slow
def test_twenty_spins_have_the_moments_of_infinite_temperature():
    moments = typicality(Problem.of(LADDER, 10, kT=np.inf, q=[0.5, 1, 0])).diagnostics
    expected = 0.25 * np.array([1, 0, 1 + 2 * 0.3**2])
    # Student's t with 7 degrees of freedom exceeds 5 once in 600 times.
    # The weight has almost no noise, which leaves the rounding of single precision.
    allowed = 5 * moments["moments_error"] + np.finfo(np.float32).eps * expected
    assert (np.abs(moments["moments"] - expected) < allowed).all()
    assert moments["moments_error"].max() < 1e-3
