"""A report's own numbers, for inputs unlike the ladder: verdicts, gaps, keys and names."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scored_cases import case
from synthetic import one_line

import spinbench
from comparisons.advice import advice
from comparisons.alignment import in_unit
from comparisons.gaps import lowest_mode
from comparisons.moment_metrics import compare_moments
from comparisons.report import conclusions
from comparisons.report.figures import trends
from comparisons.report.file_names import file_names
from comparisons.report.stored.contents import Contents
from comparisons.report.stored.outline import outline_of
from comparisons.report.tables import csv_files, report_tables
from comparisons.studies import Case, Results, Study
from spinmodel import Problem, load_model
from spinmodel.moments.in_diagnostics import moments_in


def results_of(*studies):
    return Results("", "", [Study(f"study {n}", "", cases) for n, cases in enumerate(studies)])


def with_doubt(scores, doubts, **more):
    """The engine's weight is too large by each score, and the reference is in doubt by so much."""
    made = case([0] * len(scores), **more)
    exact = made.spectra["ed"]
    made.spectra = {
        "ed": replace(exact, diagnostics={"l1_estimate": doubts}),
        "gll": replace(exact, values=exact.values * np.add(1, scores)[:, None, None], lines=None),
    }
    made.score()
    return made


def test_every_part_of_a_report_has_the_same_verdict():
    results = results_of([with_doubt([0.3, 0.04, 0.09, 0.01], [0.1, 0.07, 0.08, 0.02])])
    tables = report_tables(results)
    assert tables["metrics"].verdict.tolist() == ["fails", "unjudged", "unjudged", "trusted"]
    assert tables["metrics"].grade.tolist() == ["poor", "withheld", "withheld", "excellent"]
    assert tables["metrics"].resolution.tolist() == [0.1] * 4  # twice the default eta
    assert tables["trust"].trusted_from.item() == 3
    ((_, cells),) = conclusions.agreement(results.studies[0]).rows
    assert [cell.grade for cell in cells] == ["poor", "none", "none", "excellent"]
    assert "0.090 ± 0.080 against ed: unjudged" in cells[2].detail
    assert conclusions.trust(results).rows[0][1][0].text == "≥ 3"
    assert "for kT ≥ 3 " in dict(conclusions.sentences(results))["gll"]
    assert advice(results).startswith("Use gll at and above kT = 3;")


def test_a_score_that_the_moments_decide_is_not_called_l1():
    """The reference is a series that has a line shape only at the higher temperature."""
    made = case([0, 0], kT=[1, 2])
    series = made.spectra["ed"]
    series = replace(series, diagnostics={**series.diagnostics, "finest_fwhm": [np.inf, 0.1]})
    made.spectra = {"ed": series, "gll": one_line(1.3, kT=[1, 2])}
    made.score()
    results = results_of([made])
    table = conclusions.agreement(results.studies[0])
    assert "l1 or moment error against ed" in table.title
    assert [cell.remark for cell in table.rows[0][1]] == ["moment error", ""]
    assert "at best, moment error = 0.30" in dict(conclusions.sentences(results))["gll"]


def test_the_command_line_counts_the_doubt(tmp_path, capsys):
    from spinbench.cli.computing import compare

    for label, spectrum in with_doubt([0.09], [0.08], kT=[1]).spectra.items():
        spectrum.save(tmp_path / f"{label}.nc")
    compare(tmp_path / "gll.nc", tmp_path / "ed.nc", html=tmp_path / "page.html")
    assert "l1 = 0.09 ± 0.08 (withheld)" in capsys.readouterr().out
    assert "0.090 ± 0.080: unjudged" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_no_advice_reaches_across_an_unjudged_temperature():
    results = results_of([with_doubt([0.5, 0.01, 0.01, 0.01], [0, 0, 0, 0.3])])
    assert advice(results).startswith("Use gll from kT = 0.3 to kT = 1;")


def test_every_trusted_range_is_reported():
    results = results_of([case([0, 1, 0, 0])])
    assert report_tables(results)["trust"].trusted_ranges.item() == "0.1 to 0.1 and 1 to 3"
    assert re.search(
        r"kT ≤ 0\.\d+ ± \S+ and ≥ 0\.\d+ ± ", dict(conclusions.sentences(results))["gll"]
    )


