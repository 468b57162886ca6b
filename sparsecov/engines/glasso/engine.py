"""The graphical lasso (Friedman, Hastie and Tibshirani), over-relaxed, in float32 for as long as that will do."""

import math
from collections.abc import Generator
from functools import cache

import numpy as np

from sparsecov.certificate import certify as certificate
from sparsecov.engines.driver import State
from sparsecov.engines.glasso.column import Sweep
from sparsecov.engines.glasso.descent import Descent
from sparsecov.engines.glasso.feasibility import make_feasible
from sparsecov.engines.task import States, Task
from sparsecov.linalg import factor
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.simd import aligned_zeros
from sparsecov.screening.component import stripes

# From this size on, W is far larger than a processor's cache, and plain sweeps converge more slowly.
LARGE = 4000
_OMEGA, _HIGHEST_OMEGA = 1.45, 1.8
# The smallest change of W that each precision can resolve.
_RESOLUTION = {True: 3e-7, False: 2e-15}
# A W whose Schur complements may be smaller than this needs float64 from the start.
_SINGLE_SCHUR = 3e-3


def glasso(task: Task) -> States:
    """Over-relaxation, threads and float32 each give up the guarantee that W stays definite. If W breaks down,
    the descent starts again without them."""
    if not (yield from _descend(task, cautious=False)):
        yield from _descend(task, cautious=True)


def _descend(task: Task, *, cautious: bool) -> Generator[State[Sparse], None, bool]:
    """Returns False if W broke down."""
    descent, floor, change = _begin(task, cautious)
    omega = 1.0 if cautious else _OMEGA + 0.1 * (task.component.size >= LARGE)
    changes: list[float] = []
    # How many times larger kkt is than the change of W. It is large at hubs, which add up many small errors.
    gain, before = 1.0, math.inf
    while True:
        resolution, scale = _RESOLUTION[descent.is_single], change / max(1.0, gain / 5)
        tolerance = max(resolution, min(0.005 * scale, 0.05 * floor))
        slack = max(resolution, min(0.05 * scale, 0.1 * floor))
        moved = descent.sweep(Sweep(tolerance, slack, omega if len(changes) >= 2 else 1.0, 1e-3 * floor))
        changes.append(change := float(moved.max()))
        regressions = descent.regressions()
        if not change < 4 or (len(changes) > 3 and regressions.diagonal.max() >= 1e3 / floor):
            return False
        floor, point, kkt = 1 / regressions.diagonal.max(), cache(regressions.precision), change
        if change < 20 * task.settings.tol or gain > 1 or floor < 0.01:
            kkt = _estimate(task, descent, point(), moved)
            gain = max(1.0, kkt / max(change, resolution))
        yield State(point, kkt, math.nan, regressions.edges)

        rounding_shows = gain > 5 and kkt > 0.8 * before and tolerance < 10 * resolution
        stuck, before = len(changes) > 6 and 1e-4 > change > 0.9 * changes[-4], kkt
        if descent.is_single and (change < 10 * resolution or stuck or rounding_shows):
            descent.to_double()
        elif change <= resolution:
            return True
        elif not cautious and len(changes) % 4 == 0 and len(changes) > 4:
            omega = _adapted(omega, (change / changes[-4]) ** (1 / 3))


def _adapted(omega: float, rate: float) -> float:
    """Young's estimate of the best ω from the rate of convergence at this one; less of it if W is not settling."""
    if rate >= 1:
        return 1 + (omega - 1) / 2
    if rate < omega - 0.8:
        return omega
    jacobi = (rate + omega - 1) ** 2 / (rate * omega * omega)
    return min(_HIGHEST_OMEGA, omega + 0.1, 2 / (1 + math.sqrt(max(0.0, 1 - jacobi))))


def _begin(task: Task, cautious: bool) -> tuple[Descent, float, float]:
    """A descent whose W is definite, a guess at its smallest Schur complement, and one at the first change."""
    component, runtime = task.component, task.runtime
    if task.shrink is None:
        if not cautious and task.start is not None:  # Its inverse is definite, and likely to be nearly feasible.
            floor = 1 / task.start.to_scipy().diagonal().max()
            descent = Descent(component, np.float64 if floor < _SINGLE_SCHUR else np.float32, 0.0, runtime)
            if _start_warm(descent, task):
                return descent, floor, 0.03
            del descent
        descent = Descent(component, np.float64, 0.0, runtime, serial=True)
        return descent, make_feasible(descent), 0.1
    variance = component.entries.at(*[np.arange(component.size)] * 2)
    floor = max(1e-9, 1 - task.shrink * variance.max())
    dtype = np.float64 if cautious or floor < _SINGLE_SCHUR else np.float32
    descent = Descent(component, dtype, task.shrink, runtime, serial=cautious)
    return descent, floor, 0.03 if not cautious and _start_warm(descent, task) else 0.3


def _start_warm(descent: Descent, task: Task) -> bool:
    """Whether W could be set to the inverse of the task's start."""
    if task.start is None or not (plan := certificate.affordable_plan(task.start, task.runtime)):
        return False
    try:
        factor.factorise(task.start, task.runtime, plan).fill_inverse(descent.w, task.runtime)
    except Indefinite:
        return False
    descent.start_from(task.start)
    return True


def _estimate(task: Task, descent: Descent, a: Sparse, moved: np.ndarray) -> float:
    """kkt on the columns that moved most or have most neighbours, with A⁻¹ taken as W + W(Id − A W)."""
    p, w = a.size, descent.w
    columns = np.union1d(np.argsort(moved)[-WIDTH // 2 :], np.argsort(a.degrees())[-WIDTH // 2 :]).astype(INDEX)
    x = aligned_zeros((p, WIDTH), float)
    x[:, : len(columns)] = w[columns, :p].T
    residual = -(a.to_scipy() @ x)
    residual[columns, np.arange(len(columns))] += 1
    rounded = residual.astype(w.dtype)

    def refine(_: int, rows: slice) -> None:
        x[rows] += w[rows, :p] @ rounded

    task.runtime.threads.each(refine, stripes(p, 2**20))
    return certificate.violation_in(task.component, a, x, columns)
