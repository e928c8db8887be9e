"""One engine call as a unit of work, and the key that identifies its result."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from spinbench.execution.origin import Origin, engine_origin
from spinmodel import Engine, Options, Problem, Spectrum


@dataclass(frozen=True, eq=False)
class Task:
    engine: Engine[Any]
    problem: Problem
    options: Options
    sibling: "Task | None" = field(default=None, repr=False)  # of one job, and so of one origin

    def __str__(self) -> str:
        problem = self.problem
        parameters = ", ".join(
            f"{name}={value:g}" for name, value in problem.model.parameters.items()
        )
        kT = f"kT={problem.kT[0]:.4g}" if len(problem.kT) == 1 else f"{len(problem.kT)} kT"
        return f"{self.engine.name}: {problem.model.name} ({parameters}), {kT}"

    @cached_property
    def origin(self) -> Origin:
        return self.sibling.origin if self.sibling else engine_origin(self.engine)

    @cached_property
    def key(self) -> str | None:
        """A digest of everything that the result depends on; None if the source is unknown."""
        engine, problem = self.engine, self.problem
        if (origin := self.origin.key) is None:
            return None
        resolution: Any = engine.resolution(problem, self.options) if problem.is_plain else None
        if resolution is None:
            resolution = [problem.eta, problem.fwhm, problem.omega.tolist()]
        directions: Any = problem.off_grid
        if problem.powder:
            moments = [[site.g.tolist(), repr(site.form_factor)] for site in problem.model.sites]
            directions = [problem.directions, problem.model.lattice.tolist(), moments]
        return digest(
            {
                "engine": [engine.name, type(engine).__qualname__, origin],
                "options": self.options.model_dump(mode="json"),
                "model": problem.model.physics(),
                "cluster": [problem.size, problem.periodic] if engine.finite else None,
                "grid": [problem.kT.tolist(), problem.q.tolist(), problem.component],
                "probe": hashlib.sha256(problem.probe.weights.tobytes()).hexdigest(),
                "directions": directions,
                "resolution": resolution,
            }
        )


@dataclass(frozen=True)
class Outcome:
    """A spectrum, or the `error` that took its place. `refused` tells a refusal from a fault."""

    spectrum: Spectrum | None = None
    error: str = ""
    refused: bool = False


def make_tasks(
    engine: Engine[Any],
    problem: Problem,
    options: Mapping[str, Any] | None = None,
    **if_stochastic: int | None,
) -> list[Task]:
    """One task per temperature, unless the engine shares its work between them.

    `samples` and `seed` are defaults for the engines that have such options.
    """
    given = {str(name).casefold() for name in options or {}}
    defaults = {
        name: value
        for name, value in if_stochastic.items()
        if value is not None and name in engine.options.model_fields and name not in given
    }
    typed = engine.parse_options({**defaults, **(options or {})})
    if engine.shares_temperatures:
        return [Task(engine, problem, typed)]
    one, *others = (replace(problem, kT=kT) for kT in np.split(problem.kT, len(problem.kT)))
    first = Task(engine, one, typed)
    return [first, *(Task(engine, single, typed, first) for single in others)]


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]
