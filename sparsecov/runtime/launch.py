"""Opening a run: its budget, its threads, its deadline and any cluster."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from sparsecov.runtime import machine
from sparsecov.runtime.context import Runtime, ignore
from sparsecov.runtime.control import Control
from sparsecov.runtime.events import Event, Notice, Observer
from sparsecov.runtime.executor import Executor, Threads
from sparsecov.runtime.journal import Journal
from sparsecov.runtime.memory import Budget


@contextmanager
def start(
    *,
    memory: int | None = None,
    threads: int | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    observer: Observer = ignore,
) -> Iterator[Runtime]:
    """Open a run. BLAS is held to one thread inside it, since the run's own threads call it."""
    from sparsecov.runtime import blas, compilation

    warnings: list[str] = []

    def emit(event: Event) -> None:
        if isinstance(event, Notice) and event.warning and event.text not in warnings:
            warnings.append(event.text)
        observer(event)

    budget, control = Budget(memory or machine.default_memory()), Control(machine.time_limit(time_limit))
    with ExitStack() as stack, blas.threads(1), compilation.notices(observer):
        pool = stack.enter_context(closing(Threads(threads or machine.default_threads())))
        executor: Executor = pool
        if scheduler is not None:
            from sparsecov.runtime.cluster.connection import connected

            executor = stack.enter_context(connected(scheduler, pool.workers, budget, control, observer))
        journal = stack.enter_context(closing(Journal(observer)))
        yield Runtime(budget, pool, executor, control, emit, journal, warnings)
