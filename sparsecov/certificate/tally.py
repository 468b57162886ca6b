"""From the free pairs to the figures of the certificate."""

import math
import threading

import numpy as np

from sparsecov.certificate.evidence import Certificate
from sparsecov.certificate.free_set import COVARIANCE, SUBGRADIENT, VALUE, WEIGHT, Free
from sparsecov.certificate.gap import gap_bound
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.context import Runtime

_EPSILON = 1e-15


class Tally:
    """Sums up free pairs as they are found. g is kept for the gap, unless it is far denser than A."""

    def __init__(self, a: Sparse, runtime: Runtime) -> None:
        self.violation = 0.0
        self._linear: list[float] = []
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []
        self._room = min(4 * a.nnz + 100_000, runtime.budget.available() // 100)
        self._lock = threading.Lock()

    def add(self, free: Free, count: int) -> None:
        violation, linear = summarise(free, count)
        with self._lock:
            self.violation = max(self.violation, violation)
            self._linear.append(linear)
            self._room -= count
            if self._room >= 0:
                self._parts.append((free.ends[:count].copy(), free.figures[:count, SUBGRADIENT].copy()))

    def certificate(self, a: Sparse, log_det: float, error: float, runtime: Runtime) -> Certificate:
        gap = math.nan
        if self._room >= 0 and self.violation < 1:
            ends, values = (np.concatenate(arrays) for arrays in zip(*self._parts, strict=True))
            self._parts.clear()
            gap = gap_bound(a, sparse.symmetric(a.size, ends[:, 0], ends[:, 1], values), error, runtime)
        return Certificate(float(self.violation + error), math.fsum(self._linear) - log_det, float(gap))


def rounding(a: Sparse, norm: float) -> float:
    """An estimate of the rounding error of an entry of W whose columns have at most this 2-norm."""
    return _EPSILON * np.add.reduceat(abs(a.data), a.indptr[:-1].astype(np.int64)).max() * norm * norm


@kernel
def summarise(free: Free, count: int) -> tuple[float, float]:
    """The largest |gij|, and the pairs' share of tr(S A) + Σ Λij |Aij|."""
    violation, linear = 0.0, 0.0
    for k in range(count):
        figures = free.figures[k]
        violation = max(violation, abs(figures[SUBGRADIENT]))
        if figures[VALUE] != 0:
            term = figures[COVARIANCE] * figures[VALUE] + figures[WEIGHT] * abs(figures[VALUE])
            linear += term if free.ends[k, 0] == free.ends[k, 1] else 2 * term
    return violation, linear
