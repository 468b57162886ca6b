"""Excel workbooks. Each sheet is a dataset."""

import re
import shutil
import warnings
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from itertools import islice
from typing import IO, Any

from sparsecov.readers import streams
from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.names import as_text
from sparsecov.readers.tables.cells import Grid, Notation, Row
from sparsecov.readers.tables.table import read_table
from sparsecov.runtime.extras import require
from sparsecov.runtime.memory import MIB

_JUDGED_ROWS = 60
# "Strict Open XML" differs, as far as values go, only in these namespaces, which open each part of the workbook.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"


def catalog(request: Request) -> Catalog:
    """The main sheet is the only one with a table of numbers. Shapes are those of the sheets, titles included."""
    entries, tables = [], []
    for sheet in _sheets(request):
        shape, grid = (sheet.max_row or 0, sheet.max_column or 0), _grid(sheet, request)
        entries.append(Entry(sheet.title, shape, "sheet", cache(partial(read_table, grid, request))))
        if sum(_numbers_in(row) > 1 for row in islice(grid.rows(), _JUDGED_ROWS)) > 1:
            tables.append(sheet.title)
    return Catalog("Excel", entries, tables[0] if len(tables) == 1 else entries[0].name if len(entries) == 1 else None)


def grids(request: Request) -> list[Grid]:
    return [_grid(sheet, request) for sheet in _sheets(request)]


def _numbers_in(row: Row) -> int:
    return len(row.filled) - len(Notation().numbers(row.filled)[1])


def _sheets(request: Request) -> list[Any]:
    openpyxl = require("openpyxl", "formats", f"reading {request.label}, an Excel workbook,")
    with zipfile.ZipFile(request.path) as archive:
        members = archive.infolist()
    streams.check_expansion(sum(member.file_size for member in members), request.path.stat().st_size, request.label)
    held = sum(member.file_size for member in members if not member.filename.startswith(("xl/worksheets", "xl/media")))
    request.runtime.budget.require(10 * held, f"the text and styles of {request.label}")
    with warnings.catch_warnings(action="ignore"):  # About styles and other features that hold no data.
        book = openpyxl.load_workbook(_transitional(request), read_only=True, data_only=True)
    request.stack.callback(book.close)
    return list(book.worksheets)


def _transitional(request: Request) -> IO[bytes]:
    """The workbook in the usual dialect, which is the only one that openpyxl reads."""
    with zipfile.ZipFile(request.path) as archive:
        with archive.open("xl/workbook.xml") as workbook:
            if not _STRICT.search(workbook.read(MIB)):
                return request.stack.enter_context(request.path.open("rb"))
        copy = streams.scratch(request.stack)
        with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as converted:
            for name in archive.namelist():
                with archive.open(name) as old, converted.open(name, "w", force_zip64=True) as new:
                    new.write(_STRICT.sub(_TRANSITIONAL, old.read(MIB)))
                    shutil.copyfileobj(old, new)
    return copy


def _grid(sheet: Any, request: Request) -> Grid:
    sheet.reset_dimensions()  # Some writers declare too few cells, and the rest would be cut off.
    return Grid(partial(_rows, sheet), f"{request.label}:{sheet.title}", None)


def _rows(sheet: Any) -> Iterator[Row]:
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else as_text(value) for value in values]
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield Row(line, cells)
