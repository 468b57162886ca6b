"""The one place that calls METIS, which crashes or prints on input that it does not expect."""

import numpy as np

from sparsecov.linalg.sparse import Sparse

_HEAVIEST = 1000


def partition(graph: Sparse, sizes: np.ndarray, parts: int, seed: int) -> np.ndarray:
    """The part of each vertex, for a graph with a symmetric pattern and positive weights. Parts may be empty."""
    import pymetis

    parts = min(parts, graph.size // 2, int(sizes.sum() // sizes.max()))
    if parts <= 1:
        return np.zeros(graph.size, np.int64)
    matrix = graph.where(graph.rows() != graph.indices).to_scipy()
    matrix = matrix + matrix.T  # Sums of the same weights in another order may differ in the last place.
    if matrix.nnz == 0:
        return np.cumsum(sizes) * parts // (sizes.sum() + 1)
    weights = 1 + (_HEAVIEST / matrix.data.max() * matrix.data).astype(np.int64)
    adjacency = pymetis.CSRAdjacency(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))
    options = pymetis.Options(seed=int(seed), ufactor=100)
    found = pymetis.part_graph(int(parts), adjacency, vweights=sizes, eweights=weights, options=options, recursive=True)
    return np.asarray(found.vertex_part)
