"""The cells of a table that are no variables. They wait in a working file, since most runs never ask for them."""

import json
from typing import IO

from sparsecov.readers import streams
from sparsecov.readers.catalog import Request


class Margin:
    """Keeps the cells of the `columns` of each row that is added."""

    def __init__(self, columns: list[int], request: Request) -> None:
        self._columns, self._request = columns, request
        self._file: IO[bytes] | None = streams.scratch(request.stack) if columns else None
        self._waiting: list[list[str]] = []

    def add(self, cells: list[str]) -> None:
        if self._columns:
            self._waiting.append([cells[index] for index in self._columns])

    def flush(self) -> None:
        if self._file is not None:
            streams.append(self._file, json.dumps(self._waiting).encode() + b"\n", self._request.label)
            self._waiting = []

    def column(self, index: int) -> list[str]:
        assert self._file is not None
        position = self._columns.index(index)
        self._file.seek(0)
        return [cells[position].strip() for batch in self._file for cells in json.loads(batch)]
