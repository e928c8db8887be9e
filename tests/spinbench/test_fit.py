"""`fit` on data as instruments give them, and the classical bias."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import spinbench
from spinmodel import InputError, load_model

MEASURED = Path(__file__).parents[3] / "shared/data/measured"
needs_measured_files = pytest.mark.skipif(not MEASURED.is_dir(), reason="not part of the project")
pytestmark = pytest.mark.filterwarnings("ignore::spinmodel.SpinbenchWarning")

PATH = [[h, 1, 0] for h in np.linspace(0.03, 0.47, 9)]


def measured(clean, seed, scale=300, background=20):
    """Counts on a background, with a tenth of the bins masked."""
    rng = np.random.default_rng(seed)
    mean = scale * np.maximum(clean.values, 0) + background
    values = np.where(rng.random(mean.shape) < 0.1, np.nan, rng.poisson(mean))
    return replace(
        clean, values=values, errors=np.sqrt(mean), diagnostics={}, inputs={}, lines=None
    )


def triplons(**more):
    grid = {"q": PATH, "omega": "0.2:2:31", "eta": 0, "fwhm": 0.25, "component": "perp"} | more
    return spinbench.spectrum("ladder", engine="glswt", parameters={"J": 1.1, "Jp": 0.25}, **grid)


def count_covered(fits, truth):
    assert all(fit.converged for fit in fits)
    return {
        name: sum(abs(f.parameters[name].value - x) < 2 * f.parameters[name].error for f in fits)
        for name, x in truth.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("background", ["flat", "energy"])
def test_the_truth_lies_within_two_errors(background):
    clean = triplons()
    level = 20 if background == "flat" else 20 + 60 * np.exp(-2 * clean.omega)
    settings = {"engine": "glswt", "free_scale": True, "background": background, "reference": None}
    fits = [
        spinbench.fit(
            replace(measured(clean, seed, background=level), fwhm=0.3),
            model="ladder",
            free="J,Jp,fwhm",
            **settings,
        )
        for seed in range(20)
    ]
    truth = {"J": 1.1, "Jp": 0.25, "fwhm": 0.25, "intensity_scale": 300}
    assert min(count_covered(fits, truth).values()) >= 17
    assert np.mean([fit.chi_squared for fit in fits]) == pytest.approx(1, abs=0.08)  # 4 errors
    found = np.corrcoef([[fit.parameters[name].value for fit in fits] for name in ("J", "Jp")])
    assert fits[0].correlations["J"]["Jp"] == pytest.approx(found[0, 1], abs=0.6)  # 20 points


@pytest.mark.slow
def test_the_same_with_dynamics_off_its_grid():
    grid = {"q": PATH, "omega": "-2:2:31", "eta": 0, "fwhm": 0.5, "kT": 2, "size": 12}
    clean = spinbench.spectrum("ladder", engine="gll-sc", off_grid=True, samples=100_000, **grid)
    settings = {"free_scale": True, "background": "flat", "reference": None, "size": 12}
    settings |= {"parameters": {"J": 1.1, "Jp": 0.4}, "samples": 1024}
    fits = [
        spinbench.fit(
            measured(clean, seed, 3000), model="ladder", free="J,Jp", seed=seed, **settings
        )
        for seed in range(20)
    ]
    assert min(count_covered(fits, {"J": 1, "Jp": 0.3}).values()) >= 17


@pytest.mark.slow
def test_errors_grow_with_the_misfit():
    data = measured(triplons(), 0, background=0.1)
    settings = {"model": "ladder", "free": "J,Jp", "engine": "glswt", "reference": None}
    settings |= {"free_scale": True, "background": "flat"}
    honest, boastful = (
        spinbench.fit(replace(data, errors=data.errors / n), **settings) for n in (1, 4)
    )
    assert boastful.chi_squared > 10
    assert boastful.parameters["J"].error == pytest.approx(honest.parameters["J"].error, rel=0.35)


@pytest.mark.slow
def test_a_crystal_and_a_powder_at_once(cli, tmp_path):
    measured(triplons(kT=[0.05, 0.2]), 1).save(tmp_path / "crystal.nc")
    powder = measured(triplons(q=None, powder=[2, 4, 6]), 2, scale=900)
    powder.to_dataframe().drop(columns="kT").to_csv(tmp_path / "powder.csv", index=False)
    tables = " ".join(
        f"--table 2:{x}" for x in ("powder=true", "kT=0", "fwhm=0.25", "component=perp")
    )
    files = f"{tmp_path}/crystal.nc {tmp_path}/powder.csv {tables} --html {tmp_path}/fit.html"
    flags = "--free-scale --background flat --window omega=0.4: --reference none --json"
    found = json.loads(cli(f"fit {files} --model ladder --engine glswt --free J,Jp {flags}").stdout)
    for name, truth in {
        "J": 1.1,
        "Jp": 0.25,
        "intensity_scale": 300,
        "intensity_scale_2": 900,
    }.items():
        assert abs(found[name]["value"] - truth) < 4 * found[name]["error"] < 0.1 * truth
    assert (tmp_path / "fit.html").read_text().count("<img") == 5


def test_a_fit_that_does_not_converge_says_so_first(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("comparisons.fitting.search._MOST_PASSES", 1)
    monkeypatch.setattr("comparisons.fitting.search._is_far", lambda here: False)
    triplons().save(tmp_path / "a.nc")
    result = cli(f"fit {tmp_path}/a.nc --model ladder --engine glswt --free J", status=1)
    assert result.stdout.startswith("NOT CONVERGED")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"window": "h=2:3"}, "runs from 0.03 to 0.47"),
        ({"window": "x=2:3"}, "unknown window axis"),
        ({"window": ["h=2"]}, "axis=low:high"),
        ({"background": "sloped"}, "unknown background"),
        ({"background": "energy", "window": {"h": (0, 0.04)}}, "use `flat`"),
        ({"engine": "ed", "size": 4, "off_grid": False}, "has no q"),
    ],
)
def test_bad_input(more, message):
    with pytest.raises(InputError, match=message):
        spinbench.fit(triplons(), **{"model": "ladder", "free": "J", "engine": "glswt"} | more)


@pytest.mark.slow
def test_the_correction_removes_most_of_the_bias():
    q = [[n / 6, 1, 0] for n in range(4)]
    data = spinbench.spectrum("ladder", engine="ed", size=6, kT=1, q=q, omega="-2.5:2.5:101")
    found = spinbench.fit(data, model="ladder", free="Jp", samples=8192)
    bias = found.parameters["Jp"].value - 0.3
    assert abs(bias) > 6 * found.noise["Jp"]
    assert abs(found.bias["Jp"].corrected.value - 0.3) < abs(bias) / 3


def test_where_no_reference_reaches_it_says_so():
    """It is too warm for one loop, and its spins are too large for a cluster."""
    site = {"name": "a", "position": [0, 0, 0], "spin": 2.5}
    bonds = [{"sites": ["a", "a"], "offset": n, "J": "J"} for n in ([1, 0, 0], [0, 1, 0])]
    model = load_model({"parameters": {"J": -1}, "sites": [site], "bonds": bonds})
    data = spinbench.spectrum(model, engine="lswt", kT=8, q=[0.3, 0.2, 0], fwhm=1)
    found = spinbench.fit(data, model=model, parameters={"J": -1.02}, free="J", engine="lswt")
    assert not found.bias and "no quantum reference reaches" in found.notes[-1]


@pytest.mark.slow
@needs_measured_files
def test_csvcl3():
    """Itoh et al. find its magnons 1.26 times higher than spin waves predict."""
    found = spinbench.fit(
        MEASURED / "csvcl3-102meV.txt",
        table={"columns": "l,omega,S,S_err", "kT": "20 K", "component": "neutron"},
        model="csvcl3",
        parameters={"J": 20},
        engine="lswt",
        free="J,fwhm",
        free_scale=True,
        background="energy",
        window={"l": (0.75, 1.25), "omega": (22, 55)},
    )
    assert found.converged and found.parameters["J"].value == pytest.approx(25, abs=2)
    assert 1.2 < found.parameters["J"].value / found.bias["J"].corrected.value < 1.35


@pytest.mark.slow
@needs_measured_files
def test_ba3mn2o8():
    found = spinbench.fit(
        MEASURED / "ba3mn2o8-cncs.dat", table={"kT": 0}, model="ba3mn2o8", engine="glswt", free="J0"
    )
    assert found.converged and 1.55 < found.parameters["J0"].value < 1.66


@pytest.mark.parametrize("method", ["spectrum", "moment"])
def test_a_start_is_not_reported_where_noise_and_misfit_hide_the_minimum(method):
    """Bare dipoles miss hot dimers by half, and that misfit magnifies the noise of the slopes."""
    sites = [
        {"name": name, "position": [x, 0, 0], "spin": 0.5} for name, x in (("a", 0), ("b", 0.5))
    ]
    bonds = [{"sites": ["a", "b"], "J": 4}, {"sites": ["b", "a"], "offset": [1, 0, 0], "J": "Jp"}]
    model = load_model({"parameters": {"Jp": 1}, "sites": sites, "bonds": bonds})
    data = spinbench.spectrum(model, engine="ed", size=4, kT=100, eta=0.2)
    settings = {"engine": "ll", "parameters": {"Jp": 0.7}, "reference": None, "jobs": 1}
    found = spinbench.fit(data, model=model, free="Jp", method=method, **settings)
    assert str(found.parameters["Jp"]) == "not determined" and not found.converged
