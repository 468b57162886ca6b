"""Lines of two variables, and perhaps a penalty, as people and spreadsheets save them."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import chain, product
from unicodedata import normalize

import numpy as np

from sparsecov.problem.penalty import Pairs
from sparsecov.readers.identifiers import counts_up, is_identifying, is_untitled
from sparsecov.readers.tables.cells import Grid, Notation, Row, shown
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Notice

_END = re.compile(
    r"source|target|from|to|first|second|row|col(umn)?|[abijuvxy]"
    r"|(v|var|variable|gene|node|name|feature)[ _.]?[12abij]?",
    re.IGNORECASE,
)
_WEIGHT = re.compile(r"lambda|λ|lam|rho|penalty|weight", re.IGNORECASE)
# With more numbers than this in a line, a table is no list of pairs.
WIDEST_LIST = 5


@dataclass(frozen=True)
class Variables:
    """The variables of the data. `positions` is None if they have no names."""

    positions: dict[str, int] | None
    count: int

    def index(self, cell: str) -> int | None:
        """A spreadsheet may have padded the name, made 12 into 12.0, or kept the ' that guards against formulas."""
        if self.positions is not None:
            if cell in self.positions:
                return self.positions[cell]
            bare = cell.strip().removeprefix("'")
            for name in (cell.strip(), cell.removeprefix("'"), bare, normalize("NFC", bare), normalize("NFD", bare)):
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


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


@dataclass(frozen=True)
class PairLines:
    grid: Grid
    notation: Notation
    variables: Variables
    weighted: bool
    runtime: Runtime

    def numbers_in(self, row: Row) -> int:
        return int((~np.isnan(self.notation.numbers(row.cells)[0])).sum())

    def known(self, row: Row) -> list[int]:
        """The columns in which a row has a variable."""
        return [k for k, cell in enumerate(row.cells[: 2 * WIDEST_LIST]) if self.variables.index(cell) is not None]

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
            width = min(len(row.cells) for row in head[start:])
            width = max(width, weight + 1, len(head[start - 1].cells) if start else 0)
            for row in chain(head[start:], (row for row in rest if not self.is_comment(row))):
                first.append(self.variable(row, ends[0]))
                second.append(self.variable(row, ends[1]))
                if self.weighted:
                    self.refuse_surplus([row], range(width, len(row.cells)))
                    values.append(self.penalty(row, weight))
                if len(first) % 65536 == 0:
                    self.runtime.budget.require(16 * len(first), f"the pairs of {self.grid.label}")
        else:
            self.runtime.emit(Notice(f"{self.grid.label} lists no pairs"))
        return Pairs(np.array(first, np.int32), np.array(second, np.int32), np.array(values) if self.weighted else None)

    def is_comment(self, row: Row) -> bool:
        return row.cells[0].startswith("#") and self.variables.index(row.cells[0]) is None

    def start(self, head: list[Row]) -> int:
        """How many rows are titles or a header."""
        return next((k for k, row in enumerate(head) if not self.is_heading(row, head[k + 1 :], k == 0)), len(head))

    def is_heading(self, row: Row, below: list[Row], topmost: bool) -> bool:
        """A row that may be a misspelt pair is never passed over in silence."""
        filled, known, numbers = row.filled, self.known(row), self.numbers_in(row)
        if len(filled) == 1:
            return not known
        pairs_follow = any(len(self.known(later)) > 1 for later in below)
        if filled == [str(k) for k in range(len(filled))]:  # The default header of pandas.
            if self.has_row_names(row, below) or (not known and pairs_follow):
                return True
            if self.weighted and topmost and len(filled) == 3:
                cause = "0, 1, 2 may be a header or a penalty; put 'source, target, lambda' in its place, or above it"
                raise self.grid.error(row, 0, cause)
        usual = sum(bool(_END.fullmatch(cell)) for cell in filled) > 1
        if len(known) > 1:
            return usual and len(filled) > 2 and not numbers
        if filled[0].endswith(":") or (not numbers and (usual or any(map(_WEIGHT.fullmatch, filled)))):
            return True
        if known or numbers or not pairs_follow:
            return False
        text = f"{self.grid.line(row)} of {self.grid.label} names no variable, so it is read as a header"
        self.runtime.emit(Notice(f"{text}: {shown(', '.join(filled))}"))
        return True

    def has_row_names(self, header: Row, body: list[Row]) -> bool:
        """pandas leaves the title of its row numbers empty, and R leaves it out."""
        if not body:
            return False
        return (not header.cells[0].strip() and bool(body[0].cells[0].strip())) or self.is_short(header, body)

    def is_short(self, header: Row, body: list[Row]) -> bool:
        if self.grid.separator is None or len(header.filled) < 2 + self.weighted:
            return False
        longer = all(len(row.cells) == len(header.cells) + 1 == len(row.filled) for row in body)
        return longer and (_counts(0, body) or 0 not in self.ends(body))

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
        titled = [k for k, title in enumerate(titles) if _END.fullmatch(title)]
        holding = [k for k in self.ends(body) if k in others]
        if self.variables.positions is None and self.numbers_in(Row(0, [_cell(body[0], k) for k in others[:2]])) == 2:
            holding = []  # Indices that are out of range must not move the choice to other columns.
        ends = next((found[:2] for found in (titled, holding, others) if len(found) > 1), [used[0], used[-1] + 1])
        weights = weights or sorted((k for k in used if k not in ends), key=lambda k: k < ends[1]) or [ends[1] + 1]
        if self.weighted and header is not None and titles[weights[0] :][:1] == ["precision"]:
            raise self.grid.error(header, weights[0], "this is the edge list of a fit, and has no penalties")
        if self.weighted:
            self.refuse_surplus(body, [k for k in weights[1:] if k > weights[0] and k >= len(titles)])
        return ends, weights[0]

    def refuse_surplus(self, rows: list[Row], columns: Iterable[int]) -> None:
        """A number after the penalty, under no title, may be the rest of it."""
        for column, row in product(columns, rows):
            if _cell(row, column).strip().isdigit():
                cause = "there is a number after the penalty; write 0.5 for 0,5, or give this column a title"
                raise self.grid.error(row, column, cause)

    def numbers_rows(self, used: list[int], titles: list[str], body: list[Row]) -> bool:
        """Whether the first of more columns than a pair needs holds row numbers."""
        if used[0] < len(titles):
            title = titles[used[0]]
            if _END.fullmatch(title) or _WEIGHT.fullmatch(title):
                return False
            if is_untitled(title) or (is_identifying(title) and _counts(used[0], body)):
                return True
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
