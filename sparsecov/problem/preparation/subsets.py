"""Some of the samples of a source, or some of its variables."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sparsecov.problem.preparation.pieces import Piece, changed
from sparsecov.problem.source import Annotations, Source


def with_samples(source: Source, kept: np.ndarray) -> Source:
    """`kept` are positions, in rising order."""
    n, p = source.shape
    if len(kept) == n:
        return source

    def change(piece: Piece) -> Piece | None:
        start, inside = _within(kept, piece.row, piece.values.shape[0])
        return piece._replace(row=start, values=piece.values[inside]) if len(inside) else None

    def sample_names() -> Sequence[str] | None:
        names = source.sample_names()
        return None if names is None else [names[index] for index in kept]

    def annotations() -> Annotations:
        return {title: partial(lambda read: read()[kept], read) for title, read in source.annotations().items()}

    load = source.sparse
    return changed(
        source,
        change,
        shape=(len(kept), p),
        sparse=load and (lambda: load()[kept]),
        labels=None if source.labels is None else source.labels[kept],
        sample_label=lambda index: source.sample_label(int(kept[index])),
        sample_names=sample_names,
        annotations=annotations,
        sample_index=kept if source.sample_index is None else source.sample_index[kept],
    )


def with_variables(source: Source, kept: np.ndarray) -> Source:
    """`kept` are positions, in rising order. Variables without names are named by their positions in the input."""
    n, p = source.shape
    if len(kept) == p:
        return source

    def change(piece: Piece) -> Piece | None:
        start, inside = _within(kept, piece.column, piece.values.shape[1])
        return piece._replace(column=start, values=piece.values[:, inside]) if len(inside) else None

    index = kept if source.variable_index is None else source.variable_index[kept]
    names = [*map(str, index)] if source.names is None else [source.names[k] for k in kept]
    return changed(source, change, shape=(n, len(kept)), names=names, variable_index=index)


def names_of(source: Source) -> Sequence[str]:
    """What a user calls the variables: by name, or else by position in the input."""
    if source.names is not None:
        return source.names
    return [*map(str, range(source.shape[1]) if source.variable_index is None else source.variable_index)]


def _within(kept: np.ndarray, first: int, count: int) -> tuple[int, np.ndarray]:
    """How many of `kept` come before a range, and the offsets of those inside it."""
    start, stop = np.searchsorted(kept, (first, first + count))
    return int(start), kept[start:stop] - first
