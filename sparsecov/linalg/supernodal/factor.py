"""The factor of any matrix on one pattern."""

import numpy as np

from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.linalg.supernodal import cholesky, inverse, layout, pipeline, solves
from sparsecov.linalg.supernodal.cholesky import Panels
from sparsecov.linalg.supernodal.routines import routines
from sparsecov.linalg.supernodal.tree import Tree
from sparsecov.runtime.context import Runtime

# For each variable: its places in the layout and in the order.
_BYTES_PER_VARIABLE = 32
_COLUMNS_AT_ONCE = 16


def size_in_bytes(tree: Tree, dtype: type, workers: int) -> int:
    tallest, size = int((tree.width + tree.height).max()), len(tree.order)
    buffers = workers * (2 * (tallest + 2 * layout.WIDEST) * layout.WIDEST)
    indices = 2 * 4 * int(tree.height.sum()) + (_BYTES_PER_VARIABLE + 4 * workers) * size
    return np.dtype(dtype).itemsize * (layout.stored_entries(tree) + buffers) + indices


class Factor:
    """`values` holds L after `factorise`, and W after `invert`. `position` is the inverse of `order`."""

    def __init__(self, graph: Sparse, tree: Tree, dtype: type, runtime: Runtime) -> None:
        workers = runtime.threads.workers
        runtime.budget.require(size_in_bytes(tree, dtype, workers), "a sparse factor", "use --method bcd-ic")
        self.dtype, self._runtime = dtype, runtime
        self.order = tree.order.astype(INDEX)
        self.position = np.empty_like(self.order)
        self.position[self.order] = np.arange(graph.size)
        self.layout = layout.lay_out(graph, tree)
        self.values: np.ndarray = np.empty(self.layout.offset[-1], dtype)
        self._sources = cholesky.sources(self.layout)
        self._tasks = layout.tasks(self.layout)
        self._buffers = [cholesky.allocate(self.layout, dtype) for _ in range(workers)]
        self._diagonal = self.slots(self.order, self.order)

    def slots(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where in `values` these pairs of variables are kept, or `layout.MISSING`."""
        return self.layout.slots(self.position[rows], self.position[columns])

    def panels(self) -> Panels:
        return Panels(self.layout, self.values, routines(self.dtype), pipeline.flags(self.layout.panels))

    def factorise(self, slots: np.ndarray, entries: np.ndarray) -> float:
        """log det of the matrix with `entries` at `slots`. Raises `Indefinite` unless that is positive definite."""
        pieces = np.array_split(self.values, 1 + len(self.values) // 2**22)
        self._runtime.threads.each(lambda _, piece: piece.fill(0), pieces)
        self.values[slots] = entries
        panels = self.panels()

        def task(lane: int, start: int, stop: int) -> None:
            cholesky.factorise_panels(panels, self._sources, start, stop, self._buffers[lane])

        definite = pipeline.run(task, self._tasks, panels.done, self._runtime)
        inverse_pivots = self.values[self._diagonal].astype(float)
        if not (definite and (inverse_pivots > 0).all() and np.isfinite(inverse_pivots).all()):
            raise Indefinite
        return -2 * float(np.log(inverse_pivots).sum())

    def solve(self, b: np.ndarray) -> np.ndarray:
        """A⁻¹ b, for a few columns, before `invert`."""
        panels, everything = self.panels(), np.arange(self.layout.panels)

        def part(_: int, columns: np.ndarray) -> np.ndarray:
            x: np.ndarray = np.ascontiguousarray(columns[self.order], self.dtype)
            scratch: np.ndarray = np.empty(solves.STRIPE * x.shape[1], self.dtype)
            solves.forward(panels, everything, len(x), x, scratch)
            solves.backward(panels, everything, x, scratch)
            return x[self.position]

        parts = np.array_split(b, -(-b.shape[1] // _COLUMNS_AT_ONCE), axis=1)
        return np.hstack(self._runtime.threads.each(part, parts))

    def invert(self, start: int = 0, stop: int | None = None) -> None:
        """Replace these panels of L by those of W. The ones after them must be inverted already."""
        panels, stop = self.panels(), self.layout.panels if stop is None else stop
        panels.done[stop:-1] = 1
        ranges = [
            (max(low, start), min(high, stop)) for low, high in reversed(self._tasks) if low < stop and high > start
        ]

        def task(lane: int, start: int, stop: int) -> None:
            inverse.invert_panels(panels, start, stop, self._buffers[lane])

        pipeline.run(task, ranges, panels.done, self._runtime)
