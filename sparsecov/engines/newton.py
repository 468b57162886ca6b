"""The proximal Newton direction on a free set, by coordinate descent (Hsieh, Sustik, Dhillon and Ravikumar, 3.1).

It minimises tr(G D) + ½ tr(W D W D) + Σ Λij |Aij + Dij|. A coordinate needs (W D W)ij = W[i, :]·(D W)[:, j].
D W is formed for LANES columns at a time, so a coordinate reads one row of W and nothing else that is large.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sparsecov.certificate.free_set import GRADIENT, VALUE, WEIGHT, Free
from sparsecov.linalg import dense
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.sparse import INDEX
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Control
from sparsecov.runtime.simd import LANES, aligned_zeros, like, load, padded, signed, store, total
from sparsecov.screening.component import soft_threshold

# The multiplications that one call may make before the deadline is looked at.
_WORK_PER_CALL = 5e8
# The places in `_Cursor.counters`; the last holds the state of the random numbers.
_PASSES_LEFT, _PANELS_DONE, _MOVED, _RANDOM = range(4)
# The places in `_Cursor.sums`: the largest change in this pass, the model's value, and its linear part.
_LARGEST, _MODEL, _LINEAR = range(3)


class Direction(NamedTuple):
    """`step[k]` is D at free pair k. `descent` is tr(G D) + ‖A + D‖Λ − ‖A‖Λ, and `square` is tr(W D W D)."""

    step: np.ndarray
    descent: float
    square: float


class _NewtonBuffers(NamedTuple):
    """`panel` is LANES columns of W, `product` the same of D W, and `column` one of those.

    Column j's pairs are `order[starts[j] : starts[j + 1]]`. `columns` and `panels` are in the order of this pass.
    `moved` lists the pairs where D may be nonzero, and `listed` marks them.
    """

    panel: np.ndarray
    product: np.ndarray
    column: np.ndarray
    starts: np.ndarray
    order: np.ndarray
    columns: np.ndarray
    panels: np.ndarray
    moved: np.ndarray
    listed: np.ndarray


class _Cursor(NamedTuple):
    """How far the descent has got, so that a kernel can return in the middle of a pass and go on later."""

    step: np.ndarray
    counters: np.ndarray
    sums: np.ndarray


def direction(
    w: np.ndarray, free: Free, passes: int, tolerance: float, seed: int, control: Control | None = None
) -> Direction:
    """Pass over the pairs until none moves by more than `tolerance`, at most `passes` times.

    `w` has rows padded with zeros to whole vectors. `free` lists each pair once, by rising column.
    """
    scratch = _allocate_scratch(w, free)
    descent = _Cursor(np.zeros(len(free.ends)), np.array([passes, 0, 0, seed % 2**63]), np.zeros(3))
    while not _descend(w, free, tolerance, _WORK_PER_CALL, descent, scratch):
        if control is not None:
            control.check()
    linear, model = descent.sums[_LINEAR], descent.sums[_MODEL]
    return Direction(descent.step, float(linear), float(2 * (model - linear)))


def _allocate_scratch(w: np.ndarray, free: Free) -> _NewtonBuffers:
    count, stride = len(free.ends), w.shape[1]
    width = padded(int(free.ends[-1, 1]) + 1)
    vectors = aligned_zeros(((2 * LANES + 1) * stride,), w.dtype)
    return _NewtonBuffers(
        panel=vectors[: LANES * stride],
        product=vectors[LANES * stride : 2 * LANES * stride],
        column=vectors[2 * LANES * stride :],
        starts=np.zeros(width + 1, INDEX),
        order=np.arange(count, dtype=INDEX),
        columns=np.arange(width, dtype=INDEX),
        panels=np.arange(width // LANES, dtype=INDEX),
        moved=np.empty(count + 1, INDEX),
        listed=np.empty(count, np.bool_),
    )


def hessian(w: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Wik·Wjl + Wil·Wjk, for the pairs (i, j) and (k, l)."""
    rows = w[first]
    cross = rows[:, second]
    return rows[:, first] * w[second][:, second] + cross * cross.T


def exact_direction(w: np.ndarray, free: Free, runtime: Runtime) -> Direction | None:
    """The direction where no pair has a penalty, by factorising the Hessian. None if rounding prevents that.

    Without a penalty W can be nearly singular, and coordinate descent slows with the square of its condition.
    """
    gradient = free.figures[:, GRADIENT]
    lower = np.tril(hessian(w, *free.ends.T))
    try:
        dense.cholesky(lower, runtime)
    except Indefinite:
        return None
    solution = linalg.cho_solve((lower.T, False), -gradient, check_finite=False)
    descent = 2 * float(gradient @ solution)
    return Direction(2 * solution / multiplicity(free), descent, -descent)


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
def _shuffle(items: np.ndarray, counters: np.ndarray) -> None:
    """Fisher and Yates, with Knuth's linear congruential generator."""
    state = counters[_RANDOM]
    for k in range(len(items) - 1, 0, -1):
        state = state * 6364136223846793005 + 1442695040888963407
        other = (state >> 33 & 0x7FFFFFFF) * (k + 1) >> 31
        items[k], items[other] = items[other], items[k]
    counters[_RANDOM] = state


