"""Which values of λ are worth a fit, judged from the sizes of the entries of S."""

import math

import numpy as np

from sparsecov.problem.covariance import Covariance
from sparsecov.runtime.memory import MIB
from sparsecov.selection.path import Walk

GRID_SIZE = 10
# The default grid ends where a variable has this many others with |Sij| > λ on average, or at this share of its top.
_PARTNERS, _LOWEST_SHARE = 20, 0.05
# A sample of S has at least so many rows and entries, if S has.
_SAMPLED_ROWS, _SAMPLED_ENTRIES = 256, 2**20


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
    """The largest |Sij| of a pair that λ governs, from the walk's screen. Above it, no such pair is an edge."""
    if walk.screened is None or walk.penalty.support is not None:
        return sampled_level(walk, 1)
    pairs, lam = walk.screened.candidates, walk.screened.lam
    weights, values = walk.penalty.with_lambda(lam).weights(pairs.size, walk.runtime.budget), pairs.data
    if weights.exceptions.nnz:
        values = values[weights.at(pairs.rows(), pairs.indices) == lam]
    # A pair that is not among the candidates is below the floors.
    return float(max(values.max(initial=0), -values.min(initial=0), walk.screened.floor.max()))


def sampled_level(walk: Walk, pairs: float) -> float:
    """About the smallest of the `pairs` largest |Sij|, from a few rows of S; 0 if there are not so many."""
    covariance, p = walk.covariance, walk.covariance.n_variables
    if walk.penalty.support is not None:
        listed = walk.penalty.weights(p, walk.runtime.budget).exceptions.tocoo()
        allowed = np.isfinite(listed.data)
        sizes, rank = abs(covariance.entries.at(listed.row[allowed], listed.col[allowed])), math.ceil(2 * pairs)
    else:
        count = min(p, max(_SAMPLED_ROWS, _SAMPLED_ENTRIES // p))
        rows = np.random.default_rng(walk.settings.seed).choice(p, count, replace=False)
        rank, sizes = math.ceil(2 * pairs * len(rows) / p), np.empty(0)
        lanes, n = walk.runtime.threads.workers, covariance.entries.samples.shape[1]
        walk.runtime.budget.require(32 * min(rank, count * p) + lanes * (12 * MIB + 8 * count * n), "a sample of S")
        step = max(64, min(1024, 2**19 // max(count, n)))
        blocks = [slice(start, start + step) for start in range(0, p, step)]
        for found in walk.runtime.threads.map(_largest_in_block, (covariance, rows, rank), blocks):
            sizes = _top(np.r_[sizes, found], rank)
    return float(_top(sizes, rank).min()) if len(sizes) >= rank else 0.0


def _largest_in_block(shared: tuple[Covariance, np.ndarray, int], columns: slice) -> np.ndarray:
    covariance, rows, rank = shared
    sizes = abs(covariance.entries.block(rows, columns))
    sizes[rows[:, None] == np.arange(columns.start, columns.start + sizes.shape[1])] = 0
    return _top(sizes.ravel(), rank)


def _top(values: np.ndarray, count: int) -> np.ndarray:
    return values if len(values) <= count else np.partition(values, -count)[-count:].copy()
