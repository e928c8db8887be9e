"""The suite that answers, for one model: can classical dynamics be trusted for it?"""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from classical.units import unit_levels
from references.exact import ExactDiagonalisation
from spinbench.fitting.predictions import cube, default_size
from spinmodel import Model, Problem, SpinbenchError
from spinmodel.hamiltonian.terms import BILINEAR

_TEMPERATURES = (0.06, 0.1, 0.16, 0.25, 0.4, 0.6, 1, 2, 4)  # times the temperature scale
_ETA = 0.05  # of the energy scale
_ED_FLOPS = 4e11  # some 15 s
_EXPANSION_SECONDS = 40
_RING_SAMPLES, _LATTICE_SAMPLES = 512, 128
_LONGEST_RING, _SHORTEST_RING = 16, 3
_MOST_Q, _MOST_LEVELS = 12, 32
_STRONG = 2.5  # times any other bond of its two sites


def suite_text(model: Model, source: str) -> str:
    """A suite file, in which `source` names the model."""
    scale = model.flip_energy or 1.0
    spin = max(site.spin for site in model.sites)
    summary = (
        "Each classical method is scored against the exact spectrum of the largest cluster that "
        "takes seconds, if there is one, and by its moments against the infinite quantum lattice."
    )
    temperatures = [_rounded(x * scale * max(1, spin / 1.5)) for x in _TEMPERATURES]
    shared = {
        "title": f"Can classical spin dynamics be trusted for {model.name}?",
        "summary": " ".join([summary, *unit_hints(model)]),
        "model": source,
        "kT": temperatures,
        "component": "trace",
        "eta": _rounded(_ETA * scale),
    }
    studies = []
    if (size := _largest_exact_size(model)) is not None:
        study = {"name": "Exact spectrum of a small cluster", "size": size, "q": _path(model, size)}
        engines = _engines(model, with_matched=math.prod(size) * len(model.units) > 2)
        studies.append(study | {"samples": _RING_SAMPLES, "reference": "ed", "engines": engines})
    if any(model.extended_axes):
        size = default_size(model)
        study = {"name": "Moments of the infinite lattice", "size": size, "q": _path(model, size)}
        reference = {"name": "linked-cluster", "options": {"budget": _EXPANSION_SECONDS}}
        engines = _engines(model, with_matched=False)
        studies.append(
            study | {"samples": _LATTICE_SAMPLES, "reference": reference, "engines": engines}
        )
    if not studies:
        studies.append(
            {
                "size": 1,
                "q": _path(model, (1, 1, 1)),
                "engines": _engines(model, with_matched=False),
            }
        )
    parts = [_keys(shared), *(f"[[studies]]\n{_keys(study)}" for study in studies)]
    return (
        "# Made by `spinbench run` for this model. Edit it, and run it as a suite.\n"
        + "\n".join(parts)
    )


def unit_hints(model: Model) -> Iterator[str]:
    """Name an antiferromagnetic bond that outweighs all others of its sites, and is no unit."""
    if any(len(unit) > 1 for unit in model.units):
        return
    for bond in model.pair_terms:
        others = [
            term.flip_cost
            for term in model.pair_terms
            if term is not bond and {*term.sites} & {*bond.sites}
        ]
        is_dimer = (
            bond.degrees == BILINEAR and len({*bond.sites}) == 2 and np.trace(bond.tensor) > 0
        )
        if is_dimer and bond.flip_cost >= _STRONG * max(others, default=0):
            first, second = (model.sites[site].name for site in bond.sites)
            yield (
                f"The bond from {first} to {second} is much stronger than any other of those "
                "sites. Give it `entangled = true`: as one unit, the pair is described far better."
            )
            return


def _largest_exact_size(model: Model) -> tuple[int, int, int] | None:
    """No ring is two cells long, which would double its bonds. A chain's is even."""
    engine, dimension = ExactDiagonalisation(), sum(model.extended_axes)
    reach = max((max(map(abs, offset)) for _, _, offset in model.links), default=0)
    for edge in range(_LONGEST_RING, max(_SHORTEST_RING, 2 * reach + 1) - 1, -1):
        size = cube(model, edge)
        bits = math.prod(size) * sum(math.log2(site.levels) for site in model.sites)
        if bits > 20 or (dimension == 1 and edge % 2 and edge > _SHORTEST_RING):
            continue
        problem = Problem.of(model, size, kT=1, q=_path(model, size), component="trace", omega=[0])
        problem = replace(problem, eta=_ETA * (model.flip_energy or 1))
        options: Any = engine.parse_options()
        try:
            engine.admit(problem, options)
        except SpinbenchError:
            continue
        if engine.cost(problem, options).flops <= _ED_FLOPS:
            return size
    return None


def _path(model: Model, size: tuple[int, int, int]) -> list[list[str]]:
    """The cluster's q along a diagonal of the zone in which the units' own modes are strongest."""
    positions = np.array([site.position for site in model.sites])
    apart = np.reshape(
        [positions[i] - positions[j] for unit in model.units for i in unit for j in unit], (-1, 3)
    )
    direction = np.array(model.extended_axes if any(model.extended_axes) else (1, 1, 1), int)
    edge = max(size) if any(model.extended_axes) else _MOST_Q // 2
    steps = np.arange(0, edge, math.ceil(edge / _MOST_Q))[:, None] * direction
    if not model.is_even_in_time or max(map(len, model.units)) == 1:
        steps = steps[1:]  # the mean spin's Bragg peak, or a conserved one, is no test of dynamics

    def contrast(zone: tuple[int, ...]) -> float:
        return round(float((1 - np.cos(2 * np.pi * (zone + steps / edge) @ apart.T)).mean()), 1)

    zone = max(sorted(itertools.product(range(4), repeat=3), key=sum), key=contrast)
    return [
        [f"{n}/{edge}" if n % edge else str(n // edge) for n in row]
        for row in (np.multiply(zone, edge) + steps).tolist()
    ]


def _engines(model: Model, *, with_matched: bool) -> list[Any]:
    """For single spins 1/2, SU(N) and dipole methods are the same."""
    levels = max(unit_levels(model))
    names = ["ll-sc"] if levels == 2 or levels > _MOST_LEVELS else ["gll-sc", "ll-sc"]
    if with_matched and levels <= _MOST_LEVELS:
        names.insert(0, "gll-matched")
    return [*names, {"name": "glswt" if "gll-sc" in names else "lswt", "may_decline": True}]


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _keys(table: dict[str, Any]) -> str:
    return "".join(f"{key} = {_toml(value)}\n" for key, value in table.items())


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", " ")
