"""Files of pairs of variables, with or without a penalty for each, and whole matrices of penalties."""

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import chain
from pathlib import Path

import numpy as np

from sparsecov.io.readers.catalog import Request
from sparsecov.io.readers.identifiers import counts_up, is_identifying, is_untitled
from sparsecov.io.readers.opening import locate, read_catalog
from sparsecov.io.readers.penalty_matrix import matrix_pairs
from sparsecov.io.readers.recognition import SPREADSHEET, TEXT
from sparsecov.io.readers.stored import reading
from sparsecov.io.readers.tables import delimited, xlsx
from sparsecov.io.readers.tables.cells import Grid, Notation, Row, shown
from sparsecov.io.readers.tables.head import first_rows
from sparsecov.problem.penalty import Pairs
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice

_END = re.compile(
    r"source|target|from|to|first|second|row|col(umn)?|[abijuvxy]|(v|var|variable|gene|node|name|feature)[ _.]?[12abij]?",
    re.IGNORECASE,
)
_WEIGHT = re.compile(r"lambda|λ|lam|rho|penalty|weight", re.IGNORECASE)
# With more numbers than this in a line, a table is no list of pairs.
_WIDEST_LIST = 5


def read_pairs(path: str | Path, names: Sequence[str] | None, p: int, runtime: Runtime, *, weighted: bool) -> Pairs:
    """Variables go by name, or by zero-based index if `names` is None. A `weighted` file may be a p × p matrix."""
    with ExitStack() as stack:
        reader, request = locate(path, runtime, stack)
        request = replace(request, covariance=True)

        def as_matrix(request: Request) -> Pairs:
            if not weighted:
                raise InputError(f"{request.label} is not a list of pairs; write two variables on each line of text")
            return matrix_pairs(read_catalog(reader, request), request, names, p)

        if reader not in (TEXT, SPREADSHEET):
            return as_matrix(request)
        with reading(request.label):
            variables = _Variables(None if names is None else {name: k for k, name in enumerate(names)}, p)
            grid = delimited.grid(request) if reader == TEXT else _sheet_of(xlsx.grids(request), variables, runtime)
            rows = grid.rows()
            head = first_rows(rows, grid.label, runtime)
            lines = _Lines(grid, Notation.of(head, grid.separator), variables, weighted, runtime)
            numbers = max((lines.numbers_in(row) for row in head), default=0)
            if numbers > _WIDEST_LIST and (numbers >= p or names is None or not lines.ends(head)):
                return as_matrix(request)
            if weighted and numbers >= p and len(head) >= p:  # So few variables that a list is as wide as a matrix.
                with suppress(InputError):
                    return as_matrix(replace(request, runtime=runtime.for_task()))
                if not lines.ends(head):
                    return as_matrix(request)
            return lines.read(head, rows)


@dataclass(frozen=True)
class _Variables:
    positions: dict[str, int] | None
    count: int

    def index(self, cell: str) -> int | None:
        """A spreadsheet may have padded the name, made 12 into 12.0, or kept the ' that guards against formulas."""
        if self.positions is not None:
            for name in (cell, cell.strip(), cell.removeprefix("'"), cell.strip().removeprefix("'")):
                if name in self.positions:
                    return self.positions[name]
        if (value := Notation().number(cell)) is None or not value.is_integer() or cell.strip().isalpha():
            return None
        if self.positions is not None:
            return self.positions.get(str(int(value)))
        return int(value) if 0 <= value < self.count else None

    def complaint(self, cell: str) -> str:
        if self.positions is None:
            return f"{shown(cell)} is no variable; the data has no names, so use indices from 0 to {self.count - 1}"
        names = list(self.positions)
        near = [name for name in names if name.lower() == cell.strip().lower()] or get_close_matches(
            cell, names[:50_000], 1
        )
        hint = f"did you mean {near[0]!r}?" if near else f"its variables go by name, such as {names[0]!r}"
        return f"the data has no variable {shown(cell)}; {hint}"


def _sheet_of(grids: list[Grid], variables: _Variables, runtime: Runtime) -> Grid:
    """The only sheet that has variables in it."""

    def has_variables(grid: Grid) -> bool:
        rows = first_rows(grid.rows(), grid.label, runtime)
        return any(sum(variables.index(cell) is not None for cell in row.cells) > 1 for row in rows)

    found = [grid for grid in grids if has_variables(grid)] or grids[:1]
    if len(found) > 1:
        raise InputError(f"both {found[0].label} and {found[1].label} list variables; keep one sheet")
    return found[0]


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


