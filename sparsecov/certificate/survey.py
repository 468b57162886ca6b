"""Two ways to find, among all pairs, the zeros of A that violate optimality or come near to it.

By blocks, the sparse factor gives all of W. By CG, loose solves give the part of each column that has not decayed.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.certificate import block_scan, near
from sparsecov.certificate.by_cg import column_ranges
from sparsecov.certificate.columns import ColumnSolver
from sparsecov.certificate.free_set import COVARIANCE, GRADIENT, VALUE, WEIGHT, Scope
from sparsecov.certificate.near import Collector, Near
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.linalg.spectrum import LowestMode
from sparsecov.linalg.supernodal import blocks, factor
from sparsecov.linalg.supernodal.tree import Tree
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import BudgetError
from sparsecov.runtime.events import Progress
from sparsecov.screening.component import Component

# A multiplication in CG takes as long as this many by BLAS in float32.
_CG_COST = 2
_PROBED_PANELS = 5
# No column decays if W has an eigenvalue this large, whose eigenvector is spread over this share of the variables.
_GLOBAL_EIGENVALUE, _GLOBAL_SHARE = 100, 0.05
# Even columns that decay at once take about this many for each entry of A.
_LEAST_CG_WORK = 20_000
# The dense top may take this share of the free memory.
_TOP_SHARE = 0.4
# The pairs that are collected may take this share.
_COLLECTED_SHARE = 0.125
# For each entry of A: its slot, its W and its row.
_BYTES_PER_ENTRY = 32


class SurveyRequest(NamedTuple):
    """Pairs within `margin` of violating go to `collector`. Without `every_pair`, only candidates are looked at."""

    margin: float
    every_pair: bool
    collector: Collector


class Probe(NamedTuple):
    """The multiplications by BLAS that CG on all columns would match in time, and about their largest 2-norm."""

    work: float
    norm: float


def collector_for(wanted: int, runtime: Runtime) -> Collector:
    """One for that many pairs, or for as many as a small share of the budget holds."""
    return Collector(max(1, int(min(wanted, runtime.budget.available() * _COLLECTED_SHARE // near.BYTES_PER_PAIR))))


def least_work_of_cg(a: Sparse) -> float:
    """Below this, it is not worth a probe."""
    return _LEAST_CG_WORK * a.nnz


def probe(component: Component, a: Sparse, residual: float, runtime: Runtime) -> Probe:
    """From a few panels. The work is infinite if their columns do not fit."""
    lowest = LowestMode(a.size)
    value = max(lowest.eigenvalue(a, a.to_scipy().diagonal()), 1 / a.size)
    if value * _GLOBAL_EIGENVALUE < 1 and _GLOBAL_SHARE * a.size * (lowest.vector() ** 4).sum() < 1:
        return Probe(_CG_COST * a.size * a.nnz / np.sqrt(value), 1 / np.sqrt(value))
    starts = np.linspace(0, max(0, a.size - WIDTH), _PROBED_PANELS + 2).astype(int)[1:-1]
    works, norms = [], []
    try:
        solver = ColumnSolver(component, np.float32, runtime.budget.shared(runtime.threads.workers), runtime.control)
        for start in starts:
            columns = np.arange(start, min(start + WIDTH, a.size), dtype=INDEX)
            solver.forget_norms()
            solver.solve(a, columns, residual)
            works.append(solver.work / len(columns))
            norms.append(solver.norm)
    except BudgetError:
        return Probe(np.inf, 1.0)
    # The odd panel holds variables that are far apart, and costs a hundred times the usual.
    return Probe(_CG_COST * float(np.median(works)) * a.size, max(norms))


def plan_blocks(a: Sparse, tree: Tree, dtype: type, runtime: Runtime) -> tuple[Tree, float]:
    """The tree for `by_blocks`, and its work in multiplications of float32, which is infinite if it does not fit."""
    itemsize, workers = np.dtype(dtype).itemsize, runtime.threads.workers
    topped, work = blocks.with_dense_top(tree, _TOP_SHARE * runtime.budget.available() / itemsize)
    scratch = blocks.scratch_bytes(topped, dtype, workers) + workers * block_scan.SCRATCH_BYTES
    needed = factor.size_in_bytes(topped, dtype, workers) + scratch + _BYTES_PER_ENTRY * a.nnz
    # The rows that are kept take half of what is left, and the collector must fit in the other half.
    fits = runtime.budget.allows(needed / (1 - 2 * _COLLECTED_SHARE))
    return topped, work * itemsize / 4 if fits else np.inf


def by_blocks(
    component: Component, a: Sparse, tree: Tree, dtype: type, request: SurveyRequest, runtime: Runtime
) -> tuple[float, np.ndarray]:
    """Returns log det A, and W at one of the two places of each entry of `a`, with NaN at the other."""
    factors = factor.Factor(a, tree, dtype, runtime)
    log_det = factors.factorise(factors.slots(a.rows(), a.indices), a.data)
    scan = block_scan.Scan(component, a, np.full(a.nnz, np.nan), factors.order, factors.position, request.margin)

    def visit(_: int, block: blocks.InverseBlock) -> None:
        block_scan.scan_block(scan, block, request.every_pair, request.collector)

    blocks.each_block(factors, int(tree.width[-1]), visit, runtime)
    return log_det, scan.held


def by_cg(component: Component, a: Sparse, residual: float, request: SurveyRequest, runtime: Runtime) -> float:
    """Solve each column until its residual has at most that 2-norm. Returns the largest 2-norm of a column."""
    budget = runtime.budget.shared(runtime.threads.workers)
    solvers = [ColumnSolver(component, np.float32, budget, runtime.control) for _ in range(runtime.threads.workers)]
    scope = Scope(np.arange(a.size, dtype=INDEX), request.every_pair, request.margin)

    def scan(lane: int, columns: np.ndarray) -> None:
        runtime.control.check()
        ends, figures = solvers[lane].solve(a, columns, residual, scope=scope)
        zeros = np.flatnonzero(figures[:, VALUE] == 0)
        ends, figures = ends.take(zeros, axis=0), figures.take(zeros, axis=0)
        excess = (abs(figures[:, GRADIENT]) - figures[:, WEIGHT]).astype(np.float32)
        request.collector.add(Near(ends, figures[:, COVARIANCE] - figures[:, GRADIENT], excess))
        if lane == 0:
            runtime.emit(Progress("surveying", int(columns[0]), a.size))

    runtime.threads.each(scan, column_ranges(a))
    runtime.emit(Progress("surveying", a.size, a.size))
    return max(solver.norm for solver in solvers)
