"""One engine call as a unit of work, and the key that identifies its result."""

import hashlib
import json
import pickle
import traceback
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from spinbench.execution.origin import Origin, engine_origin, is_foreign
from spinmodel import Context, Engine, Model, Moments, Options, Problem, Spectrum
from spinmodel.magnet import Magnet


@dataclass(frozen=True, eq=False)
class Task:
    """It asks for the spectrum, or `for_moments`. If it `is_reference`, others are judged by it."""

    engine: Engine[Any]
    problem: Problem
    options: Options
    sibling: "Task | None" = field(default=None, repr=False)  # of one job, and so of one origin
    for_moments: bool = False
    is_reference: bool = False

    def compute(self, context: Context) -> Spectrum | Moments:
        call = self.engine.moments_of if self.for_moments else self.engine
        return call(self.problem, self.options, context)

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
        directions: Any = problem.off_grid
        if problem.powder:
            moments = [[site.g.tolist(), repr(site.form_factor)] for site in problem.model.sites]
            magnet = [vector.tolist() for vector in vars(Magnet.of(problem.model)).values()]
            directions = [problem.directions, problem.model.lattice.tolist(), moments, magnet]
        return digest(
            {
                "engine": [engine.name, type(engine).__qualname__, origin],
                "options": self.options.model_dump(mode="json"),
                "model": problem.model.physics(),
                "model's rest": _beyond_physics(problem.model) if is_foreign(engine) else None,
                "cluster": [problem.size, problem.periodic] if engine.finite else None,
                "grid": [problem.kT.tolist(), problem.q.tolist(), problem.component],
                "probe": hashlib.sha256(problem.probe.weights.tobytes()).hexdigest(),
                "directions": directions,
                "resolution": self._resolution(),
                "moments": [problem.nu, problem.tau] if self.for_moments else None,
            }
        )

    def _resolution(self) -> Any:
        """What the result takes from the widths and the energies."""
        engine, problem = self.engine, self.problem
        if self.for_moments and engine.has_moments_apart:
            return None
        of_lines = engine.resolution(problem, self.options) if problem.is_plain else None
        return [problem.eta, problem.fwhm, problem.omega.tolist()] if of_lines is None else of_lines


def _beyond_physics(model: Model) -> list[Any]:
    """The numbers that our own engines do not read, and another might."""
    moments = [[site.g.tolist(), repr(site.form_factor)] for site in model.sites]
    return [model.lattice.tolist(), moments, dict(model.parameters), model.energy_unit]


class WorkerTraceback(Exception):
    """The traceback of an exception in another process, as text."""


@dataclass(frozen=True)
class Outcome:
    """A result, or the `error` that took its place. `refused` tells a refusal from a fault.

    `cause` is the exception behind a fault. A result `is_reusable` if its task's key describes it.
    """

    result: Spectrum | Moments | None = None
    error: str = ""
    refused: bool = False
    cause: BaseException | None = None
    is_reusable: bool = False

    def __getstate__(self) -> dict[str, Any]:
        """An exception travels without its traceback, and some cannot travel at all."""
        if self.cause is None:
            return vars(self)
        text = "".join(traceback.format_exception(self.cause))
        try:
            return vars(self) | {"cause": (pickle.dumps(self.cause), text)}
        except Exception:
            return vars(self) | {"cause": (b"", text)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if state.get("cause") is None:
            return
        pickled, text = state["cause"]
        cause: BaseException = WorkerTraceback(f"\n{text}")
        with suppress(Exception):
            original = pickle.loads(pickled)
            original.__cause__, cause = cause, original
        vars(self)["cause"] = cause

    @property
    def spectrum(self) -> Spectrum | None:
        return self.result if isinstance(self.result, Spectrum) else None


def make_tasks(
    engine: Engine[Any],
    problem: Problem,
    options: Mapping[str, Any] | None = None,
    *,
    for_moments: bool = False,
    is_reference: bool = False,
    **if_stochastic: int | None,
) -> list[Task]:
    """One task per temperature, unless the engine shares its work between them.

    An engine that has no spectrum is asked for its moments. `samples` and `seed` are defaults for
    the engines that have such options.
    """
    given = {str(name).casefold() for name in options or {}}
    defaults = {
        name: value
        for name, value in if_stochastic.items()
        if value is not None and engine.takes(name) and name not in given
    }
    typed = engine.parse_options({**defaults, **(options or {})})
    one, *others = [problem] if engine.shares_temperatures else problem.by_temperature()
    for_moments = for_moments or not engine.has_spectrum
    first = Task(engine, one, typed, for_moments=for_moments, is_reference=is_reference)
    return [first, *(replace(first, problem=single, sibling=first) for single in others)]


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]
