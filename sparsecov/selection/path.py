"""Fits of one problem at one λ after another. They share a pass over S, and each starts from the one before."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import scipy.sparse as sp

from sparsecov.models.lasso.solve import solve
from sparsecov.models.solution import Solution
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.settings import Settings
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import STOPS, Stopped
from sparsecov.runtime.events import Event, Plan
from sparsecov.screening.screen import Screen, screen


class Step(NamedTuple):
    """The penalised fit at one λ."""

    lam: float
    solution: Solution

    @property
    def stopped(self) -> bool:
        return self.solution.status in STOPS


@dataclass
class Walk:
    """The λ of `penalty` is not used. `start` is the matrix from which the next fit begins."""

    covariance: Covariance
    penalty: Penalty
    settings: Settings
    runtime: Runtime
    start: sp.csr_array | None = None
    screened: Screen | None = None

    def down(self, lambdas: Sequence[float]) -> Iterator[Step]:
        """A fit at each of the falling `lambdas`. One that is stopped from outside is the last."""
        self.cover(lambdas[-1])
        for lam in lambdas:
            yield (step := self.step(lam))
            if step.stopped:
                return

    def step(self, lam: float) -> Step:
        """Every fit of a path, a search or a resample is made here."""
        self.cover(lam)
        solution = self._solve(lam, replace(self.settings, refit=False), self.start)
        self.start = solution.precision
        return Step(lam, solution)

    def answer(self, step: Step) -> Solution:
        """What is kept of a step: its own solution, or the refit of that if the settings ask for one."""
        if not self.settings.refit or step.stopped:
            return step.solution
        return self._solve(step.lam, self.settings, step.solution.precision)

    def cover(self, lam: float) -> None:
        """Screen, unless an earlier pass serves `lam`. After a stop there is no screen, and a fit is diagonal."""
        if self.screened is None or (lam < self.screened.lam and self.penalty.support is None):
            self.screened = None
            weights = self.penalty.with_lambda(lam).weights(self.covariance.n_variables, self.runtime.budget)
            with suppress(Stopped):
                self.screened = screen(self.covariance, weights, self.runtime)

    def _solve(self, lam: float, settings: Settings, start: sp.csr_array | None) -> Solution:
        runtime, penalty = replace(self.runtime, emit=self._emit), self.penalty.with_lambda(lam)
        return solve(self.covariance, penalty, settings, runtime, warm_start=start, screened=self.screened)

    def _emit(self, event: Event) -> None:
        if not isinstance(event, Plan):
            self.runtime.emit(event)
