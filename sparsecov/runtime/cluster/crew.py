"""The workers of a cluster as they come and go, and the arrays that each of them holds.

Each worker holds its own copy of an array under a key of its own, so Dask neither moves nor drops it, and frees it
when the run ends or dies.
"""

import threading
import time
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, wait
from concurrent.futures import Future as Promise
from functools import partial
from typing import Any, TypeVar

import numpy as np
from distributed import Client, Future, KilledWorker

from sparsecov.runtime.cluster import parcels
from sparsecov.runtime.control import Control
from sparsecov.runtime.errors import BudgetError, SparsecovError
from sparsecov.runtime.events import Notice, Observer
from sparsecov.runtime.memory import format_size
from sparsecov.version import __version__

Result = TypeVar("Result")

_ROLL_CALL_SECONDS = 1.0
# A wait looks again after a quarter of the time that it has lasted, within these bounds.
_LEAST_PAUSE, _MOST_PAUSE = 0.002, 0.1
# How long a run waits while there is no worker at all.
PATIENCE_SECONDS = 60.0
_DELIVERIES = 4


class Crew:
    """`threads` maps the address of each worker to its number of threads. Every wait here heeds a stop."""

    def __init__(self, client: Client, control: Control, emit: Observer) -> None:
        self.client, self.threads = client, dict[str, int]()
        self._control, self._emit, self._address = control, emit, client.scheduler.address
        self._memory: dict[str, int] = {}
        self._copies: dict[int, dict[str, Future]] = {}
        self._called_at = -np.inf

    def roll_call(self, *, now: bool = False) -> None:
        """Bring `threads` up to date, if that is due, and wait if there are no workers."""
        self._control.check()
        if not now and time.monotonic() - self._called_at < _ROLL_CALL_SECONDS:
            return
        began, told = time.monotonic(), False
        while not self._count():
            if time.monotonic() - began > PATIENCE_SECONDS:
                raise SparsecovError(
                    f"the scheduler at {self._address} has had no workers for {PATIENCE_SECONDS:g} s; "
                    "start some with `dask worker`, and run the same command again"
                )
            if not told:
                self._emit(Notice(f"waiting for a worker to join the scheduler at {self._address}", warning=False))
            told = True
            time.sleep(0.1)
        self._called_at = time.monotonic()

    def supply(self, arrays: Sequence[np.ndarray]) -> dict[str, list[Future]]:
        """Send each worker those of `arrays` that it lacks. Returns the copies that each worker has."""
        tables = [self._table(array) for array in arrays]
        for _ in range(_DELIVERIES):
            self._require_room(sum(array.nbytes for array in arrays))
            self._deliver(arrays, tables)
            ready = [worker for worker in self.threads if all(self._holds(table, worker) for table in tables)]
            if ready:
                return {worker: [table[worker] for table in tables] for worker in ready}
            self.roll_call(now=True)
        raise SparsecovError("no worker of the cluster survived being sent the data; see their logs, and their memory")

    def submit(self, function: Callable[..., Any], *arguments: Any, worker: str, priority: int = 0) -> Future:
        """A task that is tied to `worker`."""
        if self.client.status != "running":
            raise self._lost("the connection closed")
        return self.client.submit(function, *arguments, workers=[worker], priority=priority, pure=False)

    def wait_for(self, future: Future, *workers: str) -> None:
        """Wait until a task has ended, or one of the workers that it needs is gone."""
        began = time.monotonic()
        while future.status == "pending" and all(worker in self.threads for worker in workers):
            time.sleep(min(_MOST_PAUSE, max(_LEAST_PAUSE, (time.monotonic() - began) / 4)))
            self.roll_call()

    def fetch(self, future: Future, worker: str) -> Any:
        """The result of a task that is tied to `worker`, or None if it was lost."""
        self.wait_for(future, worker)
        if future.status not in ("finished", "error"):
            return None
        # If the worker dies just now, Dask waits for ever for the task to be done there again.
        promise = _begun(future.result)
        while not wait([promise], timeout=0.05).done:
            self.roll_call()
            if worker not in self.threads:
                future.cancel()
                return None
        try:
            return promise.result()
        except (CancelledError, KilledWorker, OSError):
            return None

    def _call(self, function: Callable[..., Result], *arguments: Any, **options: Any) -> Result:
        """A call that waits for the network, made so that a stop does not have to wait for it."""
        promise = _begun(partial(function, *arguments, **options))
        while not wait([promise], timeout=0.05).done:
            self._control.check()
        self._control.check()
        return promise.result()

    def _count(self) -> int:
        try:
            present = self._call(self.client.nthreads)
            new = [worker for worker in present if worker not in self._memory]
            answers = self._call(self.client.run, parcels.describe, workers=new, on_error="return") if new else {}
        except ImportError as error:
            raise self._not_installed("the scheduler", error) from error
        except (OSError, RuntimeError, AttributeError) as error:  # The last is from a client that has closed itself.
            raise self._lost(error) from error
        for worker, answer in answers.items():
            self._admit(worker, answer)
        for worker in self.threads.keys() - present.keys():
            self._emit(Notice(f"the worker at {worker} was lost; its tasks will be done again"))
            del self._memory[worker]
        self.threads = {worker: count for worker, count in present.items() if worker in self._memory}
        return len(self.threads)

    def _admit(self, worker: str, answer: Any) -> None:
        if isinstance(answer, OSError):
            return
        if isinstance(answer, Exception):
            raise self._not_installed(f"the worker at {worker}", answer)
        if answer["version"] != __version__:
            raise self._not_installed(f"the worker at {worker}", f"it has version {answer['version']}")
        self._memory[worker] = answer["memory"]

    def _not_installed(self, where: str, reason: object) -> SparsecovError:
        return SparsecovError(
            f"{where} cannot run sparsecov {__version__} ({reason}); start the cluster from the same installation"
        )

    def _lost(self, reason: object) -> SparsecovError:
        return SparsecovError(
            f"lost the Dask scheduler at {self._address} ({reason}); start it and run the same command again, "
            "which resumes if it has a --checkpoint"
        )

    def _require_room(self, size: int) -> None:
        if size > min(self._memory.values()):
            raise BudgetError(
                f"each worker must hold {format_size(size)} of data, and one has room for only "
                f"{format_size(min(self._memory.values()))}; start fewer workers, with more threads and memory each"
            )

    def _table(self, array: np.ndarray) -> dict[str, Future]:
        """The copies of `array` by worker. They are released when the array is."""
        if id(array) not in self._copies:
            self._copies[id(array)] = {}
            weakref.finalize(array, self._copies.pop, id(array)).atexit = False
        return self._copies[id(array)]

    def _holds(self, table: dict[str, Future], worker: str) -> bool:
        return worker in table and table[worker].status == "finished"

    def _deliver(self, arrays: Sequence[np.ndarray], tables: list[dict[str, Future]]) -> None:
        """The run sends an array to one worker. In each round after that, all that have it pass it to one more."""
        while True:
            sent = []
            for array, table in zip(arrays, tables, strict=True):
                have = [worker for worker in self.threads if self._holds(table, worker)]
                lack = [worker for worker in self.threads if worker not in have]
                if not have and not self._seed(array, table, lack[0]):
                    return
                have, lack = (have, lack) if have else (lack[:1], lack[1:])
                for source, target in zip(have, lack, strict=False):
                    in_transit = self.submit(parcels.keep, table[source], worker=source)
                    table[target] = self.submit(parcels.keep, in_transit, worker=target)
                    sent.append((table, source, target))
            if not sent or not all([self._passed_on(*each) for each in sent]):
                return

    def _seed(self, array: np.ndarray, table: dict[str, Future], worker: str) -> bool:
        try:
            [table[worker]] = self._call(self.client.scatter, [parcels.Parcel(array)], [worker], hash=False, timeout=2)
        except (OSError, KeyError):
            return False
        return True

    def _passed_on(self, table: dict[str, Future], source: str, target: str) -> bool:
        self.wait_for(table[target], source, target)
        if not self._holds(table, target):
            del table[target]
        return target in table


def _begun(function: Callable[[], Result]) -> Promise[Result]:
    """Run `function` on a thread that the end of the process does not wait for."""
    promise: Promise[Result] = Promise()

    def work() -> None:
        try:
            promise.set_result(function())
        except BaseException as error:
            promise.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return promise
