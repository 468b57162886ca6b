"""The pairs with the largest |Sij|, as many as there is room for."""

from collections.abc import Iterator

import numpy as np

from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.screening.tiles import MOST_HITS, Hits

# While they are gathered, and then as a symmetric matrix.
BYTES_PER_PAIR = 16 + 2 * sparse.BYTES_PER_ENTRY
_BISECTIONS = 8
_CEILING_SHARES = 0.93, 0.96, 0.99


class CandidateStore:
    """Of the pairs offered so far, every one with |Sij| > min(floor[i], floor[j]).

    When the store fills, all floors rise towards `ceiling`. Only then do those of the variables with the most pairs
    pass it, which is costly: each of their entries of S must be recomputed for a full check.
    """

    def __init__(self, size: int, threshold: float, capacity: int, ceiling: float = 0.0) -> None:
        self.floor = np.full(size, float(threshold))
        self.count = 0
        self._capacity, self._ceiling = capacity, ceiling
        room = capacity + MOST_HITS
        self._store = Hits(np.empty(room, INDEX), np.empty(room, INDEX), np.empty(room))

    @property
    def pairs(self) -> Hits:
        return Hits(*(part[: self.count] for part in self._store))

    def offer(self, hits: Hits) -> None:
        for start in range(0, len(hits.values), MOST_HITS):
            piece = Hits(*(part[start : start + MOST_HITS] for part in hits))
            self.count = _append_above(piece, self.floor, self._store, self.count)
            if self.count > self._capacity and not self._raise_all_floors():
                self._raise_floors(self._capacity // (2 * len(self.floor)))

    def matrix(self) -> Sparse:
        return sparse.symmetric(len(self.floor), *self.pairs)

    def _raise_all_floors(self) -> bool:
        """Whether that has made room."""
        for share in _CEILING_SHARES:
            np.maximum(self.floor, share * self._ceiling, out=self.floor)
            self.count = _append_above(self.pairs, self.floor, self._store, 0)
            if self.count < 0.9 * self._capacity:
                return True
        return False

    def _raise_floors(self, quota: int) -> None:
        """Leave each variable at most `quota` pairs above its own floor, found by bisection."""
        pairs, low = self.pairs, self.floor.copy()
        counts, peak = self._count_above(low)
        high = np.where(counts > quota, peak, low)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            crowded = self._count_above(middle)[0] > quota
            low, high = np.where(crowded, middle, low), np.where(crowded, high, middle)
        self.floor = high
        self.count = _append_above(pairs, self.floor, self._store, 0)

    def _count_above(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts, peak = np.zeros(len(level), INDEX), np.zeros(len(level))
        _tally(self.pairs, level, counts, peak)
        return counts, peak


def stored_pairs(matrix: Sparse, level: float = -1.0) -> Iterator[Hits]:
    """The pairs of a symmetric matrix whose size exceeds `level`, so few at a time that they need no budget."""
    for start in range(0, matrix.nnz, MOST_HITS):
        large = start + np.flatnonzero(abs(matrix.data[start : start + MOST_HITS]) > level)
        rows = np.searchsorted(matrix.indptr, large.astype(INDEX), side="right") - 1
        upper = rows < matrix.indices[large]
        yield Hits(rows[upper], matrix.indices[large[upper]], matrix.data[large[upper]])


@kernel
def _append_above(hits: Hits, floor: np.ndarray, store: Hits, end: int) -> int:
    for k in range(len(hits.values)):
        i, j, value = hits.first[k], hits.second[k], hits.values[k]
        store.first[end], store.second[end], store.values[end] = i, j, value
        end += abs(value) > min(floor[i], floor[j])
    return end


@kernel
def _tally(hits: Hits, level: np.ndarray, counts: np.ndarray, peak: np.ndarray) -> None:
    for k in range(len(hits.values)):
        i, j, size = hits.first[k], hits.second[k], abs(hits.values[k])
        counts[i] += size > level[i]
        counts[j] += size > level[j]
        peak[i], peak[j] = max(peak[i], size), max(peak[j], size)
