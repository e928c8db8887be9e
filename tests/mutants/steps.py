"""`check`, `validate` and the trial problems, cut into steps that can be run one at a time.

A step's name is a tuple that starts with its kind. Importing this module imports spinbench.
"""

import tomllib
import warnings
from functools import cache
from unittest.mock import patch

import numpy as np
import trial

from comparisons.checking.baseline import read_baseline
from comparisons.checking.verdicts import Rules, compare_entries
from spinbench.checking.entries import rerun
from spinbench.checking.selection import select
from spinbench.commands import validate
from spinbench.execution.runner import Runner
from spinbench.registry import BUILT_IN, find_engine
from spinbench.suites.keys import SuiteFile
from spinbench.suites.plan import PRESETS
from spinbench.validation.shared import shared_facts

ROUNDING = 2e-4  # as in `check`: of the weight for values and errors, and otherwise of itself
ZERO = 1e-6
RUNNER = Runner(jobs=1, cache=False, fresh=True)
FACTS = {fact.name: fact for fact in shared_facts()}
# The other quantum engines are slow, and reach little of the areas that these do not.
ENGINES = [e for e in BUILT_IN if find_engine(e).kind == "classical"] + ["ed", "linked-cluster"]
FAMILIES = {family.__name__: family for family in validate.FAMILIES}


def every_step():
    for study in tomllib.loads((PRESETS / "regression.toml").read_text("utf-8"))["studies"]:
        for each in study["engines"]:
            label = each if isinstance(each, str) else each.get("label", each["name"])
            yield "check", study["name"], label
    for name in FACTS:
        yield "validate", "shared", "", name
    for family in FAMILIES:
        for engine in ENGINES:
            for pairs in _sharing_a_setup(family, engine):
                yield "validate", family, engine, pairs[0][1].name
    for name, (engines, *_) in trial.PROBLEMS.items():
        for engine in engines:
            yield "trial", name, engine


def passes(step, results):
    """A trial passes if it repeats what `results` has for it, and is added to them otherwise."""
    kind, *name = step
    if kind == "check":
        return _check(*name)
    if kind == "validate":
        return _validate(*name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        now = [np.nan_to_num(np.array(part, float)) for part in trial.result(*name)]
    now.append(np.array([1.0 + sum("Spinbench" in w.category.__name__ for w in caught)]))
    before = results.setdefault(step, now)
    values, _errors, *others = (np.abs(part).sum() for part in before)
    assert values > ZERO, "a spectrum that is zero shows no fault"
    return len(before) == len(now) and all(
        old.shape == new.shape and np.abs(new - old).sum() <= ROUNDING * size + ZERO
        for old, new, size in zip(before, now, [values, values, *others], strict=True)
    )


def _check(study, label):
    studies = SuiteFile.resolved_studies

    def alone(file):
        return [each for each in studies(file) if each.name == study]

    with patch.object(SuiteFile, "resolved_studies", alone):
        items = select("regression", [label], None).items
    cases = {item.name for item in items}
    stored = [e for e in _baseline() if e.case in cases and (e.is_reference or e.label == label)]
    current = rerun(items, stored, RUNNER, Rules().sharp)
    findings = compare_entries(stored, current, Rules())
    return bool(findings) and all(finding.passed for finding in findings)


def _validate(family, engine, first):
    if family == "shared":
        return FACTS[first].row()["verdict"] == "pass"
    pairs = next(each for each in _sharing_a_setup(family, engine) if each[0][1].name == first)
    rows, *_ = validate.evaluate(pairs, RUNNER, validate.Settings())
    return all(row["verdict"] == "pass" for row in rows)


def _sharing_a_setup(family, engine):
    groups = {}
    for pair in validate.pairs_of([find_engine(engine)], known_values(family)):
        groups.setdefault(pair[1].setups, []).append(pair)
    return groups.values()


@cache
def known_values(family):
    return list(FAMILIES[family]())


@cache
def _baseline():
    return read_baseline(PRESETS / "regression.baseline.json")
