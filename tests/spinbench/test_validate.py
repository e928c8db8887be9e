import numpy as np
import pytest
from faulty_engines import FactorTwice, JxzDropped, PositionsFlipped, QReversed

import spinbench
from spinmodel import Refusal, Spectrum

QUICK = {"linked-cluster", "glswt"}


@pytest.mark.parametrize(
    ("fault", "check"),
    [
        (QReversed, "DM chain"),
        (FactorTwice, "detailed balance"),
        (JxzDropped, "no symmetry"),
        (PositionsFlipped, "no symmetry"),
    ],
)
@pytest.mark.slow
def test_validate_names_a_seeded_fault(cli, fault, check):
    output = cli(f"validate --engine faulty_engines:{fault.__name__}", status=1).stdout
    assert any(check in line and "FAIL" in line for line in output.splitlines())


@pytest.mark.parametrize(
    "engine",
    [
        pytest.param(name, marks=() if name in QUICK else pytest.mark.slow)
        for name in spinbench.available()["engines"]
    ],
)
def test_a_built_in_engine_validates(engine):
    table = spinbench.validate(engine, jobs=1)
    assert table.query("verdict != 'pass'").to_dict("records") == []


def test_an_engine_cannot_pass_by_declining_or_by_huge_error_bars():
    def declines(problem):
        raise Refusal("no")

    def vague(problem):
        return Spectrum.from_values(problem, np.ones(problem.shape), 1e6)

    with pytest.raises(Refusal, match="nothing was validated"):
        spinbench.validate(declines, jobs=1)
    assert spinbench.validate(vague, jobs=1).verdict.str.startswith("FAIL").all()


class Terse(spinbench.engine("lswt")):
    def compute(self, problem, options, context):
        return Spectrum.from_values(problem, super().compute(problem, options, context).values)


@pytest.mark.slow
def test_a_check_that_cannot_be_evaluated_is_shown():
    table = spinbench.validate(Terse, jobs=1)
    (row,) = table.query("verdict != 'pass'").itertuples()
    assert row.check == "helimagnet: pitch"
    assert row.verdict == "not evaluated: it reports no `ordering_vector`"
    assert any("kT = inf" in reason for _, _, reason in table.attrs["declined"])
