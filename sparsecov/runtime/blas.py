"""The thread count and the speed of the BLAS libraries of numpy and scipy."""

import timeit
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from sparsecov.runtime import machine

# The speed is that of the best of a few products of this size, which take some milliseconds each.
_TIMINGS, _TIMED_SIZE = 5, 384


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let BLAS use `count` threads. The setting is the whole process's."""
    with _controller().limit(limits=count, user_api="blas"):
        yield


def rate(workers: int) -> float:
    """The float32 multiplications that so many threads do in a second."""
    return _rate_of_one() * min(workers, machine.default_threads())


@cache
def _rate_of_one() -> float:
    square = np.ones((_TIMED_SIZE, _TIMED_SIZE), np.float32)
    with threads(1):
        seconds = min(timeit.repeat(lambda: square @ square, number=1, repeat=_TIMINGS))
    return _TIMED_SIZE**3 / seconds
