"""QUIC (Hsieh, Sustik, Dhillon and Ravikumar): proximal Newton on the free set, with a dense W.

Its coordinate descent slows with the square of the condition of W, so a small component on which that shows is
handed to an interior-point method.
"""

import itertools
import math
from collections.abc import Generator

import numpy as np

from sparsecov.certificate import free_set
from sparsecov.certificate.by_core import scan_columns
from sparsecov.certificate.columns import LARGER_LAMBDA
from sparsecov.certificate.free_set import COVARIANCE, SUBGRADIENT, VALUE, WEIGHT, Free, Scope
from sparsecov.engines import near_singular, newton
from sparsecov.engines.driver import State, given
from sparsecov.engines.first_guess import first_guess
from sparsecov.engines.task import States, Task
from sparsecov.engines.traits import Cost, Engine, Outline
from sparsecov.linalg import factor, sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.simd import LANES, aligned_zeros, padded

ARMIJO = 1e-3
_HALVINGS = 40
# Near the optimum the gain is too small to be seen in log det, whose relative rounding is about this.
_ROUNDING = 1e-13
# Without a penalty, the Hessian of up to this many unknowns is factorised. It takes this many bytes an entry.
_MOST_FACTORED, _HESSIAN_BYTES = 5000, 40
# A direction is accurate to kkt², and at least to this share of kkt.
_ACCURACY = 0.02
# Each direction gets one pass more than the last, up to a limit. After the first few iterations it gets half as many
# again, unless kkt has fallen to this share.
_MOST_PASSES, _EARLY_ITERATIONS, _GOOD_PROGRESS, _MORE_PASSES = 2000, 4, 0.3, 1.5
# The interior-point method takes about as long as this many coordinate steps for each entry of W.
_INTERIOR_COST = 300
# It also takes over at once when an entry of A passes this, since kkt then says little of the objective.
_NEARLY_SINGULAR = 300
# A coordinate step reads rows of W. Over a whole solve, an entry of a row takes as long as this many multiplications.
_MULTIPLICATIONS = 1000
# Without a penalty, exact Newton steps on this many unknowns are cheap, however singular W is.
_FEW_UNKNOWNS = 2000
# With this many samples for each edge of a variable, the graph is far from too dense for them.
_AMPLE_SAMPLES = 20


def size_in_bytes(size: int) -> int:
    """W, and a factor that may be dense."""
    return 16 * (size + 4 * WIDTH) ** 2


def _cost(outline: Outline) -> Cost:
    slowdown = 1 if _copes_with_singular(outline) else outline.slowdown
    multiplications = _MULTIPLICATIONS * outline.size * outline.nonzeros * slowdown
    return Cost(multiplications, outline.with_spare(size_in_bytes(outline.size)))


def _copes_with_singular(outline: Outline) -> bool:
    """Many exact unknowns are dear, and worth their price only where the samples are few for the graph."""
    is_small = outline.size <= near_singular.LARGEST
    if not outline.unpenalised:
        return is_small
    has_few_samples = (outline.samples or 0) <= min(outline.size, _AMPLE_SAMPLES * outline.degree)
    return outline.size + outline.pairs <= _FEW_UNKNOWNS or (is_small and has_few_samples)


def quic(task: Task) -> States:
    a = task.start or first_guess(task.component.size, *task.component.thresholded())
    if near_singular.is_affordable(task):
        a = yield from _newton_steps(task, a, until_hard=True)
        for state in near_singular.improvements(task, a):
            yield state
            a = state.point()
    yield from _newton_steps(task, a, until_hard=False)


def _newton_steps(task: Task, a: Sparse, *, until_hard: bool) -> Generator[State[Sparse], None, Sparse]:
    """Returns the last iterate when no step is found, or else when the problem proves hard."""
    w = aligned_zeros((a.size, padded(a.size) | LANES), float)
    try:
        factors = factor.factorise(a, task.runtime)
    except Indefinite:
        a = sparse.identity(a.size)
        factors = factor.factorise(a, task.runtime)
    passes, before, coordinate_steps = 1.0, math.inf, 0.0
    for iteration in itertools.count():
        log_det, free = factors.log_det, _survey(task, a, factors, w)
        del factors
        kkt = abs(free.figures[:, SUBGRADIENT]).max()
        state = State(given(a), kkt, _linear_part(free) - log_det, a.edges)
        exact = _is_factorable(task, free)
        if until_hard and iteration and not exact and _is_hard(a, coordinate_steps):
            return a
        if iteration or kkt <= task.settings.tol:
            yield state
        is_slow = iteration > _EARLY_ITERATIONS and kkt > _GOOD_PROGRESS * before
        passes = min(passes + 1, _MOST_PASSES) * (_MORE_PASSES if is_slow else 1)
        before = kkt
        coordinate_steps += passes * len(free.ends)
        direction = newton.exact_direction(w, free, task.runtime) if exact else None
        if direction is None:
            accuracy, seed = kkt * min(_ACCURACY, kkt), task.settings.seed + iteration
            direction = newton.direction(w, free, int(passes), accuracy, seed, task.runtime.control)
        if (found := _line_search(task, a, free, direction, log_det)) is None:
            if not until_hard:
                yield state
            break
        a, factors = found  # noqa: RUF059  (the next round uses it, and frees it before the line search)
        del found
    return a


def _is_hard(a: Sparse, coordinate_steps: float) -> bool:
    return a.data.max() > _NEARLY_SINGULAR or coordinate_steps > _INTERIOR_COST * a.size**2


def _is_factorable(task: Task, free: Free) -> bool:
    unknowns = len(free.ends)
    is_smooth = unknowns <= _MOST_FACTORED and not free.figures[:, WEIGHT].any()
    return is_smooth and task.runtime.budget.allows(_HESSIAN_BYTES * unknowns**2)


def _linear_part(free: Free) -> float:
    value = free.figures[:, VALUE]
    return float(
        newton.multiplicity(free) @ (free.figures[:, COVARIANCE] * value + free.figures[:, WEIGHT] * abs(value))
    )


def _survey(task: Task, a: Sparse, factors: factor.CoreFactor, w: np.ndarray) -> Free:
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


def _line_search(
    task: Task, a: Sparse, free: Free, direction: newton.Direction, log_det: float
) -> tuple[Sparse, factor.CoreFactor] | None:
    """Halve the step until A stays definite and the objective falls enough. None if it never does."""
    moved = np.flatnonzero(direction.step)
    d = sparse.symmetric(a.size, free.ends[moved, 0], free.ends[moved, 1], direction.step[moved])
    trace = float((newton.multiplicity(free) * free.figures[:, COVARIANCE]) @ direction.step)
    rounding = _ROUNDING * (a.size + abs(log_det))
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


QUIC = Engine(name="quic", run=quic, cost=_cost, least_bytes=size_in_bytes, dense=True, primal=True)
