"""Asks each engine the problems of its checks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from spinbench.execution.runner import Runner
from spinbench.execution.tasks import Outcome, Task, make_tasks
from spinbench.execution.worker import failure
from spinbench.validation.known_value import KnownValue, Setup
from spinmodel import Engine

Pair = tuple[Engine[Any], KnownValue]

_OUR_SAMPLES = 4096


@dataclass(frozen=True)
class Settings:
    """The user's `samples`, `seed` and `options`. If the engines `are_ours`, and no plug-ins, they
    draw more samples than by default, and must report every diagnostic."""

    samples: int | None = None
    seed: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    are_ours: bool = True


@dataclass(frozen=True)
class Answer:
    """To the first `setup` of a check that the engine accepts, or else to the last."""

    known: KnownValue
    setup: Setup
    outcomes: list[Outcome]

    @property
    def refusal(self) -> str | None:
        return _refusal(self.outcomes)


def ask(pairs: list[Pair], runner: Runner, settings: Settings) -> list[Answer]:
    """All at once, so that the cores stay busy. Only an engine that declines a problem after
    admitting it needs a further round."""
    done: dict[tuple[Engine[Any], Setup], list[Outcome]] = {}
    tasks_of = cache(partial(_tasks, settings=settings))

    @cache
    def is_admitted(engine: Engine[Any], setup: Setup) -> bool:
        return all(map(_is_admitted, tasks_of(engine, setup)))

    def current(engine: Engine[Any], known: KnownValue) -> tuple[Engine[Any], Setup]:
        *preferred, last = (setup for setup in known.setups if setup.suits(engine))
        for setup in preferred:
            if is_admitted(engine, setup) and not _refusal(done.get((engine, setup), [])):
                return engine, setup
        return engine, last

    while keys := [key for pair in pairs if (key := current(*pair)) not in done]:
        wanted = {key: tasks_of(*key) for key in dict.fromkeys(keys)}
        outcomes = runner.run([task for tasks in wanted.values() for task in tasks])
        done |= {key: [outcomes[task] for task in tasks] for key, tasks in wanted.items()}
    answered = [(known, current(engine, known)) for engine, known in pairs]
    return [Answer(known, key[1], done[key]) for known, key in answered]


def _is_admitted(task: Task) -> bool:
    """An engine that breaks here has not declined: the runner reports its fault."""
    try:
        task.engine.admit(task.problem, task.options, math.inf)
    except Exception as error:
        return not failure(task, error).refused
    return True


def _refusal(outcomes: list[Outcome]) -> str | None:
    return next((outcome.error or "declined" for outcome in outcomes if outcome.refused), None)


def _tasks(engine: Engine[Any], setup: Setup, settings: Settings) -> list[Task]:
    """A check's own options go before the user's, since its value depends on them."""
    options = {**settings.options, **setup.options}
    if settings.samples is not None and engine.takes("samples"):
        options["samples"] = settings.samples
    return [
        make_tasks(
            engine,
            problem,
            options,
            for_moments=setup.for_moments,
            samples=_default_samples(engine, setup, settings),
            seed=settings.seed,
        )[0]
        for problem in setup.problems
    ]


def _default_samples(engine: Engine[Any], setup: Setup, settings: Settings) -> int | None:
    """None leaves it the engine's own number."""
    if engine.kind != "classical" or not engine.takes("samples"):
        return None
    own = engine.parse_options(settings.options).model_dump()["samples"]
    usual = _OUR_SAMPLES if settings.are_ours else own
    return min(usual, setup.samples) if usual and setup.samples else usual
