"""GLMNET's line search."""

from typing import NamedTuple

import numpy as np

from sparsecov.models.logistic.loss import ARMIJO, HALVINGS, Samples, remainder_bound, total_loss

# A whole step gains half of what its linear term promises if the model is exact. One that gains more was too short.
_SHORT = 0.55
_LONGER = (1.5, 2.2, 3.3, 5.0)


class Line(NamedTuple):
    """The objective along a `step` of some `weights`. With the intercept's step, it adds `change` to the scores."""

    samples: Samples
    change: np.ndarray
    weights: np.ndarray
    step: np.ndarray
    lam: float

    def search(self) -> float:
        """A length that meets Armijo's rule, or 0."""
        linear, reach = float(self.samples.slope @ self.change), float(np.abs(self.change).max())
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
