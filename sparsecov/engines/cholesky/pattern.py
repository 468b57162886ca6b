"""Symmetric matrices on one pattern, each held as a vector: the diagonal first, then each pair once."""

import numpy as np

from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import kernel


class Pattern:
    """Entry k of a vector is at (first[k], second[k]). `graph` has both triangles, and `entry` each one's k."""

    def __init__(self, size: int, ends: np.ndarray) -> None:
        everyone = np.arange(size, dtype=INDEX)
        self.size = size
        self.first, self.second = np.r_[everyone, ends[:, 0]], np.r_[everyone, ends[:, 1]]
        numbered = sparse.symmetric(size, self.first, self.second, np.arange(len(self.first)))
        self.entry = numbered.data.astype(INDEX)
        self.graph = numbered.with_data(np.ones(numbered.nnz, np.float32))

    def dot(self, left: np.ndarray, right: np.ndarray) -> float:
        """tr(left·right)."""
        return float(2 * (left @ right) - left[: self.size] @ right[: self.size])

    def matrix(self, vector: np.ndarray, dtype: type) -> Sparse:
        """With its zeros stored."""
        data: np.ndarray = np.empty(len(self.entry), dtype)
        _pick(vector, self.entry, data)
        return self.graph.with_data(data)

    def nonzeros(self, vector: np.ndarray) -> Sparse:
        kept = np.flatnonzero(vector)
        return sparse.symmetric(self.size, self.first[kept], self.second[kept], vector[kept])

    def row_products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The diagonal of left·right."""
        sums = left[: self.size] * right[: self.size]
        _add_products(self.first, self.second, left, right, sums)
        return sums

    def add_scaled(self, target: np.ndarray, scales: np.ndarray, vector: np.ndarray) -> None:
        """target += X·vector + vector·X, where X has `scales` on its diagonal."""
        _add_scaled(self.first, self.second, scales, vector, target)


@kernel
def _pick(vector: np.ndarray, entry: np.ndarray, data: np.ndarray) -> None:
    for k in range(len(entry)):
        data[k] = vector[entry[k]]


@kernel
def _add_products(first: np.ndarray, second: np.ndarray, left: np.ndarray, right: np.ndarray, sums: np.ndarray) -> None:
    for k in range(len(sums), len(first)):
        product = left[k] * right[k]
        sums[first[k]] += product
        sums[second[k]] += product


@kernel
def _add_scaled(first: np.ndarray, second: np.ndarray, scales: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(first)):
        out[k] += (scales[first[k]] + scales[second[k]]) * vector[k]
