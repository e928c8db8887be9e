from pathlib import Path

import pandas as pd
import pytest
from toy_engines import calls, toy_suite

import spinbench
from spinbench.suites.plan import PRESETS, load_suite
from spinmodel import InputError
from spinmodel.model_files.loading import preset_names

SUITE = """
model = "ladder"
size = 4
parameters = { Jp = [0.1, { start = 0.2, stop = 0.4, points = 3 }] }
kT = [1, "inf"]
q = { start = [0, 1, 0], stop = [1, 1, 0] }
reference = "ed"
engines = ["gll", { name = "ll", where = { Jp = 0.3 } }]
"""


def suite(old="", new=""):
    assert old in SUITE
    Path("mine.toml").write_text(SUITE.replace(old, new))
    return load_suite("mine.toml")


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[pytest.mark.slow] * (x == "atlas")) for x in preset_names(PRESETS)],
)
def test_every_task_of_a_preset_is_admitted(name):
    plan = spinbench.plan(name)
    assert plan.tasks.sum() > 0
    assert not plan.refused.any()


def test_grids_paths_and_conditions():
    cases = suite().cases
    assert [case.problem.model.parameters["Jp"] for case in cases] == [0.1, 0.2, 0.3, 0.4]
    assert [len(case.engines) for case in cases] == [1, 1, 2, 1]
    assert cases[0].problem.q[:, 0].tolist() == [0, 0.25, 0.5, 0.75]
    assert [len(job.tasks) for job in cases[0].jobs] == [1, 2]


def test_a_studys_samples_are_for_the_classical_engines():
    case = suite('reference = "ed"', 'reference = "typicality"\nsamples = 999').cases[0]
    assert [job.tasks[0].options.samples == 999 for job in case.jobs] == [False, True]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("engines", "engine", "did you mean 'engines'"),
        ('"gll"', '"gl"', "did you mean 'gll'"),
        ("{ Jp = [", "{ Jq = [", "did you mean 'Jp'"),
        ("{ Jp = 0.3 }", "{ Jq = 0.3 }", "did you mean 'Jp'"),
        ('[1, "inf"]', "-1", "zero, positive or inf"),
        ("size = 4", "", "`size` is required"),
        ('"gll"', '"gll", "gll"', "own `label`"),
        ('"gll"', '{ name = "gll", options = { T_sc = "fit" } }', "6 or more temperatures"),
        ("points = 3", "points = 99999", "make it coarser"),
        ("{ start = [0, 1, 0], stop = [1, 1, 0] }", "[0.3, 1, 0]", "nearest"),
        ("size = 4", "size = 4\nhighlight = 2", "not in `kT`"),
    ],
)
def test_mistakes_are_found_before_anything_runs(old, new, message):
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        suite(old, new)


def test_a_suite_fits_T_sc_and_scores_a_file(cli):
    grid = {"size": 2, "q": ["0,1,0", "1/2,1,0"], "omega": "-3:3:121", "eta": 0.2}
    exact = spinbench.spectrum("ladder", engine="ed", kT=2, **grid).to_dataframe()
    exact.assign(S=2 * exact.S).to_csv("theirs.csv", index=False)
    Path("s.toml").write_text(
        """
        model = "ladder"
        size = 2
        kT = [0.05, 0.15, 0.3, 0.6, 1, 2, 4, 10]
        q = [[0, 1, 0], [0.5, 1, 0]]
        omega = "-3:3:121"
        eta = 0.2
        samples = 512
        maps = { kT = 2 }
        reference = "ed"
        engines = [
            { name = "gll", options = { T_sc = "fit" } },
            { file = "theirs.csv", table = { per = "cell", eta = 0.2 }, may_decline = true },
        ]
        """
    )
    cli("run s.toml -o out --jobs 1")
    metrics, fits = pd.read_csv("out/metrics.csv"), pd.read_csv("out/temperature_fits.csv")
    assert metrics.query("engine == 'theirs'").l1.item() < 1e-12
    T_sc = fits.query("objective == 'corrected'").T_sc.item()
    assert 1 < T_sc < 5**0.5  # no rescaling, and what the one-unit averages need at high kT
    assert metrics.query("engine == 'gll'").T_sc.unique() == pytest.approx([T_sc], rel=1e-3)


def test_a_range_for_T_sc_spares_the_temperatures_that_the_fit_cannot_need():
    study = {
        **{"model": "ladder", "size": 2, "reference": "ed", "omega": "-3:3:61", "eta": 0.3},
        "kT": [0.01, 0.03, 0.1, 0.2, 0.35, 0.6, 1, 2, 4, 10, 30],
        "engines": [{"name": "gll", "options": {"T_sc": "fit"}}],
        "T_sc_fit": {"window": [0.3, 4], "range": [1, 2]},
    }
    (job,) = load_suite(study).cases[0].engines
    assert [task.problem.kT.item() for task in job.first_run.tasks] == study["kT"][2:9]
    assert len(job.with_options(T_sc=1.5).tasks) == len(study["kT"])


def test_one_failure_keeps_the_rest_and_sets_the_exit_status(cli, tmp_path):
    result = cli(f"run {toy_suite(tmp_path, 'fail_at = 2')} -o out", status=1)
    assert "ZeroDivisionError: a fault" in result.stderr
    assert "a fault" in Path("out/index.html").read_text(encoding="utf-8")
    assert pd.read_csv("out/metrics.csv").kT.tolist() == [1, 3]


def test_a_refusal_fails_the_run_unless_the_suite_allows_it(tmp_path):
    path = toy_suite(tmp_path, "refuse_at = 2")
    assert "not at this temperature" in spinbench.run(path, jobs=1).failures[0]
    path.write_text(path.read_text().replace(':Toy",', ':Toy", may_decline = true,'))
    assert not spinbench.run(path, jobs=1).failures


def test_a_run_with_nothing_to_score_still_writes_its_report(tmp_path):
    result = spinbench.run(
        toy_suite(tmp_path, "fail_at = 1", kT=1, reference_options="fail_at = 1"), jobs=1
    )
    assert len(result.failures) == 2
    assert result.metrics.empty
    assert result.report.exists()


def test_a_dry_run_counts_and_computes_nothing(cli, tmp_path):
    path = toy_suite(tmp_path, "gigabytes = 0.5")
    assert (
        "6 tasks, 0 of them cached. The largest needs about 500 MB"
        in cli(f"run {path} --dry-run").stdout
    )
    assert not calls(tmp_path)
    spinbench.run(path, jobs=1)
    assert "6 of them cached" in cli(f"run {path} --dry-run").stdout


@pytest.mark.slow
def test_a_second_process_draws_the_same_report(tmp_path, monkeypatch):
    suite = toy_suite(tmp_path, kT="[1, 2, 3, 4]")
    alone = spinbench.run(suite, "alone", jobs=1).report.read_text(encoding="utf-8")
    monkeypatch.setattr("spinbench.commands.run._MANY_TASKS", 0)
    monkeypatch.setattr("spinbench.commands.run.usable_cores", lambda: 2)
    monkeypatch.setattr("matplotlib.figure.Figure.draw", None)  # so not in this process
    assert "data:image/png" in alone
    assert spinbench.run(suite, "helped").report.read_text(encoding="utf-8") == alone
