"""From a panel of columns of W, the free pairs: those with Aij ≠ 0 or |Gij| > Λij, where G = S − W."""

from typing import NamedTuple

import numpy as np

from sparsecov.linalg.factor import Columns
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.problem.covariance import entry
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.simd import LANES, exceeding, load, maximum
from sparsecov.screening.component import Component, soft_threshold, weight_of

# The columns of `Free.figures`: Aij, Sij, Gij, Λij and the minimum-norm subgradient gij.
VALUE, COVARIANCE, GRADIENT, WEIGHT, SUBGRADIENT = range(5)
BYTES_PER_PAIR = 48
SCRATCH_BYTES_PER_VARIABLE = 36


class Free(NamedTuple):
    """A list of pairs, column by column. `ends` holds each one's row and column."""

    ends: np.ndarray
    figures: np.ndarray

    def head(self, count: int) -> "Free":
        return Free(self.ends[:count].copy(), self.figures[:count].copy())


class Scope(NamedTuple):
    """Which pairs to look at: (i, j) only if rank[i] ≥ rank[j], and a zero one only if it is a candidate, unless
    `every_pair`. A zero pair that comes within `margin` of violating counts as free."""

    rank: np.ndarray
    every_pair: bool
    margin: float


class Scratch(NamedTuple):
    """`held` is a column of A, and `listed[i]` is 1 while i is among `todo`. Both are all 0 between columns."""

    held: np.ndarray
    listed: np.ndarray
    todo: np.ndarray
    covariance: np.ndarray
    suspects: np.ndarray
    lanes: np.ndarray


def allocate(capacity: int) -> Free:
    return Free(np.empty((capacity, 2), INDEX), np.empty((capacity, 5)))


def allocate_scratch(size: int) -> Scratch:
    lists = np.empty(size + 1, INDEX), np.empty(size + 1), np.empty((size, 2), INDEX)
    return Scratch(np.zeros(size), np.zeros(size, np.uint8), *lists, np.zeros(2 * WIDTH))


def concatenate(parts: list[Free]) -> Free:
    return parts[0] if len(parts) == 1 else Free(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


@subroutine
def _suspect_rows(component: Component, panel: Columns, margin: float, scratch: Scratch) -> int:
    """List the rows, each with a bit for each column, where |Wij| is large enough for a non-candidate to violate."""
    x, slot, rows, columns = panel
    lanes, count = scratch.lanes, 0
    for c in range(WIDTH):
        j = columns[min(c, len(columns) - 1)]
        lanes[c], lanes[WIDTH + c] = component.unit[j], component.lam - component.floor[j]
    for i in rows:
        mask, room = 0, component.lam - component.floor[i]
        for c in range(0, WIDTH, LANES):
            limit = maximum(load(lanes, WIDTH + c), room) * load(lanes, c) * component.unit[i]
            mask |= exceeding(abs(load(x, slot[i] * WIDTH + c)), limit - margin) << c
        if mask:
            scratch.suspects[count, 0], scratch.suspects[count, 1] = i, mask
            count += 1
    return count


@subroutine
def _set_figures(figures: np.ndarray, value: float, covariance: float, gradient: float, weight: float) -> None:
    figures[VALUE], figures[COVARIANCE] = value, covariance
    figures[GRADIENT], figures[WEIGHT] = gradient, weight
    figures[SUBGRADIENT] = gradient + np.copysign(weight, value) if value != 0 else soft_threshold(gradient, weight)


@subroutine
def _list(scratch: Scratch, count: int, i: int, covariance: float, wanted: bool) -> int:
    scratch.todo[count], scratch.covariance[count] = i, covariance
    new = wanted & (scratch.listed[i] == 0)
    scratch.listed[i] |= new
    return count + new


@subroutine
def scan_panel(component: Component, a: Sparse, panel: Columns, scope: Scope, scratch: Scratch, free: Free) -> int:
    """Write the free pairs of the panel to `free`, and return their number, which may be past its capacity.

    W is 0 or out of scope for every variable that is not among the panel's rows.
    """
    x, slot, _, columns = panel
    rank, floor, candidates, exceptions = scope.rank, component.floor, component.candidates, component.exceptions
    unlisted = scope.every_pair and component.lam < np.inf
    suspects = _suspect_rows(component, panel, scope.margin, scratch) if unlisted else 0
    end = 0
    for c in range(len(columns)):
        j = columns[c]
        count = _list(scratch, 0, j, 1.0, True)
        for k in range(candidates.indptr[j], candidates.indptr[j + 1]):
            i = candidates.indices[k]
            count = _list(scratch, count, i, candidates.data[k], rank[i] >= rank[j])
        for k in range(a.indptr[j], a.indptr[j + 1]):
            i = a.indices[k]
            if rank[i] >= rank[j]:
                scratch.held[i] = a.data[k]
                count = _list(scratch, count, i, np.nan, True)
        if scope.every_pair:
            for k in range(exceptions.indptr[j], exceptions.indptr[j + 1]):
                i = exceptions.indices[k]
                count = _list(scratch, count, i, np.nan, rank[i] >= rank[j] and exceptions.data[k] < np.inf)
        for k in range(suspects):
            i = scratch.suspects[k, 0]
            if scratch.suspects[k, 1] >> c & 1:
                count = _list(scratch, count, i, np.nan, rank[i] >= rank[j])
        if unlisted and floor[j] > component.lam:  # Candidates were dropped, so a pair may violate even at Wij = 0.
            for other in range(len(floor)):
                count = _list(scratch, count, other, np.nan, floor[other] > component.lam and rank[other] >= rank[j])

        for k in range(count):
            i, covariance = scratch.todo[k], scratch.covariance[k]
            value, scratch.held[i], scratch.listed[i] = scratch.held[i], 0.0, 0
            if np.isnan(covariance):
                covariance = entry(component.entries, i, j)
            weight = weight_of(component, i, j) if i != j else 0.0
            gradient = covariance - x[slot[i] * WIDTH + c]
            if value != 0 or abs(gradient) > weight - scope.margin:
                if end < len(free.ends):
                    free.ends[end, 0], free.ends[end, 1] = i, j
                    _set_figures(free.figures[end], value, covariance, gradient, weight)
                end += 1
    return end


@kernel
def describe(component: Component, ends: np.ndarray, values: np.ndarray, w: np.ndarray, free: Free) -> int:
    """Fill `free` with these pairs, whose entries of A and W are given. Returns their number."""
    for k in range(len(w)):
        i, j = ends[k, 0], ends[k, 1]
        covariance, weight = (1.0, 0.0) if i == j else (entry(component.entries, i, j), weight_of(component, i, j))
        free.ends[k, 0], free.ends[k, 1] = i, j
        _set_figures(free.figures[k], values[k], covariance, covariance - w[k], weight)
    return len(w)
