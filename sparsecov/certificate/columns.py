"""One thread's means of getting columns of W by CG, with buffers that grow inside the budget.

A panel of columns is solved on the rows where it has not decayed. If those are a large share of A, it is solved on
all rows instead, where a far better preconditioner can be had.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.certificate import free_set
from sparsecov.certificate.free_set import Free, Scope, Scratch, scan_panel
from sparsecov.linalg import deflated_cg, gauss_seidel, panel_cg
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.deflated_cg import Deflator, Goal
from sparsecov.linalg.factor import Columns
from sparsecov.linalg.gauss_seidel import Vectors
from sparsecov.linalg.panel_cg import (
    INDEFINITE,
    MOST_REACH,
    OUT_OF_ROWS,
    REACH,
    ROW_WORK,
    SOLVED,
    TOO_WIDE,
    UNFINISHED,
    USED,
    WIDTH,
    Panel,
)
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Control
from sparsecov.runtime.memory import Budget
from sparsecov.runtime.simd import signed
from sparsecov.screening.component import Component

LARGER_LAMBDA = "choose a larger --lambda, which gives a sparser answer"
_OUT_OF_PAIRS = INDEFINITE + 1
_NO_SCOPE = Scope(np.empty(0, INDEX), False, 0.0)
_FIRST_PAIRS, _FIRST_ROWS = 8192, 4096
# A panel is too wide when its rows hold this share of A's work. With less work than the other, none is.
_WIDE_SHARE, _LEAST_WIDE_WORK = 0.3, 30_000
# The entries of A that one call may go through before the deadline is looked at.
_WORK_PER_CALL = 5e7
# The places in `_Buffers.totals`: the largest 2-norms of a residual and of a column, and the entries of A.
_RESIDUAL, _NORM, _WORK = range(3)


class Extract(NamedTuple):
    """Asks for out[c, t] = W[targets[t], columns[c]].

    With `trailing`, each panel I is solved without the variables before it, and gives X_II + Xᵀ R in place of its
    targets. That lies below the exact corner of the inverse, by a term of second order in the residual R.
    """

    targets: np.ndarray
    out: np.ndarray
    trailing: bool = False


class _Query(NamedTuple):
    component: Component
    a: Sparse
    columns: np.ndarray
    tolerance: float
    scope: Scope
    extract: Extract


class _Solved(NamedTuple):
    """A panel of W, as in `Columns`, whose columns begin at `start` among those of the query."""

    x: np.ndarray
    slot: np.ndarray
    rows: np.ndarray
    start: int


class _Buffers(NamedTuple):
    scratch: Scratch
    free: Free
    totals: np.ndarray


class ColumnSolver:
    """`residual` and `norm` are the largest 2-norms of a residual and of a column that it has met.

    Without a `deflator`, every panel is solved on its own rows. With one, a wide panel is solved in the deflator's
    precision. Unless `verified`, the tolerance is then for the entries of its residual, which is not counted.
    """

    def __init__(
        self,
        component: Component,
        dtype: type,
        budget: Budget,
        control: Control | None = None,
        deflator: Deflator | None = None,
        *,
        verified: bool = False,
    ) -> None:
        self._component, self._dtype, self._budget = component, dtype, budget
        self._control = control or Control()
        self._deflator, self._verified = deflator, verified
        budget.require(
            free_set.SCRATCH_BYTES_PER_VARIABLE * component.size, "a thread's buffers", "use fewer --threads"
        )
        scratch = free_set.allocate_scratch(component.size)
        self._buffers = _Buffers(scratch, free_set.allocate(_FIRST_PAIRS), np.zeros(3))
        self._panel = self._allocate_panel(_FIRST_ROWS)
        self._vectors: Vectors | None = None
        self.wide_columns = 0
        self._nothing = Extract(np.empty(0, INDEX), np.empty((0, 0), dtype))

    @property
    def residual(self) -> float:
        return float(self._buffers.totals[_RESIDUAL])

    @property
    def norm(self) -> float:
        return float(self._buffers.totals[_NORM])

    @property
    def work(self) -> float:
        """The multiplications of its solves."""
        return WIDTH * float(self._buffers.totals[_WORK])

    def forget_norms(self) -> None:
        self._buffers.totals[:] = 0

    def solve(
        self,
        a: Sparse,
        columns: np.ndarray,
        tolerance: float,
        *,
        scope: Scope | None = None,
        extract: Extract | None = None,
        component: Component | None = None,
    ) -> Free:
        """Solve for `columns`. Return their free pairs within `scope`, and fill in `extract`.

        `component` stands in for the solver's own, to offer other candidates.
        """
        component, extract = component or self._component, extract or self._nothing
        query = _Query(component, a, columns, float(tolerance), scope or _NO_SCOPE, extract)
        most_reach = self._most_reach(a)
        found, done, code = [], 0, SOLVED
        while done < len(columns):
            self._control.check()
            self._panel.counts[MOST_REACH] = most_reach
            code, done, count = _solve_panels(query, self._panel, self._buffers, done, code == UNFINISHED)
            found.append(self._buffers.free.head(count))
            if code == INDEFINITE:
                raise Indefinite
            if code == OUT_OF_ROWS:
                rows = 2 * len(self._panel.rows)
                del self._panel
                self._panel = self._allocate_panel(rows)
            elif code == _OUT_OF_PAIRS:
                self._grow_free_set()
            elif code == TOO_WIDE and (wide := self._solve_wide(query, done)):
                found.append(wide)
                done += WIDTH
            elif code == TOO_WIDE:
                most_reach = np.iinfo(np.int64).max
        return free_set.concatenate(found or [free_set.allocate(0)])

    def estimate(self, a: Sparse, columns: np.ndarray, extract: Extract, floor: float) -> bool:
        """Fill in `extract` without iterating, if the estimate of W is good to a factor `floor`. Returns whether."""
        deflator = self._deflator
        if deflator is None or (vectors := self._vectors_for(a, deflator)) is None:
            return False
        system = deflator.ready(a, vectors)
        if system.modes.floor < floor:
            return False
        for start in range(0, len(columns), WIDTH):
            self._control.check()
            span = slice(start, start + WIDTH)
            extract.out[span, : len(extract.targets)] = deflated_cg.estimate(
                system, vectors, columns[span], extract.targets
            )
        return True

    def _most_reach(self, a: Sparse) -> int:
        whole = a.nnz + ROW_WORK * a.size
        return whole if self._deflator is None or whole < _LEAST_WIDE_WORK else int(_WIDE_SHARE * whole)

    def _solve_wide(self, query: _Query, start: int) -> Free | None:
        """The free pairs of the panel at `start`, or None if there is no memory to solve it in this way."""
        deflator, a, totals = self._deflator, query.a, self._buffers.totals
        if deflator is None or (vectors := self._vectors_for(a, deflator)) is None:
            return None
        own = query.columns[start : start + WIDTH]
        self.wide_columns += len(own)
        first = int(own[0]) if query.extract.trailing else 0
        system = deflator.ready(a, vectors)
        # The true residual is about the preconditioned one, divided by the scale.
        scaled = query.tolerance * float(system.halves.scale.min())
        goal = Goal(scaled, 0.0) if self._verified else Goal(query.tolerance, query.tolerance)
        totals[_WORK] += deflated_cg.solve(system, vectors, own, goal, first, self._control)
        if self._verified:
            totals[_RESIDUAL] = max(totals[_RESIDUAL], deflated_cg.verify(a, vectors, own, first))
        if query.extract.trailing:
            query.extract.out[start : start + len(own)] = deflated_cg.corner(vectors, own)
            return free_set.allocate(0)
        everyone = np.arange(a.size, dtype=INDEX)
        solved = _Solved(vectors.x.ravel(), everyone, everyone, start)
        while (count := _harvest_wide(query, solved, self._buffers)) > len(self._buffers.free.ends):
            self._grow_free_set()
        return self._buffers.free.head(count)

    def _vectors_for(self, a: Sparse, deflator: Deflator) -> Vectors | None:
        if self._vectors is None or self._vectors.x.dtype != deflator.dtype:
            self._vectors = None
            shared = deflator.bytes_to_come(a) / self._budget.ways
            if not self._budget.allows(gauss_seidel.vectors_bytes(self._component.size, deflator.dtype) + shared):
                return None
            self._vectors = gauss_seidel.allocate(self._component.size, deflator.dtype)
        return self._vectors.head(a.size)

    def _grow_free_set(self) -> None:
        pairs = 2 * len(self._buffers.free.ends)
        # The pairs are copied out, and then joined.
        self._budget.require(3 * free_set.BYTES_PER_PAIR * pairs, "the free set", LARGER_LAMBDA)
        self._buffers = self._buffers._replace(free=free_set.allocate(pairs))

    def _allocate_panel(self, rows: int) -> Panel:
        rows = min(rows, self._component.size)
        self._budget.require(panel_cg.size_in_bytes(rows, self._dtype), "columns of W", LARGER_LAMBDA)
        return panel_cg.allocate(self._component.size, rows, self._dtype)


def column_solvers(
    component: Component, dtype: type, deflator: Deflator, runtime: Runtime, *, verified: bool = False
) -> list[ColumnSolver]:
    """One for each thread."""
    workers = runtime.threads.workers
    budget = runtime.budget.shared(workers)
    return [
        ColumnSolver(component, dtype, budget, runtime.control, deflator, verified=verified) for _ in range(workers)
    ]


@subroutine
def _harvest(query: _Query, solved: _Solved, buffers: _Buffers, count: int) -> int:
    """Fill in the extract, and append the free pairs at `count`. Returns their end, which may be past the capacity."""
    x, slot, rows, start = solved
    own, (targets, out, _) = query.columns[start : start + WIDTH], query.extract
    for t in range(len(targets)):
        row = x[slot[targets[t]] * WIDTH :]
        for c in range(len(own)):
            out[start + c, t] = row[c]
    buffers.totals[_NORM] = max(buffers.totals[_NORM], panel_cg.largest_norm(x, signed(slot[rows[-1]]) + 1))
    if not len(query.scope.rank):
        return count
    panel, room = Columns(x, slot, rows, own), Free(buffers.free.ends[count:], buffers.free.figures[count:])
    return count + scan_panel(query.component, query.a, panel, query.scope, buffers.scratch, room)


@kernel
def _harvest_wide(query: _Query, solved: _Solved, buffers: _Buffers) -> int:
    return _harvest(query, solved, buffers, 0)


@kernel
def _solve_panels(query: _Query, panel: Panel, buffers: _Buffers, start: int, resume: bool) -> tuple[int, int, int]:
    """Work on the columns from `start`. Returns a code, the first column that is not done, and the pairs written.

    After UNFINISHED, `resume` goes on with the panel where it was left.
    """
    a, columns, tolerance, totals = query.a, query.columns, query.tolerance, buffers.totals
    count, last_work = 0, totals[_WORK] + _WORK_PER_CALL
    for done in range(start, len(columns), WIDTH):
        own = columns[done : done + WIDTH]
        first = signed(own[0]) if query.extract.trailing else 0
        code = UNFINISHED if resume and done == start else panel_cg.begin(a, panel, own, tolerance, first)
        while code == UNFINISHED and totals[_WORK] < last_work:
            totals[_WORK] += panel.counts[REACH]
            code = panel_cg.iterate(a, panel, tolerance, first)
        if code != SOLVED:
            return code, done, count
        totals[_RESIDUAL] = max(totals[_RESIDUAL], panel.figures[panel_cg.RESIDUAL])
        if query.extract.trailing:
            panel_cg.write_corner(panel, len(own), query.extract.out[done:])
            continue
        end = _harvest(query, _Solved(panel.x, panel.slot, panel.rows[1 : panel.counts[USED]], done), buffers, count)
        if end > len(buffers.free.ends):
            return _OUT_OF_PAIRS, done, count
        count = end
    return SOLVED, len(columns), count
