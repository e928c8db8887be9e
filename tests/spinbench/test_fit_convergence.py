"""Fits that must find their minimum, and corrected values that must cover the truth."""

from dataclasses import replace

import numpy as np
import pytest
from fitted_models import STEVENS, chain, counted, erbium, lattice, square

import spinbench
from classical.spinwaves import LSWT
from classical.spinwaves.search import ground_state
from spinmodel import InputError, Problem, load_model

pytestmark = pytest.mark.filterwarnings("ignore::spinmodel.SpinbenchWarning")

OF_AN_ION = {"engine": "ed", "size": 1, "q": [0, 0, 0], "component": "trace", "eta": 0.15}
COUNTS = {"free_scale": True, "background": "flat"}
ZONE = [[0.5, 0, 0], [0.25, 0.25, 0], [0.4, 0.1, 0], [0.2, 0, 0], [0.35, 0.35, 0], [0.5, 0.3, 0]]


def pull(estimate, truth):
    return abs(estimate.value - truth) / estimate.error


def fit_of_B60(start):
    model = erbium(B20=-0.03559)
    data = spinbench.spectrum(model, kT="50 K", omega="0.3:8:155", **OF_AN_ION)
    settings = {"engine": "ed", "parameters": {"B60": start}, "cache": False}
    return spinbench.fit(data, model=model, free="B60", **settings)


@pytest.mark.parametrize(
    "start", [3.1e-6, *(pytest.param(x, marks=pytest.mark.slow) for x in (4e-6, 0))]
)
def test_a_stevens_coefficient_of_a_millionth(start):
    found = fit_of_B60(start)
    assert found.converged and not found.is_poor
    assert found.parameters["B60"].value == pytest.approx(3.154e-6, rel=1e-4)


@pytest.mark.slow
def test_a_local_minimum_that_stays_is_called_poor(monkeypatch):
    monkeypatch.setattr("spinbench.fitting.predictions._RESTARTS", 0)
    monkeypatch.setattr("comparisons.fitting.search._is_far", lambda here: False)
    found = fit_of_B60(4e-6)
    assert abs(found.parameters["B60"].value / 3.154e-6 - 1) > 0.05
    assert found.is_poor and any("local minimum" in note for note in found.notes)


@pytest.mark.slow
def test_six_stevens_coefficients_over_five_orders_of_magnitude():
    rng = np.random.default_rng(0)
    grid = OF_AN_ION | {"kT": ["5 K", "60 K", "200 K"], "omega": "1:50:246", "eta": 0.4}
    data = counted(spinbench.spectrum(erbium(), **grid), rng, peak=5000)
    start = erbium(**{name: x * rng.choice([0.8, 1.2]) for name, x in STEVENS.items()})
    found = spinbench.fit(data, model=start, free=list(STEVENS), engine="ed", cache=False, **COUNTS)
    assert found.converged and found.chi_squared == pytest.approx(1, abs=0.25)  # 5 errors
    for name, truth in STEVENS.items():
        assert pull(found.parameters[name], truth) < 3.5
        assert found.parameters[name].error < 0.2 * abs(truth)


def test_a_misspelt_reference_is_refused_before_anything_is_read():
    with pytest.raises(InputError, match="dmgr"):
        spinbench.fit("absent.csv", model="ladder", free="J", reference="dmgr")


def test_a_state_is_followed_until_it_turns_unstable(monkeypatch):
    """An easy axis holds the Néel state, until a field along it flops the spins at 0.64."""
    searches, lowest_state = [], ground_state.lowest_state
    monkeypatch.setattr(
        ground_state, "lowest_state", lambda each: searches.append(1) or lowest_state(each)
    )
    plain = chain(1, -0.1).definition
    follower, counts = LSWT().following(), []
    for field in (0.1, 0.3, 1.0, 1.2, 0.2):
        model = load_model({**plain, "field": [0, 0, field]})
        problem = Problem.of(model, 1, q=[0.3, 0, 0], component="trace", omega="0:4:41", eta=0.2)
        before = len(searches)
        followed = follower(problem)
        counts.append(len(searches) - before)
        assert followed.values == pytest.approx(LSWT()(problem).values, rel=1e-6)
    assert counts == [1, 0, 1, 0, 0] and follower.fingerprint() is None


