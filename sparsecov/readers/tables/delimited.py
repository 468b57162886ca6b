"""CSV and TSV: find the separator, and split lines into cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from sparsecov.readers import streams
from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.tables.cells import MISSING, Grid, Row
from sparsecov.readers.tables.table import read_table
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import MIB

# Of those that do equally well, the first wins. A space stands for any run of blanks.
_SEPARATORS = "\t;,| "
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?[\d.,]*\d([eE][+-]?\d+|[dD][+-]\d+)?")
_JUDGED_LINES = 60
_JUDGED_CHARACTERS = 2000


def catalog(request: Request) -> Catalog:
    found = grid(request)
    kind = {"\t": "TSV", " ": "text"}.get(found.separator or "", "CSV")
    return Catalog(kind, [Entry("", (), "text", partial(read_table, found, request))], "")


def grid(request: Request, separator: str | None = None) -> Grid:
    separator = separator or _separator(_first_lines(request))
    return Grid(partial(_rows, request, separator), request.label, separator)


def _first_lines(request: Request) -> list[str]:
    """The starts of the first lines. Reading them warns of nothing, since they will be read again."""
    lines, size = [], 0
    for line in streams.lines(request.path, request.label, request.runtime.for_task()):
        if line.strip():
            lines.append(line[:_JUDGED_CHARACTERS].rstrip("\n") + "\n")
        size += len(line)
        if len(lines) == _JUDGED_LINES or (size > 4 * MIB and len(lines) > 2):
            break
    return lines


def _split(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    """The one that splits most of the later lines, and into the most numbers."""
    if lines and (declared := _DECLARED.fullmatch(lines[0])):
        return declared[1]
    lines = [line for line in lines if not line.startswith(("#", "```"))] or lines
    counts: dict[str, int] = {}
    for separator in _SEPARATORS:
        rows = [next(_split([line], separator)) for line in lines[len(lines) // 2 :]]
        cells = [cell.strip().lower() for row in rows for cell in row if cell.strip()]
        numbers = sum(cell in MISSING or bool(_NUMBER.fullmatch(cell)) for cell in cells)
        # Names and dates have spaces in them, so spaces must do much better than a true separator.
        enough = len(cells) * (1 if "\t" in counts else 0.6) if separator == " " and counts else 0
        if rows and 2 * sum(len(row) > 1 for row in rows) >= len(rows) and numbers >= enough:
            counts[separator] = numbers
    return max(counts, key=counts.__getitem__, default=",")


def _rows(request: Request, separator: str) -> Iterator[Row]:
    reader, line = _split(streams.lines(request.path, request.label, request.runtime), separator), 1
    unclosed = "a quotation mark opens a cell that runs on over the next lines; close or remove it"
    try:
        for cells in reader:
            if reader.line_num > line and any("\n" in c and c.count(separator) >= len(cells) - 1 for c in cells):
                raise InputError(f"{request.label}, line {line}: {unclosed}")
            if any(map(str.strip, cells)) and not _is_markup(cells, separator, line):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{request.label}, line {line}: {unclosed} ({error})") from error


def _is_markup(cells: list[str], separator: str, line: int) -> bool:
    """A code fence, or the line that tells Excel the separator."""
    return cells[0].startswith("```") or (line == 1 and bool(_DECLARED.fullmatch(separator.join(cells))))
