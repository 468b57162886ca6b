"""The pairs that violate optimality, or nearly do, as a survey of W finds them."""

import threading
from typing import NamedTuple

import numpy as np

from sparsecov.linalg.sparse import INDEX

# Twice as many as are wanted are held, and then copied.
BYTES_PER_PAIR = 4 * 20


class Near(NamedTuple):
    """Pairs with Aij = 0, each once, as rows (i, j) with i > j; their Wij; and about their |Gij| − Λij."""

    ends: np.ndarray
    w: np.ndarray
    excess: np.ndarray

    def take(self, chosen: np.ndarray) -> "Near":
        return Near(self.ends.take(chosen, axis=0), self.w[chosen], self.excess[chosen])

    def head(self, count: int) -> "Near":
        return Near(self.ends[:count], self.w[:count], self.excess[:count])


def keys_of(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One number for each ordered pair."""
    return first.astype(np.int64) << 32 | second


def allocate(count: int) -> Near:
    return Near(np.empty((count, 2), INDEX), np.empty(count), np.empty(count, np.float32))


class Collector:
    """Keeps the `most` pairs of the largest excess, whatever the order in which the threads add them."""

    def __init__(self, most: int) -> None:
        self._most, self._parts, self._held = most, [allocate(0)], 0
        self._level = -np.inf
        self._lock = threading.Lock()

    @property
    def is_complete(self) -> bool:
        return self._level == -np.inf and self._held <= self._most

    @property
    def level(self) -> float:
        """After `result`, no pair that was dropped has a larger excess. Pairs that tie are all dropped."""
        return float(self._level)

    def emptied(self) -> "Collector":
        return Collector(self._most)

    def add(self, found: Near) -> None:
        part = found.take(np.flatnonzero(found.excess > self._level))
        with self._lock:
            self._parts.append(part)
            self._held += len(part.excess)
            if self._held > 2 * self._most:
                self._thin_out()

    def result(self) -> Near:
        """By rising row and column."""
        self._thin_out()
        found = self._parts[0]
        return found.take(np.argsort(keys_of(found.ends[:, 0], found.ends[:, 1])))

    def _thin_out(self) -> None:
        excess = np.concatenate([part.excess for part in self._parts])
        if len(excess) > self._most:
            self._level = max(self._level, np.partition(excess, -self._most - 1)[-self._most - 1])
        parts = [part.take(np.flatnonzero(part.excess > self._level)) for part in self._parts]
        self._parts = [Near(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))]
        self._held = len(self._parts[0].excess)
