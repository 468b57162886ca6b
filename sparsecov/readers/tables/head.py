"""The first rows of a table, from which its layout is judged."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsecov.readers.identifiers import JUDGED_ROWS
from sparsecov.readers.tables.cells import Grid, Notation, Row
from sparsecov.runtime.context import Runtime

_JUDGED_CELLS = 200_000
_FEWEST_WIDE_ROWS = 7
# What each cell of a judged row takes, and what each column takes while the layout is judged.
_BYTES_PER_CELL = 90
_BYTES_PER_COLUMN = 400


def first_rows(rows: Iterator[Row], label: str, runtime: Runtime) -> list[Row]:
    """Take the rows to judge by from `rows`."""
    taken, cells, wide = [], 0, 0
    for row in rows:
        taken.append(row)
        cells += len(row.cells)
        if len(row.cells) > 1000:
            wide += 1
            each = _BYTES_PER_CELL * max(1, _FEWEST_WIDE_ROWS - wide) + _BYTES_PER_COLUMN
            runtime.budget.require(each * len(row.cells), f"the {len(row.cells):,} columns of {label}")
        if len(taken) == JUDGED_ROWS or (cells > _JUDGED_CELLS and wide >= _FEWEST_WIDE_ROWS):
            break
    return taken


@dataclass(frozen=True)
class Head:
    """`values` and `text` have a row for each of `rows`, padded to one width. Text and gaps have the value NaN."""

    grid: Grid
    notation: Notation
    rows: list[Row]
    values: np.ndarray
    text: np.ndarray

    @classmethod
    def of(cls, grid: Grid, rows: list[Row]) -> "Head":
        notation = Notation.of(rows, grid.separator)
        shape = len(rows), max(len(row.cells) for row in rows)
        values, text = np.full(shape, np.nan), np.zeros(shape, bool)
        for index, row in enumerate(rows):
            values[index, : len(row.cells)], words = notation.numbers(row.cells)
            text[index, words] = True
        return cls(grid, notation, rows, values, text)

    @cached_property
    def number(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @cached_property
    def numeric(self) -> np.ndarray:
        """Which columns hold mostly numbers in the later of the rows that have any, where no title can be."""
        rows = np.flatnonzero(self.number.any(axis=1))
        rows = rows[len(rows) // 2 :]
        numbers = self.number[rows].sum(axis=0)
        return (numbers > 0) & (numbers >= self.text[rows].sum(axis=0))

    def column(self, index: int, start: int) -> list[str]:
        """The cells of one column, from row `start` on."""
        return [row.cells[index].strip() if index < len(row.cells) else "" for row in self.rows[start:]]
