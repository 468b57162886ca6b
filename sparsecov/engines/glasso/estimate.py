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
# The random vectors whose residuals show in which rows A and W disagree.
_PROBES = 8
# The entries of W that are multiplied at once.
_STRIPE = 2**20


def estimate_kkt(task: Task, dual: Dual, a: Sparse, *movements: np.ndarray) -> float:
    """First on the columns that moved most or have most neighbours, and then on those where these were most wrong."""
    columns, seen = _largest_of(a.degrees(), *movements), np.zeros(a.size, bool)
    x, residual = _refined(task, dual, a, columns)
    kkt = violation_in(task.component, a, x, columns)
    if a.size < _CHECKED_SIZE or kkt > task.settings.tol:
        return kkt
    disagreement = _disagreement(task, dual, a)
    for _ in range(_FURTHER_LOOKS):
        seen[columns] = True
        error = abs(x[:, : len(columns)] - dual.columns(columns)).max(axis=1)
        columns = _largest_of(error * ~seen, abs(residual).max(axis=1) * ~seen, disagreement * ~seen)
        x, residual = _refined(task, dual, a, columns)
        kkt = max(kkt, violation_in(task.component, a, x, columns))
        if kkt > task.settings.tol:
            break
    return kkt


def _largest_of(*scores: np.ndarray) -> np.ndarray:
    each = WIDTH // len(scores)
    return np.unique([np.argsort(score)[-each:] for score in scores]).astype(INDEX)


def _disagreement(task: Task, dual: Dual, a: Sparse) -> np.ndarray:
    """In proportion to the 2-norm of each row of Id − A W, roughly."""
    probes = np.random.default_rng(task.settings.seed).choice([-1.0, 1.0], (a.size, _PROBES))
    return np.linalg.norm(probes - a.to_scipy() @ _times_w(task, dual, probes), axis=1)


def _refined(task: Task, dual: Dual, a: Sparse, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These columns of A⁻¹, taken as W + W(Id − A W), and of Id − A W."""
    x = aligned_zeros((a.size, WIDTH), float)
    x[:, : len(columns)] = dual.columns(columns)
    residual = -(a.to_scipy() @ x)
    residual[columns, np.arange(len(columns))] += 1
    x += _times_w(task, dual, residual)
    return x, residual


def _times_w(task: Task, dual: Dual, vectors: np.ndarray) -> np.ndarray:
    product, grains = dual.lift * vectors, (dual.grain * vectors).astype(dual.real)

    def add(_: int, rows: slice) -> None:
        product[rows] += dual.rows[rows, : len(vectors)].astype(dual.real, copy=False) @ grains

    task.runtime.threads.each(add, stripes(len(vectors), _STRIPE))
    return product
