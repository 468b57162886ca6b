"""The resources of one run, passed down to everything that does work."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field

from sparsecov.runtime import machine
from sparsecov.runtime.control import Control
from sparsecov.runtime.events import Event, Observer
from sparsecov.runtime.executor import Executor, Threads
from sparsecov.runtime.journal import Journal
from sparsecov.runtime.memory import Budget


def ignore(event: Event) -> None:
    """The observer of a run that nobody watches."""


@dataclass(frozen=True)
class Runtime:
    """`threads` serves work that shares memory; `executor` serves pure tasks, and may be a cluster."""

    budget: Budget
    threads: Threads
    executor: Executor
    control: Control
    emit: Observer
    journal: Journal = field(default_factory=lambda: Journal(ignore))

    def for_task(self) -> "Runtime":
        """What one of the executor's tasks gets: one thread, a share of the memory, no observer and no checkpoint."""
        alone = Threads(1)
        return Runtime(self.budget.shared(self.threads.workers), alone, alone, self.control, ignore)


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

    budget, control = Budget(memory or machine.default_memory()), Control(machine.time_limit(time_limit))
    with ExitStack() as stack, blas.threads(1), compilation.notices(observer):
        pool = stack.enter_context(closing(Threads(threads or machine.default_threads())))
        executor: Executor = pool
        if scheduler is not None:
            from sparsecov.runtime.cluster.connection import connected

            executor = stack.enter_context(connected(scheduler, pool.workers, budget, control, observer))
        yield Runtime(budget, pool, executor, control, observer, stack.enter_context(closing(Journal(observer))))
