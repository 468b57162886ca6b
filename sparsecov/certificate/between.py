"""The certificate of the pairs between components, where Aij = Wij = 0 and so |gij| = max(|Sij| − Λij, 0).

It does not ask how the components were found. Listed pairs and candidates are looked up, and S is searched again
wherever the floors leave room for another pair above λ. A small S is simply read whole.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsecov.certificate.evidence import Certificate
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.context import Runtime
from sparsecov.screening import tiles
from sparsecov.screening.candidates import stored_pairs
from sparsecov.screening.component import ScreenedProblem
from sparsecov.screening.tiles import Hits

# Up to this many variables, all of S is read in a few milliseconds.
_READ_WHOLE = 1024
_ENTRIES_AT_ONCE = 2**17
# Two ways of summing an entry of the rescaled S differ by less than this.
_ROUNDING = 1e-13


def certify_between(whole: ScreenedProblem, labels: np.ndarray, runtime: Runtime) -> Certificate:
    """The share of the pairs with unequal `labels`. If one is violated, the components' gaps do not add up."""
    violation = 0.0
    for first, second, values in _suspects(whole, labels, runtime):
        runtime.control.check()
        excess = (abs(values) - whole.weights.at(first, second)) * whole.unit[first] * whole.unit[second]
        violation = max(violation, float(excess.max(initial=0)))
    return Certificate(violation, 0.0, 0.0 if violation <= _ROUNDING else math.nan)


def _suspects(whole: ScreenedProblem, labels: np.ndarray, runtime: Runtime) -> Iterator[Hits]:
    """Pairs between components, among which are all that have |Sij| > Λij."""
    if (labels == labels[0]).all():
        return
    lam = whole.weights.default
    for first, second, _ in _stored_between(whole.exceptions, labels, -1.0):
        yield Hits(first, second, whole.covariance.entries.at(first, second))
    if math.isinf(lam):
        return
    if whole.covariance.entries.is_dense and len(labels) <= _READ_WHOLE:
        yield from _read_between(whole, labels)
    else:
        yield from _stored_between(whole.screen.candidates, labels, lam)
        yield from _searched_between(whole, np.flatnonzero(whole.screen.floor > lam), labels, runtime)


def _read_between(whole: ScreenedProblem, labels: np.ndarray) -> Iterator[Hits]:
    """Each pair has an end outside the largest component."""
    outside = np.flatnonzero(labels != np.bincount(labels).argmax())
    for rows in np.array_split(outside, math.ceil(len(outside) * len(labels) / _ENTRIES_AT_ONCE)):
        block = whole.covariance.entries.block(rows, slice(None))
        large = np.flatnonzero(abs(block) > whole.weights.default)
        yield _between(Hits(rows[large // len(labels)], large % len(labels), block.ravel()[large]), labels)


def _stored_between(matrix: Sparse, labels: np.ndarray, level: float) -> Iterator[Hits]:
    return (_between(pairs, labels) for pairs in stored_pairs(matrix, level))


def _searched_between(
    whole: ScreenedProblem, variables: np.ndarray, labels: np.ndarray, runtime: Runtime
) -> Iterator[Hits]:
    """Sorted by label, the `variables` of a large component fill whole tiles, which need no search."""
    variables = variables[np.argsort(labels[variables], kind="stable")]
    own = labels[variables]
    if not len(own) or own[0] == own[-1]:
        return
    covariance, here = whole.covariance, replace(runtime, executor=runtime.threads)
    part = replace(covariance, entries=covariance.entries.subset(variables), diagonal=covariance.diagonal[variables])
    mixed = [tile for tile in tiles.grid(part) if own[tile.rows.start] != own[tile.columns.stop - 1]]
    for pieces in tiles.hits(tiles.prepare(part, whole.weights.default, here), mixed, here):
        for first, second, values in pieces:
            yield _between(Hits(variables[first], variables[second], values), labels)


def _between(hits: Hits, labels: np.ndarray) -> Hits:
    apart = labels[hits.first] != labels[hits.second]
    return Hits(*(column[apart] for column in hits))
