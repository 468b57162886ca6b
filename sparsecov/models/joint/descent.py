"""The dense W of every group, the active rows of every column, and sweeps over them."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import scipy.sparse as sp

from sparsecov.linalg import sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.sparse import INDEX
from sparsecov.models.joint.certificate import fill_inverse
from sparsecov.models.joint.column import allocate_column
from sparsecov.models.joint.coupling import allocate_pair
from sparsecov.models.joint.problem import JointPart, Matrices
from sparsecov.models.joint.sweep import (
    Accuracy,
    GroupMatrices,
    LaneTurn,
    LaneWorkspace,
    allocate_lane,
    mirror,
    settle,
    update_lane,
)
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.simd import LANES, aligned_zeros, padded
from sparsecov.screening import components
from sparsecov.screening.component import stripes

# A lane's share of a window. Wider windows have fewer meetings of threads, and more pairs that tie lanes together.
_COLUMNS_PER_LANE = 24
_VARIABLES_PER_LANE, _MOST_LANES = 500, 8
_FIRST_CAPACITY = 128
# W starts at least this far from a singular S, even if that is outside the penalties.
_LEAST_SHRINKAGE = 1e-3
LARGER_LAMBDA = "choose a larger --lambda"


class JointDescent:
    """W starts as the inverse of `start`, or else as S shrunk towards its diagonal."""

    def __init__(self, part: JointPart, dtype: type, start: Matrices | None, runtime: Runtime) -> None:
        self._part, self._runtime = part, runtime
        groups, p = part.variance.shape
        shape = groups, p, padded(p) | LANES  # An odd number of vectors spreads a column over the cache.
        size = 2 * groups * p * shape[2] * np.dtype(dtype).itemsize
        runtime.budget.require(size, f"the dense W and S of {p:,} variables in {groups} groups", LARGER_LAMBDA)
        w, s = aligned_zeros(shape, dtype), aligned_zeros(shape, dtype)
        lam, exceptions = float(part.lam), sparse.from_scipy(part.exceptions)
        degree, rows, theta = np.zeros(p, np.int64), np.zeros((p, 0), INDEX), np.zeros((p, 0, groups))
        self._dual = GroupMatrices(
            w, s, part.unit, lam, exceptions, degree, rows, theta, 1 / part.variance, np.zeros(p), np.zeros(p)
        )
        self._lanes = max(1, min(runtime.threads.workers, p // _VARIABLES_PER_LANE, _MOST_LANES))
        self._make_room(_FIRST_CAPACITY)
        self._fill_covariance()
        self.is_warm = start is not None and self._start_from(start)
        if not self.is_warm:
            self._start_cold()

    @property
    def w(self) -> np.ndarray:
        return self._dual.w[:, :, : self._part.size]

    @property
    def degrees(self) -> np.ndarray:
        """How many rows of each column are active in some group."""
        return self._dual.degree

    @property
    def growth(self) -> float:
        """The largest Ajj·Wjj, which is huge or NaN once a W is singular."""
        return float((self._dual.diagonal * self._part.variance).max())

    def sweep(self, accuracy: Accuracy) -> np.ndarray:
        """Update every column. Returns each one's largest change."""
        p, width = self._part.size, _COLUMNS_PER_LANE * self._lanes
        for first in range(0, p, width):
            self._runtime.control.check()
            window = slice(first, min(first + width, p))
            lanes = self._deal(window)
            self._update(lanes, accuracy)
            for number in range(1, len(lanes)):
                settle(self._dual, np.concatenate(lanes[:number]), lanes[number])
            self._runtime.threads.together(partial(self._mirror, window), self._lanes)
        return self._dual.change

    def iterate(self) -> Callable[[], Matrices]:
        """What builds the present matrices, even after further sweeps."""
        dual = self._dual
        held = np.nonzero(np.arange(dual.degree.max()) < dual.degree[:, None])
        return cache(partial(_symmetrised, held[0], dual.rows[held], dual.theta[held], dual.diagonal.copy()))

    def _update(self, lanes: list[np.ndarray], accuracy: Accuracy) -> None:
        window, places = np.concatenate(lanes), [0] * len(lanes)

        def run(number: int) -> int:
            lane, coupling = lanes[number], self._part.coupling
            barred = np.setdiff1d(window, lane, assume_unique=True) if len(lanes) > 1 else window[:0]
            return update_lane(
                coupling, self._dual, accuracy, LaneTurn(lane, barred, places[number]), self._buffers[number]
            )

        while (places := self._runtime.threads.together(run, len(lanes))) != [len(lane) for lane in lanes]:
            self._make_room(3 * self._dual.rows.shape[1] // 2)

    def _mirror(self, window: slice, lane: int) -> None:
        top, bottom = (self._part.size * each // self._lanes for each in (lane, lane + 1))
        mirror(self._dual.w, window.start, window.stop, top, bottom)

    def _deal(self, window: slice) -> list[np.ndarray]:
        """Lanes of about equal work. The two ends of a pair that is active, or may become so, share a lane."""
        columns, dual = np.arange(window.start, window.stop), self._dual
        if self._lanes == 1:
            return [columns]
        gradient = abs(dual.s[:, window, window] - dual.w[:, window, window]).max(axis=0)
        linked = gradient > self._part.weight_block(window, window)
        count = dual.degree[window]
        rows = dual.rows[window, : count.max()]
        own, place = np.nonzero((rows >= window.start) & (rows < window.stop))
        own, place = own[place < count[own]], place[place < count[own]]
        linked[own, rows[own, place] - window.start] = True
        parent = components.forest(len(columns))
        components.join(parent, *np.nonzero(linked))
        roots = components.roots(parent)
        work = np.bincount(roots, count + LANES, len(columns))
        lane_of, loads = np.zeros(len(columns), int), [0.0] * self._lanes
        for root in np.argsort(-work)[: np.count_nonzero(work)].tolist():
            lane_of[root] = lightest = loads.index(min(loads))
            loads[lightest] += work[root]
        return [columns[lane_of[roots] == lane] for lane in range(self._lanes) if loads[lane]]

    def _make_room(self, capacity: int) -> None:
        dual, (groups, p) = self._dual, self._part.variance.shape
        capacity = padded(min(capacity, p))
        size = capacity * (p * (4 + 8 * groups) + 8 * self._lanes * groups * capacity)
        self._runtime.budget.require(size, f"a variable with up to {capacity:,} neighbours", LARGER_LAMBDA)
        rows, theta = np.zeros((p, capacity), INDEX), np.zeros((p, capacity, groups))
        rows[:, : dual.rows.shape[1]], theta[:, : dual.rows.shape[1]] = dual.rows, dual.theta
        self._dual = dual._replace(rows=rows, theta=theta)
        self._buffers = [
            LaneWorkspace(allocate_lane(dual.w), allocate_column(groups, capacity), allocate_pair(groups))
            for _ in range(self._lanes)
        ]

    def _fill_covariance(self) -> None:
        """S, with 0 on the diagonal."""
        p = self._part.size

        def fill(_: int, rows: slice) -> None:
            self._runtime.control.check()
            for s, entries in zip(self._dual.s, self._part.entries, strict=True):
                s[rows, :p] = entries.block(rows, slice(None))
                np.fill_diagonal(s[rows, rows], 0)

        self._runtime.threads.each(fill, stripes(p, 2**20))

    def _start_cold(self) -> None:
        """Shrink S as far as the penalties allow, and an indefinite one for as long as it takes to be definite."""
        part = self._part
        for w, s, variance in zip(self.w, self._dual.s[:, :, : part.size], part.variance, strict=True):
            peak = float(max(s.max(), -s.min(), _LEAST_SHRINKAGE))
            shrinkage = max(_LEAST_SHRINKAGE, part.least_weight / peak)
            while True:
                np.multiply(s, max(0.0, 1 - shrinkage), out=w)
                np.fill_diagonal(w, variance)
                if part.semidefinite or shrinkage >= 1 or self._is_definite(w):
                    break
                shrinkage *= 1.5

    def _is_definite(self, w: np.ndarray) -> bool:
        self._runtime.budget.require(2 * w.nbytes, "testing that S is definite")
        try:
            np.linalg.cholesky(w)
        except np.linalg.LinAlgError:
            return False
        return True

    def _start_from(self, start: Matrices) -> bool:
        """Whether the matrices were definite. Their inverses are scaled to the diagonal that W must have."""
        try:
            for a, w, variance in zip(start, self._dual.w, self._part.variance, strict=True):
                fill_inverse(a, w, self._runtime)
                square = w[:, : self._part.size]
                scale = np.sqrt(variance / square.diagonal())
                square *= scale
                square *= scale[:, None]
        except Indefinite:
            return False
        union = sum(map(abs, start[1:]), abs(start[0])).tocoo()
        columns, rows = union.row[union.row != union.col], union.col[union.row != union.col]
        self._dual.degree[:] = count = np.bincount(columns, minlength=self._part.size)
        self._make_room(max(_FIRST_CAPACITY, count.max() + 1))
        held = columns, np.arange(len(columns)) - (np.cumsum(count) - count)[columns]
        if len(rows):
            self._dual.rows[held] = rows
            self._dual.theta[held] = np.column_stack([a[columns, rows] for a in start])
        return True


def _symmetrised(columns: np.ndarray, rows: np.ndarray, theta: np.ndarray, diagonal: np.ndarray) -> Matrices:
    """The mean of each pair's two values. A zero, or a tie between groups, that both columns have stays exact."""
    p = diagonal.shape[1]
    halves = (sp.csr_array((own / 2, (columns.astype(np.int32), rows.astype(np.int32))), (p, p)) for own in theta.T)
    return [half + half.T + sp.diags_array(own, format="csr") for half, own in zip(halves, diagonal, strict=True)]
