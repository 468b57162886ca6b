"""The values of λ at which a rule is asked: down a grid, on below it while that may pay, and then between."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sparsecov.runtime.control import Stopped
from sparsecov.runtime.errors import BudgetError, NoMinimiserError, SparsecovError
from sparsecov.runtime.events import Progress
from sparsecov.selection import grid
from sparsecov.selection.path import Step, Walk
from sparsecov.selection.rule import Rule

# The grid grows no further than this share of its top or of the small variances,
_LOWEST_SHARE = 1e-3
# nor past a graph with so many edges, in all and for each variable.
_MOST_EDGES, _MOST_EDGES_PER_VARIABLE = 250_000, 10
# Each new value is at most this share of the last.
_LARGEST_RATIO = 0.9
# In mixed units, the small variables may not have had their edges until λ is this share of their variance.
_SMALL_EDGES_SHARE = 0.1
_FAILURES = BudgetError, NoMinimiserError


@dataclass
class GridSearch:
    """The fits to all the data by falling λ, and the scores of as many of them as there was time for.

    `failure` is why there is nothing below the last. `passed` are the values of the grid that a leap left out.
    """

    walk: Walk
    rule: Rule
    steps: list[Step] = field(default_factory=list)
    scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    failure: SparsecovError | None = None
    passed: list[float] = field(default_factory=list)

    @property
    def best(self) -> int:
        return self.rule.best(self.scores)

    def over(self, lambdas: Sequence[float], *, until_peak: bool = False) -> None:
        """Go down `lambdas` until the choice is settled or a value fails. The fits that this saves are the densest."""
        self.walk.cover(lambdas[-1])
        stride = self.rule.stride or len(lambdas)
        for start in range(0, len(lambdas), stride):
            self._add(lambdas[start : start + stride], start, len(lambdas))
            if self.failure or self.rule.is_settled(self.scores) or (until_peak and self._has_peaked()):
                return

    def extend(self) -> str:
        """Add values while the rule may gain by them. If it still may at the end, this returns why they end."""
        steps, p = self.steps, self.walk.covariance.n_variables
        lowest = _LOWEST_SHARE * min(steps[0].lam, grid.small_variance(self.walk))
        while len(steps) > 1 and not (self.failure or self.rule.is_settled(self.scores) or self._has_peaked()):
            last = steps[-1]
            above = min(each for each in (*self.passed, steps[-2].lam) if each > last.lam)
            lam = _following(above, last.lam)
            if last.solution.edges > max(_MOST_EDGES, _MOST_EDGES_PER_VARIABLE * p):
                return "its graph is already very large; use --lambdas to go on, or --edges"
            if lam < lowest:
                return "it is next to 0: these samples may support a graph that is not sparse"
            above, reach = last.lam, max(lowest, last.lam * self.rule.leap(steps, self.scores))
            while (further := _following(above, lam)) >= reach:
                self.passed.append(lam)
                above, lam = lam, further
            self._add([lam], 0, 1)
        return ""

    def refine(self) -> None:
        """Try the values halfway between the best and its neighbours."""
        for _ in range(self.rule.refinements):
            best = self.steps[self.best]
            for neighbour in self.steps[max(0, self.best - 1) : self.best + 2]:
                if abs(neighbour.solution.edges - best.solution.edges) > 1:
                    self._insert(grid.rounded(math.sqrt(best.lam * neighbour.lam), 4))

    def confirm(self) -> None:
        """Go back for the values that were passed over next to the best, until it stays the best."""
        while True:
            while lambdas := self._passed_next_to_best():
                self.passed.remove(lambdas[0])
                self._insert(lambdas[0])
            self.scores = self.rule.confirmed(self.steps, self.scores)
            if not self._passed_next_to_best():
                return

    def _passed_next_to_best(self) -> list[float]:
        lambdas = sorted([*self.passed, *(step.lam for step in self.steps)])
        best = lambdas.index(self.steps[self.best].lam)
        return [lam for lam in lambdas[max(0, best - 1) : best + 2] if lam in self.passed]

    def _has_peaked(self) -> bool:
        too_early = self.steps[-1].lam > _SMALL_EDGES_SHARE * grid.small_variance(self.walk)
        return not (too_early and grid.has_mixed_units(self.walk)) and self.rule.has_peaked(self.steps, self.scores)

    def _add(self, lambdas: Sequence[float], done: int, total: int) -> None:
        """Fit and score as many of `lambdas` as can be. A search in which none can raises the failure."""
        try:
            for count, step in enumerate(self.walk.down(lambdas), done + 1):
                self.steps.append(step)
                if step.stopped:
                    raise Stopped(step.solution.status)
                self.walk.runtime.emit(Progress("path", count, total))
        except _FAILURES as error:
            self.failure = error.with_traceback(None)
        while fresh := self.steps[len(self.scores) :]:
            try:
                self.scores = np.r_[self.scores, self.rule.scores(fresh)]
            except _FAILURES as error:
                self.failure = error.with_traceback(None)
                self.steps.pop()
        if self.failure and not self.steps:
            raise self.failure

    def _insert(self, lam: float) -> None:
        if any(step.lam == lam for step in self.steps):
            return
        self.walk.start = self.steps[self.best].solution.precision
        try:
            if (step := self.walk.step(lam)).stopped:
                raise Stopped(step.solution.status)
            score = self.rule.scores([step])
        except _FAILURES:
            return
        position = bisect.bisect(self.steps, -lam, key=lambda each: -each.lam)
        self.steps.insert(position, step)
        self.scores = np.insert(self.scores, position, score)


def _following(above: float, lam: float) -> float:
    """The next value of a grid that ends with these two."""
    return grid.rounded(lam * min(_LARGEST_RATIO, lam / above), 3)
