"""Minimising GLMNET's model with its Hessian formed: for few features, or many sweeps.

Coordinate descent finds the signs, and Newton steps on the nonzero weights finish what ill-conditioning would
make it crawl through.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv

from sparsecov.models.logistic.columns import Columns, lengths
from sparsecov.models.logistic.loss import newton_point, violation
from sparsecov.models.logistic.quadratic import Model, sign_keeping
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.simd import LANES, aligned_zeros, load, padded, store

# A panel of this many rows and LANES columns stays in the second-level cache.
_PANEL_ROWS = 2048
_ROUNDS = 50
_SWEEPS = 20
_FACE_STEPS = 10
_RIDGE = 1e-11


def price(model: Model, runtime: Runtime) -> float:
    """What forming and using the Hessian costs, in sweeps through the columns; infinite if it does not fit."""
    size = len(model.chosen)
    if not size or 32 * padded(size) ** 2 > runtime.budget.available():
        return math.inf
    falling = np.sort(lengths(model.x, model.chosen))[::-1]
    forming = float(falling @ (np.arange(size) // LANES + 2.0))
    return (0.3 * forming + 10 * size**2 + size**3 / 50) / (float(falling.sum()) + 20 * size + 10_000)


def hessian_of(model: Model, runtime: Runtime) -> np.ndarray:
    """H, a panel of columns at a time. The longest columns come first, so that they meet the fewest panels."""
    size = len(model.chosen)
    order = np.argsort(-lengths(model.x, model.chosen), kind="stable")
    chosen, lower = model.chosen[order], aligned_zeros((size, padded(size)), np.float64)
    panels = aligned_zeros((runtime.threads.workers, _PANEL_ROWS, LANES), np.float64)

    def fill(lane: int, first: int) -> None:
        runtime.control.check()
        cursors = model.x.starts[chosen]
        _fill_panel(model.x, chosen, first, model.curvature, cursors, panels[lane], lower)

    runtime.threads.each(fill, range(0, size, LANES))
    hessian = np.empty((size, size))
    _arrange(model, order, lower, hessian)
    return hessian


def descend(model: Model, goal: np.ndarray, target: float, runtime: Runtime) -> None:
    """Move `goal` until no violation exceeds `target`."""
    hessian = hessian_of(model, runtime)
    gradient = model.gradient + hessian @ (goal - model.weights)
    for _ in range(_ROUNDS):
        if _sweeps(hessian, goal, gradient, model.lam, target):
            return
        for _ in range(_FACE_STEPS):
            runtime.control.check()
            if not _face_step(hessian, goal, gradient, model.lam):
                break


def _face_step(hessian: np.ndarray, goal: np.ndarray, gradient: np.ndarray, lam: float) -> bool:
    """A Newton step on the nonzero weights that changes no sign. Returns whether some weight stopped at zero."""
    face = np.flatnonzero(goal)
    if not len(face):
        return False
    values, block = goal[face], hessian[face][:, face]
    pull = gradient[face] + lam * np.sign(values)
    _, newton, failed = dposv(block + np.diag(_RIDGE * block.diagonal()), -pull, overwrite_a=True)
    if failed:
        return False
    for step in sign_keeping(values, newton):
        if step @ (pull + 0.5 * (block @ step)) < 0:
            goal[face] += step
            gradient += step @ hessian[face]
            return not goal[face].all()
    return False


@kernel
def _fill_panel(
    x: Columns,
    chosen: np.ndarray,
    first: int,
    curvature: np.ndarray,
    cursors: np.ndarray,
    panel: np.ndarray,
    lower: np.ndarray,
) -> None:
    """Add XᵀDX to lower[first:, first : first + LANES].

    `cursors` start at the heads of the columns. `panel` is zero on entry and on return.
    """
    for top in range(0, len(curvature), _PANEL_ROWS):
        bottom = min(top + _PANEL_ROWS, len(curvature))
        for place in range(first, min(first + LANES, len(chosen))):
            k, end = cursors[place], x.starts[chosen[place] + 1]
            while k < end and x.rows[k] < bottom:
                panel[np.uint64(x.rows[k] - top), place - first] = x.values[k] * curvature[x.rows[k]]
                k += np.uint64(1)
        for place in range(first, len(chosen)):
            k, end = cursors[place], x.starts[chosen[place] + 1]
            position = place * lower.shape[1] + first
            total: Any = load(lower, position)
            while k < end and x.rows[k] < bottom:
                total += load(panel, (x.rows[k] - top) * LANES) * x.values[k]
                k += np.uint64(1)
            cursors[place] = k
            store(lower, position, total)
        for place in range(first, min(first + LANES, len(chosen))):
            k, head = cursors[place], x.starts[chosen[place]]
            while k > head and x.rows[k - np.uint64(1)] >= top:
                k -= np.uint64(1)
                panel[np.uint64(x.rows[k] - top), place - first] = 0.0


@kernel
def _arrange(model: Model, order: np.ndarray, lower: np.ndarray, hessian: np.ndarray) -> None:
    """Overwrite `hessian` with H in the model's order, from the lower triangle of XᵀDX in `order`."""
    for row in range(len(order)):
        i = order[row]
        for column in range(row):
            j = order[column]
            hessian[i, j] = hessian[j, i] = lower[row, column] - model.means[i] * model.sums[j]
        hessian[i, i] = model.diagonal[i]


@kernel
def _sweeps(hessian: np.ndarray, goal: np.ndarray, gradient: np.ndarray, lam: float, target: float) -> bool:
    """Coordinate descent on `goal` that keeps its `gradient`. Returns whether a sweep met no violation > target."""
    for _ in range(_SWEEPS):
        worst = 0.0
        for i in range(len(goal)):
            worst = max(worst, violation(goal[i], gradient[i], lam))
            value = newton_point(goal[i], gradient[i], hessian[i, i], lam)
            step, goal[i] = value - goal[i], value
            if step != 0.0:
                for j in range(len(goal)):
                    gradient[j] += step * hessian[i, j]
        if worst <= target:
            return True
    return False
