"""QUIC (Hsieh, Sustik, Dhillon and Ravikumar): proximal Newton on the free set, with a dense W."""

import itertools
import math

import numpy as np

from sparsecov.certificate import free_set
from sparsecov.certificate.certify import scan_columns
from sparsecov.certificate.columns import LARGER_LAMBDA
from sparsecov.certificate.free_set import COVARIANCE, SUBGRADIENT, VALUE, WEIGHT, Free, Scope
from sparsecov.engines import newton
from sparsecov.engines.driver import State, given
from sparsecov.engines.first_guess import first_guess
from sparsecov.engines.task import States, Task
from sparsecov.linalg import factor, sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.simd import LANES, aligned_zeros, padded

ARMIJO = 1e-3
_HALVINGS = 40
_MOST_FACTORED = 5000
# The entries of W that one call may read before the deadline is looked at.
_WORK_PER_CALL = 1e9


def size_in_bytes(size: int) -> int:
    """W, and a factor that may be dense."""
    return 16 * (size + 4 * WIDTH) ** 2


def quic(task: Task) -> States:
    p, runtime = task.component.size, task.runtime
    w = aligned_zeros((p, padded(p) | LANES), float)
    try:
        a = task.start or first_guess(p, *task.component.thresholded())
        factors = factor.factorise(a, runtime)
    except Indefinite:
        a = sparse.identity(p)
        factors = factor.factorise(a, runtime)
    passes, before = 1.0, math.inf
    for iteration in itertools.count():
        log_det, free = factors.log_det, _survey(task, a, factors, w)
        del factors
        kkt = abs(free.figures[:, SUBGRADIENT]).max()
        if iteration or kkt <= task.settings.tol:
            yield State(given(a), kkt, _linear_part(free) - log_det, a.edges)
        # Early directions need not be accurate. Later ones get more passes, and many more if progress is slow.
        passes, before = min(passes + 1, 2000) * (1.5 if iteration > 4 and kkt > 0.3 * before else 1), kkt
        direction = _direction(task, w, free, int(passes), kkt * min(0.02, kkt))
        if (found := _line_search(task, a, free, direction, log_det)) is None:
            yield State(given(a), kkt, _linear_part(free) - log_det, a.edges)
            return
        a, factors = found  # noqa: RUF059  (the next round uses it, and frees it before the line search)
        del found


def _linear_part(free: Free) -> float:
    value = free.figures[:, VALUE]
    return float(
        newton.multiplicity(free) @ (free.figures[:, COVARIANCE] * value + free.figures[:, WEIGHT] * abs(value))
    )


def _survey(task: Task, a: Sparse, factors: factor.Factor, w: np.ndarray) -> Free:
    """Set `w` to A⁻¹ and return the free set, by rising column."""
    runtime, scope = task.runtime, Scope(factors.rank, True, 0.0)
    buffers = [
        (free_set.allocate_scratch(a.size), free_set.allocate(WIDTH * a.size)) for _ in range(runtime.threads.workers)
    ]
    counts: list[int] = []

    def visit(lane: int, columns: factor.Columns) -> Free:
        factor.scatter(columns, scope.rank, w)
        counts.append(count := scan_columns(task.component, a, columns, scope, *buffers[lane]))
        runtime.budget.require(2 * free_set.BYTES_PER_PAIR * sum(counts), "the free set", LARGER_LAMBDA)
        return buffers[lane][1].head(count)

    parts = factors.each_panel(visit, runtime)
    free = free_set.concatenate(parts)
    del parts
    order = np.argsort(free.ends[:, 1], kind="stable")
    return Free(free.ends[order], free.figures[order])


def _direction(task: Task, w: np.ndarray, free: Free, passes: int, tolerance: float) -> newton.Direction:
    few = len(free.ends) <= _MOST_FACTORED and task.runtime.budget.allows(40 * len(free.ends) ** 2)
    if few and not free.figures[:, WEIGHT].any() and (exact := newton.exact_direction(w, free)):
        return exact
    at_once, step = max(1, int(_WORK_PER_CALL / (len(free.ends) * len(w)))), None
    for done in range(0, passes, at_once):
        task.runtime.control.check()
        direction = newton.direction(
            w, free, min(at_once, passes - done), tolerance, task.settings.seed + passes + done, step
        )
        step = direction.step
    return direction


def _line_search(
    task: Task, a: Sparse, free: Free, direction: newton.Direction, log_det: float
) -> tuple[Sparse, factor.Factor] | None:
    """Halve the step until A stays definite and the objective falls enough. None if it never does."""
    moved = np.flatnonzero(direction.step)
    d = sparse.symmetric(a.size, free.ends[moved, 0], free.ends[moved, 1], direction.step[moved])
    trace = float((newton.multiplicity(free) * free.figures[:, COVARIANCE]) @ direction.step)
    rounding = 1e-13 * (a.size + abs(log_det))  # Near the optimum, the gain is too small to be seen in log det.
    for alpha in 0.5 ** np.arange(_HALVINGS if len(moved) else 0):
        task.runtime.control.check()
        trial = a.plus(d.with_data(alpha * d.data))
        try:
            factors = factor.factorise(trial, task.runtime)
        except Indefinite:
            continue
        change = log_det - factors.log_det + alpha * trace + newton.penalty_change(free, alpha * direction.step)
        if change <= ARMIJO * alpha * direction.descent + rounding:
            return trial, factors
        del factors
    return None
