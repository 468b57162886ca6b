"""The thread count of the BLAS libraries of numpy and scipy."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let BLAS use `count` threads. The setting is the whole process's."""
    with _controller().limit(limits=count, user_api="blas"):
        yield
