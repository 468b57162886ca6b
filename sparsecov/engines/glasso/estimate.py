"""About the kkt of an iterate, from the few columns that are likely to be worst, so that it is certified only once."""

import numpy as np

from sparsecov.certificate.by_core import violation_in
from sparsecov.engines.glasso.dual import Dual
from sparsecov.engines.task import Task
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.simd import aligned_zeros
from sparsecov.screening.component import stripes

# From this size on, a certificate costs so much more than an estimate that a hopeful one is checked twice more.
_CHECKED_SIZE, _FURTHER_LOOKS = 4000, 2


def estimate_kkt(task: Task, dual: Dual, a: Sparse, moved: np.ndarray) -> float:
    """First on the columns that moved most or have most neighbours, and then on those where these were most wrong."""
    columns = _largest_of(moved, a.degrees())
    kkt, seen = 0.0, np.zeros(a.size, bool)
    for _ in range(1 + _FURTHER_LOOKS * (a.size >= _CHECKED_SIZE)):
        x, residual = _refined(task, dual, a, columns)
        kkt = max(kkt, violation_in(task.component, a, x, columns))
        if kkt > task.settings.tol:
            break
        seen[columns] = True
        error = abs(x[:, : len(columns)] - dual.columns(columns)).max(axis=1)
        columns = _largest_of(error * ~seen, abs(residual).max(axis=1) * ~seen)
    return kkt


def _largest_of(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.union1d(np.argsort(first)[-WIDTH // 2 :], np.argsort(second)[-WIDTH // 2 :]).astype(INDEX)


def _refined(task: Task, dual: Dual, a: Sparse, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These columns of A⁻¹, taken as W + W(Id − A W), and of Id − A W."""
    x = aligned_zeros((a.size, WIDTH), float)
    x[:, : len(columns)] = dual.columns(columns)
    residual = -(a.to_scipy() @ x)
    residual[columns, np.arange(len(columns))] += 1
    x += dual.lift * residual
    grains = (dual.grain * residual).astype(dual.real)

    def refine(_: int, rows: slice) -> None:
        x[rows] += dual.rows[rows, : a.size].astype(dual.real, copy=False) @ grains

    task.runtime.threads.each(refine, stripes(a.size, 2**20))
    return x, residual
