"""Reaching a scheduler, or starting one on this machine."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from sparsecov.runtime import extras, machine
from sparsecov.runtime.cluster.address import LOCAL, address_of
from sparsecov.runtime.control import Control
from sparsecov.runtime.errors import SparsecovError
from sparsecov.runtime.events import Observer
from sparsecov.runtime.executor import Executor
from sparsecov.runtime.memory import Budget

_CONNECT_SECONDS = 3
_LOOPBACK = "127.0.0.1"
# These feed only the dashboard, and take processor time from the workers.
_WITHOUT_DIAGNOSTICS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}


@contextmanager
def connected(scheduler: str, threads: int, budget: Budget, control: Control, emit: Observer) -> Iterator[Executor]:
    distributed = extras.require("distributed", "cluster", "--scheduler")
    import dask.config

    from sparsecov.runtime.cluster.crew import Crew
    from sparsecov.runtime.cluster.executor import ClusterExecutor

    with ExitStack() as stack:
        stack.enter_context(_without_logs())
        if scheduler == LOCAL:
            stack.enter_context(dask.config.set(_WITHOUT_DIAGNOSTICS))
            local = _local_cluster(distributed, threads)
            stack.callback(_close, local)
            scheduler = local.scheduler_address
        client = _client(distributed, address_of(scheduler))
        stack.callback(_close, client)
        yield ClusterExecutor(Crew(client, control, emit), budget)


def _local_cluster(distributed: Any, workers: int) -> Any:
    """Processes of one thread each, which only this machine can reach."""
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        memory_limit=machine.default_memory() // workers,
        host=_LOOPBACK,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
        silence_logs=logging.CRITICAL + 1,
    )


def _client(distributed: Any, address: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise SparsecovError(
            f"cannot reach a Dask scheduler at {address} ({error or type(error).__name__}); "
            "check the address and that the scheduler is running, or leave out --scheduler"
        ) from error


def _close(resource: Any) -> None:
    """The answer is written by now, and a cluster that has gone already must not spoil it."""
    with suppress(Exception):
        resource.close(timeout=2)


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask would print a traceback for each fault that the run mends, or reports in its own words."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
