"""Minimising GLMNET's model through the columns of X, without forming its Hessian.

Coordinate descent finds the signs. Where it then slows down, conjugate gradients on the nonzero weights take over.
"""

from collections.abc import Callable

import numpy as np

from sparsecov.models.logistic.columns import combine, correlate
from sparsecov.models.logistic.loss import TINY, newton_point, violation
from sparsecov.models.logistic.quadratic import Quadratic, sign_keeping
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.context import Runtime

# Sweeps have slowed down when one leaves more than this share of the violation, and changes few signs.
_SLOW = 0.5
_FEW_SIGNS = 0.05
_CG_STEPS = 30
# CG aims at this share of the sweeps' target, so that the next sweep meets it.
_CG_TARGET = 0.5
# What one product with the nonzero columns costs, in sweeps.
_PRODUCT_COST = 0.3
# Centring leaves at least this share of a diagonal entry, so that a constant column has a preconditioner.
_LEAST_CENTRED = 1e-4
# A sweep skips the update of a weight whose violation is below this share of the target.
_SLIGHT = 0.3


class Minimiser:
    """Moves `goal`, in place, from the model's weights. `change` is Xδ, and `sweeps` the work so far."""

    def __init__(self, model: Quadratic, goal: np.ndarray, runtime: Runtime) -> None:
        self.model, self.goal, self.runtime = model, goal, runtime
        self.change = np.zeros(len(model.curvature))
        self.sweeps = 0.0

    def descend(self, target: float, limit: float, random: np.random.Generator) -> bool:
        """Whether a sweep met no violation above `target` before the work reached `limit`."""
        last = np.inf
        while self.sweeps < limit:
            self.runtime.control.check()
            signs = np.sign(self.goal)
            worst = _sweep(self.model, random.permutation(len(signs)), self.goal, self.change, _SLIGHT * target)
            self.sweeps += 1
            if worst <= target:
                return True
            face = np.flatnonzero(self.goal)
            if worst > _SLOW * last and np.count_nonzero(np.sign(self.goal) != signs) < _FEW_SIGNS * len(face):
                self._face_step(face, _CG_TARGET * target)
            last = worst
        return False

    def _face_step(self, face: np.ndarray, target: float) -> None:
        """A truncated Newton step on the nonzero weights that changes no sign."""
        model, values = self.model, self.goal[face]
        centre = float(model.means @ (self.goal - model.weights))
        pull = model.gradient[face] + self._back(face, self.change - centre) + model.lam * np.sign(values)
        for step in sign_keeping(values, self._conjugate_gradients(face, -pull, target)):
            change = self._forth(face, step)
            if step @ pull + 0.5 * model.curvature @ (change - model.means[face] @ step) ** 2 < 0:
                self.goal[face] += step
                self.change += change
                return

    def _conjugate_gradients(self, face: np.ndarray, residual: np.ndarray, target: float) -> np.ndarray:
        precondition = self._preconditioner(face)
        solution = np.zeros(len(face))
        direction = precondition(residual)
        energy = residual @ direction
        for _ in range(_CG_STEPS):
            self.runtime.control.check()
            product = self._back(face, self._forth(face, direction) - self.model.means[face] @ direction)
            if not (bend := direction @ product) > 0:
                break
            solution += energy / bend * direction
            residual = residual - energy / bend * product
            if np.abs(residual).max() <= target:
                break
            scaled = precondition(residual)
            energy, before = residual @ scaled, energy
            direction = scaled + energy / before * direction
        return solution

    def _preconditioner(self, face: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The inverse of the centred Hessian's diagonal, plus the term c cᵀ/ΣD where no intercept removes it."""
        model = self.model
        diagonal, sums = model.diagonal[face], model.sums[face]
        if model.means.any():
            return lambda residual: residual / diagonal
        total = float(model.curvature.sum()) + TINY
        centred = np.maximum(diagonal - sums**2 / total, _LEAST_CENTRED * diagonal)
        tilt = sums / centred
        return lambda residual: residual / centred - tilt * (tilt @ residual / (total + tilt @ sums))

    def _forth(self, face: np.ndarray, step: np.ndarray) -> np.ndarray:
        self.sweeps += _PRODUCT_COST
        return combine(self.model.x, self.model.chosen[face], step, len(self.change), self.runtime.threads)

    def _back(self, face: np.ndarray, change: np.ndarray) -> np.ndarray:
        self.sweeps += _PRODUCT_COST
        return correlate(self.model.x, self.model.chosen[face], self.model.curvature * change, self.runtime.threads)


@kernel
def _sweep(model: Quadratic, order: np.ndarray, goal: np.ndarray, change: np.ndarray, slight: float) -> float:
    """Minimise over each entry of `goal` in turn, keeping change = Xδ. Returns the worst violation met."""
    x = model.x
    worst = centre = 0.0
    for place in range(len(goal)):
        centre += model.means[place] * (goal[place] - model.weights[place])
    for place in order:
        j = model.chosen[place]
        gradient = model.gradient[place] - centre * model.sums[place]
        for k in range(x.starts[j], x.starts[j + 1]):
            gradient += x.values[k] * model.curvature[x.rows[k]] * change[x.rows[k]]
        error = violation(goal[place], gradient, model.lam)
        worst = max(worst, error)
        if error > slight:
            value = newton_point(goal[place], gradient, model.diagonal[place], model.lam)
            step, goal[place] = value - goal[place], value
            centre += step * model.means[place]
            for k in range(x.starts[j], x.starts[j + 1]):
                change[x.rows[k]] += step * x.values[k]
    return worst
