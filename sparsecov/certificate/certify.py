"""The certificate of one component's matrix: kkt over all pairs, the objective and the gap bound.

It shares nothing with the engine's state. W comes afresh from the matrix: from a factorisation where one is
cheap and fits, otherwise panel by panel from CG, whose error is counted in.
"""

import math
import threading

import numpy as np

from sparsecov.certificate import free_set
from sparsecov.certificate.columns import LARGER_LAMBDA, ColumnSolver, Extract
from sparsecov.certificate.evidence import Certificate
from sparsecov.certificate.free_set import COVARIANCE, SUBGRADIENT, VALUE, WEIGHT, Free, Scope, Scratch, scan_panel
from sparsecov.certificate.gap import gap_bound
from sparsecov.linalg import factor, sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Progress
from sparsecov.screening.component import Component

NOT_DEFINITE = Certificate(math.inf, math.inf, math.nan)
# Up to this size a factorisation always serves; up to the other, it does if `dense` allows it.
ALWAYS_FACTORED, LARGEST_FACTORED = 512, 30_000
# A core of this size is inverted in a few seconds. A larger one takes core³ operations, and is worth it while CG,
# at about _CG_OPERATIONS for each variable and nonzero, would take more.
_QUICK_CORE, _CG_OPERATIONS = 6000, 400
# The error of CG that is aimed at first, as a share of the tolerance.
_ERROR_SHARE = 0.2
_EPSILON = 1e-15