@pytest.mark.slow
def test_a_fit_that_ends_in_a_metastable_state_is_not_taken_for_the_ground_state():
    """At a first-order transition the followed state stays stable, so only a search can tell.

    An Ising-like chain is antiferromagnetic up to a field of 2 J, and metastable beyond it.
    """
    site = {"name": "a", "position": [0, 0, 0], "spin": 1, "anisotropy": [0, 0, -5]}
    bond = {"sites": ["a", "a"], "offset": [1, 0, 0], "J": 1}
    model = {"parameters": {"h": 1.5}, "field": [0, 0, "h"], "sites": [site], "bonds": [bond]}
    neel = {"cell": "2,1,1", "start": "0,0,1; 0,0,-1"}
    grid = {"q": [[0.1, 0, 0], [0.3, 0, 0]], "component": "trace", "eta": 0.5, "omega": "1:12:56"}
    data = spinbench.spectrum(model, parameters={"h": 2.3}, engine="lswt", options=neel, **grid)
    settings = {"model": model, "free": "h", "engine": "lswt", "reference": None}
    found = spinbench.fit(data, **settings)
    assert found.is_poor or not found.converged
    chosen = spinbench.fit(data, options=neel, **settings)
    assert chosen.parameters["h"].value == pytest.approx(2.3, rel=1e-4)
    assert any("metastable" in note for note in chosen.notes)


@pytest.mark.slow
def test_a_start_at_the_right_value_stays_there_though_the_model_misses_a_continuum():
    grid = {"q": ZONE, "omega": "0.5:5:46", "eta": 0, "fwhm": 0.3, "component": "trace"}
    magnons = spinbench.spectrum(square(1), engine="lswt", **grid)
    continuum = 0.15 * magnons.values.max() * np.exp(-((magnons.omega - 3.4) ** 2))
    data = counted(replace(magnons, values=magnons.values + continuum), np.random.default_rng(0))
    found = spinbench.fit(data, model=square(1), free="J", engine="lswt", reference=None, **COUNTS)
    assert found.converged and found.parameters["J"].value == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_a_powder_with_couplings_that_are_sums_of_parameters():
    """As for Na2PrO3, from a start at which the bands hardly overlap."""

    def model(J, G):
        return lattice({"J": J, "G": G}, 0.5, [[1, 0, 0], [0, 1, 0]], J=["J", "J+G/2", "J-G"])

    grid = {"powder": "2:5:3", "omega": "0.5:4:71", "eta": 0, "fwhm": 0.1, "component": "perp"}
    clean = spinbench.spectrum(model(1.2, -0.3), engine="lswt", directions=4096, **grid)
    data = counted(clean, np.random.default_rng(0))
    settings = {"free": "J,G", "engine": "lswt", "reference": None, **COUNTS}
    found = spinbench.fit(data, model=model(0.9, -0.4), **settings)
    assert found.converged and not found.is_poor
    assert pull(found.parameters["J"], 1.2) < 3.5 and pull(found.parameters["G"], -0.3) < 3.5


@pytest.mark.slow
def test_an_anisotropy_that_stands_in_for_haldanes_gap():
    q = [[n / 6, 0, 0] for n in (1, 2, 3)]
    grid = {"q": q, "component": "trace", "eta": 0.2, "omega": "0:4:81"}
    data = spinbench.spectrum(chain(1, -0.05), engine="ed", size=6, **grid)
    found = spinbench.fit(data, model=chain(0.9, -0.1), free="J,D", engine="lswt", free_scale=True)
    assert found.parameters["J"].value > 1.3
    assert pull(found.bias["J"].corrected, 1) < 1 and pull(found.bias["D"].corrected, -0.05) < 1
    assert found.bias["J"].corrected.error < 0.02 and found.bias["D"].corrected.error < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("reference", "size"), [("auto", None), ("qmc", None), ("qmc", "8,8")])
def test_spin_waves_of_the_square_lattice_are_corrected(reference, size, record_property):
    """The data are of one loop. Monte Carlo shares nothing with that, and its magnons are 1.18
    times those of spin waves, where one loop has 1.158."""
    grid = {"q": ZONE, "omega": "0.5:4:71", "eta": 0, "fwhm": 0.3, "component": "trace"}
    data = counted(spinbench.spectrum(square(1), engine="nlswt", **grid), np.random.default_rng(0))
    settings = {"reference": reference, "reference_size": size}
    found = spinbench.fit(data, model=square(0.9), free="J", engine="lswt", **settings, **COUNTS)
    corrected = found.bias["J"].corrected
    record_property("J", f"{found.parameters['J']}, corrected {corrected}")
    assert found.parameters["J"].value > 1.13 and pull(corrected, 1) < 3
    if reference == "auto":
        assert found.reference.startswith("nlswt") and abs(corrected.value - 1) < 0.02
    else:  # its modes are rough, but the error must say so, and leave the bias in sight
        assert pull(corrected, 1) < 2 and corrected.error < found.parameters["J"].value - 1
        if size is None:
            assert abs(corrected.value - 1) < 0.06


