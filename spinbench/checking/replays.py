"""Small runs with fixed seeds, which show a change that is far below a spectrum's noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from comparisons.checking.baseline import Replay
from spinbench.checking.selection import Item
from spinbench.execution.tasks import Outcome, Task, digest
from spinmodel import Problem
from spinmodel.hamiltonian.shape import Shape

# Short runs are a little warmer each, so that they do not share the engine's pilot run either.
_WARMING = (1.0, 1.25, 1.5)
_MOST_SITES = 100  # the more moves a run makes, the likelier it is that rounding tips one
_SMALL_EDGE = 3
_MOST_Q, _MOST_VALUES = 64, 160
_SHORT_ETA, _SHORT_REACH, _SHORT_ENERGIES = 1 / 8, 1.5, 17  # the first two over the energy scale

# Runs that may be chaotic are compared by their moments, which takes more of them.
_LONG_RUNS, _FEWEST_SAMPLES, _LONG_ENERGIES = 12, 16, 64


@dataclass(frozen=True, eq=False)
class ReplayPlan:
    """The `tasks` that replay an item at `kT`. If the first repeats, no more are run."""

    item: Item
    kT: float
    is_short: bool
    tasks: tuple[Task, ...]

    def result(self, outcomes: Mapping[Task, Outcome]) -> Replay:
        done = [outcomes[task] for task in self.tasks if task in outcomes]
        runs = tuple(outcome.spectrum for outcome in done if outcome.spectrum)
        failure = next((outcome.error for outcome in done if outcome.error), "")
        checksum = digest(runs[0].values.tolist()) if runs else ""
        return Replay(self.kT, self.is_short, runs, checksum, failure)


def replay_plans(item: Item) -> list[ReplayPlan]:
    """One for each temperature, as the suite's own engine lays it out; none unless the engine that
    runs it has a seed, and every option that the replay sets."""
    if not item.own.tasks or not item.own.tasks[0].engine.takes("seed"):
        return []
    own, running = item.own.tasks[0], item.job.tasks[0]
    plans = []
    for kT in item.case.problem.kT.tolist():
        problem = replace(item.case.problem, kT=np.array([kT]))
        short = _short_problem(problem)
        shortening = own.engine.replay_options(short, own.options)
        runs: list[tuple[Problem, dict[str, Any]]]
        if shortening is not None:
            runs = [(replace(short, kT=short.kT * factor), {**shortening}) for factor in _WARMING]
        else:
            runs = [(_thinned(problem), _fewer_samples(own))] * _LONG_RUNS
        if not running.engine.takes("seed", *runs[0][1]):
            return []
        given = running.options.model_dump(exclude_unset=True)
        tasks = tuple(
            Task(
                running.engine,
                problem,
                running.engine.parse_options(given | changes | {"seed": seed}),
            )
            for seed, (problem, changes) in enumerate(runs)
        )
        plans.append(ReplayPlan(item, kT, shortening is not None, tasks))
    return plans


def _short_problem(problem: Problem) -> Problem:
    """With lines as broad as a short run resolves, and on a small open cluster if it is large."""
    scale, q = problem.model.energy_scale, problem.q[:_MOST_Q]
    count = int(np.clip(_MOST_VALUES // len(q), 3, _SHORT_ENERGIES))
    omega = _SHORT_REACH * scale * ((2 * np.arange(count) + 1) / count - 1)
    problem = replace(problem, q=q, omega=omega, eta=_SHORT_ETA * scale)
    if problem.cluster.n_sites <= _MOST_SITES:
        return problem
    lengths = np.minimum(np.abs(problem.size.edges).max(axis=0), _SMALL_EDGE)
    return replace(problem, size=Shape.of(lengths.tolist()), periodic=False)


def _thinned(problem: Problem) -> Problem:
    """With few enough points to store a dozen times."""
    stride = -(-len(problem.omega) // _LONG_ENERGIES)
    return replace(problem, q=problem.q[:_MOST_Q], omega=problem.omega[::stride])


def _fewer_samples(task: Task) -> dict[str, Any]:
    """So that all the runs together cost about as much as the spectrum itself."""
    samples = getattr(task.options, "samples", None)
    if samples is None:
        return {}
    return {"samples": min(samples, max(_FEWEST_SAMPLES, samples // _LONG_RUNS))}
