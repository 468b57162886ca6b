"""Choosing λ by a rule, on a grid that grows while the best value is its last."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.models.solution import Solution
from sparsecov.problem.data import Data, Samples
from sparsecov.problem.settings import Choice
from sparsecov.runtime.control import Status, Stopped
from sparsecov.runtime.errors import BudgetError, NoMinimiserError
from sparsecov.runtime.events import Notice, Progress
from sparsecov.selection import grid
from sparsecov.selection.cv import CrossValidation
from sparsecov.selection.path import Step, Walk
from sparsecov.selection.resamples import Resampling
from sparsecov.selection.rule import Ebic, Rule
from sparsecov.selection.stars import Stars

# The grid grows no further than this share of its top, nor past a graph with so many edges in all and per variable.
_LOWEST_SHARE = 1e-3
_MOST_EDGES, _MOST_EDGES_PER_VARIABLE = 250_000, 10


class Chosen(NamedTuple):
    """`curve` has a column for `lambda`, `edges` and the rule's score, with a row for each λ that was tried."""

    lam: float
    solution: Solution
    curve: dict[str, np.ndarray]
    stability: sp.csr_array | None = None


@dataclass
class _Search:
    """The fits to all the data so far, and the scores of as many of them as there was time for."""

    walk: Walk
    rule: Rule
    steps: list[Step] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)

    @property
    def best(self) -> int:
        return self.rule.best(np.array(self.scores))

    def add(self, lambdas: Sequence[float]) -> None:
        """Go down `lambdas` until the choice is settled. The fits that this saves are the densest."""
        stride = self.rule.stride or len(lambdas)
        for start in range(0, len(lambdas), stride):
            self._score(lambdas[start : start + stride])
            if self.rule.is_settled(np.array(self.scores)):
                return

    def _score(self, lambdas: Sequence[float]) -> None:
        for done, step in enumerate(self.walk.down(lambdas), 1):
            self.steps.append(step)
            if step.stopped:
                raise Stopped(step.solution.status)
            self.walk.runtime.emit(Progress("path", done, len(lambdas)))
        self.scores += self.rule.scores(self.steps[len(self.scores) :])


def choose(walk: Walk, data: Data, choice: Choice) -> Chosen:
    """A run that is stopped returns its best fit so far, with the status of the stop."""
    search, stop = _Search(walk, rule_of(walk, data, choice)), None
    try:
        search.add(choice.lambdas or grid.default_grid(walk, grid.dense_end(search.rule.pilot())))
        limit = "--lambdas ends there; give smaller values, or none" if choice.lambdas else _extend(search)
        _explain(search, choice, limit)
    except Stopped as stopped:
        stop = stopped.status
        search = _after_stop(search, choice)
    step, steps = search.steps[search.best], search.steps[: len(search.scores)]
    solution = walk.answer(step) if stop is None else replace(step.solution, status=stop)
    curve = curve_of(steps) | {search.rule.score: np.array(search.scores)}
    stability = search.rule.stability(step.lam, solution.precision) if isinstance(search.rule, Stars) else None
    return Chosen(step.lam, solution, curve, stability)


def curve_of(steps: Sequence[Step]) -> dict[str, np.ndarray]:
    return {"lambda": np.array([step.lam for step in steps]), "edges": np.array([s.solution.edges for s in steps])}


def rule_of(walk: Walk, data: Data, choice: Choice) -> Rule:
    if choice.select in (None, "ebic"):
        return Ebic(walk, choice.gamma)
    assert isinstance(data, Samples)
    work = Resampling(data, walk.penalty, walk.settings, walk.runtime)
    if choice.select == "cv":
        return CrossValidation(work, choice.folds)
    return Stars(work, choice.subsamples, choice.stars_threshold, grid.possible_edges(walk))


def _extend(search: _Search) -> str:
    """Add values while the rule wants them. If it still does at the end, this returns why no more were added."""
    steps, p = search.steps, search.walk.covariance.n_variables
    if len(steps) == 1:
        return "but lambda has no effect, since every correlated pair has a penalty of its own"
    while search.rule.wants_more(steps, np.array(search.scores)):
        last = steps[-1]
        lam = grid.rounded(last.lam * min(0.9, last.lam / steps[-2].lam), 3)
        if last.solution.edges > max(_MOST_EDGES, _MOST_EDGES_PER_VARIABLE * p):
            return "its graph is already very large; use --lambdas to go on, or --edges"
        if lam < _LOWEST_SHARE * steps[0].lam:
            return "it is next to 0: these samples may support a graph that is not sparse"
        try:
            search.add([lam])
        except (BudgetError, NoMinimiserError) as error:
            del steps[len(search.scores) :]
            return f"the next fit failed: {error}"
    return ""


def _explain(search: _Search, choice: Choice, limit: str) -> None:
    """Warn of a choice at either end of the grid."""
    best, emit = search.best, search.walk.runtime.emit
    step, opening = search.steps[best], f"--select {choice.select} chose"
    if not any(each.solution.edges for each in search.steps):
        remedy = "give smaller --lambdas, or none" if choice.lambdas else "no two variables are correlated"
        emit(Notice(f"{opening} an empty graph, since no lambda of the grid gives an edge: {remedy}"))
    elif step.solution.edges == 0:
        emit(Notice(f"{opening} an empty graph: {search.rule.empty}, or --edges for the strongest few"))
    elif best == len(search.steps) - 1:
        emit(Notice(f"{opening} the smallest lambda that it tried, {step.lam:g}, and might prefer less; {limit}"))
    elif best == 0 and choice.lambdas:
        emit(Notice(f"{opening} the largest of --lambdas, {step.lam:g}, and might prefer more; give larger values"))


def _after_stop(search: _Search, choice: Choice) -> _Search:
    """Without the rule's scores, the extended BIC of the finished fits stands in, since it takes no more fits."""
    walk, text = search.walk, "the run stopped before the grid was done; this is the best fit so far"
    if not search.scores:
        rule = Ebic(walk, choice.gamma)
        steps = [step for step in search.steps if step.solution.status == Status.CONVERGED] or search.steps[:1]
        search, text = _Search(walk, rule, steps, rule.scores(steps)), f"{text} by the extended BIC"
    walk.runtime.emit(Notice(text))
    return search