@pytest.mark.parametrize("in_one_study", [True, False])
@pytest.mark.parametrize(("small", "large", "start"), [(1, 0, "0.3"), (0, 1, "3")])
def test_the_largest_cluster_decides(in_one_study, small, large, start):
    cases = [case([1, large, large, 0], size=8), case([1, small, small, 0], size=4)]
    results = results_of(cases) if in_one_study else results_of(cases[:1], cases[1:])
    assert advice(results).startswith(f"Use gll at and above kT = {start};")


def test_a_larger_cluster_does_not_overrule_another_measurement():
    small, large = case([1, 1, 1, 0], size=4), case([1, 0, 0, 0], size=8)
    large.problem = replace(large.problem, component="xx")
    assert advice(results_of([small], [large])).startswith("Use gll at and above kT = 3;")


def dimers(h):
    sites = [{"name": x, "position": [r, 0, 0], "spin": 0.5} for x, r in (("a", 0), ("b", 0.5))]
    bond = {"sites": ["a", "b"], "J": 4, "entangled": True}
    return load_model({"sites": sites, "bonds": [bond], "field": [0, 0, h]})


def ferromagnet(h):
    bond = {"sites": ["a", "a"], "offset": [1, 0, 0], "J": -1}
    site = {"name": "a", "position": [0, 0, 0], "spin": 0.5}
    return load_model({"sites": [site], "bonds": [bond], "field": [0, 0, h]})


@pytest.mark.parametrize("keeps_lines", [True, False])
@pytest.mark.parametrize(
    ("model", "component", "gap", "weight"),
    [
        (dimers(0), "xx", 4, 1 / 2),  # <(Sx_a - Sx_b)^2> = 1 in a singlet, for two sites
        (dimers(1), "xx", 3, 1 / 4),  # two Zeeman lines are equally tall
        (dimers(1), "trace", 3, 1 / 2),  # xx and yy; the zz line at 4 is as tall
        (ferromagnet(1.5), "trace", 1.5, 1 / 2),  # beside the elastic line of the mean spin
        (ferromagnet(0), "xx", 0, None),
    ],
)
def test_the_gap_is_the_lowest_mode_with_its_own_weight(model, component, gap, weight, keeps_lines):
    q = [[0, 0, 0], [0.25, 0, 0], [0.5, 0, 0], [1, 0, 0]]
    grid = {"q": q, "component": component, "omega": "-1:8:901", "eta": 0.02}
    size = 4 if len(model.sites) == 1 else 1
    exact = spinbench.spectrum(model, engine="ed", size=size, cache=False, jobs=1, **grid)
    made = Case(Problem.of(model, size, **grid), "ed")
    made.spectra["ed"] = exact if keeps_lines else replace(exact, lines=None)
    mode = lowest_mode(made, "ed")
    # A peak is found to a tenth of eta; a neighbour's tail holds eta / (pi * distance) of a line.
    assert mode.energy == pytest.approx(gap, abs=2e-3)
    assert weight is None or mode.weight == pytest.approx(weight, rel=0.02)


@pytest.mark.filterwarnings("ignore:lswt. a Goldstone mode")
def test_a_goldstone_mode_has_no_gap_and_no_weight():
    model, q = load_model("ladder"), [[0.25, 1, 0], [0.5, 1, 0]]
    made = Case(Problem.of(model, 4, q=q), "lswt")
    made.spectra["lswt"] = spinbench.spectrum(model, engine="lswt", q=q, cache=False, jobs=1)
    mode = lowest_mode(made, "lswt")
    assert (mode.energy, mode.q, mode.divergent) == (0, (0.5, 1, 0), True)


def test_a_shifted_line_is_reported_by_its_shift():
    cases = [case([shift], kT=[0], Jp=Jp) for Jp, shift in ((0.1, -0.01), (0.2, 0.2))]
    finding = dict(conclusions.sentences(results_of(cases)))["gll"]
    assert finding.startswith("has its gap 1% low at Jp = 0.1; 20% high at Jp = 0.2. By line")


