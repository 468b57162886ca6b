"""An inverse Hessian from local products.

Let y be a change of W on the free pairs, and Y any extension of it to all pairs. Then tr(A Y A Y) is at least
yᵀ H⁻¹ y, with equality at the extension that really happens. The extension by zeros gives the map y ↦ A y A, and is
far off where W is smooth. Here y is split into X W + W X, with a diagonal X that is fitted row by row, and a rest
that is extended by zeros. The first part is known on all pairs, and costs nothing: A (X W + W X) A = A X + X A.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.engines.cholesky.pattern import Pattern
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.simd import LANES, aligned_zeros, like, load, store

# X is hardly fitted in a row whose entries of W add up to less than this.
_WEAK_ROW = 1e-3
_ROWS_PER_TASK = 64 * LANES


class Rows(NamedTuple):
    """A thread's own, for LANES rows at a time. `near` lists their neighbours, and `slot` has each one's place + 1.

    `held` is flattened with a row for each of `near`, and `wide` with one for each variable. `slot` and `wide` are
    all 0 between uses.
    """

    near: np.ndarray
    slot: np.ndarray
    held: np.ndarray
    wide: np.ndarray


def allocate(size: int, dtype: type) -> Rows:
    held, wide = (aligned_zeros((size * LANES,), dtype) for _ in range(2))
    return Rows(np.empty(size, INDEX), np.zeros(size, INDEX), held, wide)


class LocalMetric:
    """At the iterate `a`, whose inverse is `w`, on the entries that are `free`."""

    def __init__(
        self, pattern: Pattern, a: np.ndarray, w: np.ndarray, free: np.ndarray, rows: list[Rows], runtime: Runtime
    ) -> None:
        self._pattern, self._a, self._w, self._free = pattern, a, w * free, free
        self._rows, self._runtime = rows, runtime
        self._matrix = pattern.matrix(a, rows[0].wide.dtype.type)
        self._signs = np.sign(w) * (a != 0)
        self._signs[: pattern.size] = 0
        self._sizes = 2 * (pattern.row_products(self._signs, w) + _WEAK_ROW)

    def __call__(self, y: np.ndarray) -> np.ndarray:
        """`y` is 0 outside the free entries, and so is the result."""
        pattern = self._pattern
        scales = pattern.row_products(self._signs, y) / self._sizes
        rest = y.copy()
        pattern.add_scaled(rest, -scales, self._w)
        image = self._sandwich(rest) * self._free
        # What A·rest·A has outside the free pairs comes back through the transpose of the fit.
        dropped = pattern.row_products(self._a, rest) - pattern.row_products(self._w, image)
        pattern.add_scaled(image, scales, self._a)
        pattern.add_scaled(image, dropped / self._sizes, self._signs)
        return image

    def compensation(self, change: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """A change of the `kept` entries that cancels, row by row, the product of `change` with W."""
        pattern, signs = self._pattern, self._signs * kept
        sizes = 2 * (pattern.row_products(signs, self._w) + _WEAK_ROW)
        result = np.zeros(len(change))
        pattern.add_scaled(result, -pattern.row_products(change, self._w) / sizes, signs)
        return result

    def _sandwich(self, y: np.ndarray) -> np.ndarray:
        pattern, image = self._pattern, np.empty(len(y))
        middle = pattern.matrix(y, self._matrix.data.dtype.type).data

        def part(lane: int, start: int) -> None:
            self._runtime.control.check()
            span = start, min(start + _ROWS_PER_TASK, pattern.size)
            _sandwich_rows(self._matrix, middle, pattern.entry, span, self._rows[lane], image)

        self._runtime.threads.each(part, range(0, pattern.size, _ROWS_PER_TASK))
        return image


@subroutine
def _hold_rows(a: Sparse, top: int, bottom: int, rows: Rows) -> int:
    """Put these rows of A side by side in `rows.held`. Returns the number of their neighbours."""
    count = 0
    for i in range(top, bottom):
        for k in range(a.indptr[i], a.indptr[i + 1]):
            j = a.indices[k]
            if not rows.slot[j]:
                store(rows.held, count * LANES, 0)
                rows.near[count] = j
                count += 1
                rows.slot[j] = count
            rows.held[(rows.slot[j] - 1) * LANES + i - top] = a.data[k]
    return count


@subroutine
def _clear(a: Sparse, near: np.ndarray, touched: int, rows: Rows) -> None:
    for j in near:
        rows.slot[j] = 0
    if touched > len(rows.slot):
        for at in range(0, len(rows.wide), LANES):
            store(rows.wide, at, 0)
        return
    for j in near:
        for k in range(a.indptr[j], a.indptr[j + 1]):
            store(rows.wide, a.indices[k] * LANES, 0)


@kernel
def _sandwich_rows(a: Sparse, y: np.ndarray, entry: np.ndarray, span: tuple, rows: Rows, image: np.ndarray) -> None:
    """Write A y A on the pattern of `a`, which `y` shares, for the pairs whose later variable is within `span`."""
    for top in range(span[0], span[1], LANES):
        bottom = min(top + LANES, span[1])
        near, touched = rows.near[: _hold_rows(a, top, bottom, rows)], 0
        for place in range(len(near)):
            j, column = near[place], load(rows.held, place * LANES)
            touched += a.indptr[j + 1] - a.indptr[j]
            for k in range(a.indptr[j], a.indptr[j + 1]):
                at = a.indices[k] * LANES
                store(rows.wide, at, load(rows.wide, at) + column * y[k])
        for place in range(len(near)):
            j, total = near[place], like(rows.wide, 0)
            if j < bottom:
                for k in range(a.indptr[j], a.indptr[j + 1]):
                    total += load(rows.wide, a.indices[k] * LANES) * a.data[k]
                store(rows.held, place * LANES, total)
        for i in range(top, bottom):
            for k in range(a.indptr[i], a.indptr[i + 1]):
                if a.indices[k] <= i:
                    image[entry[k]] = rows.held[(rows.slot[a.indices[k]] - 1) * LANES + i - top]
        _clear(a, near, touched, rows)
