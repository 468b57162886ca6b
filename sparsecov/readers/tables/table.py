"""From rows of cells to a matrix. The text is parsed once, into a working file."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from operator import itemgetter

import numpy as np

from sparsecov.problem.source import Annotations
from sparsecov.readers import streams, typed
from sparsecov.readers.catalog import Request
from sparsecov.readers.stored import Stored, from_file
from sparsecov.readers.tables.cells import Grid, Notation, Row, has_doubtful_mark, shown
from sparsecov.readers.tables.columns import ColumnRoles, find_columns
from sparsecov.readers.tables.head import Head, first_rows
from sparsecov.readers.tables.header import Header, find_header
from sparsecov.readers.tables.margin import Margin
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import MIB

_SUMMARY = re.compile(r"((grand|sub|column) ?)?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_BATCH_BYTES = 2 * MIB
_BYTES_PER_ROW = 200


def read_table(grid: Grid, request: Request) -> Stored:
    if request.labels is not None and request.transpose:
        raise InputError(f"the labels of {grid.label} must be a column, so it cannot be read with --transpose")
    rows = grid.rows()
    taken = first_rows(rows, grid.label, request.runtime)
    if not taken:
        raise InputError(f"{grid.label} is empty")
    head = Head.of(grid, taken)
    header = find_header(head, request)
    columns = find_columns(head, header, request)
    if not columns.variables:
        raise InputError(f"{grid.label} has no column of numbers")
    _refuse_doubtful_points(head, header, columns)
    body = _Body(grid, head.notation, header, columns, request, Margin(columns.annotations, request), taken[-1].line)
    remaining = chain(taken[header.start :], rows)
    del head, taken
    return body.read(remaining)


def _refuse_doubtful_points(head: Head, header: Header, columns: ColumnRoles) -> None:
    """Semicolons go with decimal commas, so 1.234 below 950 may well be in the thousands."""
    if head.grid.separator != ";" or head.notation.decimal != ".":
        return
    cells = {index: head.column(index, header.start) for index in columns.variables[:100]}
    if all(has_doubtful_mark(cell) for column in cells.values() for cell in column if "." in cell):
        for index, column in cells.items():
            pointed = [k for k, cell in enumerate(column) if "." in cell]
            if pointed and any(cell.lstrip("-").isdigit() and len(cell) > 1 for cell in column):
                row = head.rows[header.start + pointed[0]]
                raise head.grid.error(row, index, head.notation.complaint(column[pointed[0]]))


@dataclass
class _Body:
    """Reads the samples. `judged` is the last line that the notation was judged by."""

    grid: Grid
    notation: Notation
    header: Header
    columns: ColumnRoles
    request: Request
    margin: Margin
    judged: int
    marked: bool = False
    labels: list[str] = field(default_factory=list)
    last: Row | None = None

    def read(self, rows: Iterator[Row]) -> Stored:
        p, titles = len(self.columns.variables), self.header.titles
        file, n, narrow, total = streams.scratch(self.request.stack), 0, True, np.zeros(p)
        for batch in self.batches(rows):
            streams.append(file, batch.data, self.grid.label)
            self.margin.flush()
            with np.errstate(all="ignore"):
                narrow = narrow and np.array_equal(batch.astype(np.float32), batch, equal_nan=True)
                total += batch.sum(axis=0)
            n += len(batch)
        self.refuse_totals(batch[-1], total, n)
        stored = from_file(lambda: file, 0, (n, p), np.dtype(float))
        if narrow:
            wide = stored.read
            stored = replace(stored, dtype=np.dtype(np.float32), read=lambda *piece: wide(*piece).astype(np.float32))
        names = None if titles is None else [titles[index] for index in self.columns.variables]
        if names is None and self.request.covariance and n == p:
            names = self.row_names()
        stored = replace(stored, labels=self.parsed_labels(), is_table=True)
        return stored.named(self.row_names, lambda: names).annotated(self.annotations)

    def row_names(self) -> list[str] | None:
        return None if self.columns.row_names is None else self.margin.column(self.columns.row_names)

    def annotations(self) -> Annotations:
        def read(index: int) -> np.ndarray:
            cells = self.margin.column(index)
            return typed.of_cells(cells, self.notation)

        titles = self.header.titles or [""] * self.header.width
        return {titles[index]: partial(read, index) for index in self.columns.annotations if titles[index]}

    def batches(self, rows: Iterator[Row]) -> Iterator[np.ndarray]:
        runtime, variables = self.request.runtime, self.columns.variables
        height = max(1, _BATCH_BYTES // (8 * len(variables) + _BYTES_PER_ROW))
        contiguous = variables[-1] - variables[0] + 1 == len(variables)
        select: Callable = itemgetter(slice(variables[0], variables[-1] + 1)) if contiguous else itemgetter(*variables)
        batch: list[np.ndarray] = []
        for row in rows:
            if row.cells[0].startswith("#") and self.is_comment(row):
                continue
            cells = row.cells if len(row.cells) == self.header.width else self.fitted(row)
            values = self.numbers(row, select(cells))
            self.take_others(row, cells)
            batch.append(values)
            if len(batch) == height:
                runtime.control.check()
                runtime.budget.require(2 * _BATCH_BYTES + 16 * len(self.labels), f"the rows of {self.grid.label}")
                yield np.array(batch)
                batch = []
        if batch:
            yield np.array(batch)
        if self.last is None:
            raise InputError(f"{self.grid.label} has a header, but no samples")

    def numbers(self, row: Row, cells: list[str]) -> np.ndarray:
        """Until some cell has had a point or a comma, the notation is open."""
        if not self.marked and ("." in (joined := "".join(cells)) or "," in joined):
            self.marked = True
            if row.line > self.judged:
                self.notation = Notation.of([Row(row.line, cells)], self.grid.separator)
        values, words = self.notation.numbers(cells)
        if words:
            raise self.error(row, self.columns.variables[words[0]], self.notation.complaint(cells[words[0]]))
        return values

    def error(self, row: Row, column: int, cause: str) -> InputError:
        return self.grid.error(row, column, cause, (self.header.titles and self.header.titles[column]) or None)

    def is_comment(self, row: Row) -> bool:
        """A sample's name, or a spreadsheet's error, may begin with # too."""
        spaced = row.cells[0] == "#" and self.grid.separator == " "
        return spaced or row.cells[0].startswith("# ") or (len(row.filled) == 1 and self.header.width > 1)

    def fitted(self, row: Row) -> list[str]:
        """The cells of a row of another length, if nothing is lost or made up in fitting them."""
        width, count = self.header.width, len(row.cells)
        lacking = self.grid.separator is not None and count <= self.columns.variables[-1]
        if lacking or any(map(str.strip, row.cells[width:])):
            remedy = "the line is cut short, or is no sample" if lacking else "a cell may hold an unquoted separator"
            raise self.grid.error(row, min(count, width), f"expected {width} cells, found {count}; {remedy}")
        return (row.cells + [""] * width)[:width]

    def take_others(self, row: Row, cells: list[str]) -> None:
        """Deal with the cells that are not variables."""
        columns, self.last = self.columns, row
        for index in columns.unused:
            value = self.notation.number(cells[index])
            if value is not None and np.isfinite(value):
                cause = f"{shown(cells[index])} is a number, but the column began with none; correct or remove it"
                raise self.error(row, index, cause)
        self.margin.add(cells)
        if columns.labels is not None:
            self.labels.append(cells[columns.labels].strip())
            if self.labels[-1] in ("", "NA", "NaN", "nan", "#N/A"):
                raise self.error(row, columns.labels, "the label is missing; fill it in, or remove the sample")

    def parsed_labels(self) -> np.ndarray | None:
        if self.columns.labels is None:
            return None
        values, _ = self.notation.numbers(self.labels)
        worded = np.isnan(values).any() or self.labels[0].isalpha()
        return np.array(self.labels) if worded else values

    def refuse_totals(self, last: np.ndarray, total: np.ndarray, n: int) -> None:
        """The last row, if it is called a total or is the sum of the others, would be one huge outlier."""
        assert self.last is not None
        called = self.columns.row_names is not None and _SUMMARY.fullmatch(self.last.filled[0])
        telling = np.isfinite(total) & (last != 0)
        adds_up = n > 4 and telling.sum() > 2 and np.allclose(total[telling], 2 * last[telling], rtol=1e-6, atol=0)
        if (called or adds_up) and not self.request.covariance:
            raise self.grid.error(self.last, 0, "the last row holds totals or means of the others; delete it")
