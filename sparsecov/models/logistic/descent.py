"""What CDN and GLMNET share: the iterate, its gradient, and the interface of the multilevel cycle."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sparsecov.engines.driver import State
from sparsecov.engines.multilevel import Candidates
from sparsecov.models.logistic.columns import Features, correlate, one_norms
from sparsecov.models.logistic.loss import samples_at, total_loss, violations
from sparsecov.models.logistic.settings import LogisticSettings
from sparsecov.runtime.context import Runtime

_BYTES_PER_UNKNOWN = 200


class Point(NamedTuple):
    """The nonzero weights, with their features in rising order, and the intercept."""

    support: np.ndarray
    weights: np.ndarray
    intercept: float


class LogisticDescent(ABC):
    """A `Relaxation` whose unknowns are the weights of the features `live`.

    No sample's slope exceeds 1, so a feature whose column has a 1-norm of at most λ can never enter, and is left
    out from the start. In text, that is most features.
    """

    def __init__(self, x: Features, signs: np.ndarray, settings: LogisticSettings, runtime: Runtime) -> None:
        self.x, self.settings, self.runtime = x, settings, runtime
        self.random = np.random.default_rng(settings.seed)
        norms = one_norms(x, runtime.threads)
        self.live = np.flatnonzero(norms > settings.lam)
        runtime.budget.require(_BYTES_PER_UNKNOWN * len(self.live), f"{len(self.live):,} weights")
        self.weights = np.zeros(len(self.live))
        positive = np.count_nonzero(signs > 0)
        self.intercept = math.log(positive / (len(signs) - positive)) if settings.intercept else 0.0
        self.samples = samples_at(signs, np.full(len(signs), self.intercept))
        self._norms = norms[self.live]
        self._gradient = np.zeros(len(self.live))
        self._ceiling = np.zeros(len(self.live))
        self._surveyed_slope = np.zeros(len(signs))
        self._survey()

    @abstractmethod
    def improve(self, free: np.ndarray, gradient: np.ndarray, coarse: bool) -> None:
        """Lower the objective by changing the intercept and the unknowns `free`, whose gradient is given."""

    def point(self) -> Point:
        support = np.flatnonzero(self.weights != 0)
        return Point(self.live[support], self.weights[support], self.intercept)

    def worst_violation(self, weights: np.ndarray, gradient: np.ndarray) -> float:
        worst = float(violations(weights, gradient, self.settings.lam).max(initial=0.0))
        return max(worst, abs(float(self.samples.slope.sum()))) if self.settings.intercept else worst

    def candidates(self) -> Candidates:
        strength = np.abs(self._gradient)
        keys = np.flatnonzero((strength > self.settings.lam) & (self.weights == 0))
        return Candidates(int(np.count_nonzero(self.weights)), keys, strength[keys])

    def relax_on(self, keys: np.ndarray) -> None:
        self.runtime.control.check()
        level = np.union1d(np.flatnonzero(self.weights != 0), keys)
        if len(level):
            gradient = self._gradient[level] if self._surveyed else self._gradient_of(self.live[level])
            self._relax(level, gradient, coarse=True)

    def relax_all(self) -> State[Point]:
        if not self._surveyed:
            self._survey()
        self._relax(np.arange(len(self.live)), self._gradient, coarse=False)
        self._survey()
        lam = self.settings.lam
        point = self.point()
        objective = total_loss(self.samples.signs, self.samples.scores) + lam * float(np.abs(point.weights).sum())
        kkt = self.worst_violation(self.weights, self._gradient) / lam
        return State(lambda: point, kkt, objective, len(point.support))

    def _relax(self, level: np.ndarray, gradient: np.ndarray, coarse: bool) -> None:
        """Improve the support and the violators of a level; at most n of those, since no answer needs more weights."""
        free = self.weights[level] != 0
        strength = np.abs(gradient)
        entering = np.flatnonzero(~free & (strength > self.settings.lam))
        if len(entering) > (n := len(self.samples.signs)):
            entering = entering[np.argpartition(strength[entering], -n)[-n:]]
        free[entering] = True
        self._surveyed = False
        self.improve(level[free], gradient[free], coarse)

    def _survey(self) -> None:
        """Bring the gradient up to date, except at zeros where a `_ceiling` on its size shows that it is within λ."""
        self._ceiling += self._norms * np.abs(self.samples.slope - self._surveyed_slope).max()
        due = np.flatnonzero((self._ceiling > self.settings.lam) | (self.weights != 0))
        self._gradient[due] = fresh = self._gradient_of(self.live[due])
        self._ceiling[due] = np.abs(fresh)
        self._surveyed_slope = self.samples.slope.copy()
        self._surveyed = True

    def _gradient_of(self, features: np.ndarray) -> np.ndarray:
        return correlate(self.x, features, self.samples.slope, self.runtime.threads)
