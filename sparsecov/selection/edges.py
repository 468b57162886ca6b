"""CheckVerdict the λ that gives a number of edges."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsecov.runtime.events import Notice
from sparsecov.selection import grid
from sparsecov.selection.choose import Chosen
from sparsecov.selection.path import Walk

_WITHIN = 0.01
# Values of λ are tried to this many digits, and down to this share of the one that gives no edge, or of the small
# variances.
_DIGITS, _LOWEST_SHARE = 7, 1e-6
_WEIGHTED_STEP = 0.85


class _EdgeCount(NamedTuple):
    lam: float
    edges: int


def with_edges(walk: Walk, wanted: int) -> Chosen:
    """The first fit within 1% of `wanted` edges; or else the nearest, once there is no λ left to try between two."""
    goal = min(wanted, grid.possible_edges(walk))
    walk.cover(screening_level(walk, goal))
    top = grid.rounded(grid.largest(walk), _DIGITS, up=True) or 1.0
    lam: float | None = (_level(walk, goal) or top / 2) if goal else top
    trials: list[_EdgeCount] = []
    while lam is not None:
        step = walk.step(grid.rounded(lam, _DIGITS))
        if not trials:
            best = step
        if step.stopped:
            break
        trials.append(_EdgeCount(step.lam, step.solution.edges))
        best = min(best, step, key=lambda each: abs(each.solution.edges - goal))
        lam = None if abs(step.solution.edges - goal) <= _WITHIN * goal else _next(walk, trials, goal, top)
    if abs(best.solution.edges - wanted) > _WITHIN * wanted:
        reason = "the run stopped before the search was done" if step.stopped else _obstacle(trials, wanted, goal)
        walk.runtime.emit(Notice(f"{reason}; the nearest count found is {best.solution.edges:,}"))
    solution = replace(best.solution, status=step.solution.status) if step.stopped else walk.answer(best)
    table = np.array(sorted(trials, reverse=True)).reshape(-1, 2)
    return Chosen(best.lam, solution, {"lambda": table[:, 0], "edges": table[:, 1].astype(int)})


def screening_level(walk: Walk, edges: int) -> float:
    """A λ that is likely to give more than `edges`, so that one pass over S serves the whole search."""
    return grid.sampled_level(walk, max(4 * edges, walk.covariance.n_variables))


def _next(walk: Walk, trials: list[_EdgeCount], goal: int, top: float) -> float | None:
    dense = max((trial for trial in trials if trial.edges > goal), default=None)
    if dense is None:
        lam = _further(walk, trials[-1], goal)
        return lam if lam >= _LOWEST_SHARE * min(top, grid.small_variance(walk)) else None
    sparse = min((trial for trial in trials if trial.edges < goal), default=None)
    if sparse is None:
        return top if dense.lam < top else None
    # The logarithm of the count is nearly straight in λ. Where it is a staircase, halving is quicker.
    share = math.log((goal + 1) / (sparse.edges + 1)) / math.log((dense.edges + 1) / (sparse.edges + 1))
    repeated = trials[-1].edges in [trial.edges for trial in trials[:-1]]
    lam = grid.rounded(
        sparse.lam + (dense.lam - sparse.lam) * (0.5 if repeated else np.clip(share, 0.05, 0.95)), _DIGITS
    )
    return lam if dense.lam < lam < sparse.lam else None


def _further(walk: Walk, last: _EdgeCount, goal: int) -> float:
    """A smaller λ, supposing that the edges grow a little more slowly than the pairs with |Sij| > λ."""
    growth = min(8.0, ((goal + 1) / (last.edges + 1)) ** 1.5)
    if walk.penalty.factors is not None:  # The screen does not rank weighted pairs.
        return _WEIGHTED_STEP * last.lam
    above = last.edges if walk.screened is None else np.count_nonzero(abs(walk.screened.candidates.data) > last.lam) / 2
    lam = float(np.clip(_level(walk, math.ceil(growth * max(above, last.edges, 1))), 0.5 * last.lam, 0.999 * last.lam))
    if walk.screened is not None and lam < walk.screened.lam:
        walk.cover(0.9 * lam)
    return lam


def _level(walk: Walk, pairs: int) -> float:
    """A λ that `pairs` of the |Sij| exceed."""
    if walk.screened is None or walk.penalty.factors is not None or 2 * pairs >= walk.screened.candidates.nnz:
        return grid.sampled_level(walk, pairs + 1)
    values = walk.screened.candidates.data
    walk.runtime.budget.require(values.nbytes, "ranking the entries of S")
    sizes = abs(values)
    sizes.partition([-2 * pairs - 1, -2 * pairs])
    return float(sizes[-2 * pairs - 1] + sizes[-2 * pairs]) / 2


def _obstacle(trials: list[_EdgeCount], wanted: int, goal: int) -> str:
    """Why a search that ran to its end did not find `wanted` edges."""
    if goal < wanted:
        return f"only {goal:,} pairs can be edges"
    dense = max((trial for trial in trials if trial.edges > goal), default=None)
    sparse = min((trial for trial in trials if trial.edges < goal), default=None)
    if dense is None:
        cause = "the other pairs stay at 0 even where it is next to 0"
    elif sparse is None:
        cause = "more than that are edges whatever lambda is, by their own penalties"
    else:
        cause = (
            f"{dense.edges - sparse.edges:,} pairs become edges together at {dense.lam:g}, since their correlations "
            "are tied, as those of duplicate variables or of sparse counts are"
        )
    return f"no lambda gives {wanted:,} edges: {cause}"
