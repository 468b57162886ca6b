"""A, preconditioned by symmetric Gauss-Seidel at no more cost than a product with A (Eisenstat).

With s the diagonal that scales A to s A s = Id + L + Lᵀ, the preconditioned matrix is

    Â = (Id + L)⁻¹ s A s (Id + Lᵀ)⁻¹,   and   Â d = t + w   for   t = (Id + Lᵀ)⁻¹ d,   w = (Id + L)⁻¹ (d − t).

Its eigenvalues are at most 1. A vector d of Â stands for the vector s t of A. All vectors come WIDTH at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.panel_cg import WIDTH, load_row, store_row
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.simd import aligned_zeros, like, signed

# The rows of `Vectors.sums`, which have a number for each column.
BETA, R_DOT_D, CURVATURE, R_SQUARED = range(4)


class Halves(NamedTuple):
    """L, Lᵀ and s."""

    lower: Sparse
    upper: Sparse
    scale: np.ndarray


class Vectors(NamedTuple):
    """One thread's solution, residual and direction, with the two halves of Â d. Each has a row for a variable."""

    x: np.ndarray
    r: np.ndarray
    d: np.ndarray
    t: np.ndarray
    w: np.ndarray
    sums: np.ndarray

    def head(self, size: int) -> "Vectors":
        return Vectors(self.x[:size], self.r[:size], self.d[:size], self.t[:size], self.w[:size], self.sums)


def vectors_bytes(size: int, dtype: type) -> int:
    return 5 * size * WIDTH * np.dtype(dtype).itemsize


def allocate(size: int, dtype: type) -> Vectors:
    x, r, d, t, w = (aligned_zeros((size, WIDTH), dtype) for _ in range(5))
    return Vectors(x, r, d, t, w, np.zeros((4, WIDTH), dtype))


def split(a: Sparse, dtype: type) -> Halves:
    diagonal = a.to_scipy().diagonal()
    if not (diagonal > 0).all():
        raise Indefinite
    room = a.edges + 1
    lower, upper = (Sparse(np.zeros(a.size + 1, INDEX), np.empty(room, INDEX), np.empty(room, dtype)) for _ in range(2))
    halves = Halves(lower, upper, diagonal**-0.5)
    _fill_halves(a, halves)
    return halves


@kernel
def _fill_halves(a: Sparse, halves: Halves) -> None:
    """Each entry is written to both halves and kept in one, which spares a branch that cannot be predicted."""
    lower, upper, scale = halves
    below, above, last = 0, 0, len(lower.data) - 1
    for i in range(len(scale)):
        for k in range(a.indptr[i], a.indptr[i + 1]):
            j = a.indices[k]
            value = a.data[k] * (scale[i] * scale[j])
            lower.indices[below], lower.data[below] = j, value
            upper.indices[above], upper.data[above] = j, value
            below = min(below + (j < i), last)
            above = min(above + (j > i), last)
        lower.indptr[i + 1], upper.indptr[i + 1] = below, above


@subroutine
def less_product(matrix: Sparse, vectors: np.ndarray, i: int, left: Any, right: Any) -> Any:
    """A row, less row i of `matrix`·`vectors`, in the precision of `matrix`."""
    for k in range(matrix.indptr[i], matrix.indptr[i + 1]):
        value = like(matrix.data, matrix.data[k])
        v0, v1 = load_row(vectors, signed(matrix.indices[k]))
        left, right = left - value * v0, right - value * v1
    return left, right


@subroutine
def plus_combination(basis: np.ndarray, weights: np.ndarray, i: int, left: Any, right: Any) -> Any:
    """A row, plus row i of `basis`·`weights`."""
    for k in range(basis.shape[1]):
        value = like(basis, basis[i, k])
        w0, w1 = load_row(weights, k)
        left, right = left + value * w0, right + value * w1
    return left, right


@kernel
def multiply(halves: Halves, vectors: Vectors, basis: np.ndarray, weights: np.ndarray, first: int) -> None:
    """Set d to r + β·d + `basis`·`weights`, and find its t, w, r·d and d·Âd.

    Variables below `first` are left out of A; w must be 0 there.
    """
    _, r, d, t, w, sums = vectors
    zero = like(r, 0)
    beta0, beta1 = load_row(sums, BETA)
    rd0, rd1 = zero, zero
    for i in range(len(r) - 1, first - 1, -1):
        r0, r1 = load_row(r, i)
        d0, d1 = load_row(d, i)
        d0, d1 = plus_combination(basis, weights, i, r0 + beta0 * d0, r1 + beta1 * d1)
        store_row(d, i, d0, d1)
        rd0, rd1 = rd0 + r0 * d0, rd1 + r1 * d1
        t0, t1 = less_product(halves.upper, t, i, d0, d1)
        store_row(t, i, t0, t1)
    store_row(sums, R_DOT_D, rd0, rd1)

    dq0, dq1 = zero, zero
    for i in range(first, len(r)):
        d0, d1 = load_row(d, i)
        t0, t1 = load_row(t, i)
        w0, w1 = less_product(halves.lower, w, i, d0 - t0, d1 - t1)
        store_row(w, i, w0, w1)
        dq0, dq1 = dq0 + d0 * (t0 + w0), dq1 + d1 * (t1 + w1)
    store_row(sums, CURVATURE, dq0, dq1)


@kernel
def precondition(halves: Halves, w: np.ndarray, top: int) -> None:
    """Overwrite w, which is 0 above row `top`, with (Id + Lᵀ)⁻¹ (Id + L)⁻¹ w."""
    for i in range(top, len(w)):
        w0, w1 = load_row(w, i)
        w0, w1 = less_product(halves.lower, w, i, w0, w1)
        store_row(w, i, w0, w1)
    for i in range(len(w) - 1, -1, -1):
        w0, w1 = load_row(w, i)
        w0, w1 = less_product(halves.upper, w, i, w0, w1)
        store_row(w, i, w0, w1)
