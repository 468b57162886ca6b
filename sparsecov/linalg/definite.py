"""Making a matrix definite by shrinking its entries. That needs no test; `repair` changes it far less."""

import numpy as np

from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse

# The entries off the diagonal of a dominant row add up to at most this.
_MOST_LOAD = 0.99


class Indefinite(Exception):
    """A is not positive definite."""


def damped(a: Sparse, share: float) -> Sparse:
    """`a` with only a `share` of each entry off the diagonal."""
    return a.with_data(np.where(a.rows() == a.indices, a.data, share * a.data))


def dominant(a: Sparse) -> Sparse:
    """`a`, with entries shrunk where its rows need it to be strictly diagonally dominant at a unit diagonal.

    That is definite without any test.
    """
    rows, diagonal = a.rows(), a.to_scipy().diagonal()
    if not np.isfinite(a.data).all() or not (diagonal > 0).all():
        return sparse.identity(a.size)
    off = rows != a.indices
    load = np.bincount(rows, off * abs(a.data) / np.sqrt(diagonal[rows] * diagonal[a.indices]), a.size)
    share = _MOST_LOAD / np.maximum(load, _MOST_LOAD)
    return a.with_data(np.where(off, a.data * np.minimum(share[rows], share[a.indices]), a.data))
