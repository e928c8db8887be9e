"""The estimate of time by which an engine is chosen as a reference."""

from collections.abc import Iterator

from spinbench.registry import find_engine
from spinbench.validation.models import chain
from spinbench.validation.shared.fact import Comparison, Fact
from spinmodel import Problem


def cost_facts() -> Iterator[Fact]:
    yield Fact("the cost of one loop adds up over temperatures", "each alone", _adds_up)


def _adds_up() -> Comparison:
    engine, model = find_engine("nlswt"), chain(1, J=-1, field=1)
    options = engine.parse_options({"cell": 1})
    cold, warm, both = (
        engine.cost(Problem.of(model, 1, kT=kT, q=[0.2, 0, 0]), options).seconds
        for kT in (0, 0.5, [0, 0.5])
    )
    return [both / (cold + warm), warm > cold > 0], [1, True]
