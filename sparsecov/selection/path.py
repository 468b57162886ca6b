"""Fits of one problem at one λ after another. They share a pass over S, and each starts from the one before."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.models.lasso.solve import solve
from sparsecov.models.solution import Solution
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Pairs, Penalty, unpenalised_on
from sparsecov.problem.settings import Settings
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import STOPS, Stopped
from sparsecov.runtime.events import Event, Plan
from sparsecov.screening.screen import Screen, screen
from sparsecov.selection.refit_start import refit_start
from sparsecov.selection.reweighting import reweighted


class Step(NamedTuple):
    """The penalised fit at one λ."""

    lam: float
    solution: Solution

    @property
    def stopped(self) -> bool:
        return self.solution.status in STOPS

    @property
    def linked(self) -> np.ndarray:
        """Which variables have an edge."""
        return np.diff(self.solution.precision.indptr) > 1


@dataclass
class Walk:
    """The λ of `penalty` is not used. `start` is the matrix from which the next fit begins.

    In a time series, `redundancy` samples are worth one independent sample.
    """

    covariance: Covariance
    penalty: Penalty
    settings: Settings
    runtime: Runtime
    start: sp.csr_array | None = None
    screened: Screen | None = None
    redundancy: float = 1.0

    @property
    def independent_samples(self) -> float:
        """The n of a likelihood or a test, where the number of samples is known."""
        return (self.covariance.effective_samples or 0) / self.redundancy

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
        penalty = self.penalty.with_lambda(lam)
        solution = self.solve(penalty, self.start)
        self.start = solution.precision
        if self.settings.reweight is not None:
            solution = reweighted(self.settings.reweight, solution, penalty, self.solve, self.runtime)
        return Step(lam, solution)

    def answer(self, step: Step) -> Solution:
        """What is kept of a step: its own solution, or the refit of that if the settings ask for one."""
        return self.refit(step.solution) if self.settings.refit and not step.stopped else step.solution

    def refit(self, first: Solution, edges: Pairs | None = None) -> Solution:
        """The unpenalised fit on `edges`, or on those of `first`."""
        unpenalised = unpenalised_on(first.precision) if edges is None else Penalty(0.0, support=edges)
        assert unpenalised.support is not None
        start = refit_start(self.covariance, unpenalised.support, first.precision)
        return replace(self.solve(unpenalised, start).after(first), support=unpenalised.support)

    def cover(self, lam: float) -> None:
        """Screen, unless an earlier pass serves `lam`. After a stop there is no screen, and a fit is diagonal."""
        if self.screened is None or (lam < self.screened.lam and self.penalty.support is None):
            self.screened = None
            weights = self.penalty.with_lambda(lam).weights(self.covariance.n_variables, self.runtime.budget)
            with suppress(Stopped):
                self.screened = screen(self.covariance, weights, self.runtime)

    def solve(self, penalty: Penalty, start: sp.csr_array | None) -> Solution:
        """`penalty` has a support, which needs no screen, or a λ that is covered."""
        runtime, settings = replace(self.runtime, emit=self._emit), replace(self.settings, refit=False)
        screened = self.screened if penalty.support is None else None
        return solve(self.covariance, penalty, settings, runtime, warm_start=start, screened=screened)

    def _emit(self, event: Event) -> None:
        if not isinstance(event, Plan):
            self.runtime.emit(event)