def test_the_files_join_on_their_keys(tmp_path):
    """With awkward temperatures and parameters, one of them named like a column of one table."""
    (tmp_path / "model.toml").write_text(
        'parameters = { gap = 1 }\nbonds = [{ sites = ["a", "b"], J = "gap", entangled = true }]\n'
        'sites = [{ name = "a", position = [0, 0, 0], spin = 0.5 },\n'
        '         { name = "b", position = [0.5, 0, 0], spin = 0.5 }]'
    )
    (tmp_path / "suite.toml").write_text(
        'model = "model.toml"\nsize = 2\nparameters = { gap = 1.23456789 }\nq = [[1, 0, 0]]\n'
        'kT = { start = 0.001, stop = 0.002, points = 3, log = true }\nreference = "ed"\n'
        'engines = ["gll-sc"]\nsamples = 16\nmaps = { kT = [] }'
    )
    spinbench.run(tmp_path / "suite.toml", tmp_path / "out", jobs=1)
    metrics, by_q, diagnostics = (
        pd.read_csv(tmp_path / f"out/{name}.csv")
        for name in ("metrics", "metrics_by_q", "diagnostics")
    )
    assert len(metrics.merge(diagnostics)) == len(metrics) == 3
    assert len(metrics.merge(by_q, on=["parameter_gap", "kT", "engine"])) == 3
    # A singlet has -3 J / 8 per site; classical modes add about kT each.
    assert diagnostics.energy.tolist() == pytest.approx([-3 / 8 * 1.23456789] * 6, abs=0.01)


def test_a_file_in_another_unit_with_rounded_temperatures_joins_too():
    model = load_model({**load_model("ladder").definition, "energy_unit": "meV"})
    kT = [1 / 3, 2 / 3]
    ours = replace(one_line(kT=kT), energy_unit="meV")
    theirs = in_unit(ours, "K")
    made = Case(Problem.of(model, 4, kT=kT, q=ours.q, omega=ours.omega), "file")
    made.spectra = {"file": replace(theirs, kT=theirs.kT.round(4)), "a  b": ours, "a b": ours}
    made.score()
    results = results_of([made])
    tables = report_tables(results)
    assert set(tables["metrics"].kT) == set(tables["diagnostics"].kT) == set(kT)
    assert set(tables["metrics"].verdict) == {"trusted"}
    assert ",a  b," in csv_files(results, tables)["metrics.csv"]


def test_a_plug_ins_diagnostic_takes_no_other_columns_name():
    made = case([0] * 4)
    made.spectra["gll"] = replace(made.spectra["gll"], diagnostics={"width": 7, "size": 9})
    tables = report_tables(results_of([made]))
    joined = tables["metrics"].merge(tables["diagnostics"])
    assert joined[["diagnostic_width", "diagnostic_size"]].to_numpy().tolist() == [[7, 9]] * 4


def test_file_names_keep_the_sign_and_never_collide():
    values = ["-1", "1", "1e-06", "1e+06", "-0.5"]
    assert file_names([("Chain", f"Jp = {x}", "gll-sc") for x in values]) == [
        f"chain-jp-{x}-gll-sc" for x in ("minus1", "1", "1e-06", "1e06", "minus0.5")
    ]
    titles = [(x,) for x in ("A", "a", "a", "α", "β", "x" * 300 + "1", "x" * 300 + "2")]
    names = file_names(titles)
    assert len(set(names)) == len(titles) and max(map(len, names)) < 200
    assert file_names(titles[:2]) == file_names(titles[1::-1])[::-1]
    close = Study("", "", [case([0] * 4, Jp=Jp) for Jp in (0.3, 0.3 + 1e-8)])
    assert list(map(close.describe, close.cases)) == ["Jp = 0.3", "Jp = 0.30000001"]


def test_a_label_that_starts_with_an_underscore_has_a_legend():
    results = results_of([case([0.1] * 4, label="_mine")])
    report = Contents(outline_of(results, ""), report_tables(results), {})
    (drawing,) = trends.error_curves(report, report.outline.studies[0])
    assert "_mine" in [text.get_text().strip() for text in drawing.draw().legends[0].get_texts()]


def test_the_moment_error_of_a_shifted_line():
    found = compare_moments(moments_in(one_line(2.2, weight=1.05)), moments_in(one_line(2))).overall
    assert found["weight_error"] == pytest.approx(0.05)
    assert found["frequency_error"] == pytest.approx(0.1)
    assert found["moment_error"] == pytest.approx(0.15, abs=1e-6)  # the root of rounding


def test_a_moment_that_is_not_a_number_is_not_a_perfect_one():
    exact = one_line()
    moments = exact.diagnostics["moments"].copy()
    moments[0, 0] = np.nan
    broken = replace(exact, diagnostics={**exact.diagnostics, "moments": moments})
    assert np.isnan(compare_moments(moments_in(broken), moments_in(exact)).overall["moment_error"])
