"""The pairs that may be nonzero for now, and the objective on them."""

import numpy as np

from sparsecov.certificate.columns import LARGER_LAMBDA
from sparsecov.certificate.near import Near, keys_of
from sparsecov.engines.cholesky.pattern import Pattern
from sparsecov.engines.task import Task
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.supernodal.factor import Factor
from sparsecov.runtime.compilation import kernel
from sparsecov.screening.component import Component

# The vectors of a step and of the secants, and the pattern.
BYTES_PER_PAIR = 280
# An order of elimination is worked on for about as long as this many factorisations take.
_USES = 20
# In one round a variable may gain as many pairs as it has, and at least this many.
_LEAST_ADMITTED = 8


def strongest(found: Near, a: Sparse) -> np.ndarray:
    """The pairs that are among the strongest of either of their variables.

    This is the multilevel idea: once they are in, they explain most of the weaker ones away.
    """
    ranked = found.ends.take(np.argsort(-found.excess, kind="stable"), axis=0)
    admitted = np.empty(len(ranked), bool)
    _admit(ranked, np.maximum(_LEAST_ADMITTED, a.degrees() - 1), admitted)
    return ranked[admitted]


def is_refit(component: Component) -> bool:
    """Whether every pair that may be nonzero is listed and has no penalty, so that the support is known."""
    weights = component.exceptions.data
    return component.lam == np.inf and not weights[np.isfinite(weights)].any()


def missing_pairs(component: Component, a: Sparse) -> np.ndarray:
    """The listed pairs without a penalty that `a` lacks, as rows (i, j) with i > j."""
    ends, weights = component.exceptions.upper()
    is_held = np.isin(keys_of(*ends.T), keys_of(*a.upper()[0].T))
    return ends[(weights == 0) & ~is_held, ::-1]


class WorkingSet:
    """The support of `a` and the pairs `others`, which are rows (i, j) with i > j. `start` is `a` as a vector."""

    def __init__(self, task: Task, a: Sparse, others: np.ndarray) -> None:
        self._task, component = task, task.component
        task.runtime.budget.require(BYTES_PER_PAIR * (a.size + a.edges + len(others)), "the answer", LARGER_LAMBDA)
        support, values = a.upper()
        ends = np.concatenate([support[:, ::-1], others])
        keys = keys_of(ends[:, 0], ends[:, 1])
        order = np.argsort(keys)
        self._keys = keys[order]
        self.pattern = Pattern(a.size, ends.take(order, axis=0))
        self.start = np.r_[a.to_scipy().diagonal(), np.r_[values, np.zeros(len(others))][order]]
        self.covariance = component.entries.at(self.pattern.first, self.pattern.second)
        self.covariance[: a.size] = 1
        self.weight = component.weights_at(self.pattern.first, self.pattern.second)
        self.weight[: a.size] = 0
        self.tree = task.planner.tree(self.pattern.graph, _USES)
        self._factor: Factor | None = None

    def factor(self, dtype: type) -> Factor:
        if self._factor is None or self._factor.dtype != dtype:
            self.release()
            self._factor = Factor(self.pattern.graph, self.tree, dtype, self._task.runtime)
            self._slots = self._factor.slots(self.pattern.first, self.pattern.second)
        return self._factor

    def release(self) -> None:
        """Free the factor, until it is needed again."""
        self._factor = None

    def objective(self, a: np.ndarray, dtype: type) -> float:
        """Raises `Indefinite` if there is none. The factor is left as that of `a`."""
        log_det = self.factor(dtype).factorise(self._slots, a)
        return self.pattern.dot(self.covariance, a) + self.pattern.dot(self.weight, abs(a)) - log_det

    def rise(self, a: np.ndarray, b: np.ndarray, mean_w: np.ndarray) -> float:
        """Of the objective from `a` to `b`, by the trapezoid rule. Its rounding shrinks with the step."""
        return self.pattern.dot(self.covariance - mean_w, b - a) + self.pattern.dot(self.weight, abs(b) - abs(a))

    def inverse(self, dtype: type) -> np.ndarray:
        """W for the last `objective`. This uses the factor up."""
        factor = self.factor(dtype)
        factor.invert()
        return factor.values[self._slots].astype(float)

    def subgradient(self, a: np.ndarray, w: np.ndarray) -> np.ndarray:
        gradient = self.covariance - w
        pull = np.where(a != 0, np.copysign(self.weight, a), -np.clip(gradient, -self.weight, self.weight))
        return gradient + pull

    def places_in(self, other: "WorkingSet") -> np.ndarray:
        """For each entry, where `other` has it, or −1."""
        size, theirs = self.pattern.size, np.r_[other._keys, -1]
        at = np.searchsorted(other._keys, self._keys)
        return np.r_[np.arange(size), np.where(theirs[at] == self._keys, size + at, -1)]


@kernel
def _admit(ranked: np.ndarray, room: np.ndarray, admitted: np.ndarray) -> None:
    for k in range(len(ranked)):
        i, j = ranked[k, 0], ranked[k, 1]
        admitted[k] = room[i] > 0 or room[j] > 0
        room[i] -= 1
        room[j] -= 1
