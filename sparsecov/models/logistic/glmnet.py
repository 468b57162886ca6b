"""GLMNET: proximal Newton with inner coordinate descent, after Friedman, Hastie and Tibshirani.

Each iteration minimises a quadratic model of the loss, plus the penalty, on the free set, and then searches along
the step. The model's Hessian is applied through the columns of X, or formed where that costs less.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.models.logistic import gram, matrix_free, quadratic
from sparsecov.models.logistic.columns import combine
from sparsecov.models.logistic.descent import LogisticDescent
from sparsecov.models.logistic.loss import ARMIJO, HALVINGS, Losses, remainder_bound, samples_at, total_loss

# The model is solved until its worst violation is this share of the objective's.
_FORCING = 0.1
_COARSE_FORCING = 0.5
# It is never solved further than to this share of the tolerance.
_FINEST = 0.3
# With the Hessian formed, more accuracy costs little, so the target is this much tighter.
_TIGHTER = 0.1
_FEWEST_SWEEPS = 3.0
_MOST_SWEEPS = 200
# A misclassified sample has little curvature, so a rare feature of it would take a huge step and shorten the step
# of all the others. The model's curvature is therefore at least this share of the slope, which eases with each step
# that is taken whole.
_DAMPING = 0.3
_EASING = 0.3
# A whole step gains half of what its linear term promises if the model is exact. One that gains more was too short.
_SHORT = 0.55
_LONGER = (1.5, 2.2, 3.3, 5.0)


class Glmnet(LogisticDescent):
    _damping = _DAMPING
    # The sweeps through the columns that the next model is expected to need.
    _sweeps = _FEWEST_SWEEPS

    def improve(self, free: np.ndarray, gradient: np.ndarray, coarse: bool) -> None:
        settings, samples = self.settings, self.samples
        weights = self.weights[free]
        damped = samples._replace(curvature=np.maximum(samples.curvature, self._damping * np.abs(samples.slope)))
        model = quadratic.expand(self.x, self.live[free], weights, gradient, damped, settings, self.runtime.threads)
        worst = self.worst_violation(weights, gradient)
        target = max((_COARSE_FORCING if coarse else _FORCING) * worst, _FINEST * settings.tol * settings.lam)
        goal, change = self._minimise(model, target, coarse)
        shift = model.intercept_step(goal)
        line = _Line(samples, change + shift, weights, goal - weights, settings.lam)
        length = line.search()
        self._damping = _DAMPING if 0 < length < 1 else _EASING * self._damping
        if length > 0:
            self.weights[free] = weights + length * line.step
            self.intercept += length * shift
            self.samples = samples_at(samples.signs, samples.scores + length * line.change)

    def _minimise(self, model: quadratic.Quadratic, target: float, coarse: bool) -> tuple[np.ndarray, np.ndarray]:
        """The weights that minimise the model, and X·(their change).

        The Hessian is formed once sweeps have cost as much as forming it, or at once if they did the last time.
        """
        price = gram.price(model, self.runtime)
        goal = model.weights.copy()
        if self._sweeps < price:
            minimiser = matrix_free.Minimiser(model, goal, self.runtime)
            solved = minimiser.descend(target, 1 if coarse else min(price, _MOST_SWEEPS), self.random)
            if not coarse:
                self._sweeps = max(minimiser.sweeps, _FEWEST_SWEEPS)
            if solved or coarse or price > _MOST_SWEEPS:
                return goal, minimiser.change
        gram.descend(model, goal, _TIGHTER * target, self.runtime)
        return goal, combine(self.x, model.chosen, goal - model.weights, len(model.curvature), self.runtime.threads)


class _Line(NamedTuple):
    """The objective along a `step` of some `weights`. With the intercept's step, it adds `change` to the scores."""

    samples: Losses
    change: np.ndarray
    weights: np.ndarray
    step: np.ndarray
    lam: float

    def search(self) -> float:
        """A length that meets Armijo's rule, or 0."""
        linear = float(self.samples.slope @ self.change)
        reach = float(np.abs(self.change).max())
        square = float((self.samples.curvature * self.change) @ self.change)
        start = None
        for length in (0.5**halvings for halvings in range(HALVINGS)):
            promised = length * linear + self._penalty(length)
            if not promised < 0:
                break
            if remainder_bound(length**2 * square, length * reach) <= (ARMIJO - 1) * promised:
                return length
            start = self._value(0.0) if start is None else start
            if (value := self._value(length)) - start <= ARMIJO * promised:
                return self._lengthen(value) if length == 1 and value - start < _SHORT * promised else length
        return 0.0

    def _lengthen(self, value: float) -> float:
        best = 1.0
        for length in _LONGER:
            if not (trial := self._value(length)) < value:
                break
            best, value = length, trial
        return best

    def _penalty(self, length: float) -> float:
        return self.lam * float((np.abs(self.weights + length * self.step) - np.abs(self.weights)).sum())

    def _value(self, length: float) -> float:
        return total_loss(self.samples.signs, self.samples.scores + length * self.change) + self._penalty(length)
