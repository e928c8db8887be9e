"""A run makes only what has changed since the suite's last report, and nothing is stale."""

import importlib
from pathlib import Path

import pandas as pd
import pytest

import spinbench
from comparisons.report import page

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


@pytest.fixture
def made(monkeypatch, tmp_path):
    """What each run has computed, drawn and saved."""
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
    watch(page, "_draw", lambda contents, keys, formats: list(keys))
    watch(page, "save_result", lambda result, path: [path.name])

    def run(output, **keywords):
        log.clear()
        return spinbench.run("suite.toml", output, jobs=1, **keywords), list(log)

    return run


def files(folder):
    paths = [*Path(folder).glob("figures/*"), *Path(folder).glob("*.csv")]
    return {path.name: path.read_bytes() for path in paths}


def test_a_change_to_one_study_costs_only_its_own_figures_and_files(made):
    _, first = made("a")
    assert any(name.startswith("second") for name in first)
    assert made("b")[1] == ["results"]

    Path("chain.toml").write_text(MODEL.replace("J = -1", "J = -0.8"))
    _, again = made("b")
    assert again == [name for name in first if not name.startswith("second")]
    made("fresh", cache=False)
    assert files("b") == files("fresh") != files("a")

    assert spinbench.cache(clear=True).bytes == 0
    assert made("c")[1] == first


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
