"""Columns of W = A⁻¹ by conjugate gradients, WIDTH at a time, on only the rows where they matter.

Columns of W decay away from their variable. The row set starts as the panel; its neighbours form a border, on
which X stays 0 but the residual is kept exactly. A border row is admitted when its residual grows too large.

The preconditioner is the diagonal. Since the row set changes, the step is the exact minimiser along d, and d is
made conjugate to the last one explicitly.
"""

from typing import Any, NamedTuple

import numpy as np

from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import subroutine
from sparsecov.runtime.simd import LANES, aligned_zeros, exceeding, largest, like, load, maximum, ratio, signed, store

WIDTH = 2 * LANES
SOLVED, UNFINISHED, OUT_OF_ROWS, TOO_WIDE, INDEFINITE = range(5)
# The places in `Panel.counts`: the rows in use, the work of an iteration on them and its limit, and the iterations.
USED, REACH, MOST_REACH, _ITERATIONS = range(4)
# The places in `Panel.figures`: the largest 2-norm of a residual, and the residual that admits a border row.
RESIDUAL, _ADMISSION = range(2)
# Work is counted in entries of A. This is what the updates of a row's vectors cost in one iteration.
ROW_WORK = 12
# A matrix that needs more is singular to working precision.
MOST_ITERATIONS = 20_000
# A curvature above minus this may be that of a column that is solved, and a squared residual above the other diverges.
ROUNDED_ZERO, _DIVERGED = 1e-30, 1e30
# A border row is admitted at this share of the tolerance, and sooner if the border holds that much of its square.
_FIRST_ADMISSION, _BORDER_SHARE = 1 / 3, 0.5
_ALL_LANES = 2**LANES - 1


class Panel(NamedTuple):
    """Variable i has row slot[i] of x, r, d and q (WIDTH wide, flattened). Row 0 is for all others, and stays 0.

    `rows[1 : counts[USED]]` are the variables that have a row. `inverse_diagonal` is 0 on the border.
    """

    x: np.ndarray
    r: np.ndarray
    d: np.ndarray
    q: np.ndarray
    beta: np.ndarray
    inverse_diagonal: np.ndarray
    rows: np.ndarray
    slot: np.ndarray
    counts: np.ndarray
    figures: np.ndarray


def size_in_bytes(rows: int, dtype: type) -> int:
    return (rows + 1) * (4 * WIDTH + 2) * np.dtype(dtype).itemsize


def allocate(size: int, rows: int, dtype: type) -> Panel:
    x, r, d, q = (aligned_zeros(((rows + 1) * WIDTH,), dtype) for _ in range(4))
    return Panel(
        *(x, r, d, q),
        beta=np.zeros(WIDTH, dtype),
        inverse_diagonal=np.zeros(rows + 1, dtype),
        rows=np.zeros(rows + 1, INDEX),
        slot=np.zeros(size, INDEX),
        counts=np.zeros(4, np.int64),
        figures=np.zeros(2),
    )


@subroutine
def load_row(vectors: np.ndarray, i: int) -> Any:
    """Row i of an array that is WIDTH wide, as a pair of short vectors."""
    return load(vectors, i * WIDTH), load(vectors, i * WIDTH + LANES)


@subroutine
def store_row(vectors: np.ndarray, i: int, left: Any, right: Any) -> None:
    store(vectors, i * WIDTH, left)
    store(vectors, i * WIDTH + LANES, right)


@subroutine
def _add_row(a: Sparse, panel: Panel, i: int) -> bool:
    """Put variable i on the border. False if there is no room, or the row set reaches too far."""
    s = panel.counts[USED]
    panel.counts[REACH] += ROW_WORK + a.indptr[i + 1] - a.indptr[i]
    if s == len(panel.rows) or panel.counts[REACH] > panel.counts[MOST_REACH]:
        return False
    panel.counts[USED] = s + 1
    panel.rows[s], panel.slot[i] = i, s
    panel.inverse_diagonal[s] = 0
    zero = like(panel.x, 0)
    store_row(panel.x, s, zero, zero)
    store_row(panel.r, s, zero, zero)
    store_row(panel.d, s, zero, zero)
    return True


@subroutine
def _admit(a: Sparse, panel: Panel, s: int, first: int) -> bool:
    """Move row s from the border into the row set. False if its neighbours cannot be added."""
    i = panel.rows[s]
    for k in range(a.indptr[i], a.indptr[i + 1]):
        j = a.indices[k]
        if j == i:
            panel.inverse_diagonal[s] = 1 / a.data[k]
        elif panel.slot[j] == 0 and j >= first and not _add_row(a, panel, j):
            return False
    return True


@subroutine
def _refusal(panel: Panel) -> int:
    return TOO_WIDE if panel.counts[REACH] > panel.counts[MOST_REACH] else OUT_OF_ROWS


@subroutine
def begin(a: Sparse, panel: Panel, columns: np.ndarray, tolerance: float, first: int) -> int:
    """Set out to solve A X = Id[:, columns], without the variables below `first`. Returns UNFINISHED if it can."""
    for s in range(1, panel.counts[USED]):
        panel.slot[panel.rows[s]] = 0
    panel.counts[USED] = 1
    panel.counts[REACH] = panel.counts[_ITERATIONS] = 0
    panel.figures[_ADMISSION] = _FIRST_ADMISSION * tolerance
    zero = like(panel.x, 0)
    store_row(panel.beta, 0, zero, zero)
    for c in range(len(columns)):
        if not _add_row(a, panel, columns[c]):
            return _refusal(panel)
        panel.r[(c + 1) * WIDTH + c] = 1
    for c in range(len(columns)):
        if not _admit(a, panel, c + 1, first):
            return _refusal(panel)
    return UNFINISHED


