"""A = L D Lᵀ for a component that is not too large, and from it log det A and every column of W.

Variables of low degree are eliminated one by one, least degree first, with the graph held as bits. What is left
is a core that has filled in, and is treated as dense. On gene data the core is a third of the variables, so the
whole inverse costs a small part of a dense one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from sparsecov.linalg import dense
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import INDEX, Sparse, require_storable
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.simd import LANES, aligned_zeros, bit_count, exceeding, like, load, lowest_bit, signed, store

Result = TypeVar("Result")

# A variable is left to the core if it is adjacent to more than this share of those that remain.
_CORE_DENSITY = 1 / 12
_GONE = np.iinfo(np.int32).max


class Elimination(NamedTuple):
    """The order of elimination, its inverse, and the pattern of the sparse columns of L as rows of `lower`."""

    order: np.ndarray
    position: np.ndarray
    lower: Sparse

    @property
    def core(self) -> int:
        return len(self.order) - self.lower.size

    def inverse_bytes(self, workers: int) -> int:
        arrays = 8 * len(self.order) * (self.core + 2 * WIDTH * workers) + 8 * self.lower.nnz
        return arrays + dense.scratch_bytes(self.core)


class Columns(NamedTuple):
    """W[i, columns[c]] = x[slot[i]·WIDTH + c] for the variables i in `rows`."""

    x: np.ndarray
    slot: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


def plan_bytes(size: int) -> int:
    return size * (size // 8 + 64)


def plan(a: Sparse) -> Elimination:
    p = a.size
    bits, degree = np.zeros((p, -(-p // 64)), np.int64), np.empty(p, np.int32)
    order, indptr = np.empty(p, INDEX), np.zeros(p + 1, INDEX)
    eliminated = _order_by_degree(a, bits, degree, order, indptr)
    order[eliminated:] = np.flatnonzero(degree != _GONE)
    position = np.empty(p, INDEX)
    position[order] = np.arange(p)
    nnz = int(np.diff(indptr[: eliminated + 1]).sum(dtype=np.int64))  # The last of `indptr` may have wrapped around.
    require_storable(nnz)
    lower = Sparse(indptr[: eliminated + 1], np.empty(nnz, INDEX), np.empty(nnz))
    _fill_pattern(bits, order, position, np.zeros(bits.shape[1], np.int64), lower)
    return Elimination(order, position, lower)


@dataclass
class CoreFactor:
    """`core` holds a Cholesky factor in its lower triangle, until the inverse takes its place."""

    plan: Elimination
    pivots: np.ndarray
    core: np.ndarray
    log_det: float

    @property
    def rank(self) -> np.ndarray:
        """`each_panel` yields Wij, in column j, for every pair with rank[i] ≥ rank[j]."""
        return ((self.plan.position + np.int64(len(self.core))) % len(self.plan.order)).astype(INDEX)

    def each_panel(self, task: Callable[[int, Columns], Result], runtime: Runtime) -> list[Result]:
        """Call `task(lane, columns)` on every panel of W. This uses the factor up."""
        (order, position, lower), c = self.plan, len(self.core)
        p, s = len(order), lower.size
        dense.invert(self.core, runtime)
        between = np.empty((c, s))
        panels = [aligned_zeros((p * WIDTH,), float) for _ in range(runtime.threads.workers)]

        def solve(lane: int, start: int) -> Result:
            runtime.control.check()
            _inverse_panel(lower, self.pivots, self.core, between, start, panels[lane])
            columns = order[start : min(start + WIDTH, s if start < s else p)]
            return task(lane, Columns(panels[lane], position, order[start:s] if start < s else order, columns))

        return runtime.threads.each(solve, range(s, p, WIDTH)) + runtime.threads.each(solve, range(0, s, WIDTH))

    def fill_inverse(self, w: np.ndarray, runtime: Runtime) -> None:
        """Write W into the top left corner of `w`. This uses the factor up."""
        rank = self.rank
        self.each_panel(lambda _, columns: scatter(columns, rank, w), runtime)


def factorise(a: Sparse, runtime: Runtime, order: Elimination | None = None) -> CoreFactor:
    """Raises `Indefinite` unless A is positive definite."""
    order = order or plan(a)
    runtime.budget.require(order.inverse_bytes(runtime.threads.workers), "a dense factor", "use --method bcd-ic")
    pivots, core = np.zeros(order.lower.size), np.zeros((order.core, order.core))
    if not _eliminate(a, order, np.zeros(a.size), pivots, core):
        raise Indefinite
    dense.cholesky(core, runtime)
    return CoreFactor(order, pivots, core, float(np.log(pivots).sum() + 2 * np.log(core.diagonal()).sum()))


@kernel
def _order_by_degree(a: Sparse, bits: np.ndarray, degree: np.ndarray, order: np.ndarray, indptr: np.ndarray) -> int:
    """Returns how many variables were eliminated. Each one's row of `bits` is left as its column of L."""
    p = len(degree)
    for i in range(p):
        degree[i] = 0
        for k in range(a.indptr[i], a.indptr[i + 1]):
            if a.indices[k] != i:
                bits[i, a.indices[k] >> 6] |= np.int64(1) << np.int64(a.indices[k] & 63)
                degree[i] += 1
    least, v = 0, 0
    for step in range(p - 1):
        # Go on through the variables of the same degree, and look for the least only after a whole round.
        while v < p and degree[v] > least:
            v += 1
        if v == p:
            lowest = degree[0]
            for i in range(p):
                lowest = min(lowest, degree[i])
            least, v = lowest + lowest // 8, 0
            while degree[v] > least:
                v += 1
        if least > _CORE_DENSITY * (p - step):
            return step
        order[step], indptr[step + 1], degree[v] = v, indptr[step] + degree[v], _GONE
        for word in range(bits.shape[1]):
            mask = bits[v, word]
            while mask:
                u, count = 64 * word + lowest_bit(mask), 0
                mask &= mask - 1
                mine, theirs = bits[u], bits[v]
                for k in range(len(mine)):
                    mine[k] |= theirs[k]
                    count += bit_count(mine[k])
                mine[u >> 6] &= ~(1 << (u & 63))
                mine[v >> 6] &= ~(1 << (v & 63))
                degree[u] = count - 2
    return p - 1


