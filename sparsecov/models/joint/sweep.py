"""Updating a window of consecutive columns of every W.

A column's new values go into its row, and are mirrored only once the window is done, which touches a cache line for
many columns at once. Threads take lanes of the window between which no pair is active. The entries between the lanes
are then settled as if the lanes had run in turn, so the result is that of a serial sweep.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.models.joint.column import ColumnProblem, solve_column
from sparsecov.models.joint.coupling import Coupling, PairProblem, solve_pair
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.simd import LANES, aligned_zeros, exceeding, largest, like, load, lowest_bit, maximum, store

_FEWEST_ADMITTED = 24
_BISECTIONS = 10
# The share that is taken of the over-relaxation at which W could first become singular.
_SAFE_STRETCH = 0.8


class GroupMatrices(NamedTuple):
    """`w` and `s` are groups × variables × a padded width. The weight of a pair is as in `JointPart`.

    Column j has `degree[j]` active `rows`, with `theta` as variables × rows × groups. `diagonal` is that of each A, and
    `stretch` and `change` are ω − 1 and the largest step of W in each column's last update.
    """

    w: np.ndarray
    s: np.ndarray
    unit: np.ndarray
    lam: float
    exceptions: Sparse
    degree: np.ndarray
    rows: np.ndarray
    theta: np.ndarray
    diagonal: np.ndarray
    stretch: np.ndarray
    change: np.ndarray


class Accuracy(NamedTuple):
    """Columns are solved to `tolerance` and over-relaxed by `omega`. A violator below `slack` waits a sweep."""

    tolerance: float
    slack: float
    omega: float


class LaneBuffers(NamedTuple):
    """`fresh` is the new row of each W. `limit` is the column's Λ, and infinite where a row may not be admitted."""

    fresh: np.ndarray
    limit: np.ndarray
    violators: np.ndarray
    violations: np.ndarray


class LaneWorkspace(NamedTuple):
    buffers: LaneBuffers
    column: ColumnProblem
    pair: PairProblem


class LaneTurn(NamedTuple):
    """The columns `lane[start:]`, which rise, are to be updated. `barred` are the window's others."""

    lane: np.ndarray
    barred: np.ndarray
    start: int


def allocate_lane(w: np.ndarray) -> LaneBuffers:
    groups, _, width = w.shape
    return LaneBuffers(
        aligned_zeros((groups, width), w.dtype), np.full(width, np.inf), np.zeros(width, INDEX), np.zeros(width)
    )


@subroutine
def _set_limits(dual: GroupMatrices, j: int, barred: np.ndarray, limit: np.ndarray) -> None:
    for i in range(len(dual.unit)):
        limit[i] = dual.lam * dual.unit[j] * dual.unit[i]
    for at in range(dual.exceptions.indptr[j], dual.exceptions.indptr[j + 1]):
        limit[dual.exceptions.indices[at]] = dual.exceptions.data[at]
    for i in barred:
        limit[i] = np.inf
    limit[j] = np.inf


@subroutine
def _gather(w: np.ndarray, rows: np.ndarray, first: int, j: int, stride: int, gram: np.ndarray) -> None:
    """W on `rows`. The rows from `first` to j are newer than their columns."""
    for k in range(len(w)):
        for a in range(len(rows)):
            source, target = w[k, rows[a]], gram[(k * stride + a) * stride :]
            store(target, stride - LANES, 0)
            for b in range(len(rows)):
                target[b] = source[rows[b]]
        for a in range(len(rows)):
            if first <= rows[a] < j:
                for b in range(len(rows)):
                    gram[(k * stride + b) * stride + a] = gram[(k * stride + a) * stride + b]


@subroutine
def _combine(w: np.ndarray, rows: np.ndarray, column: ColumnProblem, done: np.ndarray, fresh: np.ndarray) -> None:
    """fresh = −W θ / t, from two rows of W at a time. The entries of the lane's `done` columns come from their rows."""
    for k in range(len(w)):
        target, theta, scale, count = fresh[k], column.theta[k], -1 / column.diagonal[k], 0
        for a in range(len(rows)):
            column.visits[count] = a
            count += theta[a] != 0
        for at in range(0, len(target), LANES):
            store(target, at, 0)
        for turn in range(0, count, 2):
            a, b = column.visits[turn], column.visits[min(turn + 1, count - 1)]
            one, other = w[k, rows[a]], w[k, rows[b]]
            x, y = like(w, scale * theta[a]), like(w, scale * theta[b] * (a != b))
            for at in range(0, len(target), LANES):
                store(target, at, load(target, at) + x * load(one, at) + y * load(other, at))
        for i in done:
            value = 0.0
            for a in range(len(rows)):
                value += theta[a] * w[k, i, rows[a]]
            target[i] = scale * value


@subroutine
def _violators(coupling: Coupling, dual: GroupMatrices, j: int, buffers: LaneBuffers, pair: PairProblem) -> int:
    """List the rows that would leave 0. That needs |Sij − Wij| > Λij in some group, which is quick to test."""
    (groups, size, width), count = dual.s.shape, 0
    for at in range(0, width, LANES):
        mask = 0
        for k in range(groups):
            gradient = load(dual.s, (k * size + j) * width + at) - load(buffers.fresh, k * width + at)
            mask |= exceeding(abs(gradient), load(buffers.limit, at))
        while mask:
            i, violation = at + lowest_bit(mask), 0.0
            mask &= mask - 1
            for k in range(groups):
                share = coupling.shares[k]
                pair.curvature[k], pair.weight[k], pair.order[k] = share, share * buffers.limit[i], k
                pair.pull[k] = share * (buffers.fresh[k, i] - dual.s[k, j, i])
            solve_pair(coupling.kind, coupling.strength * dual.unit[i] * dual.unit[j], pair, 0, groups)
            for k in range(groups):
                violation = max(violation, abs(pair.value[k]))
            buffers.violators[count], buffers.violations[count] = i, violation
            count += violation > 0
    return count


