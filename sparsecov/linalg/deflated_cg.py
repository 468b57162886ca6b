"""Columns of W = A⁻¹ that do not decay, WIDTH at a time, by conjugate gradients on all the rows of Â.

The part of a column that lies in the slow modes is solved for at once, and every direction is kept conjugate to
them (A-DEF2 of Tang, Nabben, Vuik and Erlangga).
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from sparsecov.linalg import gauss_seidel, slow_modes
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.gauss_seidel import (
    BETA,
    CURVATURE,
    R_DOT_D,
    R_SQUARED,
    Halves,
    Vectors,
    less_product,
    plus_combination,
)
from sparsecov.linalg.panel_cg import MOST_ITERATIONS, ROUNDED_ZERO, ROW_WORK, WIDTH, load_row, store_row
from sparsecov.linalg.slow_modes import Modes, Subspace
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.control import Control
from sparsecov.runtime.simd import largest, like, maximum, ratio

# The filters that turn random vectors into slow modes.
_FIRST_FILTERS = 4
# The arrays, each WIDTH wide, that the modes take at most while they are renewed.
_MODE_ARRAYS = 8


class Deflated(NamedTuple):
    """A matrix, made ready for solves."""

    a: Sparse
    halves: Halves
    modes: Modes


class Deflator:
    """Makes each matrix of a sequence ready, once for all threads, and only if one of them asks.

    Without `modes` it only splits them, as for solves that leave variables out.
    """

    def __init__(self, dtype: type, control: Control, *, modes: bool = True) -> None:
        self.dtype, self._control = dtype, control
        self._has_modes = modes
        self._ready: Deflated | None = None
        self._subspace: Subspace | None = None
        self._lock = threading.Lock()

    def bytes_to_come(self, a: Sparse) -> int:
        """What `ready` takes, unless it has taken it already."""
        if self._ready is not None:
            return 0
        number = np.dtype(self.dtype).itemsize
        return a.nnz * (number + a.indices.itemsize) + self._has_modes * _MODE_ARRAYS * a.size * WIDTH * number

    def ready(self, a: Sparse, vectors: Vectors) -> Deflated:
        """`vectors` is overwritten."""
        with self._lock:
            if self._ready is None or self._ready.a is not a:
                self._ready = None
                halves = gauss_seidel.split(a, self.dtype)
                self._ready = Deflated(a, halves, self._modes(halves, vectors))
            return self._ready

    def _modes(self, halves: Halves, vectors: Vectors) -> Modes:
        size = len(halves.scale)
        if not self._has_modes:
            return slow_modes.no_modes(size, self.dtype)
        filters = _FIRST_FILTERS if self._subspace is None else 1
        subspace = self._subspace or slow_modes.random_subspace(size, self.dtype)
        self._subspace = None
        with np.errstate(all="ignore"):
            for _ in range(filters):
                subspace = slow_modes.improved(subspace, halves, vectors, self._control)
        self._subspace = subspace
        return slow_modes.modes_of(subspace, halves, vectors)


class Goal(NamedTuple):
    """A solve ends when the residuals of Â have at most the 2-norm `norm`, or no entry above `entry`.

    What they lack in the slow modes is solved for, so an entry of X is about as far off as one of the residual.
    """

    norm: float
    entry: float


def solve(system: Deflated, vectors: Vectors, columns: np.ndarray, goal: Goal, first: int, control: Control) -> float:
    """Solve A X = Id[:, columns] into `vectors.x`. Returns the work, in entries of A.

    Variables below `first` are left out of A, which must then have no modes.
    """
    a, halves, modes = system
    weights = np.zeros((modes.z.shape[1], WIDTH), vectors.x.dtype)
    weights[:, : len(columns)] = modes.factors[columns].T
    _place(vectors.w, columns, halves.scale[columns])
    _begin(halves, modes, vectors, weights, int(columns.min()))
    for iteration in range(1, MOST_ITERATIONS):
        control.check()
        np.matmul(modes.correction.T, vectors.r, out=weights)
        gauss_seidel.multiply(halves, vectors, modes.z, weights, first)
        peak = _advance(halves.scale, vectors, first)
        residual = math.sqrt(vectors.sums[R_SQUARED].max())
        if vectors.sums[CURVATURE].min() < -ROUNDED_ZERO or not math.isfinite(residual):
            break
        if residual <= goal.norm or peak <= goal.entry * modes.floor:
            return (iteration + 1) * (a.nnz + (ROW_WORK + len(weights)) * a.size)
    raise Indefinite


def estimate(system: Deflated, vectors: Vectors, columns: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """W[columns][:, targets] from the preconditioner and the modes alone, at the cost of one product with A.

    These are entries of one definite matrix, which is as close to W as `system.modes.floor` is to 1.
    """
    _, halves, modes = system
    _place(vectors.w, columns, halves.scale[columns])
    gauss_seidel.precondition(halves, vectors.w, int(columns.min()))
    found = vectors.w.take(targets, axis=0)[:, : len(columns)]
    found *= halves.scale[targets, None].astype(found.dtype)
    found += modes.missed.take(targets, axis=0) @ modes.missed[columns].T
    return found.T


def verify(a: Sparse, vectors: Vectors, columns: np.ndarray, first: int) -> float:
    """Set r to Id[:, columns] − A X from row `first` on, summed in float64. Returns its columns' largest 2-norm."""
    _place(vectors.r, columns, 1.0)
    return _subtract_product(a, vectors.x, vectors.r, first)


