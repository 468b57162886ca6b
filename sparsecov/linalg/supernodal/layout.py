"""Where the entries of L are kept: each supernode as panels of at most WIDEST columns."""

from typing import NamedTuple

import numpy as np

from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.linalg.supernodal.tree import ROOT, Tree, subtree_sums
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.simd import signed

WIDEST = 192
# The multiplications of a task: enough to hide Python, and few enough to share out and to stop soon.
_TASK_WORK = 1e8
MISSING = -1


class Layout(NamedTuple):
    """Panel k has the columns from `first[k]` to `first[k + 1]`, by position, and the rows `rows[start[k] : stop[k]]`.

    Those rise, and begin with its own columns. Its entries lie row by row from `offset[k]`. `parent[k]` is the panel
    of its first row below them, and `panel_of` gives that of each position.
    """

    first: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    offset: np.ndarray
    parent: np.ndarray
    panel_of: np.ndarray
    rows: np.ndarray

    @property
    def panels(self) -> int:
        return len(self.parent)

    @property
    def tallest(self) -> int:
        return int((self.stop - self.start).max())

    def slots(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where the entries at these positions, or their mirror images, are kept; MISSING outside the pattern."""
        slots = np.empty(len(rows), np.int64)
        _find_slots(self, np.ascontiguousarray(rows, INDEX), np.ascontiguousarray(columns, INDEX), slots)
        return slots


def stored_entries(tree: Tree) -> int:
    """With the upper triangles of the panels' diagonal blocks."""
    return int(tree.entries + tree.width @ np.minimum(tree.width, WIDEST) / 2)


def lay_out(graph: Sparse, tree: Tree) -> Layout:
    """`tree` is that of the pattern `graph`."""
    size, count = graph.size, len(tree.width)
    position = np.empty(size, INDEX)
    position[tree.order] = np.arange(size)
    bounds = np.r_[0, np.cumsum(tree.width + tree.height)]
    rows = np.empty(bounds[-1], INDEX)
    _list_rows(graph, tree, position, np.repeat(np.arange(count), tree.width), bounds[:-1].copy(), rows)

    pieces = -(-tree.width // WIDEST)
    supernode = np.repeat(np.arange(count), pieces)
    piece = np.arange(len(supernode)) - (np.cumsum(pieces) - pieces)[supernode]
    skipped = piece * tree.width[supernode] // pieces[supernode]
    first = np.r_[(np.cumsum(tree.width) - tree.width)[supernode] + skipped, size]
    start, stop, width = bounds[supernode] + skipped, bounds[supernode + 1], np.diff(first)
    panel_of = np.repeat(np.arange(len(width), dtype=INDEX), width)
    below = rows[np.minimum(start + width, stop - 1)]
    parent = np.where(start + width < stop, panel_of[below].astype(np.int64), ROOT)
    return Layout(first, start, stop, np.r_[0, np.cumsum((stop - start) * width)], parent, panel_of, rows)


def tasks(layout: Layout) -> list[tuple[int, int]]:
    """Ranges of panels, each after those under it: first runs of small subtrees, then single panels of the top."""
    width, height = np.diff(layout.first), (layout.stop - layout.start).astype(float)
    own = width * height * height / 2
    is_top = subtree_sums(layout.parent, own) > _TASK_WORK
    ends_subtree = is_top | (layout.parent == ROOT) | is_top[layout.parent]
    ends = np.flatnonzero(ends_subtree)
    batch = np.cumsum(own)[ends] // _TASK_WORK
    closes = is_top[ends] | np.r_[is_top[ends[1:]] | (batch[1:] != batch[:-1]), True]
    bounds = np.r_[0, ends[closes] + 1]
    order = np.argsort(is_top[bounds[:-1]], kind="stable")
    return list(zip(bounds[order].tolist(), bounds[order + 1].tolist(), strict=True))


@subroutine
def search(rows: np.ndarray, low: int, high: int, row: int) -> int:
    """The first place from `low` on, and before `high`, with `row` or a later one; else `high`."""
    while low < high:
        middle = (low + high) >> 1
        if rows[middle] < row:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _list_rows(
    graph: Sparse, tree: Tree, position: np.ndarray, supernode: np.ndarray, end: np.ndarray, rows: np.ndarray
) -> None:
    """Row i is in every supernode on the way up from one of its entries. `end` is where each list goes on."""
    for i in range(len(position)):
        own = supernode[i]
        rows[end[own]] = i
        end[own] += 1
        for k in range(graph.indptr[tree.order[i]], graph.indptr[tree.order[i] + 1]):
            node = supernode[position[graph.indices[k]]]
            while node < own and rows[end[node] - 1] != i:
                rows[end[node]] = i
                end[node] += 1
                node = tree.parent[node]


@kernel
def _find_slots(layout: Layout, rows: np.ndarray, columns: np.ndarray, slots: np.ndarray) -> None:
    for k in range(len(slots)):
        row, column = max(rows[k], columns[k]), min(rows[k], columns[k])
        panel = layout.panel_of[column]
        first, start, stop = layout.first[panel], layout.start[panel], layout.stop[panel]
        at = search(layout.rows, start, stop, signed(row))
        slots[k] = MISSING
        if at < stop and layout.rows[at] == row:
            slots[k] = layout.offset[panel] + (at - start) * (layout.first[panel + 1] - first) + (column - first)
