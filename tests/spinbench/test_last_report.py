"""A run makes only what has changed since the suite's last report, and nothing is stale."""

import importlib
from pathlib import Path

import pandas as pd
import pytest

import spinbench
from comparisons.moment_metrics import compare_results
from comparisons.report import page
from comparisons.report.stored import scores
from comparisons.report.stored.pieces import Pieces
from spinmodel.moments.in_diagnostics import moments_in

running = importlib.import_module("spinbench.commands.run")

MODEL = """
sites = [{ name = "a", position = [0, 0, 0], spin = 1 }]
bonds = [{ sites = ["a", "a"], offset = [1, 0, 0], J = -1 }]
field = [0, 0, 1]
"""
SUITE = """
size = 3
omega = "0:6:31"
eta = 0.3
reference = "ed"

[[studies]]
name = "first"
model = "chain.toml"
engines = ["lswt"]

[[studies]]
name = "second"
model = "dm-chain"
engines = ["glswt"]
"""
STUDY_OF = {"lswt": "first", "glswt": "second"}


@pytest.fixture
def made(monkeypatch, tmp_path):
    """What each run has computed, scored, drawn and saved."""
    monkeypatch.setenv("SPINBENCH_CACHE", str(tmp_path / "own cache"))
    Path("chain.toml").write_text(MODEL)
    Path("suite.toml").write_text(SUITE)
    log = []

    def watch(module, name, describe):
        original = getattr(module, name)

        def watched(*arguments, **keywords):
            log.extend(describe(*arguments))
            return original(*arguments, **keywords)

        monkeypatch.setattr(module, name, watched)

    watch(running, "_results", lambda *_: ["results"])
    watch(scores, "compare_results", lambda result, _: [f"{STUDY_OF[result.engine]} score"])
    watch(page, "_draw", lambda contents, keys, formats: list(keys))
    watch(page, "save_result", lambda result, path: [path.name])

    def run(output, **keywords):
        log.clear()
        return spinbench.run("suite.toml", output, jobs=1, **keywords), list(log)

    return run


def files(folder):
    paths = [*Path(folder).glob("figures/*"), *Path(folder).glob("*.csv")]
    return {path.name: path.read_bytes() for path in paths}


def test_a_change_to_one_study_costs_only_its_own_scores_figures_and_files(made):
    _, first = made("a")
    assert {"first score", "second score"} < set(first)
    assert made("b")[1] == ["results"]

    Path("chain.toml").write_text(MODEL.replace("J = -1", "J = -0.8"))
    _, again = made("b")
    assert again == [name for name in first if not name.startswith("second")]
    made("fresh", cache=False)
    assert files("b") == files("fresh") != files("a")

    assert spinbench.cache(clear=True).bytes == 0
    assert made("c")[1] == first


@pytest.mark.parametrize("kept", [lambda spectrum: spectrum, moments_in], ids=["lines", "moments"])
def test_a_remembered_comparison_is_the_comparison(kept):
    grid = {"size": 4, "kT": [0.5, "inf"]}
    result = spinbench.spectrum("ladder", engine="ed", parameters={"Jp": 0.4}, **grid)
    reference = kept(spinbench.spectrum("ladder", engine="ed", **grid))
    expected, earlier = compare_results(result, reference), Pieces()
    scores.remembered_comparison(earlier, result, reference)
    found = scores.remembered_comparison(Pieces(earlier.used), result, reference)
    pd.testing.assert_frame_equal(found.by_q, expected.by_q, check_exact=True)
    pd.testing.assert_frame_equal(found.by_temperature, expected.by_temperature, check_exact=True)
    assert found.overall == pytest.approx(expected.overall, rel=0, abs=0, nan_ok=True)
    assert found.notes == expected.notes


def test_a_large_suite_is_not_scored_again_until_something_changes(made, monkeypatch):
    monkeypatch.setattr(running, "_MANY_TASKS", 0)
    first, _ = made("a")
    second, work = made("b")
    assert work == []
    assert files("a") == files("b")
    assert second.report.read_bytes() == first.report.read_bytes()
    # The files have ten digits, and do not tell 1.0 from 1.
    pd.testing.assert_frame_equal(second.metrics, first.metrics, rtol=1e-9, check_dtype=False)

    Path("chain.toml").write_text(MODEL.replace("field = [0, 0, 1]", "field = [0, 0, 2]"))
    assert "results" in made("b")[1]
    assert "results" in made("b", figures="svg")[1]
    assert list(Path("b/figures").glob("*.svg"))


def test_a_report_with_a_failure_is_tried_again(made, monkeypatch):
    monkeypatch.setattr(running, "_MANY_TASKS", 0)
    Path("suite.toml").write_text(
        SUITE.split("[[studies]]")[0] + 'model = "ladder"\nengines = ["gll"]'
    )
    for _ in range(2):
        found, work = made("a")
        assert found.failures
        assert "results" in work
