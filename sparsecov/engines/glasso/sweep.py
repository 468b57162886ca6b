"""A sweep over the columns, by several threads in step.

Each lane owns a range of columns and updates BATCH of them in order, into pending rows of its own, while W is
only read. The lanes then meet, settle the entries between their batches, and write rows and columns back. A
batch of columns shares a cache line of each row, where single columns would touch as many lines each.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.engines.glasso.column import BATCH, Active, ColumnBuffers, Place, Sweep, finish_column, solve_column
from sparsecov.engines.glasso.dual import Dual, unpack_covariance
from sparsecov.engines.glasso.lasso import Lasso
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.barrier import meet
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.simd import LANES, prefetch, storable, transpose
from sparsecov.screening.component import Component

# The rows of W that are being fetched while a batch of columns is written back.
_AHEAD = 2 * LANES


class Coefficients(NamedTuple):
    """β of each of a lane's columns, as rows, with Sij beside each entry. Zeros that are nearly active are kept."""

    beta: Sparse
    covariance: np.ndarray


class Team(NamedTuple):
    """What the lanes share. Lane k owns `share` columns from k·share.

    `wanted[k]` is the room that lane k lacked, in its lasso and in its coefficients. `cross[k·BATCH + b]` holds
    the entries between column b of its batch and the batches of the lanes before it, in grains.
    """

    share: int
    counter: np.ndarray
    wanted: np.ndarray
    cross: np.ndarray
    change: np.ndarray


class Lane(NamedTuple):
    """One thread's part of a sweep, which reads its `old` coefficients and writes its `new` ones."""

    number: int
    buffers: ColumnBuffers
    old: Coefficients
    new: Coefficients


class ColumnBatch(NamedTuple):
    """`size` columns of a lane, which has `done` so many before them."""

    lane: int
    done: int
    size: int


@subroutine
def _save(active: Active, lasso: Lasso, m: int, slack: float, new: Coefficients, row: int) -> None:
    end = np.int64(new.beta.indptr[row])
    for i in range(m):
        new.beta.indices[end], new.beta.data[end] = active.variables[i], lasso.beta[i]
        new.covariance[end] = active.covariance[i]
        end += (lasso.beta[i] != 0) | (abs(lasso.slope[i]) > lasso.weight[i] - slack)
    new.beta.indptr[row + 1] = end


@subroutine
def _tempered(sweep: Sweep, team: Team, batch: ColumnBatch, buffers: ColumnBuffers, m: int) -> Sweep:
    """With less over-relaxation if the column leans on some that other lanes are moving, since both overshoot."""
    shared = 0.0
    for i in range(m):
        owner, place = divmod(np.int64(buffers.active.variables[i]), team.share)
        if owner != batch.lane and batch.done <= place < batch.done + BATCH:
            shared += abs(buffers.lasso.beta[i])
    return Sweep(sweep.tolerance, sweep.slack, max(1.0, sweep.omega / (1 + shared)), sweep.floor)


@subroutine
def _cross(dual: Dual, team: Team, omega: float, batch: ColumnBatch, beta: Sparse) -> None:
    """Wjk for this lane's j and an earlier lane's k, as if k had been updated first."""
    lane, done, count = batch
    w, p, first = dual.w, len(dual.diagonal), lane * team.share + done
    for b in range(count):
        for theirs in range(lane * BATCH):
            k, row, value = theirs // BATCH * team.share + done + theirs % BATCH, w[(p + theirs) * dual.stride :], 0.0
            own = w[(p + lane * BATCH + b) * dual.stride + k]
            for t in range(beta.indptr[done + b], beta.indptr[done + b + 1]):
                v = beta.indices[t]
                if v == k and beta.data[t] != 0:
                    break
                value += beta.data[t] * (
                    team.cross[lane * BATCH + v - first, theirs] if first <= v < first + b else row[v]
                )
            else:
                own = row[first + b] + omega * (value - row[first + b])
            team.cross[lane * BATCH + b, theirs] = own


@subroutine
def _write_back(dual: Dual, team: Team, batch: ColumnBatch) -> None:
    lane, done, count = batch
    w, p, stride = dual.w, len(dual.diagonal), dual.stride
    first, pending = lane * team.share + done, (p + lane * BATCH) * stride
    for b in range(count):
        mine = lane * BATCH + b
        for theirs in range(len(team.cross)):
            k = theirs // BATCH * team.share + done + theirs % BATCH
            if theirs // BATCH != lane and k < p:
                w[pending + b * stride + k] = storable(w, team.cross[max(mine, theirs), min(mine, theirs)])
        source, target = w[pending + b * stride :], w[(first + b) * stride :]
        for i in range(stride):
            target[i] = source[i]
    in_squares = p - p % LANES if count == BATCH else 0
    for top in range(0, in_squares, LANES):
        for i in range(top + _AHEAD, top + _AHEAD + LANES):
            prefetch(w, i * stride + first)
        transpose(w[pending + top :], stride, w[top * stride + first :], stride)
    for b in range(count):
        for i in range(in_squares, p):
            w[i * stride + first + b] = w[pending + b * stride + i]


@kernel
def run_lane(component: Component, dual: Dual, sweep: Sweep, team: Team, mine: Lane, span: tuple[int, int]) -> int:
    """Update this lane's columns within `span`, counted from its first. Returns how far all lanes got."""
    lane, buffers, old, new = mine
    active, lasso = buffers
    start, stop = span
    p, lanes = len(dual.diagonal), len(team.wanted)
    pending = (p + lane * BATCH) * dual.stride
    for done in range(start, stop, BATCH):
        first = lane * team.share + done
        count = min(BATCH, p - first)
        batch = ColumnBatch(lane, done, count)
        if count > 0:
            unpack_covariance(dual, first, active.rounded)
        for b in range(count):
            place = Place(first + b, first, pending)
            m = 0
            for k in range(old.beta.indptr[done + b], old.beta.indptr[done + b + 1]):
                active.variables[m], active.covariance[m] = old.beta.indices[k], old.covariance[k]
                lasso.beta[m] = old.beta.data[k]
                m += 1
            own = _tempered(sweep, team, batch, buffers, m)
            m = solve_column(component, dual, own, buffers, m, place)
            if m >= len(lasso.beta) or new.beta.indptr[done + b] + m >= len(new.covariance):
                team.wanted[lane, 0], team.wanted[lane, 1] = m + 1, new.beta.indptr[done + b] + m + 1
                break
            team.change[first + b] = finish_column(dual, own, buffers, m, place)
            _save(active, lasso, m, sweep.slack, new, done + b)
        meet(team.counter, lanes)
        for other in range(lanes):
            if team.wanted[other, 0]:
                return done
        _cross(dual, team, sweep.omega, batch, new.beta)
        meet(team.counter, lanes)
        _write_back(dual, team, batch)
        meet(team.counter, lanes)
    return stop
