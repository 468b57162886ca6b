"""GLMNET: proximal Newton with inner coordinate descent, after Friedman, Hastie and Tibshirani.

Each iteration minimises a quadratic model of the loss, plus the penalty, on the free set, and then searches along
the step. The model's Hessian is applied through the columns of X, or formed where that costs less.
"""

import numpy as np

from sparsecov.models.logistic import gram, matrix_free, quadratic
from sparsecov.models.logistic.columns import combine
from sparsecov.models.logistic.descent import Descent
from sparsecov.models.logistic.line_search import Line
from sparsecov.models.logistic.loss import samples_at

# The model is solved until its worst violation is this share of the objective's.
_FORCING = 0.1
_COARSE_FORCING = 0.5
_FEWEST_SWEEPS = 3.0
_MOST_SWEEPS = 200
# A misclassified sample has little curvature, so a rare feature of it would take a huge step and shorten the step
# of all the others. The model's curvature is therefore at least this share of the slope, which eases with each step
# that is taken whole.
_DAMPING = 0.3
_EASING = 0.3


class Glmnet(Descent):
    _damping = _DAMPING
    # The sweeps through the columns that the next model is expected to need.
    _sweeps = _FEWEST_SWEEPS

    def improve(self, free: np.ndarray, gradient: np.ndarray, coarse: bool) -> None:
        settings, samples, weights = self.settings, self.samples, self.weights[free]
        damped = samples._replace(curvature=np.maximum(samples.curvature, self._damping * np.abs(samples.slope)))
        model = quadratic.expand(self.x, self.live[free], weights, gradient, damped, settings, self.runtime.threads)
        worst = self.worst_violation(weights, gradient)
        target = max((_COARSE_FORCING if coarse else _FORCING) * worst, 0.3 * settings.tol * settings.lam)
        goal, change = self._minimise(model, target, coarse)
        shift = model.intercept_step(goal)
        line = Line(samples, change + shift, weights, goal - weights, settings.lam)
        length = line.search()
        self._damping = _DAMPING if 0 < length < 1 else _EASING * self._damping
        if length > 0:
            self.weights[free] = weights + length * line.step
            self.intercept += length * shift
            self.samples = samples_at(samples.signs, samples.scores + length * line.change)

    def _minimise(self, model: quadratic.Model, target: float, coarse: bool) -> tuple[np.ndarray, np.ndarray]:
        """The weights that minimise the model, and X·(their change).

        The Hessian is formed once sweeps have cost as much as forming it, or at once if they did the last time.
        """
        price, goal = gram.price(model, self.runtime), model.weights.copy()
        if self._sweeps < price:
            search = matrix_free.Search(model, goal, self.runtime)
            solved = search.descend(target, 1 if coarse else min(price, _MOST_SWEEPS), self.random)
            if not coarse:
                self._sweeps = max(search.sweeps, _FEWEST_SWEEPS)
            if solved or coarse or price > _MOST_SWEEPS:
                return goal, search.change
        gram.descend(model, goal, 0.1 * target, self.runtime)
        return goal, combine(self.x, model.chosen, goal - model.weights, len(model.curvature), self.runtime.threads)
