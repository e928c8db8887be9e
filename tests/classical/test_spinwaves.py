from pathlib import Path

import numpy as np
import pytest
from brute_force import brute_force, l1, random_model

from classical.dynamics import GLL, LL
from classical.spinwaves import GLSWT, LSWT
from comparisons.metrics import main_peak
from spinbench.validation.models import chain
from spinmodel import Problem, load_model

PEAKS = Path(__file__).parents[3] / "shared" / "data" / "ba3mn2o8-peaks.csv"
H = np.array([0.05, 0.2, 0.35, 0.45])


def lines(engine, model, q, options=None, **arguments):
    """The mean energy and the total weight at each q, and the spectrum."""
    spectrum = engine()(Problem.of(model, 1, q=q, **arguments), options)
    weight, first, _ = spectrum.diagnostics["moments"][0].T
    return first / weight, weight, spectrum


def along_h(k=0):
    return [[h, k, 0] for h in H]


def test_triplons_of_the_ladder():
    energy, weight, _ = lines(GLSWT, load_model("ladder"), along_h(1))
    np.testing.assert_allclose(energy, np.sqrt(1 + 0.6 * np.cos(2 * np.pi * H)))
    np.testing.assert_allclose(weight, 1 / (2 * energy))


@pytest.mark.parametrize("engine", [GLSWT, LSWT])
def test_the_sign_of_q_on_the_dm_chain(engine):
    energy, weight, _ = lines(engine, load_model("dm-chain"), along_h(), component="trace")
    np.testing.assert_allclose(energy, 10 + 2 * np.sin(2 * np.pi * H))
    np.testing.assert_allclose(weight, 1)


@pytest.mark.parametrize("component", ["xx", "zz"])
def test_the_antiferromagnet_is_averaged_over_its_directions(component):
    energy, weight, spectrum = lines(LSWT, chain(2.5), along_h(), component=component)
    assert spectrum.diagnostics["cell"] == "2,1,1"
    np.testing.assert_allclose(energy, 5 * np.sin(2 * np.pi * H), rtol=1e-7)
    np.testing.assert_allclose(weight, 2.5 / 3 * np.tan(np.pi * H), rtol=1e-7)


@pytest.mark.parametrize(("anisotropy", "gap"), [("renormalised", 3), ("bare", 4)])
def test_a_dipoles_anisotropy_gap(anisotropy, gap):
    """The quantum gap of an easy-axis ferromagnet is (2s - 1) |D|."""
    energy = lines(
        LSWT, chain(2, J=-1, D=-1), [0, 0, 0], {"anisotropy": anisotropy}, component="xx"
    )[0]
    assert energy == pytest.approx(gap)


def test_the_triangular_lattice_finds_its_120_degree_order():
    lattice, site = (
        [[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, 9]],
        {"name": "a", "position": [0, 0, 0], "spin": 1},
    )
    model = load_model({"lattice": lattice, "sites": [site], "bonds": [{"distance": 1, "J": 1}]})
    spectrum = lines(LSWT, model, [0.1, 0.2, 0])[2]
    gamma = np.cos(2 * np.pi * np.array([0.1, 0.2, 0.3])).mean()
    assert spectrum.diagnostics["ground_energy_per_site"] == pytest.approx(-1.5)
    assert np.abs(spectrum.lines.energy - 3 * np.sqrt((1 - gamma) * (1 + 2 * gamma))).min() < 1e-7


def test_the_ordered_ladder_and_its_goldstone_mode():
    q = [[0.5 - offset, 1, 0] for offset in (0, 0.001, 0.002)]
    spectrum = lines(GLSWT, load_model("ladder", {"Jp": 0.7}), q)[2]
    lowest = np.abs(spectrum.lines.energy).min(axis=1)
    assert spectrum.diagnostics["cell"] == "2,1,1"
    assert spectrum.diagnostics["ordered_moment"] == pytest.approx(np.sqrt(1 - 1 / 1.4**2) / 2)
    assert lowest[0] < 1e-3  # the square root of the regulator
    assert lowest[2] / lowest[1] == pytest.approx(2, rel=1e-3)
    assert "diverges at q = 0.5,1,0." in spectrum.warnings[0]


def test_the_bose_factor_obeys_detailed_balance():
    model, q = load_model("dm-chain"), [[0.2, 0, 0], [-0.2, 0, 0]]
    found = lines(GLSWT, model, q, kT=6, component="xx")[2].lines
    emitted, absorbed = found.weight[0, 0, 0].argmax(), found.weight[0, 0, 1, :2].argmax()
    energy = found.energy[0, emitted]
    assert found.energy[1, absorbed] == pytest.approx(-energy)
    assert found.weight[0, 0, 1, absorbed] == pytest.approx(
        np.exp(-energy / 6) * found.weight[0, 0, 0, emitted]
    )


def test_a_lone_unit_has_the_exact_inelastic_spectrum():
    definition = random_model(7, (0.5, 1, 1), entangled=True).definition
    model = load_model(
        {**definition, "bonds": [b for b in definition["bonds"] if not any(b["offset"])]}
    )
    problem = Problem.of(model, 1, q=[0.3, 0.7, 0.2], component="yy")
    rest = (brute_force(problem) - GLSWT()(problem).values)[0, 0]
    elastic = 1 / (problem.omega**2 + problem.eta**2)
    np.testing.assert_allclose(rest, elastic * rest.max() / elastic.max(), atol=1e-9)


@pytest.mark.parametrize(("waves", "dynamics"), [(GLSWT, GLL), (LSWT, LL)])
def test_cold_dynamics_gives_the_spin_waves_of_a_model_without_symmetry(waves, dynamics):
    definition = random_model(8, (0.5, 1), entangled=True).definition
    model = load_model({**definition, "field": [1.5, -1, 2]})
    problem = Problem.of(model, 3, kT=0.001, q=["1/3,0,0", "2/3,0.4,0"], component="yy", eta=0.1)
    found, expected = dynamics()(problem, {"kappa": 1}), waves()(problem)
    noise = found.errors.sum() / expected.values.sum()
    # 2%: thermal shifts and the step's, each about a hundredth of eta.
    assert l1(found.values, expected.values) < 3 * noise + 0.02
    assert l1(found.values[:, ::-1], expected.values) > 0.2


@pytest.mark.skipif(
    not PEAKS.exists(), reason="the measured peaks are not distributed with spinbench"
)
def test_ba3mn2o8_against_the_measured_peaks():
    """Stone et al., PRL 100, 237201 (2008), as digitised by the Sunny.jl authors."""
    data = np.loadtxt(PEAKS, delimiter=",", skiprows=3)
    q, index = np.unique(data[:, :3], axis=0, return_inverse=True)
    spectrum = lines(GLSWT, load_model("ba3mn2o8"), q, component="trace", omega="0:4:801")[2]
    peaks = main_peak(spectrum.omega, spectrum.values[0])[0]
    assert np.sqrt(np.mean((peaks[index] - data[:, 3]) ** 2)) < 0.07
