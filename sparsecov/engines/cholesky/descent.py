"""One step of orthant-wise L-BFGS (Andrew and Gao) on the working set."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sparsecov.engines.cholesky import factors, local
from sparsecov.engines.cholesky.factors import StiffDirections, StrongFactors
from sparsecov.engines.cholesky.secants import Secants
from sparsecov.engines.cholesky.working_set import WorkingSet
from sparsecov.engines.task import Task
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.spectrum import LowestMode
from sparsecov.runtime import memory
from sparsecov.runtime.simd import LANES

_SHRINK, _SHORTEST, _SHORTEST_PLAIN = 0.5, 4e-3, 1e-9
# The rounding of the objective, in epsilons times the root of the number of variables.
_NOISE = 20
# Below this kkt, steps are too short to come near the edge of the cone.
_SAFE_KKT = 0.01
# A step must leave this share of the lowest eigenvalue.
_KEPT_EIGENVALUE = 0.4
# Factors are strong when the first eigenvalue of W is this many times the last that is followed.
_STRONG = 6
_FIRST_REFINEMENTS = 3
# The first eigenvalue is steered once it is this large. It may change by this factor in a step, is met to this share
# in so many corrections, and a step that needs a larger correction than the last figure is too long.
_STEERED, _MOST_GROWTH, _ACCURACY, _CORRECTIONS, _LARGEST_CORRECTION = 15, 2, 0.1, 4, 0.05


class OrthantStep(NamedTuple):
    """A change of A that keeps the `signs`, and the factor by which it should multiply the first eigenvalue of W."""

    step: np.ndarray
    signs: np.ndarray
    metric: local.LocalMetric | None
    stiff: StiffDirections | None
    growth: float


class QuasiNewton:
    """`a` and `w` are vectors on `work.pattern`. Raises `Indefinite` if the start is not definite."""

    def __init__(self, task: Task, work: WorkingSet, dtype: type) -> None:
        self._task, self._secants, self._lowest = task, Secants(), LowestMode(task.component.size)
        self.work, self.a = work, work.start
        self.set_precision(dtype)

    def set_precision(self, dtype: type) -> None:
        self.dtype, size = dtype, self.work.pattern.size
        self._rows = [local.allocate(size, dtype) for _ in range(self._task.runtime.threads.workers)]
        objective = self.work.objective(self.a, dtype)
        noise = np.random.default_rng(self._task.settings.seed).standard_normal((size, LANES), np.float32)
        self._modes = self._refined(noise, _FIRST_REFINEMENTS) if size > 2 * LANES else None
        self._accept(self.a, objective, self.work.inverse(dtype))

    def move_to(self, work: WorkingSet) -> None:
        """Go on with another working set, which starts from the same matrix."""
        places = work.places_in(self.work)
        self._secants.move(lambda vector: np.where(places < 0, np.float32(0), vector[places]))
        self.work, self.a = work, work.start
        if self._modes is None and self.kkt > _SAFE_KKT:
            self.set_precision(self.dtype)
        else:
            self._accept(self.a, work.objective(self.a, self.dtype), work.inverse(self.dtype))

    @property
    def first_eigenvalue(self) -> float:
        """Of W, or 1 if it has no strong factors."""
        return 1.0 if self._modes is None else float(self._modes.values[0])

    def release(self) -> None:
        """Free what can be done without."""
        self.work.release()
        self._secants.clear()
        memory.release_freed_memory()

    def step(self) -> bool:
        """False if not even a plain step lowers the objective."""
        if self._search(self._direction(self._modes), _SHORTEST):
            return True
        self._secants.clear()
        # Without the secants and the corrections, the direction is sure to descend.
        return self._search(self._direction(None)._replace(metric=None), _SHORTEST_PLAIN)

    def _refined(self, vectors: np.ndarray, steps: int) -> StrongFactors | None:
        modes = factors.refined(vectors, self.work.factor(self.dtype).solve, steps)
        return modes if modes is not None and modes.values[0] > _STRONG * modes.values[-1] else None

    def _accept(self, a: np.ndarray, objective: float, w: np.ndarray) -> None:
        self.a, self.objective, self.w = a, objective, w
        self.kkt = float(abs(self.work.subgradient(a, self.w)).max())

    def _direction(self, modes: StrongFactors | None) -> OrthantStep:
        work, pattern, support = self.work, self.work.pattern, self.a != 0
        expected, growth = self.w, 1.0
        if modes is not None:
            # While a factor is too weak or too strong, most zeros seem to violate. They are judged as if it were right.
            on_support = StiffDirections(pattern, modes, support)
            coefficients = on_support.fit(on_support.components(work.subgradient(self.a, self.w) * support))
            expected = self.w + on_support.combination(coefficients)
            growth = float(np.clip(1 + 2 * coefficients[0] / modes.values[0], 1 / _MOST_GROWTH, _MOST_GROWTH))
        signs = np.where(support, np.sign(self.a), -np.sign(work.subgradient(self.a, expected)))
        return self._solved(signs, modes, growth)

    def _solved(self, signs: np.ndarray, modes: StrongFactors | None, growth: float) -> OrthantStep:
        work, pattern, free = self.work, self.work.pattern, signs != 0
        stiff = None if modes is None else StiffDirections(pattern, modes, free)
        metric = local.LocalMetric(pattern, self.a, self.w, free, self._rows, self._task.runtime)

        def softened(y: np.ndarray) -> np.ndarray:
            return (y if stiff is None else y - stiff.combination(stiff.fit(stiff.components(y * free)))) * free

        def first_guess(y: np.ndarray) -> np.ndarray:
            return scale * metric(y) if stiff is None else stiff.around(lambda rest: scale * metric(rest), y)

        scale = self._secants.scale(pattern, softened, metric)
        gradient = (work.covariance - self.w + signs * work.weight) * free
        step = -self._secants.apply(pattern, free, first_guess, gradient)
        # An entry without a penalty has no corner at 0 to stop at.
        return OrthantStep(step, signs * (work.weight > 0), metric, stiff, growth)

    def _search(self, direction: OrthantStep, shortest: float) -> bool:
        noise = _NOISE * np.finfo(self.dtype).eps * (np.sqrt(self.work.pattern.size) + self.first_eigenvalue)
        noise += _NOISE * np.finfo(float).eps * abs(self.objective)
        lowest = self._eigenvalue(self.a) if self.kkt > _SAFE_KKT else None
        self._lowest.follow()
        length = 1.0
        while length > shortest:
            trial = self._projected(direction, length)
            if lowest is None or self._keep_inside(trial, direction, length, lowest):
                with suppress(Indefinite):
                    objective = self.work.objective(trial, self.dtype)
                    if objective <= self.objective + noise and self._take(trial, objective, noise):
                        return True
            length *= _SHRINK
        return False

    def _take(self, trial: np.ndarray, objective: float, noise: float) -> bool:
        """Unless the objective's fall is lost in its `noise`, and the gradients at both ends show a rise."""
        if self._modes is not None:
            self._modes = self._refined(self._modes.vectors, 2 if self.kkt > _SAFE_KKT else 1)
        w = self.work.inverse(self.dtype)
        if objective > self.objective - noise and self.work.rise(self.a, trial, (self.w + w) / 2) > 0:
            return False
        self._secants.add(trial - self.a, self.w - w)
        self._accept(trial, objective, w)
        return True

    def _projected(self, direction: OrthantStep, length: float) -> np.ndarray:
        """Entries stop at 0. What that does to the smooth and the stiff directions is made up for by the others."""
        wanted = self.a + length * direction.step
        trial, stiff = _clipped(wanted, direction.signs), direction.stiff
        if direction.metric is not None:
            trial = _clipped(trial + direction.metric.compensation(trial - wanted, trial != 0), direction.signs)
        if stiff is None:
            return trial
        correction = stiff.combination(stiff.fit(stiff.components(wanted - trial)))
        return _clipped(trial + correction * (trial != 0), direction.signs)

    def _eigenvalue(self, a: np.ndarray) -> float:
        pattern = self.work.pattern
        diagonal = a[: pattern.size]
        return self._lowest.eigenvalue(pattern.matrix(a, np.float32), diagonal) if diagonal.min() > 0 else -np.inf

    def _keep_inside(self, trial: np.ndarray, direction: OrthantStep, length: float, lowest: float) -> bool:
        """Whether `trial` stays clear of the edge of the cone. Under a strong factor it is moved until it does.

        The lowest eigenvalue falls with the square of the step, and is far too small to bear that. Moving it back to
        where W wants it takes a change that nothing else notices.
        """
        value, pattern = self._eigenvalue(trial), self.work.pattern
        if direction.stiff is None or lowest * _STEERED > 1:
            return value > _KEPT_EIGENVALUE * lowest
        wanted = lowest / (1 + length * (direction.growth - 1))
        if wanted - value > _LARGEST_CORRECTION:
            return False
        for _ in range(_CORRECTIONS):
            if abs(value - wanted) < _ACCURACY * wanted or value > _MOST_GROWTH * wanted or value == -np.inf:
                break
            vector = self._lowest.vector() / np.sqrt(trial[: pattern.size])
            outer = vector[pattern.first] * vector[pattern.second] * (trial != 0)
            trial[:] = _clipped(trial + outer * ((wanted - value) / pattern.dot(outer, outer)), direction.signs)
            value = self._eigenvalue(trial)
        return value > _KEPT_EIGENVALUE * wanted


def _clipped(a: np.ndarray, signs: np.ndarray) -> np.ndarray:
    return a * (a * signs >= 0)
