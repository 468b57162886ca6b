"""Triangular solves with the panels of L, on many columns at once. `x` has a row for each position."""

import numpy as np

from sparsecov.linalg.supernodal.cholesky import Panels
from sparsecov.linalg.supernodal.layout import search
from sparsecov.linalg.supernodal.routines import PLAIN, TRANSPOSED, lower_times, multiply
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.simd import signed

# The rows of x that are gathered at once, so that they are still in the cache for the product.
STRIPE = 256
# A panel that is no wider than this does not repay the gathering.
_THIN = 4


@subroutine
def _run_length(rows: np.ndarray, start: int) -> int:
    """How many rows from `start` on are consecutive, if that is at least a stripe or all that is left; else 0."""
    count = min(STRIPE, len(rows) - start)
    if rows[start + count - 1] - rows[start] != count - 1:
        return 0
    while start + count < len(rows) and rows[start + count] - rows[start] == count:
        count += 1
    return count


@kernel
def forward(panels: Panels, path: np.ndarray, limit: int, x: np.ndarray, scratch: np.ndarray) -> None:
    """x = L⁻¹ x on the rows before position `limit`. `path` lists, rising, the panels where that is not 0."""
    layout, columns = panels.layout, x.shape[1]
    for panel in path:
        first, width = layout.first[panel], layout.first[panel + 1] - layout.first[panel]
        start = layout.start[panel] + width
        rows = layout.rows[start : search(layout.rows, start, layout.stop[panel], limit)]
        root, own = panels.values[layout.offset[panel] :], x[first]
        lower_times(panels.blas, PLAIN, root, width, own, columns)
        for at in range(0, len(rows), STRIPE):
            count = min(STRIPE, len(rows) - at)
            lower = root[(width + at) * width :]
            multiply(panels.blas, (PLAIN, PLAIN), (count, width, columns), (1.0, 0.0), lower, own, scratch)
            for i in range(count):
                target, source = x[rows[at + i]], scratch[i * columns :]
                for c in range(columns):
                    target[c] -= source[c]


@subroutine
def _subtract_thin(lower: np.ndarray, width: int, rows: np.ndarray, x: np.ndarray, first: int) -> None:
    last = len(rows) - 1
    for i in range(0, len(rows), 4):
        i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        x0, x1, x2, x3 = x[rows[i]], x[rows[i1]], x[rows[i2]], x[rows[i3]]
        for t in range(width):
            zero, own = lower[0] - lower[0], x[first + t]
            l0, l1 = lower[i * width + t], lower[i1 * width + t] if i1 > i else zero
            l2, l3 = lower[i2 * width + t] if i2 > i1 else zero, lower[i3 * width + t] if i3 > i2 else zero
            for c in range(len(own)):
                own[c] -= (l0 * x0[c] + l1 * x1[c]) + (l2 * x2[c] + l3 * x3[c])


@kernel
def backward(panels: Panels, which: np.ndarray, x: np.ndarray, scratch: np.ndarray) -> None:
    """x = L⁻ᵀ x on the rising panels `which`. The rows below theirs are among them, or solved already."""
    layout, columns = panels.layout, x.shape[1]
    for k in range(len(which) - 1, -1, -1):
        panel = which[k]
        first, width = layout.first[panel], layout.first[panel + 1] - layout.first[panel]
        rows = layout.rows[layout.start[panel] + width : layout.stop[panel]]
        root, own, at = panels.values[layout.offset[panel] :], x[first], 0
        if width <= _THIN:
            _subtract_thin(root[width * width :], width, rows, x, first)
            at = len(rows)
        while at < len(rows):
            count, known = _run_length(rows, at), x[signed(rows[at])]
            if not count:
                count, known = min(STRIPE, len(rows) - at), scratch
                for i in range(count):
                    source, target = x[rows[at + i]], scratch[i * columns :]
                    for c in range(columns):
                        target[c] = source[c]
            lower = root[(width + at) * width :]
            multiply(panels.blas, (TRANSPOSED, PLAIN), (width, count, columns), (-1.0, 1.0), lower, known, own)
            at += count
        lower_times(panels.blas, TRANSPOSED, root, width, own, columns)
