"""Matrices that are Python objects already."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.source import Source
from sparsecov.readers.catalog import two_axes
from sparsecov.readers.identifiers import JUDGED_ROWS, identifies_rows
from sparsecov.readers.names import as_names, listed
from sparsecov.readers.stored import Stored, as_source, from_dense, from_records, from_sparse, no_names
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice

_LABEL = "the data"


def source_of(X: Any, runtime: Runtime) -> Source:
    """The source of an array-like, a data frame or a sparse matrix. `X` is never changed."""
    if sp.issparse(X):
        stored = of_sparse(X, _LABEL, runtime)
    elif hasattr(X, "columns"):
        stored = _of_frame(X)
        _warn_of_identifiers(stored, runtime)
    elif hasattr(X, "var_names"):
        raise InputError(f"{_LABEL} is an AnnData object; give its `.to_df()`, its `.X`, or the path of its file")
    elif isinstance(X, np.ndarray) and X.dtype.names and X.ndim == 1:
        stored = from_records(X, _LABEL)
    else:
        stored = from_dense(_numbers(X))
    return as_source(stored, _LABEL, runtime)


def of_sparse(matrix: Any, label: str, runtime: Runtime) -> Stored:
    size = matrix.nnz * (matrix.dtype.itemsize + 4)
    return from_sparse(two_axes(matrix.shape, label), matrix.dtype, size, lambda: matrix, runtime)


def _of_frame(frame: Any) -> Stored:
    names = as_names(frame.columns)
    if not hasattr(frame, "iloc"):
        return from_dense(_numbers(frame)).named(no_names, lambda: names)
    types = list(frame.dtypes)
    wrong = [
        repr(name)
        for index, (name, kind) in enumerate(zip(names, types, strict=True))
        if kind.kind not in "biuf" and not _holds_numbers(frame.iloc[:, index])
    ]
    if wrong:
        raise InputError(
            f"{_LABEL} has columns that are not numbers: {listed(wrong)}; drop them or make them the index"
        )
    dtype = np.dtype(np.float32 if all(kind == np.float32 for kind in set(types)) else np.float64)

    def read(rows: slice, columns: slice) -> np.ndarray:
        return frame.iloc[rows, columns].to_numpy(dtype, na_value=np.nan)

    numbered = list(frame.columns) == list(range(len(names)))
    return Stored(frame.shape, dtype, read, column_names=lambda: None if numbered else names)


def _warn_of_identifiers(frame: Stored, runtime: Runtime) -> None:
    """A file's column of row numbers is left out. The caller of a function counts on the shape, so here it stays."""
    if (names := frame.column_names()) is not None and len(names) > 1:
        head = frame.read(slice(0, JUDGED_ROWS), slice(0, 1))[:, 0]
        if holding := identifies_rows(names[0], head):
            text = f"column {names[0]!r} of {_LABEL} seems to hold {holding}, but is read as a variable"
            runtime.emit(Notice(f"{text}; to leave it out, make it the index"))


def _holds_numbers(column: Any) -> bool:
    return column.dtype == object and column.dropna().infer_objects().dtype.kind in "biuf"


def _numbers(X: Any) -> np.ndarray:
    try:
        matrix = np.asarray(X)
        if matrix.dtype == object and matrix.ndim:
            matrix = matrix.astype(float)
    except ValueError as error:
        raise InputError(f"{_LABEL} is not a matrix of numbers: {error}") from error
    two_axes(matrix.shape, _LABEL)
    return np.where(X.mask, np.nan, matrix) if np.ma.is_masked(X) else matrix
