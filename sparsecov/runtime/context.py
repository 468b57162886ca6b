"""The resources of one run, passed down to everything that does work."""

from dataclasses import dataclass, field, replace

from sparsecov.runtime.control import GRACE_SECONDS, Control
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
    # The warnings that have been emitted so far, which a result keeps.
    warnings: list[str] = field(default_factory=list)

    def with_grace(self, seconds: float = GRACE_SECONDS) -> "Runtime":
        """For work that may go on this long after a stop."""
        return replace(self, control=self.control.grace(seconds))

    def for_task(self) -> "Runtime":
        """What one of the executor's tasks gets: one thread, a share of the memory, no observer and no checkpoint."""
        alone = Threads(1)
        return Runtime(self.budget.shared(self.threads.workers), alone, alone, self.control, ignore)
