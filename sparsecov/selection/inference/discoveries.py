"""Benjamini and Hochberg's rule over all pairs, from one screening pass over the residuals.

Of m pairs, the rule keeps the R with the smallest p-values, for the largest R at which the last has p ≤ q·R / m.
So as long as R is below some limit, only the pairs with p ≤ q·limit / m need to be found.
"""

import hashlib
import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtr, ndtri

from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import Samples
from sparsecov.problem.penalty import Weights
from sparsecov.runtime.context import Runtime, ignore
from sparsecov.runtime.events import Progress
from sparsecov.runtime.journal import Record
from sparsecov.screening import tiles
from sparsecov.screening.tiles import Hits
from sparsecov.selection.inference.statistic import Statistic

# The first limit on R, in all and for each variable. A share q of it is found by chance, and recomputed in vain.
_LIMIT, _LIMIT_PER_VARIABLE = 2_000_000, 16
# Where R reaches the limit, the next pass allows this many times the pairs that were found.
_GROWTH = 4
# While the pairs are joined, sorted and given their p-values.
_BYTES_PER_PAIR = 80


class Discoveries(NamedTuple):
    """The significant pairs, first < second. z has the sign of the entry of the precision matrix."""

    first: np.ndarray
    second: np.ndarray
    z: np.ndarray
    p_value: np.ndarray
    q_value: np.ndarray


def discover(statistic: Statistic, weights: Weights, pairs: int, rate: float, runtime: Runtime) -> Discoveries:
    """Test the `pairs` pairs whose `weights` are finite."""
    pairs = max(1, pairs)
    limit = min(pairs, max(_LIMIT, _LIMIT_PER_VARIABLE * len(statistic.testable)))
    while True:
        found = _beyond(statistic, weights, -float(ndtri(rate * limit / pairs / 2)), runtime)
        if len(found.values) < limit or limit == pairs:
            return benjamini_hochberg(found, pairs, rate)
        limit = min(pairs, _GROWTH * len(found.values))


def benjamini_hochberg(found: Hits, pairs: int, rate: float) -> Discoveries:
    """`found` holds the largest |z| among `pairs` tests."""
    order = np.argsort(-abs(found.values), kind="stable")
    p_value = 2 * ndtr(-abs(found.values[order]))
    q_value = np.minimum.accumulate((p_value * pairs / np.arange(1, len(order) + 1))[::-1])[::-1]
    kept = q_value <= rate
    first, second, z = (column[order[kept]] for column in found)
    return Discoveries(first, second, z, p_value[kept], q_value[kept])


def _beyond(statistic: Statistic, weights: Weights, level: float, runtime: Runtime) -> Hits:
    """Every pair with |z| ≥ `level`, and its z."""
    upper = sp.triu(statistic.precision, k=1, format="coo")
    tested = statistic.testable[upper.row] & statistic.testable[upper.col]
    first, second = upper.row[tested], upper.col[tested]
    pieces = [_at_least(level, Hits(first, second, statistic.on_support(first, second, upper.data[tested])))]
    if math.isinf(weights.default):
        listed = sp.triu(weights.exceptions, k=1, format="coo")
        products = covariance_of(Samples(statistic.residuals), _silent(runtime), standardize=False).entries
        hits = Hits(listed.row, listed.col, products.at(listed.row, listed.col))
        return _joined([*pieces, _tested(statistic, weights, level, hits)])
    return _joined([*pieces, *_screened(statistic, weights, level, runtime)])


def _screened(statistic: Statistic, weights: Weights, level: float, runtime: Runtime) -> list[Hits]:
    """The pairs off the support of A, by the pass or what a checkpoint has left of it."""
    products = covariance_of(Samples(statistic.residuals), _silent(runtime), standardize=False)
    grid, journal = tiles.grid(products), runtime.journal
    name = _name_of(statistic, level, grid)
    done, pieces = 0, []
    if (earlier := journal.recall(name)) is not None:
        done, pieces = earlier["done"], [Hits(*(earlier[part] for part in Hits._fields))]
    if done == len(grid):
        return pieces
    search = tiles.prepare(products, level / math.sqrt(statistic.independent), runtime)
    count = sum(len(piece.values) for piece in pieces)
    for tile in tiles.hits(search, grid[done:], runtime):
        for hits in tile:
            runtime.control.check()
            pieces.append(_tested(statistic, weights, level, hits))
            count += len(pieces[-1].values)
            runtime.budget.require(_BYTES_PER_PAIR * count, "the pairs that may be significant", "a smaller --fdr")
        done += 1
        journal.keep(name, partial(_record_of, pieces, len(pieces), done))
        runtime.emit(Progress("testing", done, len(grid)))
    journal.milestone()
    return pieces


def _tested(statistic: Statistic, weights: Weights, level: float, hits: Hits) -> Hits:
    """Those of `hits`, with the covariances of their residuals, that are off the support and reach `level`."""
    if len(hits.values) == 0:
        return hits
    ends = hits.first.copy(), hits.second.copy()  # SciPy cannot index with the buffers that come from a cluster.
    open_pairs = (statistic.precision[ends] == 0) & np.isfinite(weights.at(*ends))
    first, second, products = (column[open_pairs] for column in hits)
    return _at_least(level, Hits(first, second, statistic.off_support(first, second, products, level)))


def _at_least(level: float, found: Hits) -> Hits:
    return Hits(*(column[abs(found.values) >= level] for column in found))


def _joined(pieces: list[Hits]) -> Hits:
    return Hits(*map(np.concatenate, zip(*pieces, strict=True)))


def _record_of(pieces: list[Hits], whole: int, done: int) -> Record:
    """The first `whole` pieces are those of the `done` tiles."""
    return {"done": done, **_joined(pieces[:whole])._asdict()}


def _name_of(statistic: Statistic, level: float, grid: list[tiles.Tile]) -> str:
    """A pass can be resumed only from the very same first fit."""
    digest = hashlib.sha256(statistic.precision.data.astype("<f8").data)
    digest.update(repr((f"{level:.12g}", statistic.lagged is None, len(grid))).encode())
    return f"test/{digest.hexdigest()[:32]}"


def _silent(runtime: Runtime) -> Runtime:
    return replace(runtime, emit=ignore)
