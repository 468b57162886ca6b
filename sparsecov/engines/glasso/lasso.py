"""The small dense lasso of one column: minimise ½ βᵀGβ − sᵀβ + Σ weight·|β|.

A pass of coordinate descent settles which entries are nonzero; conjugate gradients then solve for those with
their signs fixed, which copes with the strong common factors that make coordinate descent crawl.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.runtime.compilation import subroutine
from sparsecov.runtime.simd import LANES, aligned_zeros, exceeding, like, load, padded, store, total

_MOST_ROUNDS = 100


class Lasso(NamedTuple):
    """`gram` has rows of `stride` entries, padded with 0. `slope` is Gβ − s. The rest is scratch."""

    gram: np.ndarray
    beta: np.ndarray
    slope: np.ndarray
    weight: np.ndarray
    moving: np.ndarray
    mask: np.ndarray
    step: np.ndarray
    image: np.ndarray
    r: np.ndarray
    d: np.ndarray
    q: np.ndarray


def allocate(capacity: int, dtype: type) -> Lasso:
    size = padded(capacity)
    beta, slope, weight, *scratch = (aligned_zeros((size,), dtype) for _ in range(9))
    return Lasso(aligned_zeros((size * size,), dtype), beta, slope, weight, np.zeros(size, np.uint32), *scratch)


@subroutine
def multiply(lasso: Lasso, stride: int, count: int, vector: np.ndarray, out: np.ndarray) -> None:
    """out = G·vector, for a vector that is 0 outside `moving[:count]`."""
    gram, moving, zero = lasso.gram, lasso.moving, like(out, 0)
    for at in range(0, stride - LANES, 2 * LANES):
        even0, even1, odd0, odd1 = zero, zero, zero, zero
        for t in range(1, count, 2):
            i, j = moving[t - 1], moving[t]
            even0 += load(gram, i * stride + at) * vector[i]
            even1 += load(gram, i * stride + at + LANES) * vector[i]
            odd0 += load(gram, j * stride + at) * vector[j]
            odd1 += load(gram, j * stride + at + LANES) * vector[j]
        if count & 1:
            i = moving[count - 1]
            even0 += load(gram, i * stride + at) * vector[i]
            even1 += load(gram, i * stride + at + LANES) * vector[i]
        store(out, at, even0 + odd0)
        store(out, at + LANES, even1 + odd1)
    if stride & LANES:
        last = zero
        for t in range(count):
            last += load(gram, moving[t] * stride + stride - LANES) * vector[moving[t]]
        store(out, stride - LANES, last)


@subroutine
def _shift(lasso: Lasso, stride: int, i: int, change: float) -> None:
    for at in range(0, stride, LANES):
        store(lasso.slope, at, load(lasso.slope, at) + load(lasso.gram, i * stride + at) * change)


@subroutine
def _descend(lasso: Lasso, m: int, stride: int, tolerance: float) -> float:
    """Minimise over each entry that violates optimality by more than `tolerance`. Returns the largest violation."""
    worst = 0.0
    for i in range(m):
        old, curvature, weight = lasso.beta[i], lasso.gram[i * stride + i], lasso.weight[i]
        pull = old * curvature - lasso.slope[i]
        new = (pull - max(-weight, min(weight, pull))) / curvature
        if abs(new - old) > tolerance or (new == 0 and old != 0):
            lasso.beta[i], worst = new, max(worst, abs(new - old))
            _shift(lasso, stride, i, new - old)
    return worst


@subroutine
def _newton_step(lasso: Lasso, m: int, stride: int, tolerance: float) -> None:
    """Set `step` to the move that solves for the nonzero entries, and `image` to G·step."""
    r, d, q, zero, count = lasso.r, lasso.d, lasso.q, like(lasso.r, 0), 0
    for i in range(stride):
        moves = i < m and lasso.beta[i] != 0
        lasso.mask[i], lasso.step[i], lasso.image[i], lasso.moving[count] = moves, 0, 0, i
        r[i] = d[i] = -(lasso.slope[i] + np.copysign(lasso.weight[i], lasso.beta[i])) if moves else 0
        count += moves
    squares = zero
    for at in range(0, stride, LANES):
        squares += load(r, at) * load(r, at)
    rr = total(squares)
    for _ in range(2 * count):
        multiply(lasso, stride, count, d, q)
        products = zero
        for at in range(0, stride, LANES):
            products += load(d, at) * load(q, at)
        dq = total(products)
        if not dq > 0:
            return
        alpha, squares, large = rr / dq, zero, 0
        for at in range(0, stride, LANES):
            store(lasso.step, at, load(lasso.step, at) + load(d, at) * alpha)
            store(lasso.image, at, load(lasso.image, at) + load(q, at) * alpha)
            left = load(r, at) - load(q, at) * load(lasso.mask, at) * alpha
            store(r, at, left)
            squares, large = squares + left * left, large | exceeding(abs(left), tolerance)
        if not large:
            return
        before, rr = rr, total(squares)
        for at in range(0, stride, LANES):
            store(d, at, load(r, at) + load(d, at) * (rr / before))


@subroutine
def _take_step(lasso: Lasso, m: int, stride: int) -> None:
    """Move along `step`, with the entries that would change sign stopping at 0, or else only as far as the first."""
    beta, step, image, first, gain = lasso.beta, lasso.step, lasso.image, 1.0, 0.0
    for at in range(0, stride, LANES):
        store(lasso.q, at, load(image, at))
    for i in range(m):
        lasso.d[i] = step[i]
        if beta[i] * (beta[i] + step[i]) < 0 and lasso.weight[i] > 0:
            first, lasso.d[i] = min(first, -beta[i] / step[i]), -beta[i]
            for at in range(0, stride, LANES):
                store(lasso.q, at, load(lasso.q, at) - load(lasso.gram, i * stride + at) * (beta[i] + step[i]))
    if first < 1:
        for i in range(m):
            pull = lasso.slope[i] + np.copysign(lasso.weight[i], beta[i]) if step[i] != 0 else 0
            gain += first * step[i] * (pull + first * image[i] / 2) - lasso.d[i] * (pull + lasso.q[i] / 2)
    for i in range(m):
        beta[i] += lasso.d[i] if gain >= 0 else first * step[i]
        lasso.slope[i] += lasso.q[i] if gain >= 0 else first * image[i]


@subroutine
def solve_lasso(lasso: Lasso, m: int, stride: int, tolerance: float) -> None:
    """Overwrites `beta` and `slope`, from the values that they have."""
    for _ in range(_MOST_ROUNDS):
        if not _descend(lasso, m, stride, tolerance) > tolerance:
            return
        _newton_step(lasso, m, stride, tolerance / 2)
        _take_step(lasso, m, stride)
