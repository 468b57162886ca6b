"""Matrices that are Python objects already."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.source import Source
from sparsecov.readers import typed
from sparsecov.readers.catalog import Request, two_axes
from sparsecov.readers.grids import flattened
from sparsecov.readers.identifiers import JUDGED_ROWS, identifies_rows
from sparsecov.readers.names import as_names, listed
from sparsecov.readers.opening import kept_of
from sparsecov.readers.sources import as_source
from sparsecov.readers.stored import Stored, from_dense, from_records, from_sparse, no_names
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice

_LABEL = "the data"


def source_of(X: Any, runtime: Runtime, **options: Any) -> Source:
    """The source of an array-like, a data frame or a sparse matrix, with `options` of `Request`. `X` is never changed.

    The caller counts on the columns of a frame, so empty ones stay.
    """
    request = Request(Path(), _LABEL, runtime, ExitStack(), keep_empty=True, **options)
    if sp.issparse(X):
        stored = of_sparse(X, _LABEL, runtime)
    elif hasattr(X, "columns"):
        stored = _of_frame(X, request.annotated)
        _warn_of_identifiers(stored, runtime)
    elif hasattr(X, "var_names"):
        raise InputError(f"{_LABEL} is an AnnData object; give its `.to_df()`, its `.X`, or the path of its file")
    elif isinstance(X, np.ndarray) and X.dtype.names and X.ndim == 1:
        stored = from_records(X, _LABEL, request.annotated)
    else:
        array = _numbers(X)
        stored = flattened(array, range(array.ndim), request)
    return as_source(stored, _LABEL, runtime, kept_of(stored, _LABEL, request))


def of_sparse(matrix: Any, label: str, runtime: Runtime) -> Stored:
    size = matrix.nnz * (matrix.dtype.itemsize + 4)
    return from_sparse(two_axes(matrix.shape, label), matrix.dtype, size, lambda: matrix, runtime)


def _of_frame(frame: Any, annotated: Callable[[str], bool]) -> Stored:
    titles = as_names(frame.columns)
    if not hasattr(frame, "iloc"):
        return _of_other_frame(frame, titles, annotated)
    types = list(frame.dtypes)
    kept = [index for index, title in enumerate(titles) if not annotated(title)]
    if wrong := [repr(titles[k]) for k in kept if types[k].kind not in "biuf" and not _holds_numbers(frame.iloc[:, k])]:
        raise InputError(
            f"{_LABEL} has columns that are not numbers: {listed(wrong)}; drop them or make them the index"
        )
    dtype = np.dtype(np.float32 if all(kind == np.float32 for kind in {types[k] for k in kept}) else np.float64)

    def read(rows: slice, columns: slice) -> np.ndarray:
        piece = frame.iloc[rows, columns] if len(kept) == len(titles) else frame.iloc[rows].iloc[:, kept[columns]]
        return piece.to_numpy(dtype, na_value=np.nan)

    def sample_names() -> list[str] | None:
        return None if type(frame.index).__name__ == "RangeIndex" else _index_names(frame.index)

    others = {title: partial(typed.of_series, frame.iloc[:, k]) for k, title in enumerate(titles) if annotated(title)}
    for level, title in enumerate(frame.index.names):
        if title is not None:
            others.setdefault(str(title), partial(typed.of_series, frame.index.get_level_values(level)))
    names = None if list(frame.columns) == list(range(len(titles))) else [titles[index] for index in kept]
    stored = Stored((len(frame), len(kept)), dtype, read, is_table=True)
    return stored.named(sample_names, lambda: names).annotated(others.copy)


def _index_names(index: Any) -> list[str]:
    return as_names(typed.of_series(index) if index.dtype.kind == "M" else index)


def _of_other_frame(frame: Any, titles: list[str], annotated: Callable[[str], bool]) -> Stored:
    """A frame of another library than pandas, such as Polars."""
    names = [title for title in titles if not annotated(title)]
    others = {title: partial(typed.of_values, np.asarray(frame[title])) for title in titles if annotated(title)}
    stored = from_dense(_numbers(frame[names] if others else frame))
    return replace(stored, is_table=True).named(no_names, lambda: names).annotated(others.copy)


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
    return np.where(X.mask, np.nan, matrix) if np.ma.is_masked(X) else matrix
