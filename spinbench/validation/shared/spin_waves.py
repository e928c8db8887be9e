"""What fits and the choice of a reference ask of the spin waves, besides their spectra."""

from collections.abc import Iterator
from typing import Any

from spinbench.registry import find_engine
from spinbench.validation.models import bravais, chain
from spinbench.validation.shared.fact import Comparison, Fact
from spinmodel import Problem


def spin_wave_facts() -> Iterator[Fact]:
    yield Fact("a ground state that is followed into a helix", "closed form", _followed, 1e-7)
    yield Fact("the cost of one loop adds up over temperatures", "each alone", _adds_up)


def _followed() -> Comparison:
    """With J1 = -1, the energy is -cos k + J2 cos 2k, and cos k = 1 / (4 J2) beyond J2 = 1/4."""
    lswt: Any = find_engine("lswt")
    follower, obtained, expected = lswt.following(), [], []
    for J2 in (0.1, 0.2, 0.4, 0.45):
        model = bravais(1, [([1, 0, 0], -1), ([2, 0, 0], J2)])
        found = follower(Problem.of(model, 1, q=[0.43, 0, 0]))
        obtained.append(found.diagnostics["ground_energy_per_site"].item())
        cosine = min(1, 1 / (4 * J2))
        expected.append(-cosine + J2 * (2 * cosine**2 - 1))
    return obtained, expected


def _adds_up() -> Comparison:
    engine, model = find_engine("nlswt"), chain(1, J=-1, field=1)
    options = engine.parse_options({"cell": 1})
    cold, warm, both = (
        engine.cost(Problem.of(model, 1, kT=kT, q=[0.2, 0, 0]), options).seconds
        for kT in (0, 0.5, [0, 0.5])
    )
    return [both / (cold + warm), warm > cold > 0], [1, True]
