"""From a stored matrix to the source whose samples are its rows."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.source import Annotations, Source, SparseBlock, exact_dtype
from sparsecov.readers.names import names_samples, unique
from sparsecov.readers.narrowing import narrowed
from sparsecov.readers.stored import Stored, from_sparse, no_names, reading
from sparsecov.readers.tiles import blocks_of, goes_by_rows
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import BudgetError, InputError
from sparsecov.runtime.memory import MIB

_BYTES_PER_NAME = 150


def as_source(stored: Stored, label: str, runtime: Runtime, kept: np.ndarray | None = None) -> Source:
    """With the variables at the ascending positions `kept`, or with all."""
    n, p = stored.shape
    if stored.dtype.kind not in "biuf":
        kind = "complex numbers" if stored.dtype.kind == "c" else f"values of type {stored.dtype}"
        raise InputError(f"{label} holds {kind}, but real numbers are needed")
    if stored.labels is not None and len(stored.labels) != n:
        raise InputError(f"{label} has {n:,} samples, but there are {len(stored.labels):,} labels")
    dtype, load = exact_dtype(stored.dtype), stored.sparse
    by_rows = goes_by_rows(stored, runtime)
    if n > p and not by_rows and load and stored.size and runtime.budget.allows(4 * stored.size + 8 * (n + p)):
        regrouped = from_sparse(stored.shape, stored.dtype, stored.size, load, runtime)
        stored, by_rows = replace(stored, read=regrouped.read, chunks=regrouped.chunks), True

    def sparse() -> sp.csr_array:
        assert load is not None
        with reading(label):
            return _canonical(sp.csr_array(load()), dtype)

    def sparse_blocks(size: int) -> Iterator[SparseBlock]:
        assert stored.sparse_blocks is not None
        with reading(label):
            for block in stored.sparse_blocks(size):
                runtime.control.check()
                yield block._replace(values=_canonical(block.values, dtype))

    def sample_label(index: int) -> str:
        with suppress(InputError, BudgetError):  # The message is worth more than the name.
            if (called := _sample_names(stored, label, runtime)) is not None:
                return f"{index} ({str(called[index])!r})"
        return str(index)

    names = _variable_names(stored, kept, label, runtime)
    source = Source(
        (n, p),
        dtype,
        lambda size: blocks_of(stored, size, by_rows, label, runtime),
        by_rows,
        names,
        label,
        sparse=sparse if load else None,
        labels=stored.labels,
        sample_label=sample_label,
        sample_names=partial(_sample_names, stored, label, runtime),
        sparse_blocks=sparse_blocks if stored.sparse_blocks else None,
        annotations=partial(_annotations, stored, names, kept, label, runtime),
    )
    return source if kept is None else narrowed(source, kept)


def _canonical(matrix: Any, dtype: np.dtype) -> Any:
    matrix = type(matrix)(matrix, dtype=dtype)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()  # The arrays may be the caller's.
        matrix.sum_duplicates()
    return matrix


def _variable_names(stored: Stored, kept: np.ndarray | None, label: str, runtime: Runtime) -> Sequence[str] | None:
    p = stored.shape[1]
    if stored.column_names is no_names:
        return None
    count = p if kept is None else len(kept)
    runtime.budget.require(_BYTES_PER_NAME * count, f"the {count:,} variables of {label}")
    with reading(label):
        names = stored.column_names()
    if names is None:
        return None
    if len(names) != p:
        raise InputError(f"{label} has {p:,} variables, but {len(names):,} names for them")
    return unique(list(names) if kept is None else [names[index] for index in kept.tolist()], label, runtime)


def _sample_names(stored: Stored, label: str, runtime: Runtime) -> Sequence[str] | None:
    n = stored.shape[0]
    if stored.row_names is no_names:
        return None
    runtime.budget.require(_BYTES_PER_NAME * n, f"the names of the {n:,} samples of {label}")
    with reading(label):
        names = _titled_as_names(stored.row_annotations()) if stored.guessed_names else stored.row_names()
    if names is not None and len(names) != n:
        raise InputError(f"{label} has {n:,} samples, but {len(names):,} names for them")
    return names


def _titled_as_names(annotations: Annotations) -> Sequence[str] | None:
    """The first vector of distinct texts with a title such as `sample_names`."""
    columns = (read() for title, read in annotations.items() if names_samples(title))
    return next((each.tolist() for each in columns if each.dtype.kind == "U" and len(set(each)) == len(each)), None)


def _annotations(
    stored: Stored, names: Sequence[str] | None, kept: np.ndarray | None, label: str, runtime: Runtime
) -> Annotations:
    n = stored.shape[0]

    def checked(title: str, read: Callable[[], np.ndarray]) -> np.ndarray:
        runtime.budget.require(_BYTES_PER_NAME * n, f"the annotation {title!r} of {label}")
        with reading(label):
            values = read()
        if values.shape != (n,):
            raise InputError(f"{label} has {n:,} samples, but {values.size:,} values of the annotation {title!r}")
        return values

    with reading(label):
        columns = dict(stored.row_annotations())
    if stored.is_table and names is not None:
        positions = range(len(names)) if kept is None else kept.tolist()
        columns |= {name: partial(_variable, stored, index) for name, index in zip(names, positions, strict=True)}
    return {title: partial(checked, title, read) for title, read in columns.items()}


def _variable(stored: Stored, index: int) -> np.ndarray:
    """One column, in stripes, since a reader may go through whole rows to get at it."""
    n, p = stored.shape
    values, step = np.empty(n), max(1, MIB // p)
    for start in range(0, n, step):
        rows = slice(start, min(n, start + step))
        values[rows] = stored.read(rows, slice(index, index + 1))[:, 0]
    return values
