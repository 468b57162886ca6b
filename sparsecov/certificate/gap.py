"""A bound on f(A) − f(A*) from the subgradient g alone.

W + g is dual feasible, and its gap to A is tr(A g) − log det(Id + A g). With r² = tr(A g A g), that is at most
−r − log(1 − r) if r < 1, and at most r² / (2(1 − ρ)) for any ρ < 1 that bounds the spectral radius of A g.
Either condition also proves that a minimiser exists.
"""

import math

import numpy as np

from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.context import Runtime

_ROWS_PER_TASK = 2048


def gap_bound(a: Sparse, g: Sparse, error: float, runtime: Runtime) -> float:
    """NaN where neither condition holds. Each stored entry of `g` may be off by `error`, and the others are 0."""
    rows = [np.zeros(a.size) for _ in range(runtime.threads.workers)]

    def part(lane: int, start: int) -> float:
        runtime.control.check()
        return _trace_of_square(a, g, start, min(start + _ROWS_PER_TASK, a.size), rows[lane])

    square = sum(runtime.threads.each(part, range(0, a.size, _ROWS_PER_TASK)))
    size = a.with_data(abs(a.data)).to_scipy()
    dominant = size @ np.ones(a.size)  # A ⪯ diag(dominant), which bounds what the errors add to r.
    r = math.sqrt(max(square, 0.0)) + error * math.sqrt(dominant @ (g.with_data(np.ones(g.nnz)).to_scipy() @ dominant))
    radius = min(r, (size @ (g.with_data(abs(g.data) + error).to_scipy() @ np.ones(a.size))).max())
    if not radius < 1:
        return math.nan
    by_radius = r * r / (2 * (1 - radius))
    return min(by_radius, -r - math.log1p(-r)) if 1e-3 < r < 1 else by_radius


@kernel
def _trace_of_square(a: Sparse, g: Sparse, start: int, stop: int, row: np.ndarray) -> float:
    """Σ (A g)ij·(g A)ij over the rows i from `start` to `stop`. `row` is all 0 before and after."""
    total = 0.0
    for i in range(start, stop):
        touched = 0.0
        for k in range(a.indptr[i], a.indptr[i + 1]):
            middle, value = a.indices[k], a.data[k]
            touched += g.indptr[middle + 1] - g.indptr[middle]
            for t in range(g.indptr[middle], g.indptr[middle + 1]):
                row[g.indices[t]] += value * g.data[t]
        for k in range(g.indptr[i], g.indptr[i + 1]):
            middle, product = g.indices[k], 0.0
            for t in range(a.indptr[middle], a.indptr[middle + 1]):
                product += a.data[t] * row[a.indices[t]]
            total += g.data[k] * product
        if 8 * touched > len(row):
            for j in range(len(row)):
                row[j] = 0.0
            continue
        for k in range(a.indptr[i], a.indptr[i + 1]):
            for t in range(g.indptr[a.indices[k]], g.indptr[a.indices[k] + 1]):
                row[g.indices[t]] = 0.0
    return total