@dataclass(frozen=True)
class _Lines:
    grid: Grid
    notation: Notation
    variables: _Variables
    weighted: bool
    runtime: Runtime

    def numbers_in(self, row: Row) -> int:
        return int((~np.isnan(self.notation.numbers(row.cells)[0])).sum())

    def known(self, row: Row) -> list[int]:
        """The columns in which a row has a variable."""
        return [k for k, cell in enumerate(row.cells[: 2 * _WIDEST_LIST]) if self.variables.index(cell) is not None]

    def ends(self, head: list[Row]) -> list[int]:
        """The columns that hold a variable in most of the later rows, if there are two or more."""
        later = head[len(head) // 2 :]
        tally = np.bincount([k for row in later for k in self.known(row)], minlength=1)
        found = np.flatnonzero(2 * tally > len(later)).tolist()
        return found if len(found) > 1 else []

    def read(self, head: list[Row], rest: Iterator[Row]) -> Pairs:
        head = [row for row in head if not self.is_comment(row)]
        start = self.start(head)
        first, second, values = array("i"), array("i"), array("d")
        if start < len(head):
            ends, weight = self.columns(head[start - 1] if start else None, head[start:])
            for row in chain(head[start:], (row for row in rest if not self.is_comment(row))):
                first.append(self.variable(row, ends[0]))
                second.append(self.variable(row, ends[1]))
                if self.weighted:
                    values.append(self.penalty(row, weight))
                if len(first) % 65536 == 0:
                    self.runtime.budget.require(16 * len(first), f"the pairs of {self.grid.label}")
        else:
            self.runtime.emit(Notice(f"{self.grid.label} lists no pairs"))
        return Pairs(np.array(first, np.int32), np.array(second, np.int32), np.array(values) if self.weighted else None)

    def is_comment(self, row: Row) -> bool:
        return row.cells[0].startswith("#") and self.variables.index(row.cells[0]) is None

    def start(self, head: list[Row]) -> int:
        """How many rows are titles or a header. One that may be a misspelt pair is not passed over in silence."""
        for index, row in enumerate(head):
            filled = row.filled
            usual = sum(bool(_END.fullmatch(cell)) for cell in filled) > 1
            numbered = filled == [str(k) for k in range(len(filled))] and len(filled) > 1
            if numbered and (
                self.has_row_names(row, head[index + 1 :]) or (self.variables.positions and not self.known(row))
            ):
                continue
            if numbered and self.weighted and index == 0 and len(filled) == 3:
                cause = (
                    "0, 1, 2 may be a header or a penalty; put the line 'source, target, lambda' in its place or above"
                )
                raise self.grid.error(row, 0, cause)
            if len(filled) > 1 and (self.known(row) or self.numbers_in(row)):
                pair = len(self.known(row)) > 1 and not (usual and len(filled) > 2 and not self.numbers_in(row))
                if pair or not (usual or filled[0].endswith(":")):
                    return index
            elif len(filled) == 1 and self.known(row):
                return index
            elif len(filled) > 1 and not usual and not any(map(_WEIGHT.fullmatch, filled)):
                if not any(len(self.known(later)) > 1 for later in head):
                    return index
                text = f"{self.grid.line(row)} of {self.grid.label} names no variable, so it is read as a header"
                self.runtime.emit(Notice(f"{text}: {shown(', '.join(filled))}"))
        return len(head)

    def has_row_names(self, header: Row, body: list[Row]) -> bool:
        """pandas leaves the title of its row numbers empty, and R leaves it out."""
        if not body:
            return False
        return (not header.cells[0].strip() and bool(body[0].cells[0].strip())) or self.is_short(header, body)

    def is_short(self, header: Row, body: list[Row]) -> bool:
        if self.grid.separator is None or len(header.filled) < 2 + self.weighted:
            return False
        return all(len(row.cells) == len(header.cells) + 1 == len(row.filled) for row in body)

    def columns(self, header: Row | None, body: list[Row]) -> tuple[list[int], int]:
        """The two columns of variables, and that of the penalties."""
        titles = [] if header is None or len(header.filled) < 2 else [cell.strip() for cell in header.cells]
        if header is not None and titles and self.is_short(header, body):
            titles = ["", *titles]
        used = [k for k in range(max(len(row.cells) for row in body)) if any(_cell(row, k).strip() for row in body)]
        if len(used) > 2 + self.weighted and self.numbers_rows(used, titles, body):
            used = used[1:]
        weights = [k for k in used if k < len(titles) and _WEIGHT.fullmatch(titles[k])]
        others = [k for k in used if k not in weights[:1]]
        titled = [k for k in others if k < len(titles) and _END.fullmatch(titles[k])]
        holding = [k for k in self.ends(body) if k in others]
        if self.variables.positions is None and self.numbers_in(Row(0, [_cell(body[0], k) for k in others[:2]])) == 2:
            holding = []  # Indices that are out of range must not move the choice to other columns.
        ends = next((found[:2] for found in (titled, holding, others) if len(found) > 1), [used[0], used[0] + 1])
        weights = weights or sorted((k for k in used if k not in ends), key=lambda k: k < ends[1]) or [ends[1] + 1]
        if self.weighted and header is not None and titles[weights[0] :][:1] == ["precision"]:
            raise self.grid.error(header, weights[0], "this is the edge list of a fit, and has no penalties")
        return ends, weights[0]

    def numbers_rows(self, used: list[int], titles: list[str], body: list[Row]) -> bool:
        """Whether the first of more columns than a pair needs holds row numbers."""
        if used[0] < len(titles):
            title = titles[used[0]]
            if is_untitled(title) or _END.fullmatch(title) or is_identifying(title):
                return not _END.fullmatch(title) and (
                    is_untitled(title) or used[0] not in self.ends(body) or _counts(used[0], body)
                )
        if _counts(used[0], body) and set(used[:3]) <= set(self.ends(body)):
            cause = "this column may hold row numbers or variables; add a header that calls the pair 'source, target'"
            raise self.grid.error(body[0], used[0], cause)
        return False

    def variable(self, row: Row, column: int) -> int:
        cell = _cell(row, column)
        if (index := self.variables.index(cell)) is None:
            cause = self.variables.complaint(cell) if cell.strip() else "a variable is missing; a pair needs two"
            raise self.grid.error(row, column, cause)
        return index

    def penalty(self, row: Row, column: int) -> float:
        cell = _cell(row, column)
        if (value := self.notation.number(cell)) is None:
            raise self.grid.error(row, column, self.notation.complaint(cell).partition(", or ")[0])
        if math.isnan(value) or value < 0:
            found = "is missing" if math.isnan(value) else f"is {shown(cell)}"
            raise self.grid.error(row, column, f"the penalty {found}; write two variables and a number, 0 or more")
        return value


def _counts(column: int, body: list[Row]) -> bool:
    values = Notation().numbers([_cell(row, column) for row in body])[0]
    return values[0] in (0, 1) and (len(values) == 1 or counts_up(values))
