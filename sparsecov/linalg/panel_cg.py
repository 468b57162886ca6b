"""Columns of W = A⁻¹ by conjugate gradients, WIDTH at a time, on only the rows where they matter.

Columns of W decay away from their variable. The row set starts as the panel; its neighbours form a border, on
which X stays 0 but the residual is kept exactly. A border row is admitted when its residual grows too large.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import subroutine
from sparsecov.runtime.simd import LANES, aligned_zeros, exceeding, largest, like, load, maximum, ratio, store

WIDTH = 2 * LANES
SOLVED, OUT_OF_ROWS, INDEFINITE = 0, 1, 2
# What the updates of a row's vectors cost in one iteration, counted in entries of A.
_ROW_WORK = 12
_MOST_ITERATIONS = 20_000


class Panel(NamedTuple):
    """Variable i has row slot[i] of x, r, d and q (WIDTH wide, flattened). Row 0 is for all others, and stays 0.

    `rows[1 : used[0]]` are the variables that have a row. `inverse_diagonal` is 0 on the border. `norms` holds
    the largest 2-norm of a column of the residual, and of x, and the entries of A that the solve went through.
    """

    x: np.ndarray
    r: np.ndarray
    d: np.ndarray
    q: np.ndarray
    inverse_diagonal: np.ndarray
    rows: np.ndarray
    slot: np.ndarray
    used: np.ndarray
    norms: np.ndarray


def size_in_bytes(rows: int, dtype: type) -> int:
    return (rows + 1) * (4 * WIDTH + 2) * np.dtype(dtype).itemsize


def allocate(size: int, rows: int, dtype: type) -> Panel:
    x, r, d, q = (aligned_zeros(((rows + 1) * WIDTH,), dtype) for _ in range(4))
    places = np.zeros(rows + 1, INDEX), np.zeros(size, INDEX), np.ones(1, np.int64)
    return Panel(x, r, d, q, np.zeros(rows + 1, dtype), *places, np.zeros(3))


@subroutine
def _add_row(panel: Panel, i: int) -> bool:
    s = panel.used[0]
    if s == len(panel.rows):
        return False
    panel.used[0], panel.rows[s], panel.slot[i], panel.inverse_diagonal[s] = s + 1, i, s, 0
    for at in range(s * WIDTH, (s + 1) * WIDTH, LANES):
        store(panel.x, at, 0)
        store(panel.r, at, 0)
        store(panel.d, at, 0)
    return True


@subroutine
def _admit(a: Sparse, panel: Panel, s: int, first: int) -> bool:
    """Move row s from the border into the row set. False if its neighbours find no room."""
    i = panel.rows[s]
    for k in range(a.indptr[i], a.indptr[i + 1]):
        j = a.indices[k]
        if j == i:
            panel.inverse_diagonal[s] = 1 / a.data[k]
        elif panel.slot[j] == 0 and j >= first and not _add_row(panel, j):
            return False
    return True


@subroutine
def solve_panel(a: Sparse, panel: Panel, columns: np.ndarray, tolerance: float, first: int) -> int:
    """Solve A X = Id[:, columns] until every column's residual is at most `tolerance` in the 2-norm.

    Variables below `first` are left out of A. The preconditioner is the diagonal. Since the row set changes,
    the step is the exact minimiser along d, and d is made conjugate to the last one explicitly.
    """
    x, r, d, q, scaling = panel.x, panel.r, panel.d, panel.q, panel.inverse_diagonal
    for s in range(1, panel.used[0]):
        panel.slot[panel.rows[s]] = 0
    panel.used[0], panel.norms[2] = 1, 0
    for c in range(len(columns)):
        _add_row(panel, columns[c])
        r[(c + 1) * WIDTH + c] = 1
    for c in range(len(columns)):
        if not _admit(a, panel, c + 1, first):
            return OUT_OF_ROWS

    zero, admission = like(x, 0), tolerance / 3
    beta0, beta1 = zero, zero
    for _ in range(_MOST_ITERATIONS):
        used, rd0, rd1 = panel.used[0], zero, zero
        for s in range(1, used):
            at = s * WIDTH
            r0, r1 = load(r, at), load(r, at + LANES)
            d0, d1 = r0 * scaling[s] + beta0 * load(d, at), r1 * scaling[s] + beta1 * load(d, at + LANES)
            store(d, at, d0)
            store(d, at + LANES, d1)
            rd0, rd1 = rd0 + r0 * d0, rd1 + r1 * d1

        dq0, dq1, work = zero, zero, _ROW_WORK * used
        for s in range(1, used):
            i, at, q0, q1 = panel.rows[s], s * WIDTH, zero, zero
            for k in range(a.indptr[i], a.indptr[i + 1]):
                other, value = panel.slot[a.indices[k]] * WIDTH, like(x, a.data[k])
                q0, q1 = q0 + value * load(d, other), q1 + value * load(d, other + LANES)
            work += a.indptr[i + 1] - a.indptr[i]
            store(q, at, q0)
            store(q, at + LANES, q1)
            dq0, dq1 = dq0 + q0 * load(d, at), dq1 + q1 * load(d, at + LANES)
        panel.norms[2] += work
        if exceeding(zero, dq0 + 1e-30) or exceeding(zero, dq1 + 1e-30):
            return INDEFINITE

        alpha0, alpha1 = ratio(rd0, dq0), ratio(rd1, dq1)
        rr0, rr1, zq0, zq1, border0, border1 = zero, zero, zero, zero, zero, zero
        for s in range(1, used):
            at = s * WIDTH
            q0, q1 = load(q, at), load(q, at + LANES)
            r0, r1 = load(r, at) - alpha0 * q0, load(r, at + LANES) - alpha1 * q1
            store(r, at, r0)
            store(r, at + LANES, r1)
            rr0, rr1 = rr0 + r0 * r0, rr1 + r1 * r1
            if scaling[s] != 0:
                store(x, at, load(x, at) + alpha0 * load(d, at))
                store(x, at + LANES, load(x, at + LANES) + alpha1 * load(d, at + LANES))
            elif not exceeding(maximum(abs(r0), abs(r1)), admission):
                border0, border1 = border0 + r0 * r0, border1 + r1 * r1
            elif not _admit(a, panel, s, first):
                return OUT_OF_ROWS
            zq0, zq1 = zq0 - r0 * q0 * scaling[s], zq1 - r1 * q1 * scaling[s]
        beta0, beta1 = ratio(zq0, dq0), ratio(zq1, dq1)

        if exceeding(like(x, 1e30), rr0 + rr1) != 2**LANES - 1:
            return INDEFINITE
        panel.norms[0] = np.sqrt(largest(maximum(rr0, rr1)))
        if panel.norms[0] <= tolerance:
            break
        if largest(maximum(border0, border1)) > 0.5 * tolerance * tolerance:
            admission /= 2
    else:
        return INDEFINITE  # Singular to working precision.

    xx0, xx1 = zero, zero
    for at in range(WIDTH, panel.used[0] * WIDTH, WIDTH):
        xx0, xx1 = xx0 + load(x, at) * load(x, at), xx1 + load(x, at + LANES) * load(x, at + LANES)
    panel.norms[1] = np.sqrt(largest(maximum(xx0, xx1)))
    return SOLVED