def corner(vectors: Vectors, columns: np.ndarray) -> np.ndarray:
    """X_II + Xᵀ R for the variables I of the columns, once `verify` has found R."""
    return vectors.x[columns].astype(float) + vectors.x.T[: len(columns)] @ vectors.r


def _place(vectors: np.ndarray, columns: np.ndarray, values: np.ndarray | float) -> None:
    """Set `vectors` to multiples of those columns of the identity."""
    vectors[:] = 0
    vectors[columns, np.arange(len(columns))] = values


@kernel
def _begin(halves: Halves, modes: Modes, vectors: Vectors, weights: np.ndarray, top: int) -> None:
    """Start from X = `modes.factors`·`weights`. The right side is in w, and is 0 above row `top`."""
    x, r, d, _, w, sums = vectors
    zero = like(x, 0)
    for i in range(len(x)):
        b0, b1 = load_row(w, i)
        if i >= top:
            b0, b1 = less_product(halves.lower, w, i, b0, b1)
            store_row(w, i, b0, b1)
        x0, x1 = plus_combination(modes.factors, weights, i, zero, zero)
        store_row(x, i, x0, x1)
        q0, q1 = plus_combination(modes.image, weights, i, zero, zero)
        store_row(r, i, b0 - q0, b1 - q1)
        store_row(d, i, zero, zero)
    store_row(sums, BETA, zero, zero)


@kernel
def _advance(scale: np.ndarray, vectors: Vectors, first: int) -> float:
    """Step to the minimum along d, and find the next β. Returns the largest |entry| of the residual."""
    x, r, _, t, w, sums = vectors
    rd0, rd1 = load_row(sums, R_DOT_D)
    dq0, dq1 = load_row(sums, CURVATURE)
    alpha0, alpha1 = ratio(rd0, dq0), ratio(rd1, dq1)
    zero = like(x, 0)
    rr0, rr1, rq0, rq1, peak = zero, zero, zero, zero, zero
    for i in range(first, len(x)):
        t0, t1 = load_row(t, i)
        w0, w1 = load_row(w, i)
        x0, x1 = load_row(x, i)
        r0, r1 = load_row(r, i)
        store_row(x, i, x0 + alpha0 * t0 * scale[i], x1 + alpha1 * t1 * scale[i])
        q0, q1 = t0 + w0, t1 + w1
        r0, r1 = r0 - alpha0 * q0, r1 - alpha1 * q1
        rq0, rq1 = rq0 - r0 * q0, rq1 - r1 * q1
        store_row(r, i, r0, r1)
        rr0, rr1 = rr0 + r0 * r0, rr1 + r1 * r1
        peak = maximum(peak, maximum(abs(r0), abs(r1)))
    store_row(sums, BETA, ratio(rq0, dq0), ratio(rq1, dq1))
    store_row(sums, R_SQUARED, rr0, rr1)
    return largest(peak)


@kernel
def _subtract_product(a: Sparse, x: np.ndarray, r: np.ndarray, first: int) -> float:
    rr0, rr1 = like(a.data, 0), like(a.data, 0)
    for i in range(first, len(x)):
        r0, r1 = load_row(r, i)
        r0, r1 = less_product(a, x, i, like(a.data, r0), like(a.data, r1))
        store_row(r, i, r0, r1)
        rr0, rr1 = rr0 + r0 * r0, rr1 + r1 * r1
    return np.sqrt(largest(maximum(rr0, rr1)))
