"""The certificate with W from conjugate gradients, panel by panel. It needs hardly more memory than A."""

import math

import numpy as np

from sparsecov.certificate.columns import LARGER_LAMBDA, ColumnSolver, Extract
from sparsecov.certificate.evidence import Certificate
from sparsecov.certificate.free_set import Scope
from sparsecov.certificate.tally import Tally, rounding
from sparsecov.linalg import sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Progress
from sparsecov.screening.component import Component

# The error of CG that is aimed at first, as a share of the tolerance.
_ERROR_SHARE = 0.2


def by_cg(component: Component, a: Sparse, tol: float, runtime: Runtime) -> Certificate:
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
        error = (residual * norm / slack if slack > 0 else math.inf) + rounding(a, norm)
        undecided = tally.violation - error <= tol < tally.violation + error
        if not (undecided or error > 2 * wanted) or wanted < 1e-3 * tol:
            certificate = tally.certificate(a, log_det, error, runtime)
            return certificate if error <= 2 * wanted else Certificate(certificate.kkt, certificate.objective, math.nan)
        wanted /= 10


def column_ranges(a: Sparse) -> list[np.ndarray]:
    """The columns, in tasks that are long enough to hide Python and short enough to stop soon."""
    step = WIDTH * (8 if a.nnz < 16 * a.size else 1)
    return np.split(np.arange(a.size, dtype=INDEX), range(step, a.size, step))


def _survey(a: Sparse, solvers: list[ColumnSolver], tolerance: float, margin: float, runtime: Runtime) -> Tally:
    tally, scope = Tally(a, runtime), Scope(np.arange(a.size, dtype=INDEX), True, margin)
    for solver in solvers:
        solver.forget_norms()

    def scan(lane: int, columns: np.ndarray) -> None:
        runtime.control.check()
        free = solvers[lane].solve(a, columns, tolerance, scope=scope)
        tally.add(free, len(free.ends))
        if lane == 0:
            runtime.emit(Progress("certifying", int(columns[0]), a.size))

    runtime.threads.each(scan, column_ranges(a))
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

    return math.fsum(runtime.threads.each(eliminate, column_ranges(a)))
