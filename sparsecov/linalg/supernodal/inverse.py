"""Selected inversion: W on the pattern of L, by Takahashi's recurrence, from the last panel to the first.

For a panel with the columns J, the rows R below them, and M the inverse of its diagonal block,

    W_RJ = −W_RR L_RJ M,    W_JJ = Mᵀ (Id + L_RJᵀ W_RR L_RJ) M,

and all of W_RR lies in the panels above it.
"""

import numpy as np

from sparsecov.linalg.supernodal.cholesky import FactorBuffers, Panels
from sparsecov.linalg.supernodal.layout import WIDEST, Layout, search
from sparsecov.linalg.supernodal.pipeline import publish, wait_for
from sparsecov.linalg.supernodal.routines import PLAIN, TRANSPOSED, lower_times, multiply, times_lower
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.simd import signed


@subroutine
def _run_start(layout: Layout, rows: np.ndarray, end: int) -> int:
    """Where the rows that share a panel with `rows[end − 1]` begin."""
    return search(rows, 0, end, layout.first[layout.panel_of[rows[end - 1]]])


@subroutine
def _gather_run(
    panels: Panels, rows: np.ndarray, count: int, stride: int, out: np.ndarray, columns: np.ndarray
) -> None:
    """Copy W[rows, rows[:count]], whose columns lie in one panel, into the rows of `out`."""
    layout = panels.layout
    panel = layout.panel_of[rows[0]]
    first, at, stop = layout.first[panel], layout.start[panel], layout.stop[panel]
    width, low = layout.first[panel + 1] - first, rows[0] - first
    for t in range(count):
        columns[t] = rows[t] - first
    consecutive = columns[count - 1] - low == count - 1
    for i in range(len(rows)):
        furthest = min(at + (signed(rows[i]) - layout.rows[at]), stop - 1)
        at = furthest if layout.rows[furthest] == rows[i] else search(layout.rows, at, furthest, signed(rows[i]))
        source, target = panels.values[layout.offset[panel] + (at - layout.start[panel]) * width :], out[i * stride :]
        if consecutive:
            part = source[low:]
            for t in range(count):
                target[t] = part[t]
        else:
            for t in range(count):
                target[t] = source[columns[t]]


@subroutine
def _is_panel(layout: Layout, rows: np.ndarray, count: int) -> bool:
    """Whether W[rows, rows[:count]] is just one panel, as it is within a supernode."""
    panel = layout.panel_of[rows[0]]
    first, last = layout.first[panel], layout.first[panel + 1] - 1
    same_columns = rows[0] == first and rows[count - 1] == last and count == last + 1 - first
    return same_columns and len(rows) == layout.stop[panel] - layout.start[panel]


@subroutine
def _gather(panels: Panels, rows: np.ndarray, count: int, buffers: FactorBuffers) -> None:
    """Copy W[rows, rows[:count]] into `buffers.right`."""
    out, end = buffers.right, count
    while end:
        start = _run_start(panels.layout, rows, end)
        _gather_run(panels, rows[start:], end - start, count, out[start * count + start :], buffers.columns)
        for i in range(start, end):
            for t in range(end, count):
                out[i * count + t] = out[t * count + i]
        end = start


@subroutine
def _product_below(panels: Panels, rows: np.ndarray, lower: np.ndarray, width: int, buffers: FactorBuffers) -> bool:
    """Set `buffers.left` to −W_RR L_RJ. The panels that are ready first, the highest, are taken first."""
    layout, product, end = panels.layout, buffers.left, len(rows)
    for k in range(len(rows) * width):
        product[k] = 0
    while end:
        start = _run_start(layout, rows, end)
        while start and end - _run_start(layout, rows, start) <= WIDEST:
            start = _run_start(layout, rows, start)
        lowest = layout.panel_of[rows[start]]
        if not wait_for(panels.done, lowest):
            return False
        count, rest = end - start, len(rows) - end
        w, own = panels.values[layout.offset[lowest] :], product[start * width :]
        if not _is_panel(layout, rows[start:], count):
            _gather(panels, rows[start:], count, buffers)
            w = buffers.right
        multiply(panels.blas, (PLAIN, PLAIN), (count + rest, count, width), (-1.0, 1.0), w, lower[start * width :], own)
        if rest:
            shape, below = (count, rest, width), w[count * count :]
            multiply(panels.blas, (TRANSPOSED, PLAIN), shape, (-1.0, 1.0), below, lower[end * width :], own)
        end = start
    return True


@kernel
def invert_panels(panels: Panels, start: int, stop: int, buffers: FactorBuffers) -> None:
    """Overwrite these panels of L with those of W, whose diagonal blocks are full and symmetric."""
    layout, blas, product, corner = panels.layout, panels.blas, buffers.left, buffers.right
    for panel in range(stop - 1, start - 1, -1):
        width = layout.first[panel + 1] - layout.first[panel]
        rows = layout.rows[layout.start[panel] + width : layout.stop[panel]]
        root = panels.values[layout.offset[panel] :]
        lower = root[width * width :]
        if not _product_below(panels, rows, lower, width, buffers):
            return
        for i in range(width):
            for t in range(width):
                corner[i * width + t] = i == t
        if len(rows):
            multiply(blas, (TRANSPOSED, PLAIN), (width, len(rows), width), (-1.0, 1.0), lower, product, corner)
            times_lower(blas, PLAIN, root, width, product, len(rows))
        times_lower(blas, PLAIN, root, width, corner, width)
        lower_times(blas, TRANSPOSED, root, width, corner, width)
        for k in range(len(rows) * width):
            lower[k] = product[k]
        for i in range(width):
            for t in range(i + 1):
                root[i * width + t] = root[t * width + i] = corner[i * width + t]
        publish(panels.done, panel)
