"""The certificate with W from conjugate gradients, panel by panel. It needs hardly more memory than A."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sparsecov.certificate.columns import LARGER_LAMBDA, ColumnSolver, Extract, column_solvers
from sparsecov.certificate.evidence import Certificate
from sparsecov.certificate.free_set import Scope
from sparsecov.certificate.tally import Tally, rounding
from sparsecov.linalg import sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.deflated_cg import Deflator
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Progress
from sparsecov.screening.component import Component

# The error of CG that is aimed at, as a share of the tolerance: first, and at last. It falls by the third each time.
_ERROR_SHARE, _LEAST_ERROR_SHARE, _REFINEMENT = 0.2, 1e-3, 10
# The error of log det is about the square of this for each variable.
_LOG_DET_RESIDUAL = 2e-5
# The hubs' columns are tried to this residual, and the longest of all is taken to be this many times as long.
_PROBE_RESIDUAL, _NORM_SPREAD = 0.01, 1.1
# The least residual that float32 is trusted to reach, for a column of unit length.
_SINGLE_RESIDUAL = 5e-7
# How often A is cut down to what is left of it. Each time costs a copy.
_STAGES = 16
# Below this mean degree a panel is so quickly solved that a task takes several.
_LOW_DEGREE, _PANELS_PER_TASK = 16, 8
# The copies of A that the subgradient and the gap take.
_COPIES = 4


def by_cg(component: Component, a: Sparse, tol: float, runtime: Runtime) -> Certificate:
    """The error of an entry is |Wᵢ·rⱼ| ≤ ‖Wᵢ‖·‖rⱼ‖, and ‖Wᵢ‖ follows from the computed columns."""
    runtime.budget.require(_COPIES * sparse.BYTES_PER_ENTRY * a.nnz, "the certificate", LARGER_LAMBDA)
    norm, is_wide = _probe(component, a, runtime)
    wanted = _ERROR_SHARE * tol
    log_det = _log_det(component, a, min(wanted, _LOG_DET_RESIDUAL), norm, runtime, hubs_first=is_wide)
    dtype = _precision(wanted / norm, norm)
    while True:
        solvers = column_solvers(component, np.float64, Deflator(dtype, runtime.control), runtime, verified=True)
        tally = _survey(a, solvers, wanted / norm, 2 * wanted, runtime)
        residual = max(solver.residual for solver in solvers)
        norm = max(solver.norm for solver in solvers)
        del solvers
        slack = 1 - math.sqrt(a.size) * residual
        error = (residual * norm / slack if slack > 0 else math.inf) + rounding(a, norm)
        is_accurate = error <= 2 * wanted
        is_decided = not tally.violation - error <= tol < tally.violation + error
        if (is_accurate and is_decided) or wanted < _LEAST_ERROR_SHARE * tol:
            certificate = tally.certificate(a, log_det, error, runtime)
            return certificate if is_accurate else replace(certificate, gap=math.nan)
        wanted /= _REFINEMENT
        dtype = np.float64


def column_ranges(a: Sparse) -> list[np.ndarray]:
    """The columns, in tasks that are long enough to hide Python and short enough to keep all threads busy."""
    step = WIDTH * (_PANELS_PER_TASK if a.nnz < _LOW_DEGREE * a.size else 1)
    return np.split(np.arange(a.size, dtype=INDEX), range(step, a.size, step))


def _probe(component: Component, a: Sparse, runtime: Runtime) -> tuple[float, bool]:
    """About the largest 2-norm of a column of W, and whether the columns of the hubs reach most of A."""
    deflator = Deflator(np.float32, runtime.control, modes=False)
    solver = ColumnSolver(component, np.float64, runtime.budget, runtime.control, deflator, verified=True)
    solver.solve(a, np.argsort(a.degrees())[-WIDTH:].astype(INDEX), _PROBE_RESIDUAL)
    return _NORM_SPREAD * solver.norm, solver.wide_columns > 0


def _precision(residual: float, norm: float) -> type:
    """That of the solves on all rows, whose residuals are found in float64 either way."""
    return np.float32 if residual > _SINGLE_RESIDUAL * norm else np.float64


def _survey(a: Sparse, solvers: list[ColumnSolver], tolerance: float, margin: float, runtime: Runtime) -> Tally:
    tally, scope = Tally(a, runtime), Scope(np.arange(a.size, dtype=INDEX), True, margin)

    def scan(lane: int, columns: np.ndarray) -> None:
        free = solvers[lane].solve(a, columns, tolerance, scope=scope)
        tally.add(free, len(free.ends))
        if lane == 0:
            runtime.emit(Progress("certifying", int(columns[0]), a.size))

    runtime.threads.each(scan, column_ranges(a))
    runtime.emit(Progress("certifying", a.size, a.size))
    return tally


def _log_det(
    component: Component, a: Sparse, residual: float, norm: float, runtime: Runtime, *, hubs_first: bool
) -> float:
    """An upper bound on log det A, so that the objective is never overstated. Its error is of second order.

    With T the variables from panel I on, det A = Π 1 / det (A_TT⁻¹)_II, and A is positive definite exactly when all
    of those corners are. Each is computed from below. Once the hubs are gone, little is left of A, so it is cut down
    in stages.
    """
    deflator = Deflator(_precision(residual, norm), runtime.control, modes=False)
    solvers = column_solvers(component, np.float64, deflator, runtime, verified=True)

    def eliminate(rest: Sparse, lane: int, columns: np.ndarray) -> float:
        out = np.tile(np.eye(WIDTH), (-(-len(columns) // WIDTH), 1))
        solvers[lane].solve(rest, columns, residual, extract=Extract(columns, out, trailing=True))
        corners = out.reshape(-1, WIDTH, WIDTH)
        try:
            roots = np.linalg.cholesky((corners + corners.transpose(0, 2, 1)) / 2)
        except np.linalg.LinAlgError:
            raise Indefinite from None
        return -2 * float(np.log(np.diagonal(roots, axis1=1, axis2=2)).sum())

    if not hubs_first:
        return math.fsum(runtime.threads.each(partial(eliminate, a), column_ranges(a)))
    # Variables of about the same degree stay in their order, which keeps neighbours together.
    order = np.argsort(-np.log2(a.degrees()).astype(int), kind="stable")
    stage = WIDTH * math.ceil(a.size / (WIDTH * _STAGES))
    terms = []
    for start in range(0, a.size, stage):
        rest = a.submatrix(order[start:])
        panels = np.split(np.arange(min(stage, rest.size), dtype=INDEX), range(WIDTH, min(stage, rest.size), WIDTH))
        terms += runtime.threads.each(partial(eliminate, rest), panels)
    return math.fsum(terms)
