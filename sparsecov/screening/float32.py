"""Finding the large entries of S with float32 BLAS, without missing any. It runs on every processor."""

from collections.abc import Callable
from functools import lru_cache, reduce

import numpy as np

from sparsecov.linalg.sparse import INDEX
from sparsecov.problem.covariance import Entries

_SIDE = 512
# Bounds the memory. With more samples than this, a tile is a single block, so no part is made twice.
_SAMPLES_AT_ONCE = 3072


def suspects(
    entries: Entries, norm: np.ndarray, rows: range, columns: range, threshold: float, most: int
) -> np.ndarray | None:
    """The pairs i < j that may have |Sij| > threshold, as two rows; None if there are more than `most`.

    `norm` is the length of each row of [Z, U]. A float32 product of two vectors of n entries and at most unit length
    is off by less than (n + 2)·2⁻²³.
    """
    n = entries.samples.shape[1]
    rounding, starts = (n + entries.removed.shape[1] + 2) * 2.0**-23, range(0, n, _SAMPLES_AT_ONCE)
    across = slice(columns.start, columns.stop)
    longest = norm[across].max()
    scaled = entries.subset(across, 1 / longest)
    right, right_removed = _parts(scaled), scaled.removed_factor(dtype=np.float32)
    found, count = [np.empty((2, 0), INDEX)], 0
    for top in range(rows.start, rows.stop, _SIDE):
        down = slice(top, min(top + _SIDE, rows.stop))
        scaled = entries.subset(down, 1 / norm[down])
        left, left_removed = _parts(scaled), scaled.removed_factor(dtype=np.float32)
        limit = np.minimum(threshold / (norm[down] * longest) - rounding, 2).astype(np.float32)[:, None]
        for skip in range(max(0, top - columns.start), len(columns), _SIDE):
            block = reduce(np.add, (left(first) @ right(first)[skip : skip + _SIDE].T for first in starts))
            if left_removed.size:
                block -= left_removed @ right_removed[skip : skip + _SIDE].T
            i, j = np.divmod(np.flatnonzero(np.abs(block, out=block) > limit), block.shape[1])
            pairs = np.array([i + top, j + columns.start + skip], INDEX)
            found.append(pairs[:, pairs[0] < pairs[1]])
            if (count := count + found[-1].shape[1]) > most:
                return None
    return np.concatenate(found, axis=1)


def _parts(entries: Entries) -> Callable[[int], np.ndarray]:
    """Z on the samples from a given one. The last part is kept."""
    return lru_cache(1)(lambda first: entries.factor(dtype=np.float32, first=first, most=_SAMPLES_AT_ONCE))
