"""`check` and `validate` do the work that was asked for, once, and no other."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import spinbench
from comparisons.checking.sharp import changed_exactly
from spinbench.execution.runner import Runner
from spinmodel import Problem, Refusal, Spectrum, load_model


@pytest.fixture
def rounds(monkeypatch):
    """The tasks of each call of a runner that has any."""
    calls, run = [], Runner.run

    def recorded(runner, tasks, **keywords):
        calls.extend([tasks] if tasks else [])
        return run(runner, tasks, **keywords)

    monkeypatch.setattr(Runner, "run", recorded)
    return calls


def test_a_stochastic_engines_check_is_one_run_and_one_replay_per_temperature(rounds):
    suite = 'model = "dm-chain"\nsize = 4\nkT = [1, 2]\nsamples = 32\nreference = "ed"\n'
    Path("two.toml").write_text(suite + 'engines = ["ll-sc", "lswt"]', encoding="utf-8")
    spinbench.check("two.toml", update=True, jobs=1)
    rounds.clear()
    spinbench.check("two.toml", engines="ll-sc", jobs=1, cache=False).assert_passed()
    assert [[task.engine.name for task in tasks] for tasks in rounds] == [["ll-sc"] * 4]


def test_one_engines_update_leaves_the_references_of_other_studies_alone(rounds):
    study = '[[studies]]\nname = "{0}"\nmodel = "dm-chain"\nsize = 4\nreference = "ed"\n'
    study += 'engines = ["{0}"]\n'
    Path("two.toml").write_text(study.format("lswt") + study.format("glswt"), encoding="utf-8")
    spinbench.check("two.toml", update=True, jobs=1)
    stored = Path("two.baseline.json").read_text("utf-8")
    rounds.clear()
    spinbench.check("two.toml", engines="lswt", update=True, jobs=1)
    assert sorted(task.engine.name for tasks in rounds for task in tasks) == ["ed", "lswt"]
    assert Path("two.baseline.json").read_text("utf-8").count("\n") == stored.count("\n")
    spinbench.check("two.toml", jobs=1).assert_passed()


ONE_LABEL = """
import gc, sys
import spinbench
from numba.core.dispatcher import Dispatcher

tasks = set()
result = spinbench.check(engines="lswt in a cell", jobs=1, progress=lambda *at: tasks.add(at[1:]))
assert result.passed
assert {(total, text.split(":")[0]) for total, text in tasks} == {(len(result.findings), "lswt")}
assert not [each for each in gc.get_objects() if isinstance(each, Dispatcher) and each.signatures]
assert not {"quspin", "tenpy"} & set(sys.modules)
"""


def test_a_check_of_spin_waves_runs_no_other_engine_no_reference_and_no_kernel():
    subprocess.run([sys.executable, "-c", ONE_LABEL], check=True)


def test_validate_asks_in_one_round_what_an_engine_admits(rounds):
    table = spinbench.validate("ll", checks="easy-axis", jobs=1)
    assert list(table.verdict) == ["pass"]
    ((task,),) = rounds
    assert task.problem.kT > 0


class LateRefusal(spinbench.engine("lswt")):
    def compute(self, problem, options, context):
        if not problem.kT.all():
            raise Refusal("too cold")
        return super().compute(problem, options, context)


def test_validate_goes_on_to_the_next_problem_after_a_late_refusal(rounds):
    assert list(spinbench.validate(LateRefusal, checks="easy-axis", jobs=1).verdict) == ["pass"]
    assert len(rounds) == 2


@pytest.mark.parametrize(("shares", "temperatures"), [(True, [3]), (False, [1, 1, 1])])
def test_validate_asks_temperatures_together_if_the_engine_shares_them(
    rounds, shares, temperatures
):
    class Flat(spinbench.engine("ed")):
        shares_temperatures = shares

        def compute(self, problem, options, context):
            return Spectrum.from_values(problem, np.ones(problem.shape))

    table = spinbench.validate(Flat, checks="Matsubara frequency 0", jobs=1)
    assert list(table.verdict) == ["FAIL"] * 6
    assert [len(task.problem.kT) for task in rounds[0]] == temperatures


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("before", [1.0, np.inf, np.nan])
@pytest.mark.parametrize("after", [1.0, np.inf, np.nan])
def test_a_diagnostic_that_is_not_finite_is_compared_too(before, after):
    problem = Problem.of(load_model("dm-chain"), 4, q=[0, 0, 0], omega=[0, 1])
    plain = Spectrum.from_values(problem, np.ones(problem.shape))
    old, new = (replace(plain, diagnostics={"doubt": np.array([x])}) for x in (before, after))
    change = changed_exactly(old, new, ["doubt"], 2e-4, is_stand_in=False)
    assert (change is None) == (str(before) == str(after))
