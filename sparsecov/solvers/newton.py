"""The proximal Newton direction on a free set, by coordinate descent (Hsieh, Sustik, Dhillon and Ravikumar, 3.1).

It minimises tr(G D) + ½ tr(W D W D) + Σ Λij |Aij + Dij|. A coordinate needs (W D W)ij = W[i, :]·(D W)[:, j].
D W is formed for LANES columns at a time, so a coordinate reads one row of W and nothing else that is large.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.simd import LANES, aligned_zeros, like, load, store, total
from sparsecov.solvers.component import soft_threshold
from sparsecov.solvers.free_set import GRADIENT, VALUE, WEIGHT, Free


class Direction(NamedTuple):
    """`step[k]` is D at free pair k. `descent` is tr(G D) + ‖A + D‖Λ − ‖A‖Λ, and `square` is tr(W D W D)."""

    step: np.ndarray
    descent: float
    square: float


def direction(w: np.ndarray, free: Free, passes: int, tolerance: float, step: np.ndarray | None = None) -> Direction:
    """Pass over the pairs until none moves by more than `tolerance`, at most `passes` times, going on from `step`.

    `w` has rows padded with zeros to whole vectors. `free` lists each pair once, by rising column.
    """
    step = np.zeros(len(free.ends)) if step is None else step
    scratch = aligned_zeros((2 * LANES + 1, w.shape[1]), w.dtype).ravel()
    descent, model = _descend(w, free, passes, tolerance, step, scratch, np.empty(len(step), np.uint32))
    return Direction(step, descent, 2 * (model - descent))


def penalty_change(free: Free, step: np.ndarray) -> float:
    """‖A + D‖Λ − ‖A‖Λ."""
    value = free.figures[:, VALUE]
    return float((multiplicity(free) * free.figures[:, WEIGHT]) @ (abs(value + step) - abs(value)))


def multiplicity(free: Free) -> np.ndarray:
    """How many entries of the matrix each pair stands for."""
    return 1.0 + (free.ends[:, 0] != free.ends[:, 1])


@subroutine
def _add_pair(product: np.ndarray, panel: np.ndarray, i: int, j: int, amount: float) -> None:
    """Add to D W what `amount` more at (i, j) and (j, i) contributes."""
    store(product, i * LANES, load(product, i * LANES) + load(panel, j * LANES) * amount)
    if i != j:
        store(product, j * LANES, load(product, j * LANES) + load(panel, i * LANES) * amount)


@subroutine
def _dot(w: np.ndarray, row: int, vector: np.ndarray) -> float:
    even, odd, stride = like(w, 0), like(w, 0), w.shape[1]
    for at in range(0, stride - LANES, 2 * LANES):
        even += load(w, row * stride + at) * load(vector, at)
        odd += load(w, row * stride + at + LANES) * load(vector, at + LANES)
    if stride & LANES:
        even += load(w, row * stride + stride - LANES) * load(vector, stride - LANES)
    return total(even + odd)


@kernel
def _descend(
    w: np.ndarray, free: Free, passes: int, tolerance: float, step: np.ndarray, scratch: np.ndarray, moved: np.ndarray
) -> tuple[float, float]:
    """Overwrites `step`. Returns the linear part of the model at the end, and the model's change."""
    size, stride, ends = len(w), w.shape[1], free.ends
    panel, product, column = scratch[: LANES * stride], scratch[LANES * stride :], scratch[2 * LANES * stride :]
    model = 0.0
    for _ in range(passes):
        largest, k, count, corner = 0.0, 0, 0, np.int64(-1)
        # `moved` lists the pairs before k with D ≠ 0, and from `later` on those after.
        later = len(step)
        for t in range(len(step) - 1, -1, -1):
            if step[t] != 0:
                later -= 1
                moved[later] = t
        while k < len(step):
            j = np.int64(ends[k, 1])
            if j // LANES * LANES != corner:
                corner = j // LANES * LANES
                for i in range(size):
                    store(panel, i * LANES, load(w, i * stride + corner))
                    store(product, i * LANES, 0)
                for t in moved[:count]:
                    _add_pair(product, panel, ends[t, 0], ends[t, 1], step[t])
                for t in moved[later:]:
                    _add_pair(product, panel, ends[t, 0], ends[t, 1], step[t])
            lane = product[j - corner :]
            for i in range(size):
                column[i] = lane[np.uint64(i * LANES)]
            while k < len(step) and ends[k, 1] == j:
                i, figures = np.int64(ends[k, 0]), free.figures[k]
                curvature = np.float64(w[i, i]) * w[j, j] + (np.float64(w[j, i]) * w[j, i] if i != j else 0.0)
                slope, old = figures[GRADIENT] + _dot(w, i, column), figures[VALUE] + step[k]
                new = soft_threshold(old * curvature - slope, figures[WEIGHT]) / curvature
                later += step[k] != 0
                if new != old:
                    change, step[k] = new - old, new - figures[VALUE]
                    _add_pair(product, panel, i, j, change)
                    column[i], column[j] = lane[i * LANES], lane[j * LANES]
                    gain = change * (slope + curvature * change / 2) + figures[WEIGHT] * (abs(new) - abs(old))
                    model, largest = model + (gain if i == j else 2 * gain), max(largest, abs(change))
                if step[k] != 0:
                    moved[count] = k
                    count += 1
                k += 1
        if not largest > tolerance:
            break
    descent = 0.0
    for k in range(len(step)):
        figures = free.figures[k]
        term = figures[GRADIENT] * step[k] + figures[WEIGHT] * (abs(figures[VALUE] + step[k]) - abs(figures[VALUE]))
        descent += term if ends[k, 0] == ends[k, 1] else 2 * term
    return descent, model
