"""Independent tasks on threads, with progress."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from spinmodel import Context

Task = TypeVar("Task")
Result = TypeVar("Result")

MOST_WORKERS = 4
"""Each worker has its own work space, so further threads go to BLAS instead."""


def limit_threads(count: int) -> Any:
    """A context that also limits the libraries loaded after the engine was called.

    They are looked for once, so QuSpin and SciPy must have been imported by the first call.
    """
    return _thread_pools().limit(limits=count)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def run_tasks(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    cost: Callable[[Task], float],
    context: Context,
    stage: tuple[float, float],
) -> dict[Task, Result]:
    """`work` for every task, the dearest first, while progress crosses the range `stage`."""
    ordered = sorted(tasks, key=cost, reverse=True)
    total, done = sum(map(cost, ordered)) or 1.0, 0.0
    workers = max(1, min(context.threads, MOST_WORKERS, len(ordered) // 2))
    results = {}
    with limit_threads(context.threads // workers), ExitStack() as cleanup:
        pool = ThreadPoolExecutor(workers)
        cleanup.callback(pool.shutdown, cancel_futures=True)
        outcomes = pool.map(work, ordered) if workers > 1 else map(work, ordered)
        for task, result in zip(ordered, outcomes, strict=True):
            results[task] = result
            done += cost(task)
            context.progress(min(stage[1], stage[0] + (stage[1] - stage[0]) * done / total))
    return results
