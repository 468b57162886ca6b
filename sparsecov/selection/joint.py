"""Choosing λ and the strength of a joint fit, by the sum of the groups' extended BICs after a refit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from sparsecov.models.joint.coupling import FUSED, Coupling
from sparsecov.models.joint.links import for_group
from sparsecov.models.joint.solve import JointSolution, solve_joint
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Penalty, unpenalised_on
from sparsecov.problem.settings import Choice, Settings
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import STOPS, Status
from sparsecov.runtime.errors import BudgetError, NoMinimiserError, SparsecovError
from sparsecov.runtime.events import Event, Notice, Plan
from sparsecov.selection import grid
from sparsecov.selection.likelihood import ebic
from sparsecov.selection.path import Step, Walk
from sparsecov.selection.rule import lowest

# The strengths that are tried, as multiples of λ.
_RATIOS = 0.0, 0.3, 1.0, 3.0
# The default values of λ fall by this factor, and to this share of the first at most.
_FALL, _LOWEST_SHARE = 0.85, 0.01
# They end once so many graphs have scored worse than the best, or one has this many edges a variable for each sample.
_PATIENCE, _DENSEST = 3, 0.1


class Scored(NamedTuple):
    """`edges` is the sum over the groups."""

    lam: float
    strength: float
    edges: int
    ebic: float


@dataclass
class JointSearch:
    """`strength` is None where it is to be chosen too. That of `coupling`, and the λ of `penalty`, are not used."""

    covariances: Sequence[Covariance]
    penalty: Penalty
    coupling: Coupling
    strength: float | None
    settings: Settings
    choice: Choice
    runtime: Runtime
    rows: list[Scored] = field(default_factory=list)

    def choose(self) -> tuple[Scored, JointSolution]:
        """A run that is stopped returns its best fit so far, without the refit and with the status of the stop."""
        best, stop = None, None
        for row, solution in self._candidates():
            self.rows.append(row)
            if best is None or lowest(np.array([best[0].ebic, row.ebic])):
                best = row, solution
            if solution.status in STOPS:
                stop = solution.status
                break
        assert best is not None
        row, solution = best
        if stop is not None:
            self.runtime.emit(Notice("the run stopped before the grid was done; this is the best fit so far"))
            return row, replace(solution, status=stop)
        if row.edges == 0:
            self.runtime.emit(Notice("--select chose empty graphs: no edge is worth its cost; try a smaller --gamma"))
        elif row.lam == min(each.lam for each in self.rows):
            self.runtime.emit(Notice(f"--select chose the smallest lambda that it tried, {row.lam:g}"))
        return row, self._solve(row.lam, row.strength, solution, refit=True)

    def curve(self) -> dict[str, np.ndarray]:
        return dict(
            zip(("lambda", "strength", "edges", "ebic"), map(np.array, zip(*self.rows, strict=True)), strict=True)
        )

    def _candidates(self) -> Iterator[tuple[Scored, JointSolution]]:
        lambdas = self.choice.lambdas or self._default_lambdas()
        # The fused penalty has a term for each other group.
        unit = 1 / (len(self.covariances) - 1) if self.coupling.kind == FUSED else 1.0
        for ratio in _RATIOS if self.strength is None else [math.nan]:
            strengths = [
                grid.rounded(ratio * unit * lam, 3) if self.strength is None else self.strength for lam in lambdas
            ]
            try:
                yield from self._descend(lambdas, strengths)
            except (BudgetError, NoMinimiserError) as error:
                if not self.rows:
                    raise
                self._tell_of(error)

    def _descend(self, lambdas: Sequence[float], strengths: list[float]) -> Iterator[tuple[Scored, JointSolution]]:
        solution, least, worse = None, math.inf, 0
        most = _DENSEST * sum(walk.independent_samples * walk.covariance.n_variables for walk in self._walks())
        for lam, strength in zip(lambdas, strengths, strict=True):
            solution = self._solve(lam, strength, solution)
            edges = sum((a.nnz - a.shape[0]) // 2 for a in solution.precisions)
            score, status = self._score(lam, solution)
            yield Scored(lam, strength, edges, score), replace(solution, status=status)
            least, worse = (score, 0) if score < least else (least, worse + (edges > 0))
            if not self.choice.lambdas and (worse >= _PATIENCE or edges > most):
                return

    def _score(self, lam: float, solution: JointSolution) -> tuple[float, Status]:
        """NaN if a fit is unfinished."""
        total = 0.0
        if solution.status != Status.CONVERGED:
            return math.nan, solution.status
        for walk, a in zip(self._walks(), solution.precisions, strict=True):
            unpenalised = unpenalised_on(a)
            if (refit := walk.solve(unpenalised, a)).status != Status.CONVERGED:
                return math.nan, refit.status
            total += ebic(walk, Step(lam, replace(refit, support=unpenalised.support)), self.choice.gamma)
        return total, solution.status

    def _solve(self, lam: float, strength: float, start: JointSolution | None, refit: bool = False) -> JointSolution:
        problem = self.covariances, self.penalty.with_lambda(lam), self.coupling._replace(strength=strength)
        settings, runtime = replace(self.settings, refit=refit), replace(self.runtime, emit=self._emit)
        return solve_joint(*problem, settings, runtime, warm_start=None if start is None else start.precisions)

    def _walks(self) -> list[Walk]:
        groups = enumerate(self.covariances)
        return [Walk(own, self.penalty, self.settings, for_group(self.runtime, k)) for k, own in groups]

    def _default_lambdas(self) -> list[float]:
        """From one at which every graph is empty."""
        top = 0.0
        for walk in self._walks():
            walk.cover(grid.rounded(grid.dense_end(walk), 3))
            top = max(top, grid.largest(walk))
        shares = takewhile(lambda share: share >= _LOWEST_SHARE, (_FALL**k for k in count()))
        return [grid.rounded(top * share, 3, up=True) for share in shares] if top else [1.0]

    def _tell_of(self, error: SparsecovError) -> None:
        last, is_budget = self.rows[-1], isinstance(error, BudgetError)
        cause = error if is_budget else "its graphs are too dense for a refit"
        text = f"the fit after lambda {last.lam:g} and strength {last.strength:g} is left out, with the denser ones"
        self.runtime.emit(Notice(f"{text}: {cause}", warning=is_budget))

    def _emit(self, event: Event) -> None:
        if not isinstance(event, Plan):
            self.runtime.emit(event)
