"""A sparse matrix whose entries stay in the result file until a piece of them is read."""

from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from sparsecov.results.elements import read_array, read_csr
from sparsecov.results.stripes import rows_at, stripes
from sparsecov.runtime.memory import Budget


@dataclass(frozen=True)
class StreamedCsr:
    """As much of a square `csr_array` as the exports and the report use. `indices` and `data` can only be sliced."""

    indptr: np.ndarray
    indices: Any
    data: Any
    _diagonal: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._diagonal), len(self._diagonal)

    @property
    def nnz(self) -> int:
        return int(self.indptr[-1])

    def diagonal(self) -> np.ndarray:
        return self._diagonal

    def __getitem__(self, positions: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The entries at some rows and columns. The rows must be close together, since all between are read."""
        rows, columns = positions
        starts = self.indptr[rows.min() : rows.max() + 2]
        entries = slice(starts[0], starts[-1])
        parts = self.data[entries], self.indices[entries], starts - starts[0]
        return sp.csr_array(parts, shape=(len(starts) - 1, self.shape[1]))[rows - rows.min(), columns]


def stream_csr(stored: h5py.Group, budget: Budget) -> sp.csr_array | StreamedCsr:
    """It is read through once, so that damage shows now. One that is not as we write it is read whole."""
    indptr = read_array(stored["indptr"], budget)
    size = len(indptr) - 1
    budget.require(8 * size, f"the diagonal of {stored.name}")
    matrix = StreamedCsr(indptr, stored["indices"], stored["data"], np.zeros(size))
    return matrix if _is_regular(matrix, stored) and _fill_diagonal(matrix) else read_csr(stored, budget)


def _is_regular(matrix: StreamedCsr, stored: h5py.Group) -> bool:
    return (
        tuple(stored.attrs["shape"]) == matrix.shape
        and matrix.indptr.dtype.kind == matrix.indices.dtype.kind == "i"
        and matrix.data.dtype == float
        and matrix.indices.shape == matrix.data.shape == (matrix.nnz,)
        and matrix.indptr[0] == 0
        and bool((np.diff(matrix.indptr) >= 0).all())
    )


def _fill_diagonal(matrix: StreamedCsr) -> bool:
    """Returns whether the columns of each row are within the matrix, and rise."""
    size, last = matrix.shape[1], -1
    for rows, columns, values in stripes(matrix):
        positions = rows * size + columns
        if columns.min() < 0 or columns.max() >= size or (np.diff(positions, prepend=last) <= 0).any():
            return False
        last = positions[-1]
        matrix.diagonal()[rows[rows == columns]] = values[rows == columns]
    return True


def rescaled(precision: sp.csr_array | StreamedCsr, scale: np.ndarray) -> StreamedCsr:
    """The precision of the same variables times `scale`, without a copy of its entries."""
    values = _RescaledValues(precision, scale)
    return StreamedCsr(precision.indptr, precision.indices, values, precision.diagonal() / (scale * scale))


@dataclass(frozen=True)
class _RescaledValues:
    precision: sp.csr_array | StreamedCsr
    scale: np.ndarray
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int]:
        return (self.precision.nnz,)

    def __getitem__(self, entries: slice) -> np.ndarray:
        start, stop, _ = entries.indices(self.precision.nnz)
        rows, columns = rows_at(self.precision, start, stop), self.precision.indices[entries]
        return self.precision.data[entries] / (self.scale[rows] * self.scale[columns])
