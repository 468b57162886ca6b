"""A source with only some of its variables, which is still read in the pieces that suit its file."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsecov.problem.source import Block, Source, SparseBlock


def narrowed(source: Source, kept: np.ndarray) -> Source:
    """`kept` are ascending positions. The names of `source` must be those of these variables already.

    Variables without names are named by their positions in the input.
    """

    def among(column: int, width: int) -> tuple[int, np.ndarray]:
        """The new position of the first kept column of a piece, and the kept columns within the piece."""
        first, last = np.searchsorted(kept, (column, column + width))
        return int(first), kept[first:last] - column

    def blocks(size: int) -> Iterator[Block]:
        for row, column, values in source.blocks(size):
            first, columns = among(column, values.shape[1])
            if len(columns):
                yield Block(row, first, values.take(columns, axis=1))

    def sparse_blocks(size: int) -> Iterator[SparseBlock]:
        assert source.sparse_blocks is not None
        for row, column, values in source.sparse_blocks(size):
            first, columns = among(column, values.shape[1])
            if len(columns):
                yield SparseBlock(row, first, values[:, columns])

    load = source.sparse
    return replace(
        source,
        shape=(source.shape[0], len(kept)),
        names=[*map(str, kept)] if source.names is None else source.names,
        blocks=blocks,
        sparse=load and (lambda: load()[:, kept]),
        sparse_blocks=source.sparse_blocks and sparse_blocks,
        variable_index=kept,
    )
