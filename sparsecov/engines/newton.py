"""The proximal Newton direction on a free set, by coordinate descent (Hsieh, Sustik, Dhillon and Ravikumar, 3.1).

It minimises tr(G D) + ½ tr(W D W D) + Σ Λij |Aij + Dij|. A coordinate needs (W D W)ij = W[i, :]·(D W)[:, j].
D W is formed for LANES columns at a time, so a coordinate reads one row of W and nothing else that is large.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sparsecov.certificate.free_set import GRADIENT, VALUE, WEIGHT, Free
from sparsecov.linalg.sparse import INDEX
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.simd import LANES, aligned_zeros, like, load, padded, signed, store, total
from sparsecov.screening.component import soft_threshold


class Direction(NamedTuple):
    """`step[k]` is D at free pair k. `descent` is tr(G D) + ‖A + D‖Λ − ‖A‖Λ, and `square` is tr(W D W D)."""

    step: np.ndarray
    descent: float
    square: float


class _Scratch(NamedTuple):
    """Column j's pairs are `order[starts[j] : starts[j + 1]]`. `moved` lists those where D may be nonzero."""

    vectors: np.ndarray
    starts: np.ndarray
    order: np.ndarray
    columns: np.ndarray
    moved: np.ndarray
    listed: np.ndarray


def direction(
    w: np.ndarray, free: Free, passes: int, tolerance: float, seed: int, step: np.ndarray | None = None
) -> Direction:
    """Pass over the pairs until none moves by more than `tolerance`, at most `passes` times, going on from `step`.

    `w` has rows padded with zeros to whole vectors. `free` lists each pair once, by rising column.
    """
    count, width = len(free.ends), padded(int(free.ends[-1, 1]) + 1)
    step = np.zeros(count) if step is None else step
    scratch = _Scratch(
        aligned_zeros(((2 * LANES + 1) * w.shape[1],), w.dtype),
        np.zeros(width + 1, INDEX),
        np.arange(count, dtype=INDEX),
        np.arange(width + width // LANES, dtype=INDEX),
        np.empty(count + 1, INDEX),
        np.empty(count, np.bool_),
    )
    descent, model = _descend(w, free, passes, tolerance, seed, step, scratch)
    return Direction(step, descent, 2 * (model - descent))


def hessian(w: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Wik·Wjl + Wil·Wjk, for the pairs (i, j) and (k, l)."""
    rows = w[first]
    cross = rows[:, second]
    return rows[:, first] * w[second][:, second] + cross * cross.T


def exact_direction(w: np.ndarray, free: Free) -> Direction | None:
    """The direction where no pair has a penalty, by factorising the Hessian. None if rounding prevents that.

    Without a penalty W can be nearly singular, and coordinate descent slows with the square of its condition.
    """
    gradient = free.figures[:, GRADIENT]
    _, solution, failed = lapack.dposv(hessian(w, *free.ends.T).T, -gradient, overwrite_a=True)
    descent = 2 * float(gradient @ solution)
    return None if failed else Direction(2 * solution / multiplicity(free), descent, -descent)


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


@subroutine
def _shuffle(items: np.ndarray, state: int) -> int:
    for k in range(len(items) - 1, 0, -1):
        state = state * 6364136223846793005 + 1442695040888963407
        other = (state >> 33 & 0x7FFFFFFF) * (k + 1) >> 31
        items[k], items[other] = items[other], items[k]
    return state


@kernel
def _descend(
    w: np.ndarray, free: Free, passes: int, tolerance: float, state: int, step: np.ndarray, scratch: _Scratch
) -> tuple[float, float]:
    """Overwrites `step`. Returns the linear part of the model at the end, and the model's change.

    Each pass takes the panels, their columns and those columns' pairs in a new random order: with a strong common
    factor in W, a fixed order converges far more slowly.
    """
    size, stride, ends, width = len(w), w.shape[1], free.ends, len(scratch.starts) - 1
    vectors, starts, order, columns, moved, listed = scratch
    panel, product, column = vectors[: LANES * stride], vectors[LANES * stride :], vectors[2 * LANES * stride :]
    for k in range(len(step)):
        starts[ends[k, 1] + 1] = k + 1
    for j in range(width):
        starts[j + 1] = max(starts[j + 1], starts[j])
    model = 0.0
    for _ in range(passes):
        largest, count = 0.0, 0
        for k in range(len(step)):
            moved[count], listed[k] = k, step[k] != 0
            count += listed[k]
        state = _shuffle(columns[width:], state)
        for chosen in columns[width:]:
            corner = (chosen - width) * LANES
            for i in range(size):
                store(panel, i * LANES, load(w, i * stride + corner))
                store(product, i * LANES, 0)
            for t in moved[:count]:
                _add_pair(product, panel, ends[t, 0], ends[t, 1], step[t])
            state = _shuffle(columns[corner : corner + LANES], state)
            for own in columns[corner : corner + LANES]:
                j, pairs = signed(own), order[starts[own] : starts[own + 1]]
                lane, state = product[j - corner :], _shuffle(pairs, state)
                for i in range(size):
                    column[i] = lane[np.uint64(i * LANES)]
                for pair in pairs:
                    i, figures = signed(ends[pair, 0]), free.figures[pair]
                    curvature = np.float64(w[i, i]) * w[j, j] + (np.float64(w[j, i]) * w[j, i] if i != j else 0.0)
                    slope, old = figures[GRADIENT] + _dot(w, i, column), figures[VALUE] + step[pair]
                    new = soft_threshold(old * curvature - slope, figures[WEIGHT]) / curvature
                    if new != old:
                        change, step[pair] = new - old, new - figures[VALUE]
                        _add_pair(product, panel, i, j, change)
                        column[i], column[j] = lane[i * LANES], lane[j * LANES]
                        gain = change * (slope + curvature * change / 2) + figures[WEIGHT] * (abs(new) - abs(old))
                        model, largest = model + (gain if i == j else 2 * gain), max(largest, abs(change))
                        moved[count] = pair
                        count += not listed[pair]
                        listed[pair] = True
        if not largest > tolerance:
            break
    descent = 0.0
    for k in range(len(step)):
        figures = free.figures[k]
        term = figures[GRADIENT] * step[k] + figures[WEIGHT] * (abs(figures[VALUE] + step[k]) - abs(figures[VALUE]))
        descent += term if ends[k, 0] == ends[k, 1] else 2 * term
    return descent, model
