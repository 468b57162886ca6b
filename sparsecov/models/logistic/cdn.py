"""CDN: coordinate descent by one-variable Newton steps with a line search, after Yuan, Chang, Hsieh and Lin.

Shrinking takes the form of a free set: an iteration sweeps only the support and the zeros that violate optimality,
and drops those that come to rest at zero. The gradient of every feature is then recomputed, which readmits them.
"""

import math

import numpy as np

from sparsecov.models.logistic.columns import Features
from sparsecov.models.logistic.descent import LogisticDescent
from sparsecov.models.logistic.loss import (
    ARMIJO,
    HALVINGS,
    TINY,
    Losses,
    differentiate,
    newton_point,
    remainder_bound,
    violation,
)
from sparsecov.runtime.compilation import kernel, subroutine

# An iteration ends when its sweeps have cut the worst violation to this share, or after this many of them.
_FORCING = 0.3
_SWEEPS = 20
# A step costs an exponential for each entry, so it is skipped where the violation is below this share of the target.
_SLIGHT = 0.7


class Cdn(LogisticDescent):
    def improve(self, free: np.ndarray, gradient: np.ndarray, coarse: bool) -> None:
        target = _FORCING * self.worst_violation(self.weights[free], gradient)
        for _ in range(1 if coarse else _SWEEPS):
            free = self.random.permutation(free)
            weights = self.weights[free]
            worst = _sweep(self.x, self.live[free], weights, self.settings.lam, self.samples, _SLIGHT * target)
            self.weights[free] = weights
            if self.settings.intercept:
                worst = max(worst, self._step_intercept())
            if worst <= target:
                return
            free = free[weights != 0]
            self.runtime.control.check()

    def _step_intercept(self) -> float:
        """The intercept is the unpenalised weight of a column of ones."""
        n = len(self.samples.signs)
        ones = Features(np.array([0, n], np.uint64), np.arange(n, dtype=np.uint32), np.ones(n))
        weight = np.array([self.intercept])
        worst = _sweep(ones, np.zeros(1, np.int64), weight, 0.0, self.samples, 0.0)
        self.intercept = float(weight[0])
        return worst


@kernel
def _sweep(x: Features, chosen: np.ndarray, weights: np.ndarray, lam: float, samples: Losses, slight: float) -> float:
    """One step on each chosen column. Overwrites `weights` and `samples`, and returns the worst violation met."""
    worst = 0.0
    for place in range(len(chosen)):
        j, weight = chosen[place], weights[place]
        gradient, curvature, largest = 0.0, TINY, 0.0
        for k in range(x.starts[j], x.starts[j + 1]):
            gradient += x.values[k] * samples.slope[x.rows[k]]
            curvature += x.values[k] * x.values[k] * samples.curvature[x.rows[k]]
            largest = max(largest, abs(x.values[k]))
        error = violation(weight, gradient, lam)
        worst = max(worst, error)
        if error <= slight:
            continue
        step = newton_point(weight, gradient, curvature, lam) - weight
        for _ in range(HALVINGS):
            penalty = lam * (abs(weight + step) - abs(weight))
            promised = gradient * step + penalty
            bounded = remainder_bound(curvature * step * step, largest * abs(step)) <= (ARMIJO - 1.0) * promised
            if bounded or _loss_change(x, j, step, samples) + penalty <= ARMIJO * promised:
                weights[place] = weight + step
                _move(x, j, step, samples)
                break
            step *= 0.5
    return worst


@subroutine
def _loss_change(x: Features, j: int, step: float, samples: Losses) -> float:
    change = 0.0
    for k in range(x.starts[j], x.starts[j + 1]):
        sign, score = samples.signs[x.rows[k]], samples.scores[x.rows[k]]
        change += _loss(sign * (score + step * x.values[k])) - _loss(sign * score)
    return change


@subroutine
def _loss(margin: float) -> float:
    return math.log1p(math.exp(-abs(margin))) - min(margin, 0.0)


@subroutine
def _move(x: Features, j: int, step: float, samples: Losses) -> None:
    for k in range(x.starts[j], x.starts[j + 1]):
        i = x.rows[k]
        samples.scores[i] += step * x.values[k]
        differentiate(samples, i, math.exp(-abs(samples.scores[i])))
