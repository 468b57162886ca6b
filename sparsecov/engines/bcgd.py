"""Block coordinate gradient descent on the dual (Yun, Tseng and Toh, section 6.1).

It maximises det W over the box |W − S| ≤ Λ, one column at a time: a projected step with the diagonal of the
Hessian, the exact step length, and a rank-two update of A = W⁻¹. That A is dense, so the answer keeps its
entries only where the projection is active.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from sparsecov.engines.driver import State, given
from sparsecov.engines.glasso.column import Sweep
from sparsecov.engines.glasso.descent import Descent
from sparsecov.engines.glasso.feasibility import make_feasible
from sparsecov.engines.task import States, Task
from sparsecov.engines.traits import Cost, Engine, Outline
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.screening.component import stripes

# The rank-two updates drift, so A is computed afresh after this many sweeps.
_REFRESH = 10
# The accuracy of the one sweep of glasso that puts a first W inside the box.
_EXACT = 1e-13
# The entries of A that one call may update before the deadline is looked at.
_ENTRIES_PER_CALL = 5e8
# Four matrices in float64, and as many while one is inverted or read.
_BYTES_PER_ENTRY = 64
# A sweep updates all of A for each column. Over all sweeps, an entry takes as long as this many multiplications.
_MULTIPLICATIONS = 1000


class _Matrices(NamedTuple):
    w: np.ndarray
    a: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def size_in_bytes(size: int) -> int:
    return _BYTES_PER_ENTRY * size * size


def _cost(outline: Outline) -> Cost:
    return Cost(_MULTIPLICATIONS * outline.size**3 * outline.slowdown, outline.with_spare(size_in_bytes(outline.size)))


def bcgd(task: Task) -> States:
    p = task.component.size
    lower, upper = _box(task)
    matrices = _Matrices(_first_w(task, lower, upper), np.empty((p, p)), lower, upper)
    scratch = np.empty((3, p))
    at_once = max(1, int(_ENTRIES_PER_CALL / p**2))
    while _invert(matrices.w, matrices.a):
        for _ in range(_REFRESH):
            for start in range(0, p, at_once):
                task.runtime.control.check()
                _update_columns(matrices, start, min(start + at_once, p), scratch)
            a, kkt = _read_answer(matrices)
            yield State(given(a), kkt, math.nan, a.edges)


def _box(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Exactly symmetric. An entry of W one rounding outside the box would outweigh the slope of a step under 1e-8."""
    p = task.component.size
    lower, upper = np.empty((p, p)), np.empty((p, p))
    for rows in stripes(p):
        s, weight = task.component.covariance_rows(rows), task.component.weight_rows(rows)
        lower[rows], upper[rows] = s - weight, s + weight
    return np.minimum(lower, lower.T), np.maximum(upper, upper.T)


def _first_w(task: Task, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    p = task.component.size
    if task.start is not None:
        w = np.empty((p, p))
        if _invert(task.start.to_scipy().toarray(), w):
            np.clip(w, lower, upper, out=w)
            if _invert(w, np.empty((p, p))):
                return w
    descent = Descent(task.component, np.float64, task.shrink or 0.0, task.runtime, serial=True)
    if task.shrink is None:
        # A step never lowers det W, so it could not bring W back from even a little outside the box.
        floor = make_feasible(descent)
        descent.sweep(Sweep(_EXACT, _EXACT, 1.0, floor))
    return np.clip(descent.w[:, :p], lower, upper)


def _invert(matrix: np.ndarray, out: np.ndarray) -> bool:
    """Write the inverse to `out`. False unless `matrix` is positive definite."""
    out[:] = matrix
    if lapack.dpotrf(out.T, overwrite_a=True)[1]:
        return False
    if lapack.dpotri(out.T, overwrite_c=True)[1]:
        return False
    out += np.tril(out, -1).T
    return True


def _read_answer(matrices: _Matrices) -> tuple[Sparse, float]:
    """A on the pairs whose step would leave the box, and the longest step that is left."""
    w, a, lower, upper = matrices
    diagonal = a.diagonal()
    parts = []
    longest = 0.0
    for rows in stripes(len(w)):
        wish = w[rows] + a[rows] / np.outer(diagonal[rows], diagonal)
        allowed = np.clip(wish, lower[rows], upper[rows])
        longest = max(longest, abs(allowed - w[rows]).max())
        parts.append(sp.coo_array(np.triu(np.where(allowed != wish, a[rows], 0), rows.start)))
    kept = sp.vstack(parts)
    return sparse.symmetric(len(w), kept.row, kept.col, kept.data), longest


@subroutine
def _into_box(matrices: _Matrices, j: int, i: int, value: float) -> float:
    return max(matrices.lower[j, i], min(matrices.upper[j, i], value))


@kernel
def _update_columns(matrices: _Matrices, start: int, stop: int, scratch: np.ndarray) -> None:
    """With V the rest of W, u its column j and β = V⁻¹u: V⁻¹ = A − ββᵀ·Ajj, and A is rebuilt from the new β."""
    w, a, p = matrices.w, matrices.a, len(matrices.w)
    d, old, new = scratch[0], scratch[1], scratch[2]
    for j in range(start, stop):
        pivot, slope = a[j, j], 0.0
        for i in range(p):
            wish = w[j, i] + a[j, i] / (a[i, i] * pivot)
            d[i] = _into_box(matrices, j, i, wish) - w[j, i]
            old[i] = -a[j, i] / pivot
        d[j] = 0.0
        for i in range(p):
            slope += old[i] * d[i]
        curvature = 0.0
        for i in range(p):
            product = 0.0
            for k in range(p):
                product += a[i, k] * d[k]
            new[i] = product - old[i] * pivot * slope
            curvature += d[i] * new[i]
        if not (curvature > 0 and slope < 0):
            continue
        alpha = min(1.0, -slope / curvature)
        new_pivot = 1 / (1 / pivot - alpha * (2 * slope + alpha * curvature))
        for i in range(p):
            new[i] = old[i] + alpha * new[i]
            w[i, j] = w[j, i] = _into_box(matrices, j, i, w[j, i] + alpha * d[i])
        new[j] = -1.0
        for i in range(p):
            gone, added = old[i] * pivot, new[i] * new_pivot
            for k in range(p):
                a[i, k] += added * new[k] - gone * old[k]


BCGD = Engine(name="bcgd", run=bcgd, cost=_cost, least_bytes=size_in_bytes, dense=True, primal=False, automatic=False)
