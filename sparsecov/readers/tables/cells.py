"""Rows of cells, and the numbers that people write in them."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsecov.runtime.errors import InputError

MISSING = frozenset((
    "", "na", "nan", "n/a", "n.a.", "#n/a", "#na", "<na>", "null", "none", "missing", "\\n",
    ".", "?", "-", "--", "–", "—",
))  # fmt: skip
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(MISSING, math.nan)

_GROUPED = r"[+-]?[1-9]\d{{0,2}}({0}\d{{3}})+({1}\d*)?"
_BY_COMMAS, _BY_POINTS = re.compile(_GROUPED.format(",", r"\.")), re.compile(_GROUPED.format(r"\.", ","))
_BY_SPACES = re.compile(_GROUPED.format("[\u00a0\u202f\u2009'’]", "[.,]"))
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?")
_FORTRAN = re.compile(r"([+-]?\d*\.\d+)[dD]([+-]\d+)")
_DATE = re.compile(r"\d{1,4}([-./])\d{1,2}\1\d{1,4}([ T].*)?|\d{4}[-/]\d\d|\d{1,2}:\d\d.*")
_QUANTITY = re.compile(r"[^\w#]*\d+([.,'\s]\d+)*\W*|\W*\d+([.,]\d+\s?|\s)[^\W\d]{1,3}")
_JUDGED_CELLS = 20_000


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [text for cell in self.cells if (text := cell.strip())]


@dataclass(frozen=True)
class Grid:
    """`rows` yields the rows that are not blank. `separator` is None for a spreadsheet, whose rows may end early."""

    rows: Callable[[], Iterator[Row]]
    label: str
    separator: str | None

    def line(self, row: Row) -> str:
        return f"{'line' if self.separator else 'row'} {row.line}"

    def error(self, row: Row, column: int | None, cause: str, title: str | None = None) -> InputError:
        place = "" if column is None else f", column {column + 1}" + (f" ({title!r})" if title else "")
        return InputError(f"{self.label}, {self.line(row)}{place}: {cause}")


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    text = cell.strip()
    return repr(text if len(text) <= 40 else text[:40] + "…")


def has_doubtful_mark(cell: str) -> bool:
    """Whether a number, such as 1.234, reads as well with a decimal mark as with a thousands separator."""
    return bool(_EITHER.fullmatch(cell.strip()))


def is_quantity(cell: str) -> bool:
    """Whether text that is no number was still meant as one, such as 12%, (3.5) or 1.5 kg."""
    return bool(_QUANTITY.fullmatch(cell.strip())) and not _DATE.fullmatch(cell.strip())


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers. With `grouped`, the mark that is not `decimal` separates thousands."""

    decimal: str = "."
    grouped: bool = False

    @classmethod
    def of(cls, rows: Iterable[Row], separator: str | None) -> "Notation":
        """What most cells show beyond doubt. A cell such as 1,234 shows nothing."""
        if separator is None:
            return cls()
        votes: Counter[tuple[str, bool]] = Counter()
        commas = False
        for cell in [cell.strip() for row in rows for cell in row.cells[:1000]][-_JUDGED_CELLS:]:
            if _EITHER.fullmatch(cell):
                commas |= "," in cell
            elif fraction := _FRACTION.fullmatch(cell):
                votes[fraction[1], False] += 1
            elif _BY_COMMAS.fullmatch(cell) or _BY_POINTS.fullmatch(cell):
                votes["." if _BY_COMMAS.fullmatch(cell) else ",", True] += 1
        point, comma = (votes[mark, False] + votes[mark, True] for mark in ".,")
        decimal = "," if comma > point or (comma == point and commas and separator == ";") else "."
        return cls(decimal, votes[decimal, True] > 0 or (separator == "," and point > comma == 0))

    def number(self, cell: str) -> float | None:
        """The value of a cell: NaN if it is missing, None if it is text."""
        if self.decimal == "." and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        text = cell.strip().replace("−", "-").replace("．", ".")
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        if self.decimal == "." and (fortran := _FORTRAN.fullmatch(text)):
            return float(f"{fortran[1]}e{fortran[2]}")
        other, by_other = (",", _BY_COMMAS) if self.decimal == "." else (".", _BY_POINTS)
        if _BY_SPACES.fullmatch(text):
            text = re.sub(r"[\s'’]", "", text)
        elif by_other.fullmatch(text) and (self.grouped or self.decimal in text):
            text = text.replace(other, "")
        if other not in text and "_" not in text:
            with suppress(ValueError):
                return float(text.replace(",", "."))
        return None

    def numbers(self, cells: list[str]) -> tuple[np.ndarray, list[int]]:
        """The values of cells, and the positions of those that are text."""
        joined = "\0".join(cells)
        if "_" not in joined and (self.decimal == "." or "." not in joined):
            with suppress(ValueError):
                plain = cells if self.decimal == "." else joined.replace(",", ".").split("\0")
                return np.fromiter(map(float, plain), float, len(cells)), []
        values = [self.number(cell) for cell in cells]
        return np.array(values, float), [index for index, value in enumerate(values) if value is None]

    def complaint(self, cell: str) -> str:
        """Why a cell is no number, and what to do."""
        text = cell.strip()
        if _EITHER.fullmatch(text):
            return f"{shown(cell)} may have a decimal mark or a thousands separator; save numbers as in 1234.5"
        if _FRACTION.fullmatch(text) or _BY_COMMAS.fullmatch(text) or _BY_POINTS.fullmatch(text):
            return f"{shown(cell)} does not have {self.decimal!r} as its decimal mark; write every number in one way"
        if text.startswith("#") and text.endswith(("!", "?")):
            return f"{shown(cell)} is a spreadsheet error, not a number; correct it, or write NA for a missing value"
        return f"{shown(cell)} is not a number; correct it, or write NA for a missing value"
