"""Symmetric sparse matrices as kernels take them, and the few operations that must be quick and frugal."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.errors import SparsecovError

# Indices are unsigned, which spares every indirect access numba's test for a negative position.
INDEX = np.uint32
ABSENT = np.iinfo(INDEX).max
BYTES_PER_ENTRY = 12
# SciPy is shown the same indices as signed ones.
MOST_ENTRIES = np.iinfo(np.int32).max


class Sparse(NamedTuple):
    """A square matrix in CSR form. A row's entries may be in any order."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray

    @property
    def size(self) -> int:
        return len(self.indptr) - 1

    @property
    def nnz(self) -> int:
        return len(self.data)

    @property
    def edges(self) -> int:
        """The number of pairs off the diagonal, of a matrix whose diagonal is full."""
        return (self.nnz - self.size) // 2

    def degrees(self) -> np.ndarray:
        return np.diff(self.indptr).astype(np.int64)

    def rows(self) -> np.ndarray:
        """The row of each entry."""
        return np.repeat(np.arange(self.size, dtype=INDEX), self.degrees())

    def upper(self, level: float = -1.0, unit: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The entries above the diagonal, as rows (i, j), and their values.

        Only those count whose size exceeds level·unit[i]·unit[j].
        """
        ends, values = np.empty((self.nnz // 2 + 1, 2), INDEX), np.empty(self.nnz // 2 + 1)
        count = _fill_upper(self, float(level), np.ones(self.size) if unit is None else unit, ends, values)
        return ends[:count], values[:count]

    def with_data(self, data: np.ndarray) -> "Sparse":
        return self._replace(data=data)

    def where(self, kept: np.ndarray) -> "Sparse":
        """Only the entries that `kept` marks."""
        found = np.flatnonzero(kept)
        return Sparse(np.searchsorted(found, self.indptr).astype(INDEX), self.indices[found], self.data[found])

    def to_scipy(self) -> sp.csr_array:
        """A view, which must not be sorted or changed."""
        parts = self.data, self.indices.view(np.int32), self.indptr.view(np.int32)
        return sp.csr_array(parts, shape=(self.size, self.size))

    def submatrix(self, variables: np.ndarray, factor: np.ndarray | None = None) -> "Sparse":
        """The rows and columns `variables`, in that order, each multiplied by its `factor`."""
        variables = variables.astype(INDEX)
        position = np.full(self.size, ABSENT, INDEX)
        position[variables] = np.arange(len(variables))
        part = _allocate(len(variables), int((self.indptr[variables + 1] - self.indptr[variables]).sum()))
        _fill_submatrix(self, variables, position, np.ones(len(variables)) if factor is None else factor, part)
        return _trimmed(part)

    def plus(self, other: "Sparse") -> "Sparse":
        """The sum, without entries that cancel. `other` may repeat an entry."""
        total = _allocate(self.size, self.nnz + other.nnz)
        _fill_sum(self, other, np.zeros(self.size), total)
        return _trimmed(total)


def require_storable(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise SparsecovError(
            f"the graph needs {entries:,} stored entries, and a matrix can hold {MOST_ENTRIES:,}: "
            "use a larger --lambda, or fewer variables"
        )


def from_scipy(matrix: sp.csr_array) -> Sparse:
    require_storable(matrix.nnz)
    return Sparse(matrix.indptr.astype(INDEX), matrix.indices.astype(INDEX), np.ascontiguousarray(matrix.data, float))


def empty(size: int) -> Sparse:
    return _allocate(size, 0)


def identity(size: int) -> Sparse:
    return Sparse(np.arange(size + 1, dtype=INDEX), np.arange(size, dtype=INDEX), np.ones(size))


def symmetric(size: int, first: np.ndarray, second: np.ndarray, values: np.ndarray) -> Sparse:
    """The matrix with `values` at the pairs (first, second) and at their mirror images."""
    matrix = _allocate(size, 2 * len(values))
    ends = np.ascontiguousarray(first, INDEX), np.ascontiguousarray(second, INDEX)
    _fill_symmetric(*ends, np.ascontiguousarray(values, float), matrix)
    return _trimmed(matrix)


def _allocate(size: int, nnz: int) -> Sparse:
    require_storable(nnz)
    return Sparse(np.zeros(size + 1, INDEX), np.empty(nnz, INDEX), np.empty(nnz))


def _trimmed(matrix: Sparse) -> Sparse:
    return Sparse(matrix.indptr, matrix.indices[: matrix.indptr[-1]], matrix.data[: matrix.indptr[-1]])


@kernel
def _fill_submatrix(
    whole: Sparse, variables: np.ndarray, position: np.ndarray, factor: np.ndarray, part: Sparse
) -> None:
    end = 0
    for i in range(len(variables)):
        for k in range(whole.indptr[variables[i]], whole.indptr[variables[i] + 1]):
            j = position[whole.indices[k]]
            if j != ABSENT:
                part.indices[end], part.data[end] = j, factor[i] * factor[j]
                end += 1
        part.indptr[i + 1] = end
    # A pass of its own, so that the three factors are not reassociated and the result stays exactly symmetric.
    end = 0
    for i in range(len(variables)):
        for k in range(whole.indptr[variables[i]], whole.indptr[variables[i] + 1]):
            if position[whole.indices[k]] != ABSENT:
                part.data[end] *= whole.data[k]
                end += 1


@kernel
def _fill_upper(matrix: Sparse, level: float, unit: np.ndarray, ends: np.ndarray, values: np.ndarray) -> int:
    count = 0
    for i in range(len(unit)):
        for k in range(matrix.indptr[i], matrix.indptr[i + 1]):
            j = matrix.indices[k]
            if j > i and abs(matrix.data[k]) > level * unit[i] * unit[j]:
                ends[count, 0], ends[count, 1], values[count] = i, j, matrix.data[k]
                count += 1
    return count


@kernel
def _fill_symmetric(first: np.ndarray, second: np.ndarray, values: np.ndarray, matrix: Sparse) -> None:
    cursor = matrix.indptr
    for k in range(len(values)):
        cursor[first[k] + 1] += 1
        if first[k] != second[k]:
            cursor[second[k] + 1] += 1
    start = 0
    for i in range(1, len(cursor)):
        start, cursor[i] = start + cursor[i], start
    for k in range(len(values)):
        i, j = first[k], second[k]
        matrix.indices[cursor[i + 1]], matrix.data[cursor[i + 1]] = j, values[k]
        cursor[i + 1] += 1
        if i != j:
            matrix.indices[cursor[j + 1]], matrix.data[cursor[j + 1]] = i, values[k]
            cursor[j + 1] += 1


@kernel
def _fill_sum(left: Sparse, right: Sparse, row: np.ndarray, total: Sparse) -> None:
    """`row` is all zeros, before and after."""
    end = 0
    for i in range(len(row)):
        for k in range(right.indptr[i], right.indptr[i + 1]):
            row[right.indices[k]] += right.data[k]
        for k in range(left.indptr[i], left.indptr[i + 1]):
            j = left.indices[k]
            value, row[j] = left.data[k] + row[j], 0.0
            if value != 0:
                total.indices[end], total.data[end] = j, value
                end += 1
        for k in range(right.indptr[i], right.indptr[i + 1]):
            j = right.indices[k]
            if row[j] != 0:
                total.indices[end], total.data[end], row[j] = j, row[j], 0.0
                end += 1
        total.indptr[i + 1] = end
