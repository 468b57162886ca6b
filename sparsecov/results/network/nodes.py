"""The place of each variable in the graph.

Modules are communities of high modularity, found by the Leiden method (Traag, Waltman and van Eck, 2019) with the
sizes of the partial correlations as weights. Each module is connected, and a variable without edges is one by itself.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.results.elements import pieces
from sparsecov.results.stripes import partial_correlation_stripes
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import Budget

_SEED = 1
# Runs of the method, each from the last one's modules, and sweeps at each of its levels. They bound its time.
_ROUNDS, _SWEEPS = 2, 10
# The most that the library was seen to take, with our copy of the graph and a margin.
_BYTES_PER_ENTRY, _BYTES_PER_VARIABLE = 112, 400


class Nodes(NamedTuple):
    """A value for each variable. Components and modules are numbered from 0, by falling size."""

    degree: np.ndarray
    component: np.ndarray
    module: np.ndarray


def nodes_of(precision: sp.csr_array, budget: Budget) -> Nodes:
    degrees = degrees_of(precision)
    size = _BYTES_PER_ENTRY * int(degrees.sum()) + _BYTES_PER_VARIABLE * len(degrees)
    budget.require(size, "finding the modules")
    return Nodes(degrees, components_of(links_of(precision)), _modules(precision, degrees))


def degrees_of(precision: sp.csr_array) -> np.ndarray:
    return np.diff(precision.indptr).astype(np.int64) - 1


def links_of(precision: sp.csr_array) -> sp.csr_array:
    """The pattern, with the 32-bit indices that csgraph takes, and with ones that take no room."""
    if precision.nnz > np.iinfo(np.int32).max:
        raise InputError(f"a graph of {precision.nnz:,} entries is too large for this; export its edge list")
    indices = np.empty(precision.nnz, np.int32)
    done = 0
    for piece in pieces(precision.indices):
        indices[done : done + len(piece)] = piece
        done += len(piece)
    ones = np.broadcast_to(1.0, precision.nnz)
    return sp.csr_array((ones, indices, precision.indptr.astype(np.int32)), shape=precision.shape)


def components_of(links: sp.csr_array) -> np.ndarray:
    from scipy.sparse.csgraph import connected_components  # Slow to load, and a plain fit does not need it.

    # Since the matrix is symmetric these are its plain components, found without a transposed copy.
    return _by_size(connected_components(links, connection="strong")[1])


def _modules(precision: sp.csr_array, degrees: np.ndarray) -> np.ndarray:
    from graspologic_native import leiden_csr

    p = len(degrees)
    if not degrees.any():
        return np.arange(p)
    starts = np.r_[0, np.cumsum(degrees)]
    neighbours, weights = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    done = 0
    for rows, columns, values in partial_correlation_stripes(precision):
        is_edge = rows != columns
        filled = slice(done, done + int(is_edge.sum()))
        # Rounded, so that the last bits, which differ between units and between processors, decide nothing.
        neighbours[filled], weights[filled] = columns[is_edge], abs(values[is_edge]).astype(np.float32)
        done = filled.stop
    found = leiden_csr(
        starts, neighbours, weights, p, iterations=_ROUNDS, seed=_SEED, max_local_moving_iterations=_SWEEPS
    )[1]
    return _by_size(np.fromiter(map(found.__getitem__, range(p)), np.int64, p))


def _by_size(labels: np.ndarray) -> np.ndarray:
    """Numbered anew from the largest set. Of two equal ones, that with the earlier variable comes first."""
    _, firsts, sets, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((firsts, -sizes)))[sets]
