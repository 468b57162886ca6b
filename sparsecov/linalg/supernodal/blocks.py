"""All of W, block by block and never stored.

The top of the tree is made one dense supernode and inverted. Its columns of W give, by back substitution, the rows
under it. Those are kept, for as many of the lower variables at a time as there is room for, since they are also the
top of the lower variables' own columns.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsecov.linalg.supernodal import solves
from sparsecov.linalg.supernodal.factor import Factor
from sparsecov.linalg.supernodal.layout import WIDEST
from sparsecov.linalg.supernodal.tree import ROOT, Tree, merged, subtree_sums
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Progress

# What it costs, in multiplications by BLAS, to fetch one entry of a row by index.
_GATHER_COST = 8
# More room than this for the kept rows saves little.
_MOST_KEPT_BYTES = 96 * 1024**2


class InverseBlock(NamedTuple):
    """`w` holds the entries of W from the positions (top, left) on, and may be overwritten.

    Each pair of variables is in one block, except that a block with top = left has its first pairs in both triangles.
    """

    w: np.ndarray
    top: int
    left: int


def with_dense_top(tree: Tree, most_entries: float) -> tuple[Tree, float]:
    """The tree whose last supernode makes `each_block` quickest, and the multiplications of that with its factor."""
    size = len(tree.order)
    under = subtree_sums(tree.parent, tree.width)
    in_last_tree = np.cumsum(tree.width) > size - under[-1]
    ranked = np.argsort(-under * in_last_tree, kind="stable")[: in_last_tree.sum()]

    def left_below(values: np.ndarray) -> np.ndarray:
        return values.sum() - np.cumsum(values[ranked])

    entries = tree.width * (tree.height + tree.width / 2)
    per_column = entries + _GATHER_COST * tree.height
    top = np.cumsum(tree.width[ranked]).astype(float)
    solving = left_below(per_column) * (size + top) / 2 + left_below(per_column * under)
    work = top**3 / 2 + left_below(tree.work) + solving
    fits = top * top / 2 + left_below(entries) <= most_entries
    best = int(np.argmin(np.where(fits, work, np.inf)))
    joins = np.zeros(len(under), bool)
    joins[ranked[1 : best + 1]] = True
    return merged(tree, joins), float(work[best])


def scratch_bytes(tree: Tree, dtype: type, workers: int) -> int:
    """The least that `each_block` needs."""
    rows = workers * (len(tree.order) + solves.STRIPE) + 2 * int(tree.width[-1])
    return rows * WIDEST * np.dtype(dtype).itemsize


def each_block(factor: Factor, top: int, visit: Callable[[int, InverseBlock], None], runtime: Runtime) -> None:
    """Call `visit(lane, block)` on all of W, where the last supernode has `top` columns. This uses the factor up."""
    _Blocks(factor, top, visit, runtime).visit_all()


class _Blocks:
    """The lower variables are those before position `_limit`, and fill the first `_lower` panels."""

    def __init__(self, factor: Factor, top: int, visit: Callable[[int, InverseBlock], None], runtime: Runtime) -> None:
        self._factor, self._layout, self._visit, self._runtime = factor, factor.layout, visit, runtime
        self._size, self._panels = len(factor.order), factor.panels()
        self._limit = self._size - top
        self._lower = int(self._layout.panel_of[self._limit])

    def visit_all(self) -> None:
        runtime, dtype, top = self._runtime, self._factor.dtype, self._size - self._limit
        top_panels = range(self._lower, self._layout.panels)
        self._factor.invert(self._lower)
        runtime.threads.each(self._visit_top, top_panels)
        if not self._limit:
            return
        lanes, itemsize = range(runtime.threads.workers), np.dtype(dtype).itemsize
        self._x: list[np.ndarray] = [np.full(self._size * WIDEST, 0, dtype) for _ in lanes]
        self._scratch: list[np.ndarray] = [np.empty(solves.STRIPE * WIDEST, dtype) for _ in lanes]
        room = min(runtime.budget.available() // 2, _MOST_KEPT_BYTES) // (top * itemsize * WIDEST)
        step = WIDEST * max(1, room)
        kept: np.ndarray = np.empty((min(step, self._limit), top), dtype)
        for start in range(0, self._limit, step):
            self._visit_lower(start, min(start + step, self._limit), kept)
        runtime.emit(Progress("surveying", self._size, self._size))

    def _visit_lower(self, start: int, stop: int, kept: np.ndarray) -> None:
        """The columns from `start` to `stop`: their rows in the top, and then those between."""
        needed, first = self._path(start, stop), self._layout.first
        # A panel is solved whole, so its rows before `start` must not hold what an earlier visit left there.
        solved = slice(first[needed[0]], self._limit)

        def under_top(lane: int, panel: int) -> None:
            x = self._columns(lane, first[panel + 1] - first[panel])
            x[solved] = 0
            self._copy_top(panel, x)
            solves.backward(self._panels, needed, x, self._scratch[lane])
            kept[: stop - start, first[panel] - self._limit : first[panel + 1] - self._limit] = x[start:stop]
            self._visit(lane, InverseBlock(x[start:stop], start, int(first[panel])))

        def among_lower(lane: int, left: int) -> None:
            right = min(left + WIDEST, stop)
            x, panel = self._columns(lane, right - left), int(self._layout.panel_of[left])
            x[first[panel] : self._limit] = 0
            np.fill_diagonal(x[left:right], 1)
            x[self._limit :] = kept[left - start : right - start].T
            solves.forward(self._panels, self._path(left, right), self._limit, x, self._scratch[lane])
            solves.backward(self._panels, np.arange(panel, self._lower), x, self._scratch[lane])
            self._visit(lane, InverseBlock(x[left : self._limit], left, left))
            if lane == 0:
                self._runtime.emit(Progress("surveying", left, self._size))

        self._runtime.threads.each(under_top, range(self._lower, self._layout.panels))
        self._runtime.threads.each(among_lower, range(start, stop, WIDEST))

    def _columns(self, lane: int, count: int) -> np.ndarray:
        self._runtime.control.check()
        return self._x[lane][: self._size * count].reshape(self._size, count)

    def _path(self, start: int, stop: int) -> np.ndarray:
        """The lower panels that hold these positions, or lie above one that does."""
        layout = self._layout
        low, high = int(layout.panel_of[start]), int(layout.panel_of[stop - 1]) + 1
        above: set[int] = set()
        for panel in np.unique(layout.parent[low:high]).tolist():
            while panel != ROOT and high <= panel < self._lower and panel not in above:
                above.add(panel)
                panel = int(layout.parent[panel])
        return np.r_[np.arange(low, high), sorted(above)].astype(np.int64)

    def _top_panel(self, panel: int) -> np.ndarray:
        layout = self._layout
        values = self._factor.values[layout.offset[panel] : layout.offset[panel + 1]]
        return values.reshape(self._size - layout.first[panel], -1)

    def _visit_top(self, lane: int, panel: int) -> None:
        self._runtime.control.check()
        left = int(self._layout.first[panel])
        self._visit(lane, InverseBlock(self._top_panel(panel).copy(), left, left))

    def _copy_top(self, panel: int, x: np.ndarray) -> None:
        first = self._layout.first
        x[first[panel] :] = self._top_panel(panel)
        for earlier in range(self._lower, panel):
            rows = slice(first[panel] - first[earlier], first[panel + 1] - first[earlier])
            x[first[earlier] : first[earlier + 1]] = self._top_panel(earlier)[rows].T
