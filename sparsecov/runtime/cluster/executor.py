"""`Executor.map` on a cluster: items go out in batches, each to a worker that holds what they share."""

import pickle
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from distributed import Future

from sparsecov.runtime.cluster import parcels
from sparsecov.runtime.cluster.crew import Crew
from sparsecov.runtime.errors import SparsecovError
from sparsecov.runtime.executor import Item, Result, Shared
from sparsecov.runtime.memory import Budget

# Dask takes some milliseconds to pass a task on, so quick items go in batches that take about this long, or on a
# large cluster this long for each of its threads.
_BATCH_SECONDS, _BATCH_SECONDS_PER_THREAD = 0.25, 0.002
_BATCHES_PER_THREAD = 3
_ATTEMPTS = 4


class ClusterExecutor:
    def __init__(self, crew: Crew, budget: Budget) -> None:
        self._crew, self._budget = crew, budget
        self._packed: dict[int, list[np.ndarray]] = {}
        self._depth = 0

    @property
    def workers(self) -> int:
        self._crew.roll_call()
        return sum(self._crew.threads.values())

    def map(self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]) -> Iterator[Result]:
        # A map inside another goes first, and has no need to send what they both share.
        outermost = id(shared) not in self._packed
        if outermost:
            self._packed[id(shared)] = parcels.pack(shared)
        self._depth += 1
        window = max(2, self._budget.available() // (8 * parcels.REPLY_BYTES))
        try:
            yield from _Flow(self._crew, task, self._packed[id(shared)], iter(items), self._depth, window).results()
        finally:
            self._depth -= 1
            if outermost:
                del self._packed[id(shared)]


@dataclass
class _Submission:
    """Dask cancels the task when the last reference to its future goes."""

    items: list[Any]
    worker: str
    future: Future
    attempt: int


@dataclass
class _Flow:
    """One `map`. At most `window` batches are out at a time."""

    crew: Crew
    task: Callable[[Any, Any], Any]
    arrays: list[np.ndarray]
    items: Iterator[Any]
    priority: int
    window: int

    def __post_init__(self) -> None:
        self._out: deque[_Submission] = deque()
        self._size = 1
        self._copies: dict[str, list[Future]] = {}

    def results(self) -> Iterator[Any]:
        try:
            while self._fill():
                if (reply := self.crew.fetch(self._out[0].future, self._out[0].worker)) is None:
                    self._send_again()
                    continue
                rest = self._out.popleft().items[len(reply.results) :]
                if rest and reply.error is None:
                    self._out.appendleft(self._send(rest))
                self._adapt(reply)
                self._fill()
                yield from map(pickle.loads, reply.results)
                if reply.error is not None:
                    raise reply.error
        finally:
            self._out.clear()

    def _fill(self) -> bool:
        """Send batches until every thread has some in hand. Returns whether any are out."""
        while len(self._out) < min(self.window, _BATCHES_PER_THREAD * max(1, sum(self.crew.threads.values()))):
            if not (items := [*islice(self.items, self._size)]):
                break
            self._out.append(self._send(items))
        return bool(self._out)

    def _send(self, items: list[Any], attempt: int = 1) -> _Submission:
        crew = self.crew
        crew.roll_call()
        if attempt > 1 or self._copies.keys() != crew.threads.keys():
            self._copies = crew.supply(self.arrays)
        busy = Counter(batch.worker for batch in self._out if batch.future.status == "pending")
        worker = min(self._copies, key=lambda address: busy[address] / crew.threads[address])
        arguments = self.task, parcels.dumps(items), *self._copies[worker]
        future = crew.submit(parcels.run_batch, *arguments, worker=worker, priority=self.priority)
        return _Submission(items, worker, future, attempt)

    def _send_again(self) -> None:
        """The first batch, and the others that were lost with it."""
        self.crew.roll_call(now=True)
        if self._out[0].attempt == _ATTEMPTS:
            raise SparsecovError(
                f"a task was lost with its worker {_ATTEMPTS} times over; see the workers' logs, and their memory"
            )
        for position, batch in enumerate(list(self._out)):
            if position == 0 or batch.worker not in self.crew.threads:
                self._out[position] = self._send(batch.items, batch.attempt + 1)

    def _adapt(self, reply: parcels.Reply) -> None:
        seconds = max(_BATCH_SECONDS, _BATCH_SECONDS_PER_THREAD * sum(self.crew.threads.values()))
        share = max(reply.seconds / seconds, 4 * sum(map(len, reply.results)) / parcels.REPLY_BYTES)
        self._size = max(1, min(2 * self._size, int(len(reply.results) / max(share, 1e-9))))