@subroutine
def _admit(dual: GroupMatrices, j: int, buffers: LaneBuffers, found: int) -> float:
    """Make the worst violators active, as many as about double the active rows. Returns the worst violation."""
    worst, m = 0.0, dual.degree[j]
    for violation in buffers.violations[:found]:
        worst = max(worst, violation)
    low, high, most = 0.0, worst, max(_FEWEST_ADMITTED, m)
    for _ in range(_BISECTIONS if found > most else 0):
        above = 0
        for violation in buffers.violations[:found]:
            above += violation > (low + high) / 2
        low, high = ((low + high) / 2, high) if above > most else (low, (low + high) / 2)
    for at in range(found):
        if buffers.violations[at] > low and m < dual.rows.shape[1]:
            dual.rows[j, m] = buffers.violators[at]
            for k in range(len(dual.w)):
                dual.theta[j, m, k] = 0.0
            m += 1
    dual.degree[j] = m
    return worst


@subroutine
def _store_row(dual: GroupMatrices, j: int, solved: int, omega: float, lane: np.ndarray, fresh: np.ndarray) -> None:
    """Over-relax by a stretch e, which keeps the Schur complement above (1 + e)(1 − e − 2e·t·βᵀδ) / t for a step δ."""
    stretch, change = omega - 1, like(fresh, 0)
    for k in range(len(fresh)):
        along = 0.0
        for a in range(solved):
            along -= dual.theta[j, a, k] * (fresh[k, dual.rows[j, a]] - dual.w[k, j, dual.rows[j, a]])
        stretch = min(stretch, _SAFE_STRETCH / (1 + 2 * max(along, 0.0)))
    for k in range(len(fresh)):
        row = dual.w[k, j]
        fresh[k, j] = row[j]
        for at in range(0, len(row), LANES):
            step = load(fresh[k], at) - load(row, at)
            change = maximum(abs(step), change)
            store(row, at, load(row, at) + step * (1 + stretch))
        for i in lane:
            dual.w[k, i, j] = row[i]
    dual.stretch[j], dual.change[j] = stretch, largest(change)


@subroutine
def _drop_zeros(dual: GroupMatrices, j: int, solved: int) -> None:
    """Rows that were admitted too late to be `solved` stay for the next sweep."""
    kept = 0
    for a in range(dual.degree[j]):
        stays = a >= solved
        dual.rows[j, kept] = dual.rows[j, a]
        for k in range(len(dual.w)):
            dual.theta[j, kept, k] = dual.theta[j, a, k]
            stays |= dual.theta[j, a, k] != 0
        kept += stays
    dual.degree[j] = kept


@kernel
def update_lane(
    coupling: Coupling, dual: GroupMatrices, accuracy: Accuracy, turn: LaneTurn, workspace: LaneWorkspace
) -> int:
    """Returns the place in the lane of a column whose active rows have filled their room, or else the lane's length."""
    lane, barred, start = turn
    buffers, column, pair = workspace
    groups = len(dual.w)
    for place in range(start, len(lane)):
        j, solved, worst = lane[place], 0, np.inf
        _set_limits(dual, j, barred, buffers.limit)
        while worst > accuracy.slack:
            m = dual.degree[j]
            if m == dual.rows.shape[1]:
                return place
            rows, stride = dual.rows[j, :m], (m + LANES - 1) // LANES * LANES
            for a in range(solved, m):
                i = rows[a]
                column.weight[a], buffers.limit[i] = buffers.limit[i], np.inf
                column.strength[a] = coupling.strength * dual.unit[i] * dual.unit[j]
                for k in range(groups):
                    column.theta[k, a], column.covariance[k, a] = dual.theta[j, a, k], dual.s[k, j, i]
            for k in range(groups):
                column.variance[k] = dual.w[k, j, j]
            _gather(dual.w, rows, lane[0], j, stride, column.gram)
            solve_column(coupling, column, pair, m, stride, accuracy.tolerance)
            for k in range(groups):
                dual.diagonal[k, j] = column.diagonal[k]
                for a in range(m):
                    dual.theta[j, a, k] = column.theta[k, a]
            _combine(dual.w, rows, column, lane[:place], buffers.fresh)
            solved, worst = m, _admit(dual, j, buffers, _violators(coupling, dual, j, buffers, pair))
        _store_row(dual, j, solved, accuracy.omega, lane, buffers.fresh)
        _drop_zeros(dual, j, solved)
    return len(lane)


@kernel
def settle(dual: GroupMatrices, earlier: np.ndarray, lane: np.ndarray) -> None:
    """The entries between a lane and the columns of `earlier` lanes, as if those had been updated first."""
    for k in range(len(dual.w)):
        for i in earlier:
            row = dual.w[k, i]
            for j in lane:
                value = 0.0
                for a in range(dual.degree[j]):
                    value -= dual.theta[j, a, k] * row[dual.rows[j, a]]
                row[j] += (1 + dual.stretch[j]) * (value / dual.diagonal[k, j] - row[j])
                dual.w[k, j, i] = row[j]


@kernel
def mirror(w: np.ndarray, first: int, last: int, top: int, bottom: int) -> None:
    """Copy the rows from `first` to `last` into their columns, between the rows `top` and `bottom`."""
    for k in range(len(w)):
        window = w[k, first:last]
        for i in range(top, bottom):
            target = w[k, i, first:last]
            for b in range(0 if first <= i < last else len(window)):
                target[b] = window[b, i]
