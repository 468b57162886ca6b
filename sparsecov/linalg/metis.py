"""The one place that calls METIS, which crashes or prints on input that it does not expect.

Where pymetis is not installed, as on Linux ARM, slower and somewhat poorer orderings stand in.
"""

from types import ModuleType

import numpy as np
import scipy.sparse as sp

from sparsecov.linalg import ordering, sparse
from sparsecov.linalg.sparse import Sparse

# Weights are rounded to whole numbers up to this.
_HEAVIEST = 1000
# A part may exceed its share by this many thousandths.
_IMBALANCE = 100
# The same for the two sides of a separator. METIS's own 200 takes longer, and leaves a larger factor on measured data.
_SEPARATOR_IMBALANCE = 30


def _pymetis() -> ModuleType | None:
    try:
        import pymetis
    except ImportError:
        return None
    return pymetis


def _without_loops(graph: Sparse) -> sp.csr_array:
    """Exactly symmetric, though sums of the same weights in another order may differ in the last place."""
    matrix = graph.where(graph.rows() != graph.indices).to_scipy()
    return matrix + matrix.T


def _adjacency(pymetis: ModuleType, matrix: sp.csr_array) -> object:
    return pymetis.CSRAdjacency(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))


def partition(graph: Sparse, sizes: np.ndarray, parts: int, seed: int) -> np.ndarray:
    """The part of each vertex, for a graph with a symmetric pattern and positive weights. Parts may be empty."""
    parts = min(parts, graph.size // 2, int(sizes.sum() // sizes.max()))
    if parts <= 1:
        return np.zeros(graph.size, np.int64)
    matrix = _without_loops(graph)
    if matrix.nnz == 0:
        return _cut(np.arange(graph.size), sizes, parts)
    if (pymetis := _pymetis()) is None:
        return _cut(ordering.locality_order(sparse.from_scipy(matrix)), sizes, parts)
    weights = 1 + (_HEAVIEST / matrix.data.max() * matrix.data).astype(np.int64)
    options = pymetis.Options(seed=int(seed), ufactor=_IMBALANCE)
    found = pymetis.part_graph(
        int(parts), _adjacency(pymetis, matrix), vweights=sizes, eweights=weights, options=options, recursive=True
    )
    return np.asarray(found.vertex_part)


def _cut(order: np.ndarray, sizes: np.ndarray, parts: int) -> np.ndarray:
    """The part of each vertex, when `order` is cut into stretches of equal weight."""
    part = np.empty(len(order), np.int64)
    part[order] = np.cumsum(sizes[order]) * parts // (sizes.sum() + 1)
    return part


def dissection(graph: Sparse, seed: int = 0) -> np.ndarray:
    """An order that keeps the Cholesky factor of a symmetric pattern small: order[k] is eliminated k-th."""
    matrix = _without_loops(graph.with_data(np.ones(graph.nnz, np.float32)))
    if matrix.nnz == 0:
        return np.arange(graph.size, dtype=np.int64)
    if (pymetis := _pymetis()) is None:
        return _minimum_degree(matrix)
    options = pymetis.Options(seed=int(seed), ufactor=_SEPARATOR_IMBALANCE)
    order, _ = pymetis.nested_dissection(_adjacency(pymetis, matrix), options=options)
    return np.asarray(order, np.int64)


def _minimum_degree(matrix: sp.csr_array) -> np.ndarray:
    """SuperLU's order, which SciPy gives only with a factorisation. That one is made to drop all of its fill."""
    from scipy.sparse.linalg import spilu

    dominant = sp.csc_array(matrix + sp.diags_array(1 + 2 * matrix.sum(axis=1)))
    factors = spilu(
        dominant,
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return np.argsort(factors.perm_c).astype(np.int64)
