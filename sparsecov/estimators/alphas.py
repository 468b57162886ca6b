"""The search of `GraphicalLassoCV`. It has scikit-learn's grids and scores, so that it chooses as that does."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from sklearn.covariance import EmpiricalCovariance

from sparsecov.estimators.precision import LOG_2PI
from sparsecov.runtime.errors import BudgetError, NoMinimiserError
from sparsecov.selection import grid
from sparsecov.selection.likelihood import log_determinant, trace
from sparsecov.selection.path import Walk
from sparsecov.selection.resamples import Resampling

# The training and the held-out samples of a fold.
Split = tuple[np.ndarray, np.ndarray]
# Each alpha that was tried, with its score in each fold.
Scores = dict[float, np.ndarray]

# A grid with no lower neighbour to end at goes down to this share of its top.
_DEPTH = 0.01
# The unpenalised fit holds about so many dense matrices at once.
_DENSE_COPIES = 6


def first_grid(walk: Walk, count: int) -> list[float]:
    """From the alpha of the empty graph down."""
    walk.cover(grid.sampled_level(walk, 1) or grid.small_variance(walk))
    top = grid.largest(walk) or 1.0
    return np.geomspace(top, _DEPTH * top, count).tolist()


def finer_grid(scores: Scores, count: int) -> list[float]:
    """Between the neighbours of the best alpha; or below it, if no smaller one has a score."""
    best = best_of(scores)
    above = min((alpha for alpha in scores if alpha > best), default=best)
    smaller = [alpha for alpha in scores if alpha < best]
    below = max(smaller, default=_DEPTH * best)
    is_last = not any(np.isfinite(scores[alpha]).all() for alpha in smaller)
    inner = np.geomspace(best if is_last else above, below, count + 2)[1:-1].tolist()
    # A value that differs from an earlier one only by rounding would pass for its neighbour in the next round.
    return [next((known for known in scores if math.isclose(known, alpha)), alpha) for alpha in inner]


def best_of(scores: Scores) -> float:
    """The alpha of the highest mean score. Of equals it is the smallest; where none has a score, the largest."""
    best = max(sorted(scores), key=lambda alpha: scores[alpha].mean())
    return best if np.isfinite(scores[best]).all() else max(scores)


def scored(work: Resampling, splits: Sequence[Split], alphas: Sequence[float]) -> Scores:
    work = replace(work, lambdas=sorted(set(alphas), reverse=True))
    by_fold = np.array([_held_out(work, split) for split in splits])
    return dict(zip(work.lambdas, by_fold.T, strict=True))


def unpenalised_score(work: Resampling, split: Split) -> float:
    """The score of alpha = 0, which is only reported. It is −inf where S is too short of samples, or too large."""
    (training, held), values = split, work.samples.values
    p, n = values.shape
    if len(training) <= p or not work.runtime.budget.allows(8 * p * (_DENSE_COPIES * p + 2 * n)):
        return -math.inf
    return float(EmpiricalCovariance().fit(values.T[training]).score(values.T[held]))


def _held_out(work: Resampling, split: Split) -> np.ndarray:
    """The mean log-density of the held-out samples about their own mean, at each alpha; −inf where there is no fit."""
    training, held = work.parts(*split)
    walk, spread = work.walk_on(training), work.covariance(held, standardize=False).entries
    scores = np.full(len(work.lambdas), -math.inf)
    with suppress(BudgetError, NoMinimiserError):  # A smaller alpha would fail too.
        for index, alpha in enumerate(work.lambdas):
            step = walk.step(alpha)
            if step.stopped:
                break
            misfit = trace(spread, step.solution.precision) - log_determinant(walk, step)
            if math.isfinite(misfit):
                scores[index] = -(misfit + training.n_variables * LOG_2PI) / 2
    return scores
