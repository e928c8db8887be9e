"""Tasks on a Dask cluster."""

import logging
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from spinbench.execution import worker
from spinbench.execution.pools import outcome_of
from spinbench.execution.tasks import Outcome, Task
from spinmodel import InputError, SpinbenchWarning
from spinmodel.errors import Failure

_CONNECT_SECONDS = 10
_LOST = (
    "the connection to the Dask scheduler was lost. Start it again and rerun: the results so far "
    "are in the cache."
)


@contextmanager
def dask_client(scheduler: Any) -> Iterator[Any]:
    """A client from an address; a client that the caller made is left open."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install spinbench with its `cluster` extra"
        ) from None
    with _without_logs():
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {scheduler!r}: {error}. Give the address that "
                "`dask scheduler` prints."
            ) from None
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close()


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs a traceback for each broken connection; we say once what happened."""
    loggers = [
        logging.getLogger(name)
        for name in ("distributed", "distributed.client", "tornado.application")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def worker_limits(client: Any) -> dict[str, float]:
    """Each worker's bytes, by its address."""
    try:
        info = client.scheduler_info(n_workers=-1)  # some versions list five by default
    except TypeError:
        info = client.scheduler_info()
    return {address: each["memory_limit"] or math.inf for address, each in info["workers"].items()}


def worker_memory(client: Any) -> float:
    """The largest worker's limit; unbounded while a batch queue has not started any."""
    return max(worker_limits(client).values(), default=math.inf)


def on_dask(
    needs: Mapping[Task, float], client: Any, cache: bool
) -> Iterator[tuple[Task, Outcome]]:
    """Results come back over the network, and the scheduler reruns those of a lost worker.

    A task travels as bytes, so that the scheduler need not import its engine.
    """
    import cloudpickle
    from distributed import as_completed

    limits = worker_limits(client)
    if needs and not limits:
        message = "the Dask scheduler has no workers yet; waiting for one to join (Ctrl-C stops)"
        warnings.warn(message, SpinbenchWarning, stacklevel=2)
    futures = {}
    for rank, (task, needed) in enumerate(needs.items()):
        large_enough = [address for address, limit in limits.items() if limit >= needed]
        only = large_enough if len(large_enough) < len(limits) else None
        job = cloudpickle.dumps((task, cache, task.origin))
        placing = {"pure": False, "priority": -rank, "workers": only}
        futures[client.submit(worker.perform_remotely, job, **placing)] = task
    try:
        for future in as_completed(list(futures), loop=client.loop):
            if future.cancelled() or client.status != "running":
                raise Failure(_LOST)
            task = futures.pop(future)
            outcome = outcome_of(task, future)
            if outcome.error and client.status != "running":
                raise Failure(_LOST)
            future.release()
            yield task, outcome
    finally:
        if futures and client.status == "running":
            client.cancel(list(futures))