@subroutine
def _turn(panel: Panel) -> Any:
    """Find the next direction d. Returns r·d."""
    beta0, beta1 = load_row(panel.beta, 0)
    rd0, rd1 = like(panel.x, 0), like(panel.x, 0)
    for s in range(1, panel.counts[USED]):
        scaling = panel.inverse_diagonal[s]
        r0, r1 = load_row(panel.r, s)
        d0, d1 = load_row(panel.d, s)
        d0, d1 = r0 * scaling + beta0 * d0, r1 * scaling + beta1 * d1
        store_row(panel.d, s, d0, d1)
        rd0, rd1 = rd0 + r0 * d0, rd1 + r1 * d1
    return rd0, rd1


@subroutine
def _multiply(a: Sparse, panel: Panel) -> Any:
    """Set q to A d. Returns d·q."""
    d, zero = panel.d, like(panel.x, 0)
    dq0, dq1 = zero, zero
    for s in range(1, panel.counts[USED]):
        i = panel.rows[s]
        q0, q1 = zero, zero
        for k in range(a.indptr[i], a.indptr[i + 1]):
            value = like(d, a.data[k])
            d0, d1 = load_row(d, signed(panel.slot[a.indices[k]]))
            q0, q1 = q0 + value * d0, q1 + value * d1
        store_row(panel.q, s, q0, q1)
        d0, d1 = load_row(d, s)
        dq0, dq1 = dq0 + q0 * d0, dq1 + q1 * d1
    return dq0, dq1


@subroutine
def iterate(a: Sparse, panel: Panel, tolerance: float, first: int) -> int:
    """Take one step. Returns SOLVED once every column's residual is at most `tolerance` in the 2-norm."""
    x, r, scaling, zero = panel.x, panel.r, panel.inverse_diagonal, like(panel.x, 0)
    rd0, rd1 = _turn(panel)
    dq0, dq1 = _multiply(a, panel)
    if exceeding(zero, dq0 + ROUNDED_ZERO) or exceeding(zero, dq1 + ROUNDED_ZERO):
        return INDEFINITE

    alpha0, alpha1 = ratio(rd0, dq0), ratio(rd1, dq1)
    admission = panel.figures[_ADMISSION]
    rr0, rr1, zq0, zq1, border0, border1 = zero, zero, zero, zero, zero, zero
    for s in range(1, panel.counts[USED]):
        q0, q1 = load_row(panel.q, s)
        r0, r1 = load_row(r, s)
        r0, r1 = r0 - alpha0 * q0, r1 - alpha1 * q1
        store_row(r, s, r0, r1)
        rr0, rr1 = rr0 + r0 * r0, rr1 + r1 * r1
        if scaling[s] != 0:
            x0, x1 = load_row(x, s)
            d0, d1 = load_row(panel.d, s)
            store_row(x, s, x0 + alpha0 * d0, x1 + alpha1 * d1)
        elif not exceeding(maximum(abs(r0), abs(r1)), admission):
            border0, border1 = border0 + r0 * r0, border1 + r1 * r1
        elif not _admit(a, panel, s, first):
            return _refusal(panel)
        zq0, zq1 = zq0 - r0 * q0 * scaling[s], zq1 - r1 * q1 * scaling[s]
    store_row(panel.beta, 0, ratio(zq0, dq0), ratio(zq1, dq1))

    if exceeding(like(x, _DIVERGED), rr0 + rr1) != _ALL_LANES:
        return INDEFINITE
    panel.figures[RESIDUAL] = np.sqrt(largest(maximum(rr0, rr1)))
    if panel.figures[RESIDUAL] <= tolerance:
        return SOLVED
    if largest(maximum(border0, border1)) > _BORDER_SHARE * tolerance * tolerance:
        panel.figures[_ADMISSION] /= 2
    panel.counts[_ITERATIONS] += 1
    return UNFINISHED if panel.counts[_ITERATIONS] < MOST_ITERATIONS else INDEFINITE


@subroutine
def largest_norm(vectors: np.ndarray, rows: int) -> float:
    """The largest 2-norm of a column, in that many rows of an array that is WIDTH wide."""
    sum0, sum1 = like(vectors, 0), like(vectors, 0)
    for s in range(rows):
        v0, v1 = load_row(vectors, s)
        sum0, sum1 = sum0 + v0 * v0, sum1 + v1 * v1
    return np.sqrt(largest(maximum(sum0, sum1)))


@subroutine
def write_corner(panel: Panel, count: int, out: np.ndarray) -> None:
    """Write X_II + Xᵀ R to the first `count` rows of `out`, for the panel's own variables I."""
    for c in range(count):
        sum0, sum1 = load_row(panel.x, c + 1)
        for s in range(1, panel.counts[USED]):
            value = panel.x[s * WIDTH + c]
            r0, r1 = load_row(panel.r, s)
            sum0, sum1 = sum0 + r0 * value, sum1 + r1 * value
        store_row(out, c, sum0, sum1)
