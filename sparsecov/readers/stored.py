"""A matrix as a file lays it out."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.source import Annotations, SparseBlock
from sparsecov.readers import typed
from sparsecov.readers.names import listed
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Stopped
from sparsecov.runtime.errors import BudgetError, InputError, SparsecovError

Names = Callable[[], Sequence[str] | None]

# Entries that are worth one seek, where a matrix is not chunked.
RUN = 2048
# What a stored entry of a sparse matrix takes, at most.
BYTES_PER_ENTRY = 12


def no_names() -> None:
    """The names along an axis that has none."""


class Axis(NamedTuple):
    """One axis of an array. `ticks` reads its coordinates, which are numbers or text."""

    size: int
    title: str = ""
    ticks: Callable[[], np.ndarray] | None = None


@dataclass(frozen=True)
class Stored:
    """`read(rows, columns)` gives a dense piece, and is cheapest on whole `chunks`.

    `size` is the number of bytes that back the matrix, where that may be far fewer than its shape suggests.
    Names and annotations are read on demand. With `guessed_names`, the format does not say which vector names which
    axis. With `is_table`, a variable may serve as an annotation.

    `axes` are those of the array behind the matrix, where they are known: the rows', and then the ones that are
    flattened into the columns. `affine` places the voxels of an image in space. With `is_grid`, a column is a cell.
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
    is_grid: bool = False
    axes: tuple[Axis, ...] = ()
    affine: np.ndarray | None = None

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
            is_grid=False,
            axes=self.axes[::-1] if len(self.axes) == 2 else (),
        )

    def named(self, rows: Names, columns: Names) -> "Stored":
        return replace(self, row_names=rows, column_names=columns)

    def named_by_length(self, find: Callable[[int], Sequence[str] | None]) -> "Stored":
        """For formats that keep names beside a matrix, and do not say of which axis."""
        rows, columns = (partial(find, length) for length in self.shape)
        return replace(self, guessed_names=True).named(rows, self.column_names if self.is_grid else columns)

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
