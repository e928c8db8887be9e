"""Tasks in local worker processes, which yield (task, outcome) pairs as they finish."""

import importlib
import os
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any

from spinbench.execution import worker
from spinbench.execution.store import Store
from spinbench.execution.tasks import Outcome, Task

PROCESS_BYTES = 400e6  # an interpreter with the back ends loaded
_ATTEMPTS = 2
_DIED = (
    f"the worker died {_ATTEMPTS} times on this task. It may have run out of memory; try fewer "
    "--jobs or a smaller size."
)
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def on_processes(
    needs: Mapping[Task, float], jobs: int, memory: float, store: Store | None
) -> Iterator[tuple[Task, Outcome]]:
    """Run tasks in order on `jobs` cores, starting one only when its bytes fit beside the others.

    Each worker is a pool of its own, so that its death costs one task one attempt.
    """
    workers = _n_processes(len(needs), jobs, memory)
    threads = jobs // workers
    waiting, attempts = list(needs), dict.fromkeys(needs, 0)
    running: dict[Future[Outcome], tuple[Task, Any]] = {}
    idle: list[Any] = []
    try:
        while waiting or running:
            free = (
                memory - workers * PROCESS_BYTES - sum(needs[task] for task, _ in running.values())
            )
            task = next((task for task in waiting if needs[task] <= free or not running), None)
            if task is not None and len(running) < workers:
                pool = idle.pop() if idle else _pool(1, threads)
                try:
                    job = (worker.perform_if_current, task, task.origin, threads, store)
                    running[pool.submit(*job)] = (task, pool)
                    waiting.remove(task)
                except BrokenExecutor:  # it died while idle
                    pool.shutdown(wait=False)
                continue
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, pool = running.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    idle.append(pool)
                    yield task, outcome_of(task, future)
                    continue
                pool.shutdown(wait=False)
                attempts[task] += 1
                if attempts[task] < _ATTEMPTS:
                    waiting.insert(0, task)
                else:
                    yield task, Outcome(error=_DIED)
    finally:
        for pool in idle + [pool for _, pool in running.values()]:
            pool.shutdown(kill_workers=True)


class Helpers(Executor):
    """Processes for `n_jobs` jobs, on so many `cores` and bytes of `memory`. They import `module`
    now, to be ready later, and end with the `with` block, whatever they are doing."""

    def __init__(self, n_jobs: int, cores: int, memory: float, module: str) -> None:
        count = _n_processes(n_jobs, cores, memory)
        self.cores_each = cores // count
        self._pool = _pool(count, self.cores_each)
        for _ in range(count):
            self.submit(_load, module)

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        """After a helper's death, the future holds that error."""
        try:
            return self._pool.submit(function, *arguments, **keywords)
        except BrokenExecutor as error:
            failed: Future[Any] = Future()
            failed.set_exception(error)
            return failed

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(kill_workers=True)


def _n_processes(n_jobs: int, cores: int, memory: float) -> int:
    """The interpreters themselves may take half of the memory."""
    return max(1, min(n_jobs, cores, int(memory / (2 * PROCESS_BYTES))))


def _pool(processes: int, threads: int) -> Any:
    import loky

    # loky replaces a worker that has grown, as one does by loading a back end. Nothing is lost.
    warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", module="loky")
    return loky.ProcessPoolExecutor(
        processes,
        initializer=worker.serve,
        initargs=(os.getpid(),),
        env=dict.fromkeys(_THREAD_VARIABLES, str(threads)),
    )


def _load(module: str) -> None:
    importlib.import_module(module)


def outcome_of(task: Task, future: Any) -> Outcome:
    try:
        return future.result()
    except ImportError as error:
        if str(error.name).split(".")[0] in ("spinbench", "spinmodel"):  # a release before this one
            return Outcome(error=worker.stale_worker("spinbench"))
        return worker.failure(task, error)
    except Exception as error:
        return worker.failure(task, error)
