"""Sparse iterates from the interior-point method, for each connected block of a small component."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from sparsecov.engines import interior
from sparsecov.engines.driver import State
from sparsecov.engines.glasso.feasibility import unbounded
from sparsecov.engines.task import States, Task
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse

# A step takes a few seconds at this size, and a solve some minutes.
LARGEST = 1000
# Where A is large, a small kkt says little of the objective. So the duality gap must fall to this share of --tol.
_GAP_SHARE = 0.01
_EPSILON = 1e-15


class _JudgedBlock(NamedTuple):
    """A block of A. `noise` is the rounding error of its objective, and `dual` a lower bound on the least one."""

    a: np.ndarray
    kkt: float
    objective: float
    noise: float
    dual: float

    def is_better_than(self, other: "_JudgedBlock") -> bool:
        if abs(self.objective - other.objective) <= self.noise:
            return self.kkt < other.kkt
        return self.objective < other.objective

    def is_settled(self, tol: float) -> bool:
        return self.kkt <= tol and self.objective - self.dual <= _GAP_SHARE * tol + self.noise


def is_affordable(task: Task) -> bool:
    size = task.component.size
    return size <= LARGEST and task.runtime.budget.allows(interior.size_in_bytes(size))


def improvements(task: Task, start: Sparse) -> States:
    """Iterates that are ever better than the definite `start`, for as long as there are any.

    One that meets the tolerance is held back while its objective is still falling, since it would end the run.
    """
    from scipy.sparse.csgraph import connected_components  # Slow to load, and few fits come here.

    s, weights = task.component.dense()
    a, tol = start.to_scipy().toarray(), task.settings.tol
    count, labels = connected_components(sp.csr_array((abs(s) > weights) | (a != 0)), directed=False)
    members = [np.flatnonzero(labels == label) for label in range(count)]
    blocks = [np.ix_(own, own) for own in members]
    best = [_judge(s[block], weights[block], a[block], -math.inf) for block in blocks]
    running = {k: _rounded_path(s[block], weights[block], task) for k, block in enumerate(blocks)}
    is_new = False
    while running:
        unsettled = [k for k in running if not best[k].is_settled(tol)]
        for k in unsettled or list(running):
            if (found := next(running[k], None)) is None:
                del running[k]
            elif found.is_better_than(best[k]):
                best[k], is_new = found, True
            else:
                best[k] = best[k]._replace(dual=max(best[k].dual, found.dual))
        kkt = max(block.kkt for block in best)
        if is_new and (kkt > tol or all(best[k].is_settled(tol) for k in running)):
            is_new = False
            edges = (sum(np.count_nonzero(block.a) for block in best) - len(s)) // 2
            point = partial(_assembled, members, [block.a for block in best])
            yield State(point, kkt, sum(block.objective for block in best), int(edges))


def _rounded_path(s: np.ndarray, weights: np.ndarray, task: Task) -> Iterator[_JudgedBlock]:
    finite = np.minimum(weights, abs(s) + 1)
    for a, support, dual in interior.central_path(s, weights, task.runtime.control):
        if task.shrink is None and np.vdot(s, a) + np.vdot(finite, abs(a)) < -_EPSILON * abs(a).sum():
            raise unbounded()
        yield _judge(s, weights, _restricted(a, support & np.isfinite(weights)), dual)


def _restricted(a: np.ndarray, support: np.ndarray) -> np.ndarray:
    """`a` on `support`. The diagonal makes up for the rest E, by the c that minimises ‖W^½ (E − diag c) W^½‖.

    Otherwise many small entries would add up along a strong common factor of W.
    """
    dropped, w = np.where(support, 0.0, a), np.linalg.inv(a)
    correction = linalg.lstsq(w * w, np.einsum("ij,ji->i", w @ dropped, w), lapack_driver="gelsy")[0]
    return a - dropped + np.diag(correction)


def _judge(s: np.ndarray, weights: np.ndarray, a: np.ndarray, dual: float) -> _JudgedBlock:
    try:
        root = linalg.cholesky(a)
    except linalg.LinAlgError:
        return _JudgedBlock(a, math.inf, math.inf, 0.0, dual)
    gradient = s - linalg.cho_solve((root, False), np.eye(len(a)))
    pull = np.where(a != 0, np.copysign(weights, a), -np.clip(gradient, -weights, weights))
    objective = np.vdot(s + pull, a) - 2 * np.log(root.diagonal()).sum()
    return _JudgedBlock(a, float(abs(gradient + pull).max()), float(objective), _EPSILON * float(abs(a).sum()), dual)


def _assembled(members: list[np.ndarray], blocks: list[np.ndarray]) -> Sparse:
    stacked = sp.block_diag([sp.csr_array(block) for block in blocks], format="csr")
    return sparse.from_scipy(stacked).submatrix(np.argsort(np.concatenate(members)))
