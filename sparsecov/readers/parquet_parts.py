"""The files of one Parquet table: a single one, or the parts in a folder, as Spark, Dask and Arrow write them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from sparsecov.readers.catalog import Request
from sparsecov.readers.recognition import parquet_parts
from sparsecov.readers.stored import reading
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice
from sparsecov.runtime.extras import require

# Folders in which only some of the Parquet files belong to the table, by what marks them.
_NOT_PLAIN = {"_delta_log": "a Delta table; export it as Parquet", "_temporary": "still being written, or was cut off"}
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class ParquetTable:
    """A file is open only while it is read, since there may be thousands."""

    arrow: Any
    metadata: dict[Path, Any]
    schema: Any
    folder: Path

    @classmethod
    def of(cls, request: Request) -> "ParquetTable":
        purpose = f"reading {request.label}, which is Parquet,"
        parquet, arrow = require("pyarrow.parquet", "formats", purpose), require("pyarrow", "formats", purpose)
        metadata, schemas = {}, []
        for path in _paths(request):
            label = request.label if path == request.path else str(path)
            with reading(label), parquet.ParquetFile(path) as file:
                metadata[path] = file.metadata
                schemas.append(file.schema_arrow)
            if differing := set(schemas[0].names) ^ set(schemas[-1].names):
                raise InputError(
                    f"only some of the files in {request.label} have a column {min(differing)!r}; name one"
                )
        schema = schemas[0] if len(schemas) == 1 else arrow.unify_schemas(schemas, promote_options="permissive")
        return cls(arrow, metadata, schema, request.path)

    @property
    def n_rows(self) -> int:
        return sum(each.num_rows for each in self.metadata.values())

    def read(self, titles: list[str], most: int | None = None) -> Any:
        """These columns, of all rows or of at `most` so many."""
        tables = []
        for path, metadata in self.metadata.items():
            with self.arrow.parquet.ParquetFile(path, metadata=metadata) as file:
                if most is None:
                    tables.append(file.read(titles, use_threads=False))
                elif metadata.num_rows:
                    tables.append(self.arrow.table(next(file.iter_batches(most, columns=titles, use_threads=False))))
            if most is not None and sum(map(len, tables)) >= most:
                break
        tables = tables or [self.schema.empty_table().select(titles)]
        return self.arrow.concat_tables(tables, promote_options="permissive").slice(0, most)

    def partitions(self) -> dict[str, list[str]]:
        """The value of each key in the names of the folders, for each file."""
        paths = [path.relative_to(self.folder).parts[:-1] for path in self.metadata]
        keys = [{key: unquote(value) for key, _, value in (part.partition("=") for part in path)} for path in paths]
        return {key: [each.get(key, "").replace(_NO_VALUE, "") for each in keys] for key in keys[0]}

    def for_each_row(self, values: np.ndarray) -> np.ndarray:
        """From a value for each file."""
        return np.repeat(values, [each.num_rows for each in self.metadata.values()])


def _paths(request: Request) -> list[Path]:
    if not request.path.is_dir():
        return [request.path]
    for mark, what in _NOT_PLAIN.items():
        if (request.path / mark).exists():
            raise InputError(f"{request.label} has a folder {mark}, so it is {what}")
    paths = sorted(parquet_parts(request.path), key=_in_counting_order)
    if len(paths) > 1:
        request.runtime.emit(
            Notice(f"the {len(paths):,} files in {request.label} are read as one table", warning=False)
        )
    return paths


def _in_counting_order(path: Path) -> list[Any]:
    """So that part 10 follows part 9."""
    return [int(piece) if index % 2 else piece for index, piece in enumerate(re.split(r"([0-9]+)", str(path)))]
