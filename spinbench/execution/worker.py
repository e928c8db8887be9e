"""What runs where a task is computed, be it this process, a local worker or a remote one."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import psutil

from spinbench.execution.origin import Origin, engine_origin, watched_as
from spinbench.execution.store import Store
from spinbench.execution.tasks import Outcome, Task, digest
from spinmodel import Context, Engine, SpinbenchError
from spinmodel.auditing import call_watched
from spinmodel.errors import Failure, place_of
from spinmodel.options import Arrays


def perform(
    task: Task,
    here: Origin,
    threads: int,
    store: Store | None,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """Compute a task, with the code that is `here`.

    Whatever goes wrong becomes its outcome, so that the others go on.
    """
    try:
        context = Context(threads=threads)
        if progress is not None:
            context = replace(context, progress=progress)
        if store is not None and here.key is not None:
            context = replace(context, remember=partial(_remember, store, task.engine, here))
        compute, name = partial(task.compute, context), watched_as(task.engine)
        result = compute() if name is None else call_watched(name, compute)
        return Outcome(result, is_reusable=here.still_holds(task.engine))
    except (Exception, SystemExit) as error:
        return failure(task, error)


def _remember(
    store: Store, engine: Engine[Any], origin: Origin, key: Any, compute: Callable[[], Arrays]
) -> Arrays:
    entry = digest([origin.key, key])
    arrays = store.read(entry, dict)
    if arrays is None:
        arrays = compute()
        if origin.still_holds(engine):
            store.write(entry, arrays)
    return arrays


def failure(task: Task, error: BaseException) -> Outcome:
    if isinstance(error, SpinbenchError):
        refused = not isinstance(error, Failure)
        return Outcome(error=str(error), refused=refused, cause=error.__cause__)
    message = f"{task.engine.name} failed with {type(error).__name__}: {error}"
    return Outcome(error=message + place_of(error), cause=error)


def perform_if_current(task: Task, origin: Origin, threads: int, store: Store | None) -> Outcome:
    """For a worker: refuse the task unless this process runs the client's source.

    That is a failure and no refusal of the engine's, which a suite might allow for.
    """
    here = engine_origin(task.engine)
    if differing := origin.differences_here(here):
        return Outcome(error=stale_worker(", ".join(differing)))
    outcome = perform(task, here, threads, store)
    return outcome if here.key == origin.key else replace(outcome, is_reusable=False)


def perform_remotely(job: bytes) -> Outcome:
    """One thread per task, since Dask runs one task per thread; and the worker's own cache."""
    try:
        task, cache, origin = pickle.loads(job)
    except (ImportError, AttributeError) as error:
        return Outcome(
            error=f"a worker cannot load the engine ({error}). Install it on the workers."
        )
    return perform_if_current(task, origin, 1, Store() if cache else None)


def stale_worker(code: str) -> str:
    return (
        f"a worker refused the task: its source of {code} differs from this process's, or was "
        "edited since it started. Install the same code everywhere, and restart the workers."
    )


def serve(parent: int) -> None:
    """Set up a local worker: Ctrl-C is the parent's to handle, and it ends when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
