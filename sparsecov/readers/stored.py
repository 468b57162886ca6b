"""A matrix as a file lays it out."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.source import Annotations, Block, Source, SparseBlock, exact_dtype
from sparsecov.readers import typed
from sparsecov.readers.names import listed, names_samples, unique
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Stopped
from sparsecov.runtime.errors import BudgetError, InputError, SparsecovError
from sparsecov.runtime.memory import MIB, format_size

Names = Callable[[], Sequence[str] | None]

# Entries that are worth one seek, where a matrix is not chunked.
RUN = 2048
# What a stored entry of a sparse matrix takes, at most.
BYTES_PER_ENTRY = 12
# Larger blocks are no faster.
_LARGEST_BLOCK = 32 * MIB
# No real data is this much larger dense than it is stored.
_HOLLOW = 10_000
_BYTES_PER_NAME = 150


def no_names() -> None:
    """The names along an axis that has none."""


@dataclass(frozen=True)
class Stored:
    """`read(rows, columns)` gives a dense piece, and is cheapest on whole `chunks`.

    `size` is the number of bytes that back the matrix, where that may be far fewer than its shape suggests.
    Names and annotations are read on demand. With `guessed_names`, the format does not say which vector names which
    axis. With `is_table`, a variable may serve as an annotation.
    """

    shape: tuple[int, int]
    dtype: np.dtype
    read: Callable[[slice, slice], np.ndarray]
    chunks: tuple[int, int] = (1, RUN)
    row_names: Names = no_names
    column_names: Names = no_names
    size: int | None = None
    sparse: Callable[[], Any] | None = None
    labels: np.ndarray | None = None
    sparse_blocks: Callable[[int], Iterator[SparseBlock]] | None = None
    row_annotations: Callable[[], Annotations] = dict
    column_annotations: Callable[[], Annotations] = dict
    guessed_names: bool = False
    is_table: bool = False

    def transposed(self) -> "Stored":
        load, pieces = self.sparse, self.sparse_blocks
        return replace(
            self,
            shape=self.shape[::-1],
            read=lambda rows, columns: self.read(columns, rows).T,
            chunks=self.chunks[::-1],
            row_names=self.column_names,
            column_names=self.row_names,
            sparse=load and (lambda: load().T),
            sparse_blocks=pieces and (lambda size: (SparseBlock(j, i, piece.T) for i, j, piece in pieces(size))),
            row_annotations=self.column_annotations,
            column_annotations=self.row_annotations,
        )

    def named(self, rows: Names, columns: Names) -> "Stored":
        return replace(self, row_names=rows, column_names=columns)

    def named_by_length(self, find: Callable[[int], Sequence[str] | None]) -> "Stored":
        """For formats that keep names beside a matrix, and do not say of which axis."""
        return replace(self, guessed_names=True).named(*(partial(find, length) for length in self.shape))

    def annotated(self, rows: Callable[[], Annotations], columns: Callable[[], Annotations] = dict) -> "Stored":
        return replace(self, row_annotations=rows, column_annotations=columns)

    def annotated_by_length(self, find: Callable[[int], Annotations]) -> "Stored":
        return self.annotated(*(partial(find, length) for length in self.shape))


def from_dense(matrix: np.ndarray) -> Stored:
    n, p = matrix.shape
    return Stored((n, p), matrix.dtype, lambda rows, columns: matrix[rows, columns])


def from_file(file: Callable[[], IO[bytes]], offset: int, shape: tuple[int, int], dtype: np.dtype) -> Stored:
    """Rows of raw values in a file that is made when it is first read. A mapped file would count as resident."""
    opened = cache(file)

    def read(rows: slice, columns: slice) -> np.ndarray:
        piece, stream = np.empty((rows.stop - rows.start, columns.stop - columns.start), dtype), opened()
        for index, run in enumerate(piece.reshape(1, -1) if piece.shape[1] == shape[1] else piece):
            stream.seek(offset + ((rows.start + index) * shape[1] + columns.start) * dtype.itemsize)
            if stream.readinto(run.view(np.uint8)) != run.nbytes:  # type: ignore[attr-defined]
                raise EOFError("it ends too early")
        return piece

    return Stored(shape, dtype, read)


def from_records(records: Any, label: str, annotated: Callable[[str], bool]) -> Stored:
    """A vector of records, in an array or a dataset, whose fields are the variables."""
    fields = [field for field in records.dtype.names if not annotated(field)]
    if wrong := [repr(field) for field in fields if records.dtype[field].kind not in "biuf"]:
        raise InputError(f"{label} has fields that are not real numbers: {listed(wrong)}; save it without them")
    dtype = np.result_type(bool, *(records.dtype[field] for field in fields))

    def read(rows: slice, columns: slice) -> np.ndarray:
        piece = records[rows]
        return np.column_stack([piece[field] for field in fields[columns]])

    def annotation(field: str) -> np.ndarray:
        return typed.of_values(records[field])

    others = {field: partial(annotation, field) for field in records.dtype.names if annotated(field)}
    shape = len(records), len(fields)
    return Stored(shape, dtype, read, (1, shape[1]), column_names=lambda: fields, is_table=True).annotated(others.copy)


def from_sparse(
    shape: tuple[int, int], dtype: np.dtype, size: int, load: Callable[[], Any], runtime: Runtime
) -> Stored:
    """A matrix that `load` gives whole, in any sparse format and in about `size` bytes, when it is first read."""

    def checked() -> Any:
        runtime.budget.require(3 * size + 8 * sum(shape), f"a sparse matrix of {shape[0]:,} × {shape[1]:,}")
        return load()

    @cache
    def compressed() -> Any:
        return sp.csr_array(checked()) if shape[0] >= shape[1] else sp.csc_array(checked())

    def read(rows: slice, columns: slice) -> np.ndarray:
        return compressed()[rows, columns].toarray()

    def pieces(size: int) -> Iterator[SparseBlock]:
        matrix = compressed()
        for start, stop in spans(matrix.indptr, size):
            if matrix.format == "csr":
                yield SparseBlock(start, 0, matrix[start:stop])
            else:
                yield SparseBlock(0, start, matrix[:, start:stop])

    return Stored(shape, dtype, read, (1, 1), size=size, sparse=checked, sparse_blocks=pieces)


def spans(starts: np.ndarray, size: int) -> Iterator[tuple[int, int]]:
    """Runs of the lines of a compressed sparse matrix, each of about `size` bytes and of at least one line."""
    start, entries = 0, size // BYTES_PER_ENTRY
    while start < len(starts) - 1:
        last_entry = min(int(starts[start]) + entries, int(starts[-1]))
        stop = max(start + 1, int(np.searchsorted(starts, last_entry, side="right")) - 1)
        yield start, stop
        start = stop


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file, which may be of any type, into one message."""
    try:
        yield
    except (SparsecovError, Stopped):
        raise
    except MemoryError as error:
        raise BudgetError(f"{label} declares more data than there is memory for") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.strerror:
            raise InputError(f"cannot read {label}: {error.strerror}") from error
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{label} is truncated or damaged ({cause}); copy or write it again") from error