class _Tally:
    """Sums up free pairs as they are found. g is kept for the gap, unless it is far denser than A."""

    def __init__(self, a: Sparse, runtime: Runtime) -> None:
        self.violation = 0.0
        self._linear: list[float] = []
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []
        self._room = min(4 * a.nnz + 100_000, runtime.budget.available() // 100)
        self._lock = threading.Lock()

    def add(self, free: Free, count: int) -> None:
        violation, linear = _summarise(free, count)
        with self._lock:
            self.violation = max(self.violation, violation)
            self._linear.append(linear)
            self._room -= count
            if self._room >= 0:
                self._parts.append((free.ends[:count].copy(), free.figures[:count, SUBGRADIENT].copy()))

    def certificate(self, a: Sparse, log_det: float, error: float, runtime: Runtime) -> Certificate:
        gap = math.nan
        if self._room >= 0 and self.violation < 1:
            ends, values = (np.concatenate(arrays) for arrays in zip(*self._parts, strict=True))
            self._parts.clear()
            gap = gap_bound(a, sparse.symmetric(a.size, ends[:, 0], ends[:, 1], values), error, runtime)
        return Certificate(float(self.violation + error), math.fsum(self._linear) - log_det, float(gap))


def certify(component: Component, a: Sparse, tol: float, runtime: Runtime, *, dense: bool = True) -> Certificate:
    """Judge `a`, accurately enough to tell on which side of `tol` it lies. `dense=False` rules out large arrays."""
    if not np.isfinite(a.data).all() or not (a.to_scipy().diagonal() > 0).all():
        return NOT_DEFINITE
    try:
        plan = affordable_plan(a, runtime) if dense or a.size <= ALWAYS_FACTORED else None
        return _by_cg(component, a, tol, runtime) if plan is None else _by_factor(component, a, plan, runtime)
    except Indefinite:
        return NOT_DEFINITE


def violation_in(component: Component, a: Sparse, x: np.ndarray, columns: np.ndarray) -> float:
    """The largest |gij| in at most WIDTH `columns`, if those of W are the first of `x`, which is WIDTH wide."""
    everyone, free = np.arange(a.size, dtype=INDEX), free_set.allocate(WIDTH * a.size)
    panel, scope = factor.Columns(x.ravel(), everyone, everyone, columns), Scope(np.zeros(a.size, INDEX), True, 0.0)
    return _summarise(free, scan_columns(component, a, panel, scope, free_set.allocate_scratch(a.size), free))[0]


def affordable_plan(a: Sparse, runtime: Runtime) -> factor.Plan | None:
    """A plan to factorise and invert `a`, if that fits the budget and CG would be no quicker."""
    if a.size > LARGEST_FACTORED or not runtime.budget.allows(2 * factor.plan_bytes(a.size)):
        return None
    plan = factor.plan(a)
    fits = runtime.budget.allows(plan.inverse_bytes(runtime.threads.workers) + 100 * a.nnz)
    return plan if fits and plan.core**3 <= max(_QUICK_CORE**3, _CG_OPERATIONS * a.size * a.nnz) else None


def _rounding(a: Sparse, norm: float) -> float:
    """An estimate of the rounding error of an entry of W whose columns have at most this 2-norm."""
    return _EPSILON * np.add.reduceat(abs(a.data), a.indptr[:-1].astype(np.int64)).max() * norm * norm


def _by_factor(component: Component, a: Sparse, plan: factor.Plan, runtime: Runtime) -> Certificate:
    factors, tally = factor.factorise(a, runtime, plan), _Tally(a, runtime)
    scope, lanes = Scope(factors.rank, True, 0.0), range(runtime.threads.workers)
    buffers = [(free_set.allocate_scratch(a.size), free_set.allocate(WIDTH * a.size)) for _ in lanes]

    def scan(lane: int, columns: factor.Columns) -> None:
        tally.add(buffers[lane][1], scan_columns(component, a, columns, scope, *buffers[lane]))

    factors.each_panel(scan, runtime)
    # The columns of W in the core are the longest, and only their lower part is at hand.
    norm = math.sqrt(2 * np.einsum("ij,ij->i", factors.core, factors.core).max())
    return tally.certificate(a, factors.log_det, _rounding(a, norm), runtime)


def _by_cg(component: Component, a: Sparse, tol: float, runtime: Runtime) -> Certificate:
    """The error of an entry is |Wᵢ·rⱼ| ≤ ‖Wᵢ‖·‖rⱼ‖, and ‖Wᵢ‖ follows from the computed columns."""
    runtime.budget.require(4 * sparse.BYTES_PER_ENTRY * a.nnz, "the certificate", LARGER_LAMBDA)
    budget = runtime.budget.shared(runtime.threads.workers)
    solvers = [ColumnSolver(component, np.float64, budget) for _ in range(runtime.threads.workers)]
    solvers[0].solve(a, np.argsort(a.degrees())[-WIDTH:].astype(INDEX), 0.01)
    norm, wanted = 1.1 * solvers[0].norm, _ERROR_SHARE * tol
    log_det = _log_det(a, solvers, min(wanted, 2e-5) / norm, runtime)
    while True:
        tally = _survey(a, solvers, wanted / norm, 2 * wanted, runtime)
        residual, norm = max(solver.residual for solver in solvers), max(solver.norm for solver in solvers)
        slack = 1 - math.sqrt(a.size) * residual
        error = (residual * norm / slack if slack > 0 else math.inf) + _rounding(a, norm)
        undecided = tally.violation - error <= tol < tally.violation + error
        if not (undecided or error > 2 * wanted) or wanted < 1e-3 * tol:
            certificate = tally.certificate(a, log_det, error, runtime)
            return certificate if error <= 2 * wanted else Certificate(certificate.kkt, certificate.objective, math.nan)
        wanted /= 10


def _ranges(a: Sparse) -> list[np.ndarray]:
    """The columns, in tasks that are long enough to hide Python and short enough to stop soon."""
    step = WIDTH * (8 if a.nnz < 16 * a.size else 1)
    return np.split(np.arange(a.size, dtype=INDEX), range(step, a.size, step))


def _survey(a: Sparse, solvers: list[ColumnSolver], tolerance: float, margin: float, runtime: Runtime) -> _Tally:
    tally, scope = _Tally(a, runtime), Scope(np.arange(a.size, dtype=INDEX), True, margin)
    for solver in solvers:
        solver.forget_norms()

    def scan(lane: int, columns: np.ndarray) -> None:
        runtime.control.check()
        free = solvers[lane].solve(a, columns, tolerance, scope=scope)
        tally.add(free, len(free.ends))
        if lane == 0:
            runtime.emit(Progress("certifying", int(columns[0]), a.size))

    runtime.threads.each(scan, _ranges(a))
    runtime.emit(Progress("certifying", a.size, a.size))
    return tally


def _log_det(a: Sparse, solvers: list[ColumnSolver], tolerance: float, runtime: Runtime) -> float:
    """Eliminate panel by panel. With T the variables from panel I on, det A = Π 1 / det (A_TT⁻¹)_II.

    A is positive definite exactly when all of those small matrices are.
    """

    def eliminate(lane: int, columns: np.ndarray) -> float:
        runtime.control.check()
        out = np.tile(np.eye(WIDTH), (-(-len(columns) // WIDTH), 1))
        solvers[lane].solve(a, columns, tolerance, extract=Extract(columns, out, trailing=True))
        corners = out.reshape(-1, WIDTH, WIDTH)
        try:
            roots = np.linalg.cholesky((corners + corners.transpose(0, 2, 1)) / 2)
        except np.linalg.LinAlgError:
            raise Indefinite from None
        return -2 * float(np.log(np.diagonal(roots, axis1=1, axis2=2)).sum())

    return math.fsum(runtime.threads.each(eliminate, _ranges(a)))


@kernel
def scan_columns(
    component: Component, a: Sparse, panel: factor.Columns, scope: Scope, scratch: Scratch, free: Free
) -> int:
    """Fill `free`, which has room for every pair of the panel, and return their number."""
    return scan_panel(component, a, panel.x, panel.slot, panel.rows, panel.columns, scope, scratch, free, 0)


@kernel
def _summarise(free: Free, count: int) -> tuple[float, float]:
    """The largest |gij|, and the pairs' share of tr(S A) + Σ Λij |Aij|."""
    violation, linear = 0.0, 0.0
    for k in range(count):
        figures = free.figures[k]
        violation = max(violation, abs(figures[SUBGRADIENT]))
        if figures[VALUE] != 0:
            term = figures[COVARIANCE] * figures[VALUE] + figures[WEIGHT] * abs(figures[VALUE])
            linear += term if free.ends[k, 0] == free.ends[k, 1] else 2 * term
    return violation, linear
