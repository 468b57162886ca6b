"""A definite matrix near the answer, from the thresholded S alone, for the primal engines to start from."""

import numpy as np

from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse


def first_guess(size: int, ends: np.ndarray, w: np.ndarray) -> Sparse:
    """`w` is S shrunk by Λ at the pairs `ends`, which is what W is there if they are edges.

    With σ the row sums of |w|, Aij = −wij / √((1 + σi)(1 + σj)). That is about right for a clique and too small
    for a star, where a Newton step from the diagonal overshoots. Its spectral radius is below 1, so A is definite.
    The diagonal follows from (A W)ii = 1.
    """
    first, second = ends.T

    def row_sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(first, values, size) + np.bincount(second, values, size)

    damping = (1 + row_sums(abs(w))) ** -0.5
    edges = -w * damping[first] * damping[second]
    return sparse.identity(size).with_data(1 - row_sums(edges * w)).plus(sparse.symmetric(size, first, second, edges))
