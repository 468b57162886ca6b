"""What travels between a run and its workers, and what runs on a worker."""

import io
import pickle
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from distributed import get_worker

from sparsecov.runtime import blas, machine
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime, ignore
from sparsecov.runtime.control import Control, Status, Stopped
from sparsecov.runtime.executor import Threads
from sparsecov.runtime.memory import MIB, Budget
from sparsecov.version import __version__

# An array of this size is sent on its own, and stays on the workers for as long as the run has it.
_LARGE_BYTES = 64 * 1024
# A batch of items ends once its results have this size.
REPLY_BYTES = 4 * MIB
# Dask pauses a worker at 80% of its memory limit.
_WORKER_SHARE = 0.7
# Unlike protocol 5, this gives writable arrays. numba would compile every kernel again for read-only ones.
_PROTOCOL = 4


class Parcel:
    """An array, or the pickle of a `shared` as one. Dask sends it without a copy, and does not look inside."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array
        self._lock = threading.Lock()
        self._opened: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.array,)

    def opened(self, arrays: Sequence["Parcel"]) -> Any:
        """The `shared` that was packed, with this worker's own runtime in it."""
        with self._lock:
            if not self._opened:
                self._opened.append(_Unpacker(self.array, arrays).load())
        return self._opened[0]


def _arrived(array: np.ndarray) -> Parcel:
    return Parcel(np.require(array, requirements=["ALIGNED", "WRITEABLE"]))


def pack(shared: Any) -> list[np.ndarray]:
    """The pickle of `shared`, and then the large arrays that were left out of it."""
    stream = io.BytesIO()
    packer = _Packer(stream)
    packer.dump(shared)
    return [np.frombuffer(stream.getbuffer(), np.uint8), *packer.arrays]


def dumps(value: Any) -> bytes:
    return pickle.dumps(value, _PROTOCOL)


class _Packer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, _PROTOCOL)
        self.arrays: list[np.ndarray] = []

    def persistent_id(self, value: Any) -> tuple[str, Any] | None:
        if isinstance(value, Runtime):
            return "runtime", None
        if isinstance(value, Stopwatch):
            return "stopwatch", time.time() - value.seconds()
        if isinstance(value, np.ndarray) and value.nbytes >= _LARGE_BYTES and not value.dtype.hasobject:
            if not any(value is array for array in self.arrays):
                self.arrays.append(value)
            return "array", [value is array for array in self.arrays].index(True)
        return None


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: np.ndarray, arrays: Sequence[Parcel]) -> None:
        super().__init__(io.BytesIO(packed.tobytes()))
        self._arrays = arrays

    def persistent_load(self, token: tuple[str, Any]) -> Any:
        kind, detail = token
        if kind == "array":
            return self._arrays[detail].array
        if kind == "stopwatch":
            return Stopwatch.showing(time.time() - detail)
        worker, alone = get_worker(), Threads(1)
        return Runtime(Budget(_memory_of(worker), worker.state.nthreads), alone, alone, _UntilCancelled(), ignore)


class _UntilCancelled(Control):
    """Stops a task that nobody waits for any more, because its run has stopped or died."""

    def grace(self, seconds: float = 0.0) -> Control:
        return self

    def check(self) -> None:
        worker = get_worker()
        task = worker.state.tasks.get(worker.get_current_task())
        if task is None or task.state == "cancelled":
            raise Stopped(Status.INTERRUPTED)


def _memory_of(worker: Any) -> int:
    limit = worker.memory_manager.memory_limit
    return int(_WORKER_SHARE * limit) if limit else machine.default_memory()


def describe(dask_worker: Any) -> Mapping[str, Any]:
    return {"version": __version__, "memory": _memory_of(dask_worker)}


class Reply(NamedTuple):
    """The pickled results of the first items of a batch, and what the next one raised, if anything."""

    results: list[bytes]
    error: Exception | None
    seconds: float


def run_batch(task: Callable[[Any, Any], Any], items: bytes, packed: Parcel, *arrays: Parcel) -> Reply:
    _hold_blas()
    shared, began, results, size = packed.opened(arrays), time.perf_counter(), [], 0
    try:
        for item in pickle.loads(items):
            results.append(dumps(task(shared, item)))
            if (size := size + len(results[-1])) >= REPLY_BYTES:
                break
    except Exception as error:
        return Reply(results, error, time.perf_counter() - began)
    return Reply(results, None, time.perf_counter() - began)


def keep(parcel: Parcel) -> Parcel:
    """The same parcel under a new key. Of a key that two workers hold, Dask would drop one copy and send it again."""
    return parcel


@cache
def _hold_blas() -> Any:
    """One thread from now on, since the worker's own threads call it."""
    held = blas.threads(1)
    held.__enter__()
    return held