@subroutine
def _find_starts(free: Free, starts: np.ndarray) -> None:
    for k in range(len(free.ends)):
        starts[free.ends[k, 1] + 1] = k + 1
    for j in range(len(starts) - 1):
        starts[j + 1] = max(starts[j + 1], starts[j])


@subroutine
def _begin_pass(descent: _Cursor, scratch: _NewtonBuffers) -> None:
    count = 0
    for k in range(len(descent.step)):
        scratch.moved[count] = k
        scratch.listed[k] = descent.step[k] != 0
        count += scratch.listed[k]
    descent.counters[_MOVED] = count
    descent.sums[_LARGEST] = 0.0
    _shuffle(scratch.panels, descent.counters)


@subroutine
def _load_panel(w: np.ndarray, free: Free, corner: int, descent: _Cursor, scratch: _NewtonBuffers) -> None:
    """W and D W on the columns from `corner`."""
    for i in range(len(w)):
        store(scratch.panel, i * LANES, load(w, i * w.shape[1] + corner))
        store(scratch.product, i * LANES, 0)
    for t in scratch.moved[: descent.counters[_MOVED]]:
        _add_pair(scratch.product, scratch.panel, free.ends[t, 0], free.ends[t, 1], descent.step[t])


@subroutine
def _relax_column(w: np.ndarray, free: Free, j: int, descent: _Cursor, scratch: _NewtonBuffers) -> int:
    """Minimise over each pair of column j, which is in the loaded panel. Returns the number of pairs."""
    step, column, count = descent.step, scratch.column, descent.counters[_MOVED]
    pairs = scratch.order[scratch.starts[j] : scratch.starts[j + 1]]
    _shuffle(pairs, descent.counters)
    lane = scratch.product[j % LANES :]
    for i in range(len(w)):
        column[i] = lane[np.uint64(i * LANES)]
    for pair in pairs:
        i, figures = signed(free.ends[pair, 0]), free.figures[pair]
        curvature = np.float64(w[i, i]) * w[j, j] + (np.float64(w[j, i]) * w[j, i] if i != j else 0.0)
        slope = figures[GRADIENT] + _dot(w, i, column)
        old = figures[VALUE] + step[pair]
        new = soft_threshold(old * curvature - slope, figures[WEIGHT]) / curvature
        if new == old:
            continue
        change = new - old
        step[pair] = new - figures[VALUE]
        _add_pair(scratch.product, scratch.panel, i, j, change)
        column[i], column[j] = lane[i * LANES], lane[j * LANES]
        gain = change * (slope + curvature * change / 2) + figures[WEIGHT] * (abs(new) - abs(old))
        descent.sums[_MODEL] += gain if i == j else 2 * gain
        descent.sums[_LARGEST] = max(descent.sums[_LARGEST], abs(change))
        scratch.moved[count] = pair
        count += not scratch.listed[pair]
        scratch.listed[pair] = True
    descent.counters[_MOVED] = count
    return len(pairs)


@subroutine
def _linear_part(free: Free, step: np.ndarray) -> float:
    """tr(G D) + ‖A + D‖Λ − ‖A‖Λ."""
    result = 0.0
    for k in range(len(step)):
        figures = free.figures[k]
        term = figures[GRADIENT] * step[k] + figures[WEIGHT] * (abs(figures[VALUE] + step[k]) - abs(figures[VALUE]))
        result += term if free.ends[k, 0] == free.ends[k, 1] else 2 * term
    return result


@kernel
def _descend(
    w: np.ndarray, free: Free, tolerance: float, work: float, descent: _Cursor, scratch: _NewtonBuffers
) -> bool:
    """Go on with `descent` for about `work` multiplications. Returns whether it is finished.

    Each pass takes the panels, their columns and those columns' pairs in a new random order: with a strong common
    factor in W, a fixed order converges far more slowly.
    """
    counters = descent.counters
    _find_starts(free, scratch.starts)
    while counters[_PASSES_LEFT] > 0:
        if work <= 0:
            return False
        if counters[_PANELS_DONE] == 0:
            _begin_pass(descent, scratch)
        corner = signed(scratch.panels[counters[_PANELS_DONE]]) * LANES
        _load_panel(w, free, corner, descent, scratch)
        work -= 2 * LANES * (len(w) + counters[_MOVED])
        columns = scratch.columns[corner : corner + LANES]
        _shuffle(columns, counters)
        for j in columns:
            work -= len(w) * _relax_column(w, free, signed(j), descent, scratch)
        counters[_PANELS_DONE] += 1
        if counters[_PANELS_DONE] == len(scratch.panels):
            counters[_PANELS_DONE] = 0
            counters[_PASSES_LEFT] = counters[_PASSES_LEFT] - 1 if descent.sums[_LARGEST] > tolerance else 0
    descent.sums[_LINEAR] = _linear_part(free, descent.step)
    return True
