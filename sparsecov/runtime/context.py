"""The resources of one run, passed down to everything that does work."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

from sparsecov.runtime import machine
from sparsecov.runtime.control import Control
from sparsecov.runtime.events import Event, Observer
from sparsecov.runtime.executor import Executor, Threads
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

    def for_task(self) -> "Runtime":
        """What one of the executor's tasks gets: one thread, a share of the memory and no observer."""
        alone = Threads(1)
        return replace(
            self, budget=self.budget.shared(self.threads.workers), threads=alone, executor=alone, emit=ignore
        )


@contextmanager
def start(
    *,
    memory: int | None = None,
    threads: int | None = None,
    time_limit: float | None = None,
    observer: Observer = ignore,
) -> Iterator[Runtime]:
    """Open a run. BLAS is held to one thread inside it, since the run's own threads call it."""
    from sparsecov.runtime import blas, compilation

    with closing(Threads(threads or machine.default_threads())) as pool, blas.threads(1), compilation.notices(observer):
        yield Runtime(Budget(memory or machine.default_memory()), pool, pool, Control(time_limit), observer)
