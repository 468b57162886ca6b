"""Parquet, whose columns are copied to a working file a few at a time, so that row groups of any size will do."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from sparsecov.readers import streams, typed
from sparsecov.readers.catalog import Catalog, Entry, Request, no_labels
from sparsecov.readers.identifiers import JUDGED_ROWS, variables_among
from sparsecov.readers.names import as_names
from sparsecov.readers.stored import Stored, from_file
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice
from sparsecov.runtime.extras import require
from sparsecov.runtime.memory import MIB

_NUMERIC = ("int", "uint", "halffloat", "float", "double", "bool", "decimal", "null")
_NARROW = ("int8", "uint8", "int16", "uint16", "halffloat", "float", "bool")
_BATCH_BYTES = 8 * MIB


def catalog(request: Request) -> Catalog:
    library = require("pyarrow.parquet", "formats", f"reading {request.label}, a Parquet file,")
    file = request.stack.enter_context(library.ParquetFile(request.path))
    shape = file.metadata.num_rows, file.metadata.num_columns
    return Catalog("Parquet", [Entry("", shape, "table", partial(_open, file, request))], "")


def _open(file: Any, request: Request) -> Stored:
    schema, n = file.schema_arrow, file.metadata.num_rows
    if repeated := [title for title, count in Counter(schema.names).items() if count > 1]:
        raise InputError(f"{request.label} has several columns called {repeated[0]!r}; give them distinct names")
    if request.labels is not None and request.labels not in schema.names:
        raise no_labels(request, schema.names)
    types = {field.name: str(field.type) for field in schema}
    numeric = {title for title, kind in types.items() if kind.startswith(_NUMERIC)}
    index = [title for title in (schema.pandas_metadata or {}).get("index_columns", []) if isinstance(title, str)]
    titles = [title for title in types if title not in index and title != request.labels]
    titles = [title for title in titles if not request.annotated(title)]
    if titles and titles[0] not in numeric:
        index.append(titles.pop(0))
        request.runtime.emit(Notice(f"column {index[-1]!r} of {request.label} is read as the rows' names", False))

    def head(title: str) -> np.ndarray:
        batches = file.iter_batches(JUDGED_ROWS, columns=[title], use_threads=False)
        return next((_numbers(batch[title], np.dtype(float)) for batch in batches), np.empty(0))

    names = variables_among(titles, numeric, head, request.label, request.runtime)
    dtype = np.dtype(np.float32 if all(types[name] in _NARROW for name in names) else np.float64)
    stored = from_file(partial(_copied, file, names, dtype, request), 0, (len(names), n), dtype).transposed()
    others = {title: partial(_annotation, file, title) for title in types.keys() - names}
    stored = stored.named(lambda: _row_names(file, index[0]) if index else None, lambda: names)
    stored = stored.annotated(lambda: {title: others[title] for title in types if title in others})
    labels = None if request.labels is None else np.array(_values(file, request.labels, request))
    return replace(stored, size=request.path.stat().st_size, labels=labels, is_table=True)


def _numbers(column: Any, dtype: np.dtype) -> np.ndarray:
    """Nulls become NaN."""
    return column.cast(dtype.name, safe=False).to_numpy(zero_copy_only=False)


def _annotation(file: Any, title: str) -> np.ndarray:
    column = file.read([title], use_threads=False)[title]
    kind = str(column.type)
    if kind.startswith(_NUMERIC) and kind != "bool":
        return _numbers(column, np.dtype(float))
    values = column.to_numpy() if kind.startswith(("timestamp", "date")) else np.array(column.to_pylist(), object)
    return typed.of_values(values, column.is_null().to_numpy())


def _row_names(file: Any, title: str) -> list[str]:
    if str(file.schema_arrow.field(title).type).startswith(("int", "uint")):  # Long ones do not survive as floats.
        return as_names(file.read([title], use_threads=False)[title].to_pylist())
    return as_names(_annotation(file, title))


def _values(file: Any, title: str, request: Request) -> list[Any]:
    request.runtime.budget.require(150 * file.metadata.num_rows, f"column {title!r} of {request.label}")
    values = file.read([title], use_threads=False)[title].to_pylist()
    if None in values:
        raise InputError(f"column {title!r} of {request.label} is empty in row {values.index(None)}, counting from 0")
    return values


def _copied(file: Any, names: list[str], dtype: np.dtype, request: Request) -> IO[bytes]:
    n, copy = file.metadata.num_rows, streams.scratch(request.stack)
    step = int(np.clip(_BATCH_BYTES // (8 * n), 1, 1000))
    for start in range(0, len(names), step):
        request.runtime.control.check()
        request.runtime.budget.require(32 * n * step, f"the columns of {request.label}")
        batch = names[start : start + step]
        table = file.read(batch, use_threads=False)
        streams.append(copy, np.array([_numbers(table[name], dtype) for name in batch]).data, request.label)
    return copy
