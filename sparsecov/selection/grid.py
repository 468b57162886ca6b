"""Which values of λ are worth a fit, judged from the sizes of the entries of S."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Weights
from sparsecov.runtime.memory import MIB
from sparsecov.selection.path import Walk

GRID_SIZE = 10
# The default grid ends where a variable has this many others with |Sij| > λ on average, or at this share of its top.
_PARTNERS, _LOWEST_SHARE = 20, 0.05
# A sample of S has at least so many rows and entries, if S has.
_SAMPLED_ROWS, _SAMPLED_ENTRIES = 256, 2**20
# The small variances are those of this quantile. The units are mixed if the largest is so many times as large.
_SMALL_QUANTILE, _MIXED_UNITS = 0.1, 100


def default_grid(walk: Walk, lowest: float) -> list[float]:
    """From the λ of the empty graph down to about `lowest`, in equal ratios. This makes the pass over S."""
    lowest = rounded(lowest, 3)
    walk.cover(lowest)
    if (top := largest(walk)) == 0:
        return [1.0]
    exact = np.geomspace(top, _end(top, lowest), GRID_SIZE)
    return [rounded(top, 3, up=True), *(rounded(lam, 3) for lam in exact[1:])]


def default_end(walk: Walk) -> float:
    """About the last λ of the default grid, without a pass over S."""
    return _end(largest(walk), dense_end(walk)) or 1.0


def _end(top: float, lowest: float) -> float:
    return min(max(lowest, _LOWEST_SHARE * top), 0.9 * top)


def dense_end(walk: Walk) -> float:
    """The λ at which the graph is about as dense as is useful."""
    return sampled_level(walk, _PARTNERS * walk.covariance.n_variables // 2)


def small_variance(walk: Walk) -> float:
    """The scale of the smaller variables, whose edges come last."""
    variances = walk.covariance.diagonal[~walk.covariance.constant]
    return float(np.quantile(variances, _SMALL_QUANTILE, method="lower")) if variances.size else 1.0


def has_mixed_units(walk: Walk) -> bool:
    largest_variance = walk.covariance.diagonal.max(initial=0, where=~walk.covariance.constant)
    return bool(largest_variance > _MIXED_UNITS * small_variance(walk))


def rounded(lam: float, digits: int, *, up: bool = False) -> float:
    """A λ that is short enough to type."""
    near = float(f"{lam:.{digits}g}")
    if up and near < lam:
        return rounded(near + 10.0 ** (math.floor(math.log10(lam)) + 1 - digits), digits)
    return near


def possible_edges(walk: Walk) -> int:
    """How many pairs may be nonzero."""
    varies = ~walk.covariance.constant
    weights, p = walk.penalty.weights(len(varies), walk.runtime.budget), int(varies.sum())
    listed = weights.exceptions.tocoo()
    finite = np.isfinite(listed.data[varies[listed.row] & varies[listed.col]])
    return int(finite.sum()) // 2 if math.isinf(weights.default) else (p * (p - 1) - int((~finite).sum())) // 2


def largest(walk: Walk) -> float:
    """The largest level of a pair, from the walk's screen. Above it, no pair that λ governs is an edge.

    The level of a pair is the λ at which its penalty equals |Sij|.
    """
    if walk.screened is None or walk.penalty.support is not None:
        return sampled_level(walk, 1)
    pairs, factors = walk.screened.candidates, _factors(walk)
    values, listed = pairs.data, _listed_levels(walk, factors)
    if factors.exceptions.nnz:
        values = values[factors.at(pairs.rows(), pairs.indices) == 1]
    # A pair that is not among the candidates is below the floors.
    floor = walk.screened.floor.max() if factors.exceptions.nnz < pairs.size * (pairs.size - 1) else 0.0
    return float(max(values.max(initial=0), -values.min(initial=0), listed.max(initial=0), floor))


def sampled_level(walk: Walk, pairs: float) -> float:
    """About the smallest of the `pairs` largest levels, from a few rows of S; 0 if there are not so many."""
    covariance, p, factors = walk.covariance, walk.covariance.n_variables, _factors(walk)
    if walk.penalty.support is not None:
        sizes, rank = _listed_levels(walk, factors), math.ceil(2 * pairs)
    else:
        count = min(p, max(_SAMPLED_ROWS, _SAMPLED_ENTRIES // p))
        rows = np.random.default_rng(walk.settings.seed).choice(p, count, replace=False)
        rank, sizes = math.ceil(2 * pairs * len(rows) / p), np.empty(0)
        lanes, n = walk.runtime.threads.workers, covariance.entries.samples.shape[1]
        walk.runtime.budget.require(32 * min(rank, count * p) + lanes * (12 * MIB + 8 * count * n), "a sample of S")
        step = max(64, min(1024, 2**19 // max(count, n)))
        blocks = [slice(start, start + step) for start in range(0, p, step)]
        shared = covariance, rows, factors.exceptions[rows].tocsc(), rank
        for found in walk.runtime.threads.map(_largest_in_block, shared, blocks):
            sizes = _top(np.r_[sizes, found], rank)
    return float(_top(sizes, rank).min()) if len(sizes) >= rank else 0.0


def _factors(walk: Walk) -> Weights:
    """What λ is multiplied by in the penalty of each pair; infinite for a pair that λ does not govern."""
    penalty, fixed = walk.penalty.with_lambda(1.0), walk.penalty.overrides
    if fixed is not None:
        penalty = replace(penalty, overrides=replace(fixed, values=np.where(fixed.first == fixed.second, 0, np.inf)))
    factors = penalty.weights(walk.covariance.n_variables, walk.runtime.budget)
    factors.exceptions.data[factors.exceptions.data == 0] = np.inf
    return factors


def _listed_levels(walk: Walk, factors: Weights) -> np.ndarray:
    """Of the exceptions that λ governs, each in both orders."""
    listed = factors.exceptions.tocoo()
    governed = np.isfinite(listed.data)
    return abs(walk.covariance.entries.at(listed.row[governed], listed.col[governed])) / listed.data[governed]


def _largest_in_block(shared: tuple[Covariance, np.ndarray, sp.csc_array, int], columns: slice) -> np.ndarray:
    covariance, rows, factors, rank = shared
    sizes = abs(covariance.entries.block(rows, columns))
    sizes[rows[:, None] == np.arange(columns.start, columns.start + sizes.shape[1])] = 0
    listed = factors[:, columns].tocoo()
    sizes[listed.row, listed.col] /= listed.data
    return _top(sizes.ravel(), rank)


def _top(values: np.ndarray, count: int) -> np.ndarray:
    return values if len(values) <= count else np.partition(values, -count)[-count:].copy()
