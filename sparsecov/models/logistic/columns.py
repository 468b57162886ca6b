"""The feature matrix X by columns, and its products over a chosen set of columns."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.executor import Threads

Result = TypeVar("Result")

# Below this many entries, handing work to another thread takes longer than doing it.
_SHARED_ENTRIES = 150_000


class Features(NamedTuple):
    """CSC arrays. Positions are unsigned, which spares each indirect access numba's test for a negative index."""

    starts: np.ndarray
    rows: np.ndarray
    values: np.ndarray


def columns_of(matrix: sp.csc_array) -> Features:
    """Views of a float64 matrix whose rows are sorted and distinct within each column."""
    rows = np.require(matrix.indices, np.int32, ["C", "W"]).view(np.uint32)
    return Features(matrix.indptr.astype(np.uint64), rows, np.require(matrix.data, np.float64, ["C", "W"]))


def lengths(x: Features, chosen: np.ndarray) -> np.ndarray:
    return (x.starts[chosen + 1] - x.starts[chosen]).view(np.int64)


def share(x: Features, chosen: np.ndarray, threads: Threads, task: Callable[[slice], Result]) -> list[Result]:
    """Run `task` on slices of `chosen` that cover it, side by side if they hold enough entries."""
    return _split(np.cumsum(lengths(x, chosen)), threads, task)


def _split(ends: np.ndarray, threads: Threads, task: Callable[[slice], Result]) -> list[Result]:
    """`ends` is the running count of entries."""
    lanes = min(threads.workers, int(ends[-1]) // _SHARED_ENTRIES) if len(ends) else 0
    if lanes < 2:
        return [task(slice(0, len(ends)))]
    cuts = np.searchsorted(ends, np.arange(1, lanes) * (int(ends[-1]) // lanes))
    parts = [slice(*pair) for pair in pairwise([0, *cuts, len(ends)])]
    return threads.together(lambda lane: task(parts[lane]), lanes)


def correlate(x: Features, chosen: np.ndarray, vector: np.ndarray, threads: Threads) -> np.ndarray:
    """X[:, chosen]ᵀ · vector."""
    products = np.empty(len(chosen))
    share(x, chosen, threads, lambda part: _correlate(x, chosen[part], vector, products[part]))
    return products


def combine(x: Features, chosen: np.ndarray, weights: np.ndarray, n: int, threads: Threads) -> np.ndarray:
    """X[:, chosen] · weights, for X of n rows."""

    def partial(part: slice) -> np.ndarray:
        total = np.zeros(n)
        _combine(x, chosen[part], weights[part], total)
        return total

    return reduce(np.add, share(x, chosen, threads, partial))


def one_norms(x: Features, threads: Threads) -> np.ndarray:
    norms = np.empty(len(x.starts) - 1)
    _split(x.starts[1:].view(np.int64), threads, lambda part: _one_norms(x, part.start, norms[part]))
    return norms


@kernel
def _correlate(x: Features, chosen: np.ndarray, vector: np.ndarray, products: np.ndarray) -> None:
    for place in range(len(chosen)):
        j, product = chosen[place], 0.0
        for k in range(x.starts[j], x.starts[j + 1]):
            product += x.values[k] * vector[x.rows[k]]
        products[place] = product


@kernel
def _combine(x: Features, chosen: np.ndarray, weights: np.ndarray, total: np.ndarray) -> None:
    for place in range(len(chosen)):
        j, weight = chosen[place], weights[place]
        if weight != 0.0:
            for k in range(x.starts[j], x.starts[j + 1]):
                total[x.rows[k]] += weight * x.values[k]


@kernel
def _one_norms(x: Features, first: int, norms: np.ndarray) -> None:
    for place in range(len(norms)):
        norm = 0.0
        for k in range(x.starts[first + place], x.starts[first + place + 1]):
            norm += abs(x.values[k])
        norms[place] = norm