def as_source(stored: Stored, label: str, runtime: Runtime) -> Source:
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

    names = _variable_names(stored, label, runtime)
    return Source(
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
        annotations=partial(_annotations, stored, names, label, runtime),
    )


def _canonical(matrix: Any, dtype: np.dtype) -> Any:
    matrix = type(matrix)(matrix, dtype=dtype)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()  # The arrays may be the caller's.
        matrix.sum_duplicates()
    return matrix


def _variable_names(stored: Stored, label: str, runtime: Runtime) -> Sequence[str] | None:
    p = stored.shape[1]
    if stored.column_names is no_names:
        return None
    runtime.budget.require(_BYTES_PER_NAME * p, f"the {p:,} variables of {label}")
    with reading(label):
        names = stored.column_names()
    if names is not None and len(names) != p:
        raise InputError(f"{label} has {p:,} variables, but {len(names):,} names for them")
    return None if names is None else unique(names, label, runtime)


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


def _annotations(stored: Stored, names: Sequence[str] | None, label: str, runtime: Runtime) -> Annotations:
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
        columns |= {name: partial(_variable, stored, index) for index, name in enumerate(names)}
    return {title: partial(checked, title, read) for title, read in columns.items()}


def _variable(stored: Stored, index: int) -> np.ndarray:
    """One column, in stripes, since a reader may go through whole rows to get at it."""
    n, p = stored.shape
    values, step = np.empty(n), max(1, MIB // p)
    for start in range(0, n, step):
        rows = slice(start, min(n, start + step))
        values[rows] = stored.read(rows, slice(index, index + 1))[:, 0]
    return values


def goes_by_rows(stored: Stored, runtime: Runtime) -> bool:
    """Whether to read whole samples: tall data gains by it, as long as one row of chunks is small."""
    n, p = stored.shape
    stripe = min(n, stored.chunks[0]) * p * stored.dtype.itemsize
    if stored.chunks[1] >= p:
        return True
    spare = runtime.budget.available() // 6
    limit = MIB if stored.sparse else spare if n >= 4 * p else min(spare, _LARGEST_BLOCK)
    return n >= p and stripe <= max(MIB, limit)


def blocks_of(stored: Stored, size: int, by_rows: bool, label: str, runtime: Runtime) -> Iterator[Block]:
    n, p = stored.shape
    if n * p == 0:
        return
    _refuse_hollow(stored, label, runtime)
    entries = max(1, min(size, _LARGEST_BLOCK) // 8)
    height, width = _tile(stored, entries, by_rows)
    for column in range(0, p, width):
        for row in range(0, n, height):
            runtime.control.check()
            if height * width > entries:
                runtime.budget.require(3 * height * width * stored.dtype.itemsize, f"the chunks of {label}")
            with reading(label):
                tile = stored.read(slice(row, min(n, row + height)), slice(column, min(p, column + width)))
            step = max(1, entries // tile.shape[1])
            for start in range(0, len(tile), step):
                yield Block(row + start, column, tile[start : start + step])


def _tile(stored: Stored, entries: int, by_rows: bool) -> tuple[int, int]:
    """Whole chunks, about `entries` in all. Tiles that span the samples fill the held matrix in one sweep."""
    n, p = stored.shape
    down, across = min(n, stored.chunks[0]), p if by_rows else min(p, stored.chunks[1])
    height = min(n, down * max(1, entries // (down * across)))
    return height, min(p, across * max(1, entries // (height * across)))


def _refuse_hollow(stored: Stored, label: str, runtime: Runtime) -> None:
    """Tall data streams in any budget, so a small file that declares an absurd shape would be read for ever."""
    n, p = stored.shape
    if stored.size is not None and 4 * n * p > max(runtime.budget.limit, _HOLLOW * stored.size):
        raise BudgetError(
            f"{label} declares {n:,} × {p:,} values, which is beyond the memory budget of "
            f"{format_size(runtime.budget.limit)}, but stores only {stored.size:,} bytes; check that it is complete"
        )
