"""The entries and the edges of a precision matrix, a few at a time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

_ENTRIES_AT_ONCE = 2**15


class Stripe(NamedTuple):
    """Consecutive stored entries of a sparse matrix."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class EdgeList(NamedTuple):
    """Equal-length columns, with a row for each edge."""

    source: np.ndarray
    target: np.ndarray
    precision: np.ndarray
    partial_correlation: np.ndarray


class TestedEdgeList(NamedTuple):
    """The same, and what the test of `fdr` found of each edge."""

    source: np.ndarray
    target: np.ndarray
    precision: np.ndarray
    partial_correlation: np.ndarray
    z: np.ndarray
    p_value: np.ndarray
    q_value: np.ndarray


def stripes(matrix: sp.csr_array) -> Iterator[Stripe]:
    """The stored entries in order, as few at a time as take no memory to speak of. Of a matrix in memory, views."""
    for start in range(0, matrix.nnz, _ENTRIES_AT_ONCE):
        stop = min(start + _ENTRIES_AT_ONCE, matrix.nnz)
        yield Stripe(rows_at(matrix, start, stop), matrix.indices[start:stop], matrix.data[start:stop])


def rows_at(matrix: sp.csr_array, start: int, stop: int) -> np.ndarray:
    """The row of each of the stored entries from `start` to `stop`."""
    return np.searchsorted(matrix.indptr, np.arange(start, stop, dtype=matrix.indptr.dtype), side="right") - 1


def rescale(precision: sp.csr_array, scale: np.ndarray) -> None:
    """Overwrite the precision of some variables with that of the same variables times `scale`."""
    for rows, columns, values in stripes(precision):
        values /= scale[rows] * scale[columns]


def partial_correlation_stripes(precision: sp.csr_array) -> Iterator[Stripe]:
    root = np.sqrt(precision.diagonal())
    for rows, columns, values in stripes(precision):
        yield Stripe(rows, columns, np.where(rows == columns, 1.0, -values / (root[rows] * root[columns])))


def values_on(edges: EdgeList, matrices: Iterable[sp.csr_array]) -> list[np.ndarray]:
    """The entries of each matrix at `edges`, whose ends are indices."""
    return [matrix[edges.source, edges.target] if len(edges.source) else np.empty(0) for matrix in matrices]


def edge_stripes(precision: sp.csr_array) -> Iterator[EdgeList]:
    """The edges by index, the lower index first."""
    for stripe, partial in zip(stripes(precision), partial_correlation_stripes(precision), strict=True):
        upper = stripe.rows < stripe.columns
        yield EdgeList(*(column[upper] for column in (*stripe, partial.values)))
