import numpy as np
import pytest

from spinbench.validation.shared import shared_facts
from spinbench.validation.shared.fact import Fact


@pytest.mark.parametrize("fact", list(shared_facts()), ids=lambda fact: fact.name)
def test_what_all_engines_share_validates(fact):
    row = fact.row()
    assert row["verdict"] == "pass", row


@pytest.mark.parametrize(
    "compare",
    [
        lambda: ([1, 2], [1, 2.001]),
        lambda: ([1j], [-1j]),
        lambda: ([np.nan, 5], [1, 5]),
        lambda: ([1], [1, 1]),
        lambda: 1 / 0,
    ],
)
def test_a_fact_can_fail(compare):
    assert Fact("wrong", "", compare).row()["verdict"].startswith("FAIL")
