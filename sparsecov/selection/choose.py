"""Choosing λ by a rule, and telling the user what may be wrong with the choice."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.models.solution import Solution
from sparsecov.problem.data import Data, Samples
from sparsecov.problem.settings import Choice
from sparsecov.runtime.control import Status, Stopped
from sparsecov.runtime.events import Notice
from sparsecov.selection import grid
from sparsecov.selection.autocorrelation import block_length
from sparsecov.selection.cv import CrossValidation
from sparsecov.selection.ebic import Ebic, EbicRefit
from sparsecov.selection.indefinite import is_indefinite
from sparsecov.selection.path import Walk
from sparsecov.selection.resamples import Resampling
from sparsecov.selection.rule import Rule
from sparsecov.selection.search import GridSearch
from sparsecov.selection.stars import Stars

_PREDICTION = "--select cv aims at prediction, and most of its edges may be false; to find edges, use --fdr 0.05"
_INDEFINITE = "S is indefinite, so only the values of lambda that are large enough to repair it can be compared"
_MIXED_UNITS = (
    "the variances differ more than a hundredfold, so no one lambda suits all pairs; leave out --no-standardize"
)


class Chosen(NamedTuple):
    """`curve` has a column for `lambda`, `edges` and the rule's score, with a row for each λ that was tried."""

    lam: float
    solution: Solution
    curve: dict[str, np.ndarray] | None = None
    stability: sp.csr_array | None = None


def choose(walk: Walk, data: Data, choice: Choice) -> Chosen:
    """A run that is stopped returns its best fit so far, with the status of the stop."""
    search, stop = GridSearch(walk, rule_of(walk, data, choice)), None
    _caution(walk, choice)
    try:
        limit = _run(search, choice)
        _explain(search, choice, limit)
    except Stopped as stopped:
        stop = stopped.status
        search = _after_stop(search, choice)
    rule, steps = search.rule, search.steps[: len(search.scores)]
    step = steps[search.best]
    solution = walk.answer(step) if stop is None else replace(step.solution, status=stop)
    curve = {"lambda": np.array([each.lam for each in steps]), "edges": np.array([s.solution.edges for s in steps])}
    curve |= rule.columns(steps) | {rule.score: search.scores}
    return Chosen(step.lam, solution, curve, rule.stability(step.lam, solution.precision))


def rule_of(walk: Walk, data: Data, choice: Choice) -> Rule:
    if choice.select in (None, "ebic"):
        return Ebic(walk, choice.gamma)
    if choice.select == "ebic-refit":
        return EbicRefit(walk, choice.gamma)
    assert isinstance(data, Samples)
    block = block_length(data.values.shape[1], walk.redundancy) if choice.time_series else 0
    work = Resampling(data, walk.penalty, walk.settings, walk.runtime, block=block)
    if choice.select == "cv":
        return CrossValidation(work, choice.folds, grid.possible_edges(walk))
    return Stars(work, choice.subsamples, choice.stars_threshold, grid.possible_edges(walk), walk.redundancy)


def _run(search: GridSearch, choice: Choice) -> str:
    """Returns why the grid ends where it does, if the rule might have gone on."""
    if choice.lambdas:
        search.over(choice.lambdas)
        limit = "--lambdas ends there; give smaller values, or none"
    else:
        search.over(grid.default_grid(search.walk, grid.dense_end(search.rule.pilot())), until_peak=True)
        limit = search.extend()
        search.refine()
    search.confirm()
    return limit if search.failure is None else f"the next value failed: {search.failure}"


def _caution(walk: Walk, choice: Choice) -> None:
    emit = walk.runtime.emit
    if choice.select == "cv":
        emit(Notice(_PREDICTION, warning=False))
    if is_indefinite(walk.covariance, walk.runtime.budget):
        emit(Notice(_INDEFINITE))
    if grid.has_mixed_units(walk):
        emit(Notice(_MIXED_UNITS))


def _explain(search: GridSearch, choice: Choice, limit: str) -> None:
    """Warn of a choice at either end of the grid, and of values that were left out."""
    best, emit, steps = search.best, search.walk.runtime.emit, search.steps
    step, opening, at_end = steps[best], f"--select {choice.select} chose", best == len(steps) - 1
    if search.failure and not (at_end and step.solution.edges):
        emit(Notice(f"the grid ends at lambda {steps[-1].lam:g}, since {limit}", warning=bool(choice.lambdas)))
    if search.walk.penalty.overrides is not None and grid.largest(search.walk) == 0:
        cause = "--penalties fixes the penalty of every correlated pair"
        emit(Notice(f"lambda has no effect, since {cause}; give the file as --weights, which lambda multiplies"))
    elif not any(each.solution.edges for each in steps) and not search.failure:
        remedy = "give smaller --lambdas, or none" if choice.lambdas else "no two variables are correlated"
        emit(Notice(f"{opening} an empty graph, since no lambda of the grid gives an edge: {remedy}"))
    elif step.solution.edges == 0:
        emit(Notice(f"{opening} an empty graph: {search.rule.empty}, or --edges for the strongest few"))
    elif at_end:
        emit(Notice(f"{opening} the smallest lambda that it tried, {step.lam:g}, and might prefer less; {limit}"))
    elif best == 0 and choice.lambdas:
        emit(Notice(f"{opening} the largest of --lambdas, {step.lam:g}, and might prefer more; give larger values"))


def _after_stop(search: GridSearch, choice: Choice) -> GridSearch:
    """Without the rule's scores, the extended BIC of the finished fits stands in, since it takes no more fits."""
    walk, text = search.walk, "the run stopped before the grid was done; this is the best fit so far"
    if len(search.scores) == 0:
        rule = Ebic(walk, choice.gamma)
        steps = [step for step in search.steps if step.solution.status == Status.CONVERGED] or search.steps[:1]
        search, text = GridSearch(walk, rule, steps, np.array(rule.scores(steps))), f"{text} by the extended BIC"
    walk.runtime.emit(Notice(text))
    return search
