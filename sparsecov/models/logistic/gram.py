"""Minimising GLMNET's model with its Hessian formed: for few features, or many sweeps.

Coordinate descent finds the signs, and Newton steps on the nonzero weights finish what ill-conditioning would
make it crawl through.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from sparsecov.linalg import dense
from sparsecov.linalg.definite import Indefinite
from sparsecov.models.logistic.columns import Features, lengths
from sparsecov.models.logistic.loss import newton_point, violation
from sparsecov.models.logistic.quadratic import Quadratic, sign_keeping
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.simd import LANES, aligned_zeros, load, padded, store

# A panel of this many rows and LANES columns stays in the second-level cache.
_PANEL_ROWS = 2048
_ROUNDS = 50
_SWEEPS = 20
_FACE_STEPS = 10
_RIDGE = 1e-11
# Four float64 matrices are held at once: the Hessian, its block on the nonzero weights, and two copies.
_BYTES_PER_ENTRY = 32
# Costs, in units of a sweep's visit to one entry of X: of a vector's work on an entry while forming the Hessian, of
# an entry of the Hessian, of a multiplication in its factors; and a sweep's own for each column, and besides.
_FORMING_COST = 0.3
_ENTRY_COST = 10
_FACTORING_COST = 1 / 50
_COLUMN_COST = 20
_SWEEP_COST = 10_000


class _PanelScratch(NamedTuple):
    """`cursors` start at the heads of the chosen columns. `panel` is zero before and after each use."""

    cursors: np.ndarray
    panel: np.ndarray


def price(model: Quadratic, runtime: Runtime) -> float:
    """What forming and using the Hessian costs, in sweeps through the columns; infinite if it does not fit."""
    size = len(model.chosen)
    if not size or _BYTES_PER_ENTRY * padded(size) ** 2 > runtime.budget.available():
        return math.inf
    falling = np.sort(lengths(model.x, model.chosen))[::-1]
    forming = float(falling @ (np.arange(size) // LANES + 2.0))
    with_hessian = _FORMING_COST * forming + _ENTRY_COST * size**2 + _FACTORING_COST * size**3
    one_sweep = float(falling.sum()) + _COLUMN_COST * size + _SWEEP_COST
    return with_hessian / one_sweep


def hessian_of(model: Quadratic, runtime: Runtime) -> np.ndarray:
    """H, a panel of columns at a time. The longest columns come first, so that they meet the fewest panels."""
    size = len(model.chosen)
    order = np.argsort(-lengths(model.x, model.chosen), kind="stable")
    chosen = model.chosen[order]
    lower = aligned_zeros((size, padded(size)), np.float64)
    panels = aligned_zeros((runtime.threads.workers, _PANEL_ROWS, LANES), np.float64)

    def fill(lane: int, first: int) -> None:
        runtime.control.check()
        scratch = _PanelScratch(model.x.starts[chosen], panels[lane])
        _fill_panel(model.x, chosen, first, model.curvature, scratch, lower)

    runtime.threads.each(fill, range(0, size, LANES))
    hessian = np.empty((size, size))
    _arrange(model, order, lower, hessian)
    return hessian


def descend(model: Quadratic, goal: np.ndarray, target: float, runtime: Runtime) -> None:
    """Move `goal` until no violation exceeds `target`."""
    hessian = hessian_of(model, runtime)
    gradient = model.gradient + hessian @ (goal - model.weights)
    for _ in range(_ROUNDS):
        if _sweeps(hessian, goal, gradient, model.lam, target):
            return
        for _ in range(_FACE_STEPS):
            runtime.control.check()
            if not _face_step(hessian, goal, gradient, model.lam, runtime):
                break


def _face_step(hessian: np.ndarray, goal: np.ndarray, gradient: np.ndarray, lam: float, runtime: Runtime) -> bool:
    """A Newton step on the nonzero weights that changes no sign. Returns whether some weight stopped at zero."""
    face = np.flatnonzero(goal)
    if not len(face):
        return False
    values = goal[face]
    block = hessian[face][:, face]
    pull = gradient[face] + lam * np.sign(values)
    lower = np.ascontiguousarray(np.tril(block))
    np.fill_diagonal(lower, (1 + _RIDGE) * block.diagonal())
    try:
        dense.cholesky(lower, runtime)
    except Indefinite:
        return False
    newton = lapack.dpotrs(lower.T, -pull)[0]
    for step in sign_keeping(values, newton):
        if step @ (pull + 0.5 * (block @ step)) < 0:
            goal[face] += step
            gradient += step @ hessian[face]
            return not goal[face].all()
    return False


@kernel
def _fill_panel(
    x: Features, chosen: np.ndarray, first: int, curvature: np.ndarray, scratch: _PanelScratch, lower: np.ndarray
) -> None:
    """Add XᵀDX to lower[first:, first : first + LANES]."""
    cursors, panel = scratch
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
def _arrange(model: Quadratic, order: np.ndarray, lower: np.ndarray, hessian: np.ndarray) -> None:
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
