"""The dense W of the dual column descent, its buffers, and sweeps over it."""

import numpy as np

from sparsecov.certificate.columns import LARGER_LAMBDA
from sparsecov.engines.glasso import dual as duals
from sparsecov.engines.glasso import lasso
from sparsecov.engines.glasso.column import BATCH, Active, ColumnBuffers, Sweep
from sparsecov.engines.glasso.sweep import Coefficients, Lane, Team, run_lane
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.simd import LANES, aligned_zeros, padded
from sparsecov.screening.component import Component

# The columns of one round do not see each other's updates, so they must stay a small share of all.
_COLUMNS_PER_LANE = 12 * BATCH
_MOST_LANES = 16
# The entries of W that one call may read before the deadline is looked at.
_WORK_PER_CALL = 2e9
_ALTERNATIVE = "use --method bcd-ic"


def size_in_bytes(size: int, dtype: type) -> int:
    """Of W, and of half of S in bytes."""
    return int((size + _MOST_LANES * BATCH) * (size + 2 * LANES) * (np.dtype(dtype).itemsize + 0.5))


class Descent:
    """W starts as shrink·S off the diagonal and 1 on it, and every β as 0. `dtype` is that of the entries of W."""

    def __init__(
        self, component: Component, dtype: type, shrink: float, runtime: Runtime, *, serial: bool = False
    ) -> None:
        self.component, self._runtime = component, runtime
        p = component.size
        runtime.budget.require(size_in_bytes(p, dtype), f"the dense W of {p:,} variables", _ALTERNATIVE)
        lanes = 1 if serial else max(1, min(runtime.threads.workers, p // _COLUMNS_PER_LANE, _MOST_LANES))
        share, cross = padded(-(-p // lanes), BATCH), np.zeros((lanes * BATCH,) * 2)
        self._team = Team(share, np.zeros(2, np.int64), np.zeros((lanes, 2), np.int64), cross, np.zeros(p))
        self.dual = duals.allocate(component, dtype, shrink, lanes * BATCH)
        self.blend(shrink, 0.0)
        self._coefficients = [self._allocate_coefficients(0) for _ in range(lanes)]
        self._buffers = [self._allocate_buffers(256) for _ in range(lanes)]

    @property
    def w(self) -> np.ndarray:
        """W as it is stored, with some padding after each row."""
        return self.dual.rows

    def refine(self) -> None:
        """Go on in the next higher precision."""
        added = self.w.nbytes if self.dual.is_coarse else 2 * self.dual.w.nbytes
        self._runtime.budget.require(added, "a dense W in a higher precision, which this --tol needs", _ALTERNATIVE)
        self.dual = duals.refined(self.dual, self.component)
        self._buffers = [self._allocate_buffers(len(own.beta)) for _, own in self._buffers]

    def start_from(self, a: Sparse) -> None:
        """Take every β from `a`. The caller sets `w` to its inverse."""
        rows, diagonal = a.rows(), a.to_scipy().diagonal()
        beta = a.with_data(-a.data / diagonal[rows]).where(rows != a.indices)
        covariance = self.component.entries.at(beta.rows(), beta.indices)
        for lane in range(len(self._coefficients)):
            bounds = beta.indptr[np.minimum(lane * self._team.share + np.arange(self._team.share + 1), a.size)]
            own = slice(bounds[0], bounds[-1])
            self._coefficients[lane] = Coefficients(
                Sparse(bounds - bounds[0], beta.indices[own], beta.data[own]), covariance[own]
            )
        self._buffers = [self._allocate_buffers(max(256, a.degrees().max() + 1)) for _ in self._buffers]

    def sweep(self, sweep: Sweep) -> np.ndarray:
        """Update every column. Returns each one's largest change, which is not finite if W has broken down."""
        team, old = self._team, self._coefficients
        stored = [int(own.beta.indptr[-1]) for own in old]
        new = [self._allocate_coefficients(count + count // 2 + 32 * team.share) for count in stored]
        step = padded(int(_WORK_PER_CALL / (self.dual.stride * (32 + max(stored) / team.share))) + 1, BATCH)
        done = 0

        def run(lane: int, columns: int = step) -> int:
            stop = min(done + columns, team.share)
            mine = Lane(lane, self._buffers[lane], old[lane], new[lane])
            return run_lane(self.component, self.dual, sweep, team, mine, (done, stop))

        def release() -> None:
            team.wanted[0, 0] = team.counter[1] = 1

        run(0, 0)  # Compiles the kernel on the thread that Ctrl-C reaches.
        while done < team.share:
            self._runtime.control.check()
            done = self._runtime.threads.together(run, len(old), release)[0]
            for lane in np.flatnonzero(team.wanted[:, 0]):
                if team.wanted[lane, 0] > len(self._buffers[lane].lasso.beta):
                    self._buffers[lane] = self._allocate_buffers(int(1.5 * team.wanted[lane, 0]))
                if team.wanted[lane, 1] > len(new[lane].covariance):
                    sparse.require_storable(int(team.wanted[lane, 1]))
                    new[lane] = self._allocate_coefficients(2 * int(team.wanted[lane, 1]), new[lane])
            team.wanted[:] = 0
        for own in new:
            np.maximum.accumulate(own.beta.indptr, out=own.beta.indptr)  # The last lane's range runs past p.
        self._coefficients = new
        return team.change

    def regressions(self) -> "Regressions":
        return Regressions([own.beta for own in self._coefficients], self.dual.diagonal.copy())

    def blend(self, of_covariance: float, of_w: float) -> None:
        """Replace W by that sum of S and itself off the diagonal, and by 1 on it."""
        duals.blend(self.dual, self.component, (of_covariance, of_w), self._runtime)

    def _allocate_buffers(self, capacity: int) -> ColumnBuffers:
        dual = self.dual
        capacity = padded(min(capacity, self.component.size + 1))
        purpose = f"a variable with {capacity:,} neighbours"
        self._runtime.budget.require(capacity**2 * dual.limit.itemsize, purpose, _ALTERNATIVE)
        lists = np.zeros(capacity, INDEX), np.zeros(capacity), np.zeros(capacity), np.zeros(capacity, np.int64)
        found = np.zeros(dual.stride + 1, INDEX), np.zeros(dual.stride + 1, np.float32)
        rows = np.zeros(dual.stride, np.uint8), dual.limit.copy(), aligned_zeros((dual.stride,), dual.real)
        rounded = np.zeros(BATCH * dual.stride, np.int8)
        return ColumnBuffers(Active(*lists, *rows, rounded, *found), lasso.allocate(capacity, dual.real))

    def _allocate_coefficients(self, capacity: int, contents: Coefficients | None = None) -> Coefficients:
        capacity = min(capacity, sparse.MOST_ENTRIES)
        self._runtime.budget.require(20 * capacity * len(self._team.wanted), "the answer", LARGER_LAMBDA)
        beta = Sparse(np.zeros(self._team.share + 1, INDEX), np.empty(capacity, INDEX), np.empty(capacity))
        result = Coefficients(beta, np.empty(capacity))
        if contents is not None:
            for target, source in zip((*beta, result.covariance), (*contents.beta, contents.covariance), strict=True):
                target[: len(source)] = source
        return result


class Regressions:
    """Every column's β and Ajj after one sweep."""

    def __init__(self, lanes: list[Sparse], diagonal: np.ndarray) -> None:
        self._lanes, self.diagonal = lanes, diagonal

    @property
    def edges(self) -> int:
        return sum(int(np.count_nonzero(own.data[: own.indptr[-1]])) for own in self._lanes) // 2

    def precision(self) -> Sparse:
        """The mean of the two estimates −βij·Ajj and −βji·Aii. It is sure to be definite only near the optimum."""
        p = len(self.diagonal)
        counts = np.concatenate([own.degrees() for own in self._lanes])[:p]
        indices = np.concatenate([own.indices[: own.indptr[-1]] for own in self._lanes])
        data = np.concatenate([own.data[: own.indptr[-1]] for own in self._lanes]) * np.repeat(
            -self.diagonal / 2, counts
        )
        halves = sparse.symmetric(p, np.repeat(np.arange(p, dtype=INDEX), counts), indices, data)
        return sparse.identity(p).with_data(self.diagonal).plus(halves)
