"""A report's numbers do not depend on the energy unit or on the origin, and its gaps are gaps."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spinbench
from spinmodel import InputError, SpinbenchWarning

MODEL = """
field = [0, 0, {h}]
entangled = [["a", "b"]]
parameters = {{ J = {J}, Jp = {Jp} }}
sites = [
    {{ name = "a", position = [{origin}, 0, 0], spin = 0.5 }},
    {{ name = "b", position = [{second}, 0, 0], spin = 0.5 }},
]
bonds = [{{ sites = ["a", "b"], J = "J" }}, {{ sites = ["b", "a"], offset = [1, 0, 0], J = "Jp" }}]
"""


def model(folder, J=1.0, Jp=0.25, h=0.0, origin=0.0):
    folder.mkdir()
    text = MODEL.format(J=J, Jp=Jp, h=h, origin=origin, second=origin + 0.5)
    (folder / "model.toml").write_text(text)
    return folder / "model.toml"


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Runs a suite on the dimer chain, without drawing, and gives a reader of its tables."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, to, **__: _blank(to))

    def run(name, suite, **values):
        path = model(tmp_path / name, **values).with_name("suite.toml")
        path.write_text(f'model = "model.toml"\nreference = "ed"\n{suite}')
        assert not spinbench.run(path, path.parent / "out", jobs=1).failures
        return lambda stem: pd.read_csv(path.parent / "out" / f"{stem}.csv")

    return run


def _blank(target):
    target.write(b"") if hasattr(target, "write") else Path(target).write_bytes(b"")


def cold(unit):
    return f'size = 4\ncomponent = "xx"\neta = {0.05 * unit}\nengines = ["glswt"]'


@pytest.mark.parametrize("seed", range(2))
def test_scores_and_gaps_in_another_unit_and_from_another_origin(report, seed):
    rng = np.random.default_rng(seed)
    Jp, h, origin = rng.uniform(0.1, 0.3, 3).tolist()
    unit = 10 ** ((-1) ** seed * rng.uniform(1, 3))
    plain = report("plain", cold(1), Jp=Jp, h=h)
    other = report("other", cold(unit), J=unit, Jp=Jp * unit, h=h * unit, origin=origin)
    # Both are exact, so they differ by the digits of a table.
    scores = ["l1", "l2", "weight_ratio"]
    np.testing.assert_allclose(other("metrics")[scores], plain("metrics")[scores], rtol=1e-4)
    for stem, column, factor in (
        ("metrics", "peak_shift", unit),
        ("gaps", "gap", unit),
        ("gaps", "peak_weight", 1),
    ):
        np.testing.assert_allclose(other(stem)[column] / factor, plain(stem)[column], rtol=1e-4)


def test_a_field_lowers_the_gap_by_itself_though_the_lines_are_not_resolved(report):
    gaps = [report(f"h{h}", cold(1), h=h)("gaps") for h in (0, 0.02)]
    np.testing.assert_allclose(gaps[0].gap - gaps[1].gap, 0.02, atol=1e-5)
    np.testing.assert_allclose(gaps[0].peak_weight / gaps[1].peak_weight, 2, rtol=1e-4)


def warm(unit, coldest=0.02, more=""):
    return f"""size = 3\neta = {0.2 * unit}\nq = [[0, 0, 0], [1, 0, 0]]\nsamples = 64\n{more}
    kT = {{ start = {coldest * unit}, stop = {25 * unit}, points = 8, log = true }}
    engines = [{{ name = "gll", options = {{ T_sc = "fit" }} }}]"""


@pytest.mark.slow
def test_T_sc_in_another_unit_and_from_another_origin(report):
    unit = 11.6045
    plain, other = (
        tables("temperature_fits").query("used").iloc[0]
        for tables in (
            report("meV", warm(1)),
            report("K", warm(unit), J=unit, Jp=0.25 * unit, origin=0.2),
        )
    )
    assert abs(plain.T_sc - other.T_sc) < 3 * np.hypot(plain.T_sc_error, other.T_sc_error) < 0.6


@pytest.mark.slow
def test_T_sc_at_a_limit_has_a_warning_and_no_error_bar(report):
    with pytest.warns(SpinbenchWarning, match="only a bound"):
        tables = report("narrow", warm(1, 0.29, "T_sc_fit = { window = [0.3, 10] }"))
    fit = tables("temperature_fits").query("used").iloc[0]
    assert fit.at_search_limit and np.isnan(fit.T_sc_error)


@pytest.mark.parametrize("unit", [1e-3, pytest.param(1e3, marks=pytest.mark.slow)])
def test_a_fit_in_another_unit_from_a_start_at_zero(tmp_path, unit):
    path = model(tmp_path / "model", J=unit, Jp=0.25 * unit)
    data = spinbench.spectrum(path, engine="ed", size=3, eta=0.1 * unit)
    found = spinbench.fit(data, model=path, free="Jp", engine="ed", parameters={"Jp": 0})
    assert found.parameters["Jp"].value == pytest.approx(0.25 * unit, rel=1e-4)


def test_a_tiny_stevens_coefficient_is_fitted(tmp_path):
    path = tmp_path / "ion.toml"
    ion = 'single_ion = { O20 = -0.036, O43 = -0.014, O60 = "B60" }'
    site = 'name = "Er"\nposition = [0, 0, 0]\nspin = 7.5'
    path.write_text(f"parameters.B60 = 3e-6\n[[sites]]\n{site}\n{ion}")
    data = spinbench.spectrum(path, engine="ed", size=1, kT=4, component="trace", eta=0.15)
    found = spinbench.fit(data, model=path, free="B60", engine="ed", parameters={"B60": 2.9e-6})
    assert found.parameters["B60"].value == pytest.approx(3e-6, rel=1e-4)


@pytest.mark.filterwarnings("ignore::spinmodel.SpinbenchWarning")
def test_a_fit_that_determines_nothing_has_no_value_and_has_not_converged(report):
    suite = """size = 3\nkT = 25\neta = 0.3\nq = [1, 0, 0]\nsamples = 32\nengines = []
    fit = { start = { Jp = 0.3 }, kT = 25, engine = "ll" }"""
    fits = report("hot", suite)("parameter_fits")
    assert len(fits) == 2 and fits.value.isna().all() and not fits.converged.any()


def test_a_misspelt_reference_is_refused_before_the_data_are_read():
    with pytest.raises(InputError, match="dmgr"):
        spinbench.fit("absent.csv", model="ladder", free="J", reference="dmgr")
