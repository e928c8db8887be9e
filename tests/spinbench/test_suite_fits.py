"""A suite's fits give the same results in helper processes as in this one."""

import os
from pathlib import Path

import pytest

from spinbench.commands.suite_fits import ParameterFits
from spinbench.execution.pools import PROCESS_BYTES, Helpers
from spinbench.execution.runner import Runner
from spinbench.suites.plan import load_suite
from spinbench.suites.spectra import compute_cases

pytestmark = pytest.mark.slow

SUITE = {
    "model": "ladder",
    "size": 4,
    "kT": [0, 1],
    "eta": 0.2,
    "reference": "ed",
    "studies": [
        {"name": "fits", "fit": {"start": {"Jp": 0.2}, "kT": 0, "engine": "glswt"}},
        {"name": "declines", "fit": {"start": {"Jp": 0.2}, "kT": 0, "engine": "gll"}},
    ],
}


def outcomes(helpers):
    """The fitted values, what is missing, and the tasks that this process has reported."""
    cases, tasks = compute_cases(load_suite(SUITE), Runner(jobs=1)), set()
    resources = {"cache": False, "progress": lambda done, total, task: tasks.add(task)}
    entries = [(case, plan.entry) for plan, case in cases.items()]
    ParameterFits(entries, resources, Path(), helpers).finish()
    values = [fit.parameters["Jp"].value for case in cases.values() for fit in case.parameter_fits]
    return values, [case.missing for case in cases.values()], tasks


@pytest.mark.parametrize("have_died", [False, True])
def test_helpers_change_no_result(have_died):
    expected, refusals, _ = outcomes(None)
    assert len(expected) == len(refusals[1]) == 2
    assert 0.2 < expected[0] < 0.3
    with Helpers(2, 2, 4 * PROCESS_BYTES, "spinbench") as helpers:
        if have_died:
            assert helpers.submit(os._exit, 1).exception()
        values, missing, tasks = outcomes(helpers)
    # BLAS threads may round differently. The second moment of spin waves determines nothing.
    assert values == pytest.approx(expected, rel=1e-6, nan_ok=True)
    assert missing == refusals
    assert (tasks == {"parameter fits"}) != have_died


def test_helpers_are_as_few_as_the_memory_holds():
    with Helpers(8, 8, 2 * PROCESS_BYTES, "os") as helpers:
        jobs = [helpers.submit(os.getpid) for _ in range(8)]
        assert len({job.result() for job in jobs}) == 1
        assert helpers.cores_each == 8
