"""The memory of L-BFGS (Liu and Nocedal): the last steps of A, and how the gradient changed along them."""

from collections import deque
from collections.abc import Callable

import numpy as np

from sparsecov.engines.cholesky.pattern import Pattern

DEPTH = 6
# The multiple of the local metric that is used: at first, and at the least. It overestimates, so 1 is the most.
_FIRST_SCALE, _LEAST_SCALE = 0.5, 0.2
# The multiple changes slowly, and fitting it costs as much as a direction. It is fitted once in so many steps.
_FITTED_EVERY = 3

Metric = Callable[[np.ndarray], np.ndarray]


class Secants:
    def __init__(self) -> None:
        self._pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=DEPTH)
        self._scale, self._uses = _FIRST_SCALE, 0

    def add(self, step: np.ndarray, change: np.ndarray) -> None:
        self._pairs.append((step.astype(np.float32), change.astype(np.float32)))

    def clear(self) -> None:
        self._pairs.clear()
        self._uses = 0

    def move(self, carry: Callable[[np.ndarray], np.ndarray]) -> None:
        """To another pattern."""
        for k, (step, change) in enumerate(list(self._pairs)):
            self._pairs[k] = carry(step), carry(change)

    def scale(self, pattern: Pattern, softened: Metric, local: Metric) -> float:
        """The multiple of `local` that explains a recent step, on the part of the change that `softened` leaves."""
        if not self._pairs:
            return _FIRST_SCALE
        if self._uses % _FITTED_EVERY == 0:
            self._scale = self._fitted_scale(pattern, softened, local)
        self._uses += 1
        return self._scale

    def _fitted_scale(self, pattern: Pattern, softened: Metric, local: Metric) -> float:
        step, change = self._pairs[-1]
        change = softened(change.astype(float))
        energy = pattern.dot(change, local(change))
        return min(1.0, max(_LEAST_SCALE, pattern.dot(step, change) / energy)) if energy > 0 else _FIRST_SCALE

    def apply(self, pattern: Pattern, free: np.ndarray, metric: Metric, gradient: np.ndarray) -> np.ndarray:
        """The inverse Hessian times `gradient`, from `metric` as a first guess, all on the `free` entries."""
        vector, used = gradient.astype(np.float32), []
        for step, change in reversed(self._pairs):
            step = step * free
            if (curvature := pattern.dot(step, change)) > 0:
                weight = pattern.dot(step, vector) / curvature
                vector -= weight * change
                used.append((step, change, curvature, weight))
        vector = metric(vector.astype(float) * free).astype(np.float32)
        for step, change, curvature, weight in reversed(used):
            vector += (weight - pattern.dot(change, vector) / curvature) * step
        return vector.astype(float)
