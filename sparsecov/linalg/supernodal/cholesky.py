"""A = L Lᵀ, left-looking: each panel subtracts the products of the panels under it, and is then factorised.

A panel's diagonal block is left as its inverse, so that every later use of it is a product.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.linalg.sparse import INDEX
from sparsecov.linalg.supernodal.layout import WIDEST, Layout, search
from sparsecov.linalg.supernodal.pipeline import publish, wait_for
from sparsecov.linalg.supernodal.routines import PLAIN, TRANSPOSED, Routines, inverse_root, multiply, times_lower
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.simd import signed

# The rows of a product that are formed at once, so that it is still in the cache when it is subtracted.
_STRIPE = 384


class Panels(NamedTuple):
    """What the threads share: the entries, and the `pipeline` flags."""

    layout: Layout
    values: np.ndarray
    blas: Routines
    done: np.ndarray


class Sources(NamedTuple):
    """The panels that have rows among the columns of panel k are `panels[bounds[k] : bounds[k + 1]]`, rising."""

    bounds: np.ndarray
    panels: np.ndarray


class FactorBuffers(NamedTuple):
    """A thread's own. `place` is indexed by position; `left` and `right` hold a panel each."""

    place: np.ndarray
    columns: np.ndarray
    left: np.ndarray
    right: np.ndarray


def allocate(layout: Layout, dtype: type) -> FactorBuffers:
    room = (layout.tallest + _STRIPE) * WIDEST
    place, columns = np.empty(len(layout.panel_of), INDEX), np.empty(WIDEST, INDEX)
    return FactorBuffers(place, columns, np.empty(room, dtype), np.empty(room, dtype))


def sources(layout: Layout) -> Sources:
    counts = np.zeros(layout.panels + 1, np.int64)
    _list_sources(layout, counts[1:], np.empty(0, INDEX))
    found = Sources(np.cumsum(counts), np.empty(counts.sum(), INDEX))
    _list_sources(layout, found.bounds[:-1].copy(), found.panels)
    return found


@kernel
def _list_sources(layout: Layout, end: np.ndarray, panels: np.ndarray) -> None:
    """Advance `end[k]` for each source of panel k, and write it there unless `panels` is empty."""
    for source in range(len(layout.parent)):
        at = layout.start[source] + layout.first[source + 1] - layout.first[source]
        while at < layout.stop[source]:
            target = layout.panel_of[layout.rows[at]]
            if len(panels):
                panels[end[target]] = source
            end[target] += 1
            at = search(layout.rows, at, layout.stop[source], layout.first[target + 1])


@subroutine
def _subtract(
    product: np.ndarray, rows: np.ndarray, columns: np.ndarray, place: np.ndarray, target: np.ndarray
) -> None:
    """From the panel `target`, whose row for each position starts at `place`, and whose `columns` count from 0."""
    count, low = len(columns), signed(columns[0])
    consecutive = columns[count - 1] - low == count - 1
    for i in range(len(rows)):
        source, row = product[i * count :], target[place[rows[i]] :]
        if consecutive:
            part = row[low:]
            for t in range(count):
                part[t] -= source[t]
        else:
            for t in range(count):
                row[columns[t]] -= source[t]


@subroutine
def _update(panels: Panels, source: int, panel: int, buffers: FactorBuffers) -> None:
    layout, forms = panels.layout, (PLAIN, TRANSPOSED)
    first, width = layout.first[panel], layout.first[panel + 1] - layout.first[panel]
    depth, stop = layout.first[source + 1] - layout.first[source], layout.stop[source]
    top = search(layout.rows, layout.start[source], stop, first)
    count = search(layout.rows, top, stop, first + width) - top
    block = panels.values[layout.offset[source] + (top - layout.start[source]) * depth :]
    target = panels.values[layout.offset[panel] :]
    direct = count == width and stop - top == layout.stop[panel] - layout.start[panel]
    step = stop - top if direct else _STRIPE
    columns = buffers.columns[:count]
    for t in range(count):
        columns[t] = layout.rows[top + t] - first
    for at in range(top, stop, step):
        height = min(step, stop - at)
        scales, out = ((-1.0, 1.0), target) if direct else ((1.0, 0.0), buffers.left)
        multiply(panels.blas, forms, (height, depth, count), scales, block[(at - top) * depth :], block, out)
        if not direct:
            _subtract(buffers.left, layout.rows[at : at + height], columns, buffers.place, target)


@kernel
def factorise_panels(panels: Panels, sources: Sources, start: int, stop: int, buffers: FactorBuffers) -> None:
    """Overwrite these panels of A with those of L. Calls the work off if A is not definite."""
    layout = panels.layout
    for panel in range(start, stop):
        width, rows = (
            layout.first[panel + 1] - layout.first[panel],
            layout.rows[layout.start[panel] : layout.stop[panel]],
        )
        for i in range(len(rows)):
            buffers.place[rows[i]] = i * width
        for source in sources.panels[sources.bounds[panel] : sources.bounds[panel + 1]]:
            if not wait_for(panels.done, source):
                return
            _update(panels, signed(source), panel, buffers)
        corner = panels.values[layout.offset[panel] :]
        if not inverse_root(panels.blas, corner, width):
            publish(panels.done, len(panels.done) - 1)
            return
        if len(rows) > width:
            times_lower(panels.blas, TRANSPOSED, corner, width, corner[width * width :], len(rows) - width)
        publish(panels.done, panel)