@kernel
def _fill_pattern(bits: np.ndarray, order: np.ndarray, position: np.ndarray, moved: np.ndarray, lower: Sparse) -> None:
    """Each column's rows, by rising position. `moved` is all 0 before and after."""
    end = 0
    for step in range(len(lower.indptr) - 1):
        for word in range(len(moved)):
            mask = bits[order[step], word]
            while mask:
                at = np.int64(position[64 * word + lowest_bit(mask)])
                moved[at >> 6] |= 1 << (at & 63)
                mask &= mask - 1
        for word in range(len(moved)):
            while moved[word]:
                lower.indices[end], lower.data[end] = 64 * word + lowest_bit(moved[word]), 0.0
                moved[word] &= moved[word] - 1
                end += 1


@kernel
def _eliminate(a: Sparse, plan: Elimination, column: np.ndarray, pivots: np.ndarray, core: np.ndarray) -> bool:
    """Fill in the values of `plan.lower`, `pivots` and the Schur complement `core`. False if A is indefinite."""
    lower, s = plan.lower, len(pivots)
    for j in range(len(plan.order)):
        v = plan.order[j]
        for k in range(a.indptr[v], a.indptr[v + 1]):
            i = plan.position[a.indices[k]]
            if s <= i <= j:
                core[j - s, i - s] = a.data[k]
            column[i] = a.data[k]
        if j < s:
            pivots[j] = column[j]
            for k in range(lower.indptr[j], lower.indptr[j + 1]):
                lower.data[k] = column[lower.indices[k]]
        for k in range(a.indptr[v], a.indptr[v + 1]):
            column[plan.position[a.indices[k]]] = 0.0
    for j in range(s):
        if not pivots[j] > 0:
            return False
        rows, values = lower.indices[lower.indptr[j] : lower.indptr[j + 1]], lower.data[lower.indptr[j] :]
        in_core = 0
        for t in range(len(rows)):
            i, multiple = rows[t], values[t] / pivots[j]
            if i < s:
                in_core, k = t + 1, signed(lower.indptr[i])
                pivots[i] -= multiple * values[t]
                for later in range(t + 1, len(rows)):
                    while lower.indices[k] != rows[later]:
                        k += 1
                    lower.data[k] -= multiple * values[later]
            else:
                target = core[i - s]
                for earlier in range(in_core, t + 1):
                    target[INDEX(rows[earlier] - s)] -= multiple * values[earlier]
        for t in range(len(rows)):
            values[t] /= pivots[j]
    return True


@kernel
def _inverse_panel(
    lower: Sparse, pivots: np.ndarray, core: np.ndarray, between: np.ndarray, start: int, x: np.ndarray
) -> None:
    """The columns of W from position `start`, by position, into `x`. `core` is the lower triangle of W there.

    A panel of the core gives every row, and saves those outside the core in `between`. A panel outside it takes
    its core rows from there, and gives the rows from `start` on.
    """
    s, c = len(pivots), len(core)
    top = start if start < s else 0
    width = min(WIDTH, (s if start < s else s + c) - start)
    for at in range(top * WIDTH, len(x), LANES):
        store(x, at, 0)
    if start < s:
        for lane in range(width):
            x[(start + lane) * WIDTH + lane] = 1
        for j in range(start, s):
            y0, y1 = load(x, j * WIDTH), load(x, j * WIDTH + LANES)
            if exceeding(abs(y0) + abs(y1), 0):
                for k in range(lower.indptr[j], lower.indptr[j + 1]):
                    if lower.indices[k] >= s:
                        break
                    at = lower.indices[k] * WIDTH
                    store(x, at, load(x, at) - y0 * lower.data[k])
                    store(x, at + LANES, load(x, at + LANES) - y1 * lower.data[k])
    for i in range(c):
        for lane in range(width):
            j = start + lane
            x[(s + i) * WIDTH + lane] = between[i, j] if start < s else core[max(i, j - s), min(i, j - s)]
    for j in range(s - 1, top - 1, -1):
        y0, y1 = load(x, j * WIDTH) * (1 / pivots[j]), load(x, j * WIDTH + LANES) * (1 / pivots[j])
        for k in range(lower.indptr[j], lower.indptr[j + 1]):
            at, value = lower.indices[k] * WIDTH, like(x, lower.data[k])
            y0, y1 = y0 - value * load(x, at), y1 - value * load(x, at + LANES)
        store(x, j * WIDTH, y0)
        store(x, j * WIDTH + LANES, y1)
    if start >= s:
        for block in range(0, s, 64):
            for lane in range(width):
                for j in range(block, min(block + 64, s)):
                    between[start - s + lane, j] = x[j * WIDTH + lane]


@kernel
def scatter(panel: Columns, rank: np.ndarray, w: np.ndarray) -> None:
    """Write the panel, and its mirror image, into a dense W."""
    for i in panel.rows:
        for c in range(len(panel.columns)):
            j = panel.columns[c]
            if rank[i] >= rank[j]:
                w[i, j] = w[j, i] = panel.x[panel.slot[i] * WIDTH + c]
