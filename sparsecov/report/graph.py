"""What a report shows of a graph, reduced to a size that does not grow with it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sparsecov.results.network.nodes import components_of, degrees_of, links_of
from sparsecov.results.stripes import EdgeList, edge_stripes, stripes
from sparsecov.runtime.memory import Budget

STRONGEST = 120
_HUBS = 12
_CELLS = 300
_BYTES_PER_POSITION = 4
_BYTES_PER_VARIABLE = 120


class Hub(NamedTuple):
    """`partner` is at the other end of the hub's strongest edge."""

    variable: int
    degree: int
    partner: int
    partial_correlation: float


@dataclass(frozen=True)
class Overview:
    """`pattern` counts the edges in the cells of a square, over the variables that have any, neighbours together."""

    degrees: np.ndarray
    component_sizes: np.ndarray
    pattern: np.ndarray
    hubs: list[Hub]
    strongest: EdgeList


def overview_of(precision: sp.csr_array, budget: Budget) -> Overview:
    """Of the entries of `precision`, which may be streamed, only the positions are held."""
    p = precision.shape[0]
    budget.require(_BYTES_PER_POSITION * precision.nnz + _BYTES_PER_VARIABLE * p, "the pattern of the graph")
    links, degrees = links_of(precision), degrees_of(precision)
    labels = components_of(links)
    sizes = np.bincount(labels)
    diagonal = precision.diagonal()
    busiest = np.argsort(-degrees, kind="stable")[:_HUBS]
    hubs = [_hub(precision, diagonal, int(variable)) for variable in busiest if degrees[variable]]
    return Overview(degrees, sizes, _pattern(links, sizes[labels]), hubs, _strongest(precision))


def partial_correlations_of(
    precision: sp.csr_array, diagonal: np.ndarray, variable: int
) -> tuple[np.ndarray, np.ndarray]:
    """The neighbours of `variable`, and its partial correlation with each."""
    row = slice(precision.indptr[variable], precision.indptr[variable + 1])
    others = precision.indices[row]
    partial = -precision.data[row] / np.sqrt(diagonal[variable] * diagonal[others])
    return others[others != variable], partial[others != variable]


def _pattern(links: sp.csr_array, size_of_own: np.ndarray) -> np.ndarray:
    order = reverse_cuthill_mckee(links, symmetric_mode=True)
    order = order[np.argsort(-size_of_own[order], kind="stable")]
    linked = int((size_of_own > 1).sum())
    cells = min(_CELLS, linked)
    cell = np.empty(len(order), np.int64)
    cell[order] = np.arange(len(order)) * cells // max(1, linked)
    counts = np.zeros(cells * cells, np.int64)
    for rows, columns, _ in stripes(links):
        counts += np.bincount((cell[rows] * cells + cell[columns])[rows != columns], minlength=len(counts))
    return counts.reshape(cells, cells)


def _hub(precision: sp.csr_array, diagonal: np.ndarray, variable: int) -> Hub:
    others, partial = partial_correlations_of(precision, diagonal, variable)
    strongest = np.argmax(abs(partial))
    return Hub(variable, len(others), int(others[strongest]), float(partial[strongest]))


def _strongest(precision: sp.csr_array) -> EdgeList:
    kept = EdgeList(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))
    for stripe in edge_stripes(precision):
        both = EdgeList(*map(np.concatenate, zip(kept, stripe, strict=True)))
        top = np.argsort(-abs(both.partial_correlation))[:STRONGEST]
        kept = EdgeList(*(column[top] for column in both))
    return kept
