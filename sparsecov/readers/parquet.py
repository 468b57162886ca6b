"""Parquet, whose columns are copied to a working file a few at a time, so that row groups of any size will do."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from sparsecov.problem.source import Annotations
from sparsecov.readers import streams, typed
from sparsecov.readers.catalog import Catalog, Entry, Request, no_labels
from sparsecov.readers.identifiers import JUDGED_ROWS, variables_among
from sparsecov.readers.names import as_names
from sparsecov.readers.parquet_parts import ParquetTable
from sparsecov.readers.stored import Stored, from_file
from sparsecov.readers.tables.cells import Notation
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice
from sparsecov.runtime.memory import MIB

_NUMERIC = ("int", "uint", "halffloat", "float", "double", "bool", "decimal", "null")
_NARROW = ("int8", "uint8", "int16", "uint16", "halffloat", "float", "bool")
_BATCH_BYTES = 8 * MIB


def catalog(request: Request) -> Catalog:
    table = ParquetTable.of(request)
    return Catalog(
        "Parquet", [Entry("", (table.n_rows, len(table.schema)), "table", partial(_open, table, request))], ""
    )


def _open(table: ParquetTable, request: Request) -> Stored:
    schema, n = table.schema, table.n_rows
    if repeated := [title for title, count in Counter(schema.names).items() if count > 1]:
        raise InputError(f"{request.label} has several columns called {repeated[0]!r}; give them distinct names")
    labels = None if request.labels is None else _labels(table, request.labels, request)
    types = {field.name: str(field.type) for field in schema}
    numeric = {title for title, kind in types.items() if kind.startswith(_NUMERIC)}
    index = [title for title in (schema.pandas_metadata or {}).get("index_columns", []) if isinstance(title, str)]
    titles = [title for title in types if title not in index and title != request.labels]
    titles = [title for title in titles if not request.annotated(title)]
    if titles and titles[0] not in numeric:
        index.append(titles.pop(0))
        request.runtime.emit(Notice(f"column {index[-1]!r} of {request.label} is read as the rows' names", False))

    def head(title: str) -> np.ndarray:
        return _numbers(table.read([title], JUDGED_ROWS)[title], np.dtype(float))

    names = variables_among(titles, numeric, head, request.label, request.runtime)
    dtype = np.dtype(np.float32 if all(types[name] in _NARROW for name in names) else np.float64)
    stored = from_file(partial(_copied, table, names, dtype, request), 0, (len(names), n), dtype).transposed()
    stored = stored.named(lambda: _row_names(table, index[0]) if index else None, lambda: names)
    stored = stored.annotated(partial(_annotations, table, set(names)))
    return replace(stored, size=sum(path.stat().st_size for path in table.metadata), labels=labels, is_table=True)


def _numbers(column: Any, dtype: np.dtype) -> np.ndarray:
    """Nulls become NaN."""
    return column.cast(dtype.name, safe=False).to_numpy(zero_copy_only=False)


def _annotations(table: ParquetTable, variables: set[str]) -> Annotations:
    def partition(values: list[str]) -> np.ndarray:
        return table.for_each_row(typed.of_cells(values, Notation()))

    columns = {title: partial(_annotation, table, title) for title in table.schema.names if title not in variables}
    return {key: partial(partition, values) for key, values in table.partitions().items()} | columns


def _annotation(table: ParquetTable, title: str) -> np.ndarray:
    column = table.read([title])[title]
    kind = str(column.type)
    if kind.startswith(_NUMERIC) and kind != "bool":
        return _numbers(column, np.dtype(float))
    values = column.to_numpy() if kind.startswith(("timestamp", "date")) else np.array(column.to_pylist(), object)
    return typed.of_values(values, column.is_null().to_numpy())


def _row_names(table: ParquetTable, title: str) -> list[str]:
    if str(table.schema.field(title).type).startswith(("int", "uint")):  # Long ones do not survive as floats.
        return as_names(table.read([title])[title].to_pylist())
    return as_names(_annotation(table, title))


def _labels(table: ParquetTable, title: str, request: Request) -> np.ndarray:
    request.runtime.budget.require(150 * table.n_rows, f"column {title!r} of {request.label}")
    partitions = table.partitions()
    if title in table.schema.names:
        values = table.read([title])[title].to_pylist()
    elif title in partitions:
        values = [value or None for value in table.for_each_row(np.array(partitions[title])).tolist()]
    else:
        raise no_labels(request, [*table.schema.names, *partitions])
    if None in values:
        raise InputError(f"column {title!r} of {request.label} is empty in row {values.index(None)}, counting from 0")
    return np.array(values)


def _copied(table: ParquetTable, names: list[str], dtype: np.dtype, request: Request) -> IO[bytes]:
    n, copy = table.n_rows, streams.scratch(request.stack)
    step = int(np.clip(_BATCH_BYTES // (8 * n), 1, 1000))
    for start in range(0, len(names), step):
        request.runtime.control.check()
        request.runtime.budget.require(32 * n * step, f"the columns of {request.label}")
        batch = names[start : start + step]
        columns = table.read(batch)
        streams.append(copy, np.array([_numbers(columns[name], dtype) for name in batch]).data, request.label)
    return copy
