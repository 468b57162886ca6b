"""Arrays of any number of axes as matrices: the samples along one axis, and the others flattened in C order."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from sparsecov.readers.catalog import Request, two_axes
from sparsecov.readers.names import as_names
from sparsecov.readers.stored import RUN, Axis, Stored

# What axes without a title are called in the names of cells.
_LETTERS = "ijklmnopqrstuvwxyz"
# A tile is copied a few times on its way, so it may take only this share of the unused memory.
_TILE_SHARE = 1 / 16


def flattened(
    array: Any, order: Sequence[int], request: Request, chunks: Sequence[int] | None = None, dtype: Any = None
) -> Stored:
    """`array` takes a tuple of slices, and is cheapest on whole `chunks`, by default on runs along its last axis.

    `order` has the axis of the samples, and then the others from the slowest to the fastest.
    """
    chunks = chunks or (*[1] * (len(order) - 1), RUN)
    if len(order) == 1 and request.is_mask:
        return Stored((1, array.shape[0]), np.dtype(dtype or array.dtype), lambda _, columns: array[columns][None])
    if len(order) < 2:
        two_axes(array.shape, request.label)
    n, *sizes = (int(array.shape[axis]) for axis in order)
    p = math.prod(sizes)
    # A range of columns is read as whole slabs, which are the steps along the slowest axis that has several.
    slowest = next((axis for axis in order[1:] if array.shape[axis] > 1), order[1])
    slab = max(1, p // max(1, int(array.shape[slowest])))

    def read(rows: slice, columns: slice) -> np.ndarray:
        first, where = columns.start // slab, [slice(None)] * len(order)
        where[order[0]], where[slowest] = rows, slice(first, math.ceil(columns.stop / slab))
        piece = array[tuple(where)].transpose(order).reshape(rows.stop - rows.start, -1)
        return piece[:, columns.start - first * slab : columns.stop - first * slab]

    height, width = chunks[order[0]], min(chunks[slowest], max(1, int(array.shape[slowest]))) * slab
    if slab > 1:  # A row of slabs may be far larger than a chunk. Chunks are then read several times.
        height = min(height, max(1, int(_TILE_SHARE * request.runtime.budget.available()) // (8 * width)))
    stored = Stored((n, p), np.dtype(dtype or array.dtype), read, (height, width))
    return with_axes(stored, [Axis(size) for size in (n, *sizes)])


def with_axes(stored: Stored, axes: Sequence[Axis]) -> Stored:
    """With more than two axes, the columns are the cells of a grid, and are named by their coordinates."""
    stored = replace(stored, axes=tuple(axes))
    return as_grid(stored) if len(axes) > 2 else stored


def as_grid(stored: Stored) -> Stored:
    return replace(stored, is_grid=True, column_names=lambda: CellNames(stored.axes[1:]))


class CellNames(Sequence[str]):
    """Names such as `latitude=15/longitude=225`, made only when asked for, since a mask may keep few of them."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        titled = [axis._replace(title=axis.title or _LETTERS[k % len(_LETTERS)]) for k, axis in enumerate(axes)]
        self._parts = [_parts(axis) for axis in [each for each in titled if each.size != 1] or titled]

    def __len__(self) -> int:
        return math.prod(map(len, self._parts))

    def __iter__(self) -> Iterator[str]:
        return map("/".join, product(*self._parts))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        rest, words = range(len(self))[index], []
        for parts in reversed(self._parts):
            rest, position = divmod(rest, len(parts))
            words.append(parts[position])
        return "/".join(reversed(words))


def _parts(axis: Axis) -> list[str]:
    return [f"{axis.title}={tick}" for tick in as_names(range(axis.size) if axis.ticks is None else axis.ticks())]
