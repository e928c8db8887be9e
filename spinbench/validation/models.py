"""The small models on which values are known."""

from collections.abc import Sequence
from typing import Any

from spinmodel import Model, load_model


def ladder(Jp: float, spin: float = 0.5, D: float = 0.0) -> Model:
    definition = load_model("ladder", {"Jp": Jp}).definition
    sites = [{**site, "spin": spin, "anisotropy": [0, 0, D]} for site in definition["sites"]]
    return load_model({**definition, "sites": sites})


def chain(spin: float, J: float = 1.0, D: float = 0.0, field: float = 0.0) -> Model:
    return bravais(spin, [([1, 0, 0], J)], D, field)


def bravais(
    spin: float, bonds: Sequence[tuple[list[int], Any]], D: float = 0.0, field: float = 0.0
) -> Model:
    """One site per cell, with (offset, J) for each bond, D Sz^2, and a field along z."""
    return load_model(
        {
            "sites": [{"name": "a", "position": [0, 0, 0], "spin": spin, "anisotropy": [0, 0, D]}],
            "bonds": [{"sites": ["a", "a"], "offset": offset, "J": J} for offset, J in bonds],
            "field": [0, 0, field],
        }
    )
