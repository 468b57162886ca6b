"""Running pure tasks side by side."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Protocol, TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor(Protocol):
    """Runs `task(shared, item)` for each item. Tasks are module-level functions that change neither argument.

    The caller, too, leaves the arrays in `shared` as they are: a cluster is sent each of them only once. Large
    things belong there and not in the items. A cluster's `map` raises `Stopped` itself if the run is stopped.
    """

    @property
    def workers(self) -> int:
        """How many tasks run at once."""

    def map(self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]) -> Iterator[Result]:
        """The results in the order of the items, with only a few for each worker held at a time."""


class Threads:
    """The executor of this process. One worker means the calling thread."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="sparsecov") if workers > 1 else None

    def map(self, task: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]) -> Iterator[Result]:
        if self._pool is None:
            yield from (task(shared, item) for item in items)
            return
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(self._pool.submit(task, shared, item))
                if len(pending) == 2 * self.workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            wait([future for future in pending if not future.cancel()])

    def together(
        self, lane: Callable[[int], Result], lanes: int | None = None, release: Callable[[], None] = lambda: None
    ) -> list[Result]:
        """Run `lane(0)`, `lane(1)`, … at the same time, the first on the calling thread. The pool must be idle.

        If the calling thread fails, as by Ctrl-C, `release` must end the lanes that wait for it.
        """
        count = self.workers if lanes is None else min(lanes, self.workers)
        if self._pool is None:
            return [lane(0)]
        others: list[Future[Result]] = []
        try:
            others.extend(self._pool.submit(lane, index) for index in range(1, count))
            first = lane(0)
        except BaseException:
            release()
            raise
        finally:
            wait(others)
        return [first, *(future.result() for future in others)]

    def each(
        self, task: Callable[[int, Item], Result], items: Iterable[Item], release: Callable[[], None] = lambda: None
    ) -> list[Result]:
        """`task(lane, item)` for every item, in order. Lanes draw items as they come free, and can own buffers.

        `release` is as for `together`.
        """
        queue = deque(enumerate(items))
        results: list[Any] = [None] * len(queue)

        def drain(lane: int) -> None:
            try:
                while entry := _next_or_none(queue):
                    results[entry[0]] = task(lane, entry[1])
            finally:
                queue.clear()

        self.together(drain, len(queue), release)
        return results

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _next_or_none(queue: deque[Item]) -> Item | None:
    try:
        return queue.popleft()
    except IndexError:
        return None
