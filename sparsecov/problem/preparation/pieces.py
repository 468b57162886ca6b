"""Working on a source piece by piece, on sparse pieces for as long as it has them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.source import Block, Source, SparseBlock, variable_label
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Progress
from sparsecov.runtime.memory import MIB

Piece = Block | SparseBlock
FLOAT64 = np.dtype(np.float64)
# A sparse piece grows to several times its stored size while it is worked on.
_SPARSE_SHARE = 4
# Larger pieces are no faster.
_LARGEST_PIECE = 16 * MIB


def piece_size(runtime: Runtime) -> int:
    return int(np.clip(runtime.budget.available() // 16, MIB, _LARGEST_PIECE))


def spans(piece: Piece) -> tuple[slice, slice]:
    """The samples and the variables of a piece."""
    height, width = piece.values.shape
    return slice(piece.row, piece.row + height), slice(piece.column, piece.column + width)


def each_piece(source: Source, runtime: Runtime) -> Iterator[Piece]:
    """One pass over the source."""
    size, done = piece_size(runtime), 0
    pieces = source.sparse_blocks(size // _SPARSE_SHARE) if source.sparse_blocks else source.blocks(size)
    for piece in pieces:
        runtime.control.check()
        yield piece
        done += piece.values.shape[0] * piece.values.shape[1]
        runtime.emit(Progress("preparing", done, source.shape[0] * source.shape[1]))


def entries(values: Any) -> np.ndarray:
    """The values that a piece stores."""
    return values.data if sp.issparse(values) else values


def with_entries(values: Any, new: np.ndarray) -> Any:
    """A piece of the same layout, which stores `new`."""
    return type(values)((new, values.indices, values.indptr), shape=values.shape) if sp.issparse(values) else new


def sums(values: Any, axis: int) -> np.ndarray:
    """In float64, whatever the type of the values."""
    if not sp.issparse(values):
        return values.sum(axis=axis, dtype=float)
    ones = np.ones(values.shape[axis])
    return values @ ones if axis else ones @ values


def nonzeros(values: Any) -> np.ndarray:
    """How many values of each variable are known and not zero."""
    stored = entries(values)
    counted = (stored != 0) & (stored == stored)
    if sp.issparse(values):
        return sums(with_entries(values, counted), axis=0)
    return counted.sum(axis=0, dtype=np.int32)


def first_flagged(piece: Piece, flagged: np.ndarray) -> tuple[int, int, float]:
    """The sample, the variable and the value of the first of the piece's entries that is flagged."""
    if sp.issparse(piece.values):
        row, column = (axis[np.argmax(flagged)] for axis in piece.values.tocoo().coords)  # type: ignore[union-attr]
    else:
        row, column = np.unravel_index(np.argmax(flagged), flagged.shape)
    return piece.row + int(row), piece.column + int(column), float(piece.values[row, column])


def position(source: Source, piece: Piece, flagged: np.ndarray) -> str:
    """How a message refers to the first flagged entry."""
    sample, variable, value = first_flagged(piece, flagged)
    called = variable_label(source.names, variable)
    return f"{value:g} at sample {source.sample_label(sample)} (counting from 0) of variable {called}"


def changed(source: Source, change: Callable[[Any], Any], **facts: Any) -> Source:
    """The source of `change(piece)`, which takes dense and sparse pieces alike, and gives None to leave one out."""
    stored = source.sparse_blocks

    def sparse_blocks(size: int) -> Iterator[SparseBlock]:
        assert stored is not None
        return (new for piece in stored(size) if (new := change(piece)) is not None)

    def blocks(size: int) -> Iterator[Block]:
        if stored is not None:
            size = min(size, _LARGEST_PIECE)
            return densified(sparse_blocks(size // _SPARSE_SHARE), size)
        return (new for piece in source.blocks(size) if (new := change(piece)) is not None)

    facts.setdefault("sparse", None)
    return replace(source, **facts, blocks=blocks, sparse_blocks=stored and sparse_blocks)


def changed_densely(source: Source, change: Callable[[Block], Piece | None], **facts: Any) -> Source:
    """For a change that does not keep zeros."""
    return changed(replace(source, sparse_blocks=None), change, **facts)


def densified(pieces: Iterator[SparseBlock], size: int) -> Iterator[Block]:
    for row, column, values in pieces:
        height, width = values.shape
        if values.format == "csr":
            step = max(1, size // (8 * width))
            yield from (Block(row + k, column, values[k : k + step].toarray()) for k in range(0, height, step))
        else:
            step = max(1, size // (8 * height))
            yield from (Block(row, column + k, values[:, k : k + step].toarray()) for k in range(0, width, step))


def watched(source: Source, visit: Callable[[Piece], None]) -> Source:
    """The same source, which shows `visit` every piece of the first pass over it."""
    passes: list[None] = []

    def watching(pieces: Callable[[int], Iterator[Any]]) -> Callable[[int], Iterator[Any]]:
        def read(size: int) -> Iterator[Any]:
            is_first = not passes
            passes.append(None)
            for piece in pieces(size):
                if is_first:
                    visit(piece)
                yield piece

        return read

    if source.sparse_blocks is None:
        return replace(source, blocks=watching(source.blocks))
    return changed(replace(source, sparse_blocks=watching(source.sparse_blocks)), lambda piece: piece)


def in_stored_order(source: Source) -> Source:
    """The source with dense pieces that are cut from its sparse ones, and so are rows or columns as those are."""
    first = source.sparse_blocks and next(source.sparse_blocks(1), None)
    if first is None:
        return replace(source, sparse_blocks=None)
    return changed(source, lambda piece: piece, by_rows=first.values.format == "csr")


def whole_variables(source: Source, first: int, last: int, size: int) -> np.ndarray:
    """Variables `first` up to `last`, one in each row."""
    held = np.empty((last - first, source.shape[0]), source.dtype)
    for piece in source.sparse_blocks(size // _SPARSE_SHARE) if source.sparse_blocks else source.blocks(size):
        rows, columns = spans(piece)
        start, stop = max(first, columns.start), min(last, columns.stop)
        if start < stop:
            part: Any = piece.values[:, start - piece.column : stop - piece.column]
            held[start - first : stop - first, rows] = (part.toarray() if sp.issparse(part) else part).T
    return held
