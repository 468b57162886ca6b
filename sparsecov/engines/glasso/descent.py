"""The dense W of the dual column descent, its buffers, and sweeps over it."""

import numpy as np

from sparsecov.certificate.columns import LARGER_LAMBDA
from sparsecov.engines.glasso import lasso
from sparsecov.engines.glasso.column import BATCH, Active, ColumnBuffers, Dual, Sweep
from sparsecov.engines.glasso.sweep import Coefficients, Lane, Team, run_lane
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.simd import LANES, aligned_zeros, padded
from sparsecov.screening.component import Component, stripes

# The columns of one round do not see each other's updates, so they must stay a small share of all.
_COLUMNS_PER_LANE = 12 * BATCH
_MOST_LANES = 16
# The entries of W that one call may read before the deadline is looked at.
_WORK_PER_CALL = 2e9
_LEVELS = 127
# Fewer rows of S at a time would leave BLAS mostly copying the samples.
_FILLED_ROWS = 128
_ALTERNATIVE = "use --method bcd-ic"


def size_in_bytes(size: int, dtype: type) -> int:
    return (size + _MOST_LANES * BATCH) * (size + 2 * LANES) * (np.dtype(dtype).itemsize + 1)


class Descent:
    """W starts as shrink·S off the diagonal and 1 on it, and every β as 0."""

    def __init__(
        self, component: Component, dtype: type, shrink: float, runtime: Runtime, *, serial: bool = False
    ) -> None:
        self.component, self._runtime = component, runtime
        p = component.size
        runtime.budget.require(size_in_bytes(p, dtype), f"the dense W of {p:,} variables", _ALTERNATIVE)
        lanes = 1 if serial else max(1, min(runtime.threads.workers, p // _COLUMNS_PER_LANE, _MOST_LANES))
        share, stride = (
            padded(-(-p // lanes), BATCH),
            padded(p) | LANES,
        )  # An odd stride spreads columns over the cache.
        self._team = Team(
            share, np.zeros(2, np.int64), np.zeros((lanes, 2), np.int64), np.zeros((lanes * BATCH,) * 2), np.zeros(p)
        )
        limit: np.ndarray = np.full(stride, np.inf, dtype)
        limit[:p] = np.minimum(component.lam * component.unit, np.finfo(dtype).max)
        w, s = aligned_zeros(((p + lanes * BATCH) * stride,), dtype), aligned_zeros((p * stride,), np.int8)
        largest = _largest_covariance(component)
        self.dual = Dual(w, s, largest / _LEVELS, stride, np.ones(p), limit)
        self.blend(shrink, 0.0)
        self._coefficients = [self._allocate_coefficients(0) for _ in range(lanes)]
        self._buffers = [self._allocate_buffers(256) for _ in range(lanes)]

    @property
    def w(self) -> np.ndarray:
        """W, with some padding after each row."""
        return self.dual.w.reshape(-1, self.dual.stride)[: self.component.size]

    @property
    def is_single(self) -> bool:
        return self.dual.w.dtype == np.float32

    def to_double(self) -> None:
        dual = self.dual
        self._runtime.budget.require(8 * len(dual.w), "a dense W in float64, which this --tol needs", _ALTERNATIVE)
        w = aligned_zeros(dual.w.shape, np.float64)
        w[:] = dual.w
        limit = np.r_[self.component.lam * self.component.unit, dual.limit[self.component.size :]]
        self.dual = dual._replace(w=w, limit=limit)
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
        entries, p, dual = self.component.entries, self.component.size, self.dual
        # float32 leaves errors of about 1e-7·√n, far below the 8-bit step and what the first sweep corrects.
        single = self.is_single and not entries.is_dense and entries.samples.shape[1] <= 10_000
        fits = not entries.is_dense and self._runtime.budget.allows(16 * p * entries.samples.shape[1])
        z = entries.factor(dtype=np.float32 if single else np.float64) if fits else None
        u = entries.removed_factor(dtype=np.float32 if single else np.float64)

        def fill(_: int, rows: slice) -> None:
            self._runtime.control.check()
            if z is not None:
                block = z[rows] @ z.T
                if entries.removed.size:
                    block -= u[rows] @ u.T
            else:
                block = np.hstack([entries.block(rows, slice(start, start + 1024)) for start in range(0, p, 1024)])
            _store_rows(block.astype(dual.w.dtype, copy=False), rows.start, (of_covariance, of_w), dual)

        self._runtime.threads.each(fill, stripes(p, max(2**18, _FILLED_ROWS * p)))

    def _allocate_buffers(self, capacity: int) -> ColumnBuffers:
        dual = self.dual
        capacity = padded(min(capacity, self.component.size + 1))
        self._runtime.budget.require(
            capacity**2 * dual.w.itemsize, f"a variable with {capacity:,} neighbours", _ALTERNATIVE
        )
        lists = np.zeros(capacity, INDEX), np.zeros(capacity), np.zeros(capacity), np.zeros(capacity, np.int64)
        found = np.zeros(dual.stride + 1, INDEX), np.zeros(dual.stride + 1, np.float32)
        active = Active(*lists, np.zeros(dual.stride, np.uint8), dual.limit.copy(), *found)
        return ColumnBuffers(active, lasso.allocate(capacity, dual.w.dtype.type))

    def _allocate_coefficients(self, capacity: int, contents: Coefficients | None = None) -> Coefficients:
        capacity = min(capacity, sparse.MOST_ENTRIES)
        self._runtime.budget.require(20 * capacity * len(self._team.wanted), "the answer", LARGER_LAMBDA)
        beta = Sparse(np.zeros(self._team.share + 1, INDEX), np.empty(capacity, INDEX), np.empty(capacity))
        result = Coefficients(beta, np.empty(capacity))
        if contents is not None:
            for target, source in zip((*beta, result.covariance), (*contents.beta, contents.covariance), strict=True):
                target[: len(source)] = source
        return result


def _largest_covariance(component: Component) -> float:
    """A bound on |Sij| off the diagonal."""
    listed = max(component.candidates.data.max(initial=0), -component.candidates.data.min(initial=0))
    unlisted = component.floor.max() * component.unit.max() ** 2 if component.lam < np.inf else 1.0
    return float(max(listed, min(unlisted, 1.0), np.finfo(np.float32).tiny))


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


@kernel
def _store_rows(block: np.ndarray, first: int, shares: tuple[float, float], dual: Dual) -> None:
    real = block.dtype.type
    of_covariance, of_w, inverse = real(shares[0]), real(shares[1]), real(1 / dual.step)
    for i in range(len(block)):
        w, s = dual.w[(first + i) * dual.stride :], dual.s[(first + i) * dual.stride :]
        for j in range(block.shape[1]):
            w[j] = block[i, j] * of_covariance + (w[j] * of_w if of_w else real(0))
            s[j] = np.rint(max(np.float32(-_LEVELS), min(np.float32(_LEVELS), block[i, j] * inverse)))
        w[first + i] = 1
