"""A report from Python: run from a dict, opened again, redrawn, repeated and compared."""

import json
import re
import runpy
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from synthetic import one_line

import spinbench
from spinbench.outputs.report_folder import MANIFEST
from spinmodel import InputError, SpinbenchWarning, Term, load_model
from spinmodel.model_files.loading import PRESETS

ROOT = Path(__file__).parents[2]
COLD = {"size": 2, "reference": "ed", "engines": ["glswt"], "q": [[1, 0, 0]], "maps": {"kT": []}}


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing is most of the time of so small a run."""
    monkeypatch.setattr("comparisons.report.page.drawings", lambda contents: {})


def test_a_dict_gives_a_report_that_opens_again_as_it_was():
    model = load_model({**load_model("alternating-chain").definition, "energy_unit": "meV"})
    engines = [{"name": "glswt", "label": "-mine; 1"}]
    suite = COLD | {"model": model, "parameters": {"Jp": np.array([0.1, 1 / 3])}, "limit": 1}
    made = spinbench.run(suite | {"engines": engines}, "out", figures="pdf", jobs=1)
    opened = spinbench.load_report("out")

    assert set(opened.tables) == {path.stem for path in Path("out").glob("*.csv")}
    assert (
        set(opened.figures) == set(made.figures) == {x.stem for x in Path("out/figures").iterdir()}
    )
    assert all(x.read_bytes().startswith(b"%PDF") for x in Path("out/figures").iterdir())
    assert opened.date == made.date > "2025" and opened.versions["numpy"] == np.__version__
    assert set(opened.metrics.energy_unit) == {"meV"} and set(opened.metrics.limit) == {1}
    table = opened.agreement()
    pd.testing.assert_frame_equal(table, made.agreement(), rtol=1e-9)  # a file has ten digits
    assert table.index.tolist() == [("Jp = 0.1", "-mine; 1"), ("Jp = 0.333333", "-mine; 1")]
    assert table[0].tolist() == opened.metrics.l1.tolist()
    assert 0.1 < table[0].max() < 1 and set(opened.agreement(column="verdict")[0]) == {"trusted"}
    assert "\\toprule" in table.to_latex() and "|" in table.to_markdown()
    with pytest.raises(InputError, match="has no kT = 2"):
        opened.agreement(kT=2)

    (name,) = (name for name in opened.figures if name.endswith("gap-and-peak-weight"))
    ax = opened.figures[name].axes[0]
    # Spin waves of this chain have the gap sqrt(1 - Jp).
    assert ax.lines[1].get_ydata() == pytest.approx(np.sqrt([0.9, 2 / 3]))
    assert ax.get_ylabel() == "gap (meV)" and ax.set_xlabel("$J'$").get_parse_math()
    assert opened.figures[name].axes[0] is ax

    documented = (ROOT / "docs/reports.md").read_text(encoding="utf-8")
    for name in ("metrics", "metrics_by_q", "trust", "gaps"):
        assert {x for x in opened.tables[name] if f"`{x}`" not in documented} <= {"J", "Jp"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"engines": [print]}, "module:object"),
        ({"model": 3}, "a preset's name"),
        ({"limit": 0}, "limit"),
        ({"sise": 2}, "size"),
    ],
)
def test_a_bad_dict_is_refused_before_any_work(change, message):
    with pytest.raises(InputError, match=message):
        spinbench.run(COLD | {"model": "ladder"} | change, "out")
    assert not Path("out").exists()


def test_a_model_that_a_report_could_not_record_is_refused():
    changed = replace(load_model("ladder"), further_terms=(Term.on_site(0, 0.5, np.ones(3)),))
    with pytest.raises(InputError, match="changed in Python"):
        spinbench.run(COLD | {"model": changed})


def test_a_folder_repeats_itself_when_its_inputs_are_gone(no_pictures, cli):
    Path("mine").mkdir()
    shutil.copy(PRESETS / "alternating-chain.toml", "mine/my chain.toml")
    problem = {"size": 2, "q": [1, 0, 0], "jobs": 1}
    spinbench.spectrum("mine/my chain.toml", engine="glswt", output="mine/their s.csv", **problem)
    Path("mine/suite.toml").write_text(
        'Model = "my chain.toml"\nsize = 2\nq = [[1, 0, 0]]\nreference = "ed"\n'
        'engines = [{ file = "../mine/their s.csv" }]'
    )
    printed = cli("run mine/suite.toml -o first -j 1").stdout
    assert re.search(r"size 2 +0 +\d\.\d\d (fair|poor)", printed)
    shutil.rmtree("mine")
    shutil.move("first", "archived")

    again = spinbench.run("archived/inputs/suite.toml", jobs=1)
    assert again.report == Path("reports/archived-again/index.html")
    moved = spinbench.compare("archived", again)
    assert moved[["engine", "outcome"]].to_numpy().tolist() == [["their s", "unchanged"]]

    inputs = {path: path.read_bytes() for path in Path("archived/inputs").iterdir()}
    spinbench.run("archived/inputs/suite.toml", "archived", jobs=1)
    assert {path: path.read_bytes() for path in Path("archived/inputs").iterdir()} == inputs
    Path("archived", MANIFEST).unlink()  # as a copy of the visible files has it
    assert spinbench.load_report("archived").date


def test_a_users_own_inputs_folder_is_not_replaced(no_pictures):
    Path("out/inputs").mkdir(parents=True)
    Path("out/inputs/ladder.toml").write_text("mine")
    with pytest.raises(InputError, match=r"would replace out/inputs/ladder\.toml"):
        spinbench.run(COLD | {"model": "ladder"}, "out", jobs=1)


def test_two_reports_show_how_each_score_moved(no_pictures, cli):
    def run(folder, shift, seed, kT):
        grid = {"kT": kT, "omega": "-6:6:1201"}
        one_line(**grid).save("exact.nc")
        one_line(**grid, noise=0.002, seed=seed).save("steady.nc")
        one_line(1 + shift, **grid).save("moving.nc")
        files = {"reference": {"file": "exact.nc"}}
        files["engines"] = [{"file": "steady.nc"}, {"file": "moving.nc"}]
        spinbench.run({"model": "ladder", "size": 4, "q": one_line().q} | grid | files, folder)

    run("before", 0, seed=0, kT=[1])
    run("after", 0.1, seed=1, kT=[1, 2])
    table = spinbench.compare("before", "after").set_index(["engine", "kT"])
    assert table.outcome.to_dict() == {
        ("steady", 1): "within noise",
        ("moving", 1): "worse",
        ("steady", 2): "only after",
        ("moving", 2): "only after",
    }
    assert table.change["moving", 1] == pytest.approx(1, abs=0.01)  # a shift of 2 eta
    assert "trusted to fails" in cli("compare before after").stdout
    assert json.loads(cli("compare after before --json").stdout)["scores"][2]["outcome"] == "better"
    assert "is not a folder" in cli("compare before exact.nc", 2).stderr
    Path("after/report.json").write_text("{")
    assert "damaged" in cli("compare before after", 2).stderr


def test_a_report_of_the_last_release_opens_and_is_drawn_from_its_tables():
    report = spinbench.load_report(ROOT / "tests/formats/2/report")
    metrics = pd.read_csv(report.report.with_name("metrics.csv"))
    assert sorted(report.agreement().stack().dropna()) == sorted(metrics.l1)
    assert report.versions["spinbench"] == "0.1.0" and "numpy" in report.versions
    stored = {path.stem for path in report.report.parent.glob("figures/*")}
    assert stored <= set(report.figures)
    ax = report.figures["warm-error-against-temperature"].axes[1]
    assert (ax.get_title(), ax.get_xlabel()) == ("Jp = 0.333333", "kT (meV)")
    assert ax.lines[0].get_ydata().tolist() == metrics.l1[4:8].tolist()
    assert len(report.figures["warm-kappa"].axes[1].lines[1].get_xdata()) == 4
    with pytest.warns(SpinbenchWarning, match="is the stored image"):
        assert report.figures[next(x for x in stored if "maps" in x)].axes[0].images


def test_a_dataframe_and_a_dataset_are_compared_as_their_spectrum_is():
    ours, exact = one_line(1.03, kT=[1, 2]), one_line(kT=[1, 2])
    ours.save("ours.nc")
    frame = ours.to_dataframe()
    indexed = frame.set_index(["kT", "h", "k", "l", "omega"])
    forms = (frame, indexed, indexed.to_xarray(), ours.to_xarray(), xr.load_dataset("ours.nc"))
    for form in forms:
        assert spinbench.compare(form, exact).l1 == pytest.approx(spinbench.compare(ours, exact).l1)
    with pytest.raises(InputError, match="the DataFrame"):
        spinbench.compare(frame.drop(columns="omega"), exact)
    with pytest.raises(InputError, match="cannot compare a list"):
        spinbench.compare([1, 2], exact)


def test_a_dataset_in_kelvin_keeps_its_unit():
    from comparisons.alignment import in_unit

    exact = replace(one_line(), energy_unit="meV")
    assert spinbench.compare(in_unit(exact, "K").to_xarray(), exact).l1 < 1e-6


def test_modes_are_drawn_over_a_map():
    q = [[h, 1, 0] for h in (0, 0.25, 0.5, 0.75)]
    waves = spinbench.spectrum("ladder", engine="glswt", parameters={"Jp": 0.3}, q=q)
    figure = spinbench.plot(one_line(q=q, kT=0), modes=waves)
    x, energy = figure.axes[0].collections[0].get_offsets().T
    assert energy.tolist() == pytest.approx(np.sqrt(1 + 0.6 * np.cos(np.pi * x / 2)).tolist())


def test_the_fit_of_t_sc_finds_a_known_factor():
    """The reference is the engine itself at T_sc = 1.5, with other random numbers."""
    problem = {"size": 2, "parameters": {"Jp": 0}, "q": [0, 1, 0], "eta": 0.3, "samples": 1024}
    kT = np.geomspace(0.05, 8, 9)
    known = spinbench.spectrum(
        "ladder", engine="gll", kT=kT, options={"T_sc": 1.5}, seed=1, jobs=1, **problem
    )
    found = spinbench.fit_temperature_scale("ladder", reference=known, window=(0.2, 3), **problem)
    assert abs(found.T_sc - 1.5) < 3 * found.error < 0.4
    with pytest.raises(InputError, match="T_sc"):
        spinbench.fit_temperature_scale("ladder", engine="glswt", size=2)


@pytest.mark.slow
def test_the_example_makes_the_papers_figures_and_table(monkeypatch):
    script = ROOT / "examples/paper_figures.py"
    assert len(script.read_text().splitlines()) < 40
    monkeypatch.setattr(sys, "argv", [str(script), "out", "3"])
    runpy.run_path(str(script))
    made = {path.stem for path in Path("out").rglob("*.pdf")}
    assert {"gap", "cold-dispersions", "warm-kappa", "warm-error-against-temperature"} <= made
    assert sum("t-sc-fit" in name for name in made) == 2
    assert Path("out/agreement.tex").read_text().count("gll-sc") == 2
