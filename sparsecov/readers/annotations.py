"""A table of annotations, from a file or from memory, and a list of names in a file."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sparsecov.problem.preparation.columns import as_levels
from sparsecov.problem.preparation.pieces import piece_size, whole_variables
from sparsecov.problem.preparation.subsets import names_of
from sparsecov.problem.source import Source
from sparsecov.readers import streams, typed
from sparsecov.readers.catalog import Request
from sparsecov.readers.choosing import choose
from sparsecov.readers.matching import AnnotationTable
from sparsecov.readers.memory import source_of
from sparsecov.readers.opening import locate, read_catalog, source_in
from sparsecov.readers.recognition import SPREADSHEET, TEXT
from sparsecov.readers.stored import reading
from sparsecov.readers.tables import delimited, xlsx
from sparsecov.readers.tables.cells import Grid, Notation, Row
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError

_BYTES_PER_CELL, _CELLS_AT_ONCE = 90, 100_000
_JUDGED_ROWS = 200
# The second is the line of types in the metadata of QIIME.
_COMMENTS = ("# ", "#q2:", "##")


def read_annotations(given: Any, runtime: Runtime, stack: ExitStack) -> AnnotationTable:
    """`given` is a path, a data frame, an array or a mapping of columns. A file stays open until `stack` closes."""
    if not isinstance(given, str | os.PathLike):
        return _of_object(given, runtime)
    reader, request = locate(os.fspath(given), runtime, stack)
    if reader not in (TEXT, SPREADSHEET):
        request = replace(request, annotated=lambda title: reader == "parquet", keep_empty=True)
        catalog = read_catalog(reader, request)
        return _of_source(source_in(catalog, choose(catalog, request, None), request), runtime)
    with reading(request.label):
        return _of_grid(_text_grid(request) if reader == TEXT else _only_sheet(request), runtime)


def read_name_list(path: str, runtime: Runtime) -> list[str]:
    """One name on each line. Blank lines and comments are skipped, and quotes taken off."""
    with ExitStack() as stack:
        reader, request = locate(path, runtime, stack)
        if reader != TEXT:
            raise InputError(f"{request.label} is not a text file; write one name on each line")
        with reading(request.label):
            lines = [line.strip() for line in streams.lines(request.path, request.label, runtime)]
    if not (names := [line.strip('"') for line in lines if line and not line.startswith(_COMMENTS)]):
        raise InputError(f"{request.label} has no names; write one on each line")
    return names


def _text_grid(request: Request) -> Grid:
    """The separator is judged by the first line too, since a table of words has no numbers to go by."""
    grid = delimited.grid(request)
    first = next(iter(_body(grid.rows())), None)
    if first is None or grid.separator != " ":
        return grid
    line = " ".join(first.cells)
    return delimited.grid(request, ",") if "," in line or len(first.filled) == 1 else grid


def _only_sheet(request: Request) -> Grid:
    filled = [grid for grid in xlsx.grids(request) if next(grid.rows(), None)]
    if len(filled) != 1:
        raise InputError(f"{request.label} has {len(filled)} sheets with something in them; keep one, of annotations")
    return filled[0]


def _body(rows: Iterable[Row]) -> Iterable[Row]:
    return (row for row in rows if not row.cells[0].startswith(_COMMENTS))


def _of_grid(grid: Grid, runtime: Runtime) -> AnnotationTable:
    """The first row has the titles, unless it is all numbers. Then the columns go by their index."""
    rows, cells, paid = [], 0, 0
    for row in _body(grid.rows()):
        rows.append(row)
        if (cells := cells + len(row.cells)) > paid:
            runtime.budget.require(_BYTES_PER_CELL * _CELLS_AT_ONCE, f"the annotations in {grid.label}")
            paid += _CELLS_AT_ONCE
    if len(rows) < 2:
        raise InputError(f"{grid.label} has no annotations; write a line of titles, and a line for each sample")
    notation = Notation.of(rows[:_JUDGED_ROWS], grid.separator)
    if notation.numbers(rows[0].cells)[1] or _numbers_its_columns(rows[0]):
        titles = [cell.strip() for cell in rows.pop(0).cells]
    else:
        titles = [str(index) for index in range(len(rows[0].cells))]
    if grid.separator and all(len(row.cells) == len(titles) + 1 and row.cells[-1].strip() for row in rows):
        titles.insert(0, "")  # R gives its row names no title.
    if repeated := [title for title, count in Counter(titles).items() if title and count > 1]:
        raise InputError(f"{grid.label} has several columns called {repeated[0]!r}; give them distinct names")
    for row in rows:
        is_short = grid.separator is not None and len(row.cells) < len(titles) and any(titles[len(row.cells) :])
        if is_short or any(map(str.strip, row.cells[len(titles) :])):
            raise grid.error(row, None, f"expected {len(titles)} cells, one for each title, but found {len(row.cells)}")

    def texts(index: int) -> list[str]:
        return [row.cells[index].strip() if index < len(row.cells) else "" for row in rows]

    def values(index: int) -> np.ndarray:
        return typed.of_cells(texts(index), notation)

    own = {title: index for index, title in enumerate(titles) if title or index == 0}
    columns = {title: partial(values, index) for title, index in own.items()}
    return AnnotationTable(grid.label, len(rows), columns, lambda title: texts(own[title]))


def _numbers_its_columns(row: Row) -> bool:
    """pandas calls the columns of an array 0, 1, 2, …"""
    return len(row.filled) > 2 and row.filled == [str(index) for index in range(len(row.filled))]


def _of_source(source: Source, runtime: Runtime) -> AnnotationTable:
    """The annotations of another data file, such as the `obs` of AnnData; or, if it has none, its variables."""
    n, p = source.shape
    columns = dict(source.annotations())
    if not columns:
        runtime.budget.require(24 * n * p, f"the annotations in {source.label}")
        held = whole_variables(source, 0, p, piece_size(runtime))
        columns = {title: partial(typed.of_values, row) for title, row in zip(names_of(source), held, strict=True)}
    return _table(source.label, n, columns, source.sample_names())


def _of_object(given: Any, runtime: Runtime) -> AnnotationTable:
    label = "the annotations"
    if hasattr(given, "iloc"):
        frame = given if hasattr(given, "columns") else given.to_frame()
        columns = {str(title): partial(typed.of_series, series) for title, series in frame.items()}
        names = None if type(frame.index).__name__ == "RangeIndex" else as_levels(typed.of_series(frame.index)).tolist()
        return _table(label, len(frame), columns, names)
    if not isinstance(given, Mapping):
        source = source_of(given, runtime, annotated=lambda title: False)
        return _of_source(replace(source, label=label), runtime)
    arrays = {str(title): _of_sequence(values) for title, values in given.items()}
    if len({array.shape for array in arrays.values()}) != 1 or (first := next(iter(arrays.values()))).ndim != 1:
        raise InputError(f"{label} must be columns of one length, each with a value for every sample")
    return _table(label, len(first), {title: array.copy for title, array in arrays.items()}, None)


def _of_sequence(values: Any) -> np.ndarray:
    if hasattr(values, "iloc"):
        return typed.of_series(values)
    array = np.atleast_1d(values)
    if array.dtype != object:
        return typed.of_values(array)
    missing = np.array([value is None or value != value for value in array])
    present = np.array(array[~missing].tolist())
    filled = np.zeros(len(array), present.dtype)
    filled[~missing] = present
    return typed.of_values(filled, missing)


def _table(label: str, count: int, columns: dict[str, Any], names: Any) -> AnnotationTable:
    """The names of the rows become a first column without a title."""
    columns = columns if names is None else {"": lambda: np.array(names, str), **columns}
    return AnnotationTable(label, count, columns, lambda title: as_levels(columns[title]()).tolist())