def cold_ladder(rng):
    truth = {"J": rng.uniform(0.9, 1.3), "Jp": rng.uniform(0.15, 0.35)}
    grid = {"q": [[n / 6, 1, 0] for n in range(4)], "omega": "0.3:2.2:39", "eta": 0, "fwhm": 0.3}
    clean = spinbench.spectrum("ladder", parameters=truth, engine="ed", size=6, **grid)
    data = replace(counted(clean, rng), inputs={"size": 6})
    return truth, data, {"model": "ladder", "engine": "glswt", **COUNTS}


def warm_ladder(rng):
    truth = {"Jp": rng.uniform(0.3, 0.6)}
    grid = {"q": [[n / 4, 1, 0] for n in range(3)], "omega": "-3:3:41", "eta": 0.3}
    kT = rng.uniform(1, 3)
    clean = spinbench.spectrum("ladder", parameters=truth, engine="ed", size=4, kT=kT, **grid)
    data = replace(counted(clean, rng, peak=4000), inputs={"size": 4})
    return truth, data, {"model": "ladder", "engine": "gll-sc", "samples": 1024, **COUNTS}


def large_D_chain_on_a_smaller_cluster(rng):
    truth = {"J": rng.uniform(0.08, 0.16), "D": rng.uniform(0.9, 1.2)}
    grid = {"q": [[n / 8, 0, 0] for n in range(5)], "omega": "0.3:2:35", "eta": 0.12}
    clean = spinbench.spectrum(chain(**truth), engine="ed", size=8, component="xx", **grid)
    settings = {"model": chain(**truth), "engine": "glswt", "reference_size": 6, **COUNTS}
    return truth, counted(clean, rng), settings


def peaks_of_a_large_D_chain(rng):
    truth = {"J": rng.uniform(0.08, 0.16), "D": rng.uniform(0.9, 1.2)}
    q = [[n / 6, 0, 0] for n in range(4)]
    modes = spinbench.spectrum(chain(**truth), engine="ed", size=6, q=q, component="xx").modes()
    peaks = modes.loc[modes.groupby("h").weight.idxmax(), ["h", "k", "l", "energy"]]
    peaks = peaks.assign(energy=peaks.energy + 0.004 * rng.normal(size=4), error=0.004)
    return truth, peaks, {"model": chain(**truth), "peaks": True, "reference_size": 6}


def ordered_plane(rng):
    truth = {"J": rng.uniform(0.8, 1.2)}
    model = lattice(truth, rng.choice([1, 1.5, 2.5]), [[1, 0, 0], [0, 1, 0]], J=["J", "J", "1.2*J"])
    top = 6 * model.sites[0].spin
    grid = {"q": ZONE[1:5], "omega": f"1:{top + 1}:50", "eta": 0, "fwhm": top / 12}
    clean = spinbench.spectrum(model, engine="nlswt", component="trace", **grid)
    return truth, counted(clean, rng), {"model": model, "engine": "lswt", **COUNTS}


PROBLEMS = [
    cold_ladder,
    warm_ladder,
    large_D_chain_on_a_smaller_cluster,
    peaks_of_a_large_D_chain,
    ordered_plane,
]


@pytest.mark.slow
def test_twenty_problems_from_starts_a_fifth_off(record_property):
    """A problem is covered only if all of its parameters are."""
    converged = covered = 0
    for seed in range(20):
        rng, make = np.random.default_rng(seed), PROBLEMS[seed % len(PROBLEMS)]
        truth, data, settings = make(rng)
        start = {name: x * rng.choice([0.8, 1.2]) for name, x in truth.items()}
        found = spinbench.fit(data, free=list(truth), parameters=start, seed=seed, **settings)
        pulls = [pull(found.bias[n].corrected, x) for n, x in truth.items() if n in found.bias]
        converged += found.converged
        covered += len(pulls) == len(truth) and max(pulls) < 2
        shown = [
            f"{truth[n]:.4f}, {found.parameters[n]}, {b.corrected}" for n, b in found.bias.items()
        ]
        record_property(
            f"{seed} {make.__name__}", f"{shown} {np.round(pulls, 1)} {found.notes[-1]}"
        )
    assert converged >= 19 and covered >= 17
