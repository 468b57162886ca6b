"""Matrix Market files, and the folders of 10x Genomics, where features × cells lies beside two lists of names."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from sparsecov.problem.source import Annotations
from sparsecov.readers import streams
from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.kept import FEATURE_TYPES
from sparsecov.readers.market_entries import Banner, read_banner, read_dense, read_sparse
from sparsecov.readers.stored import BYTES_PER_ENTRY, Stored, from_sparse, no_names
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice

_FEATURES = ("features.tsv", "genes.tsv", "peaks.bed", "motifs.tsv")
_TENX = "10x Matrix Market"


def catalog(request: Request) -> Catalog:
    if not request.path.is_dir():
        is_tenx = _beside(request.path, *_FEATURES, "barcodes.tsv") is not None
        return Catalog(_TENX if is_tenx else "Matrix Market", [_entry("", request)], "")
    paths = sorted(
        path
        for pattern in ("*", "*/")
        for end in ("", ".gz")
        for path in request.path.glob(f"{pattern}matrix.mtx{end}")
    )
    if not paths:
        raise InputError(f"{request.label} is a folder, but not of 10x (no matrix.mtx), Zarr or Parquet; name a file")
    entries = {}
    for path in paths:
        if _beside(path, *_FEATURES) is None:
            raise InputError(f"{request.label} has no features.tsv, genes.tsv or peaks.bed beside {path.name}")
        name = str(path.relative_to(request.path)).partition("matrix.mtx")[0].rstrip("/_.-") or "matrix"
        entries[name] = _entry(name, replace(request, path=path))
    return Catalog(_TENX, list(entries.values()), "matrix")


def _beside(matrix: Path, *names: str) -> Path | None:
    """The list that goes with a 10x matrix, under the same prefix."""
    prefix, found, _ = matrix.name.partition("matrix.mtx")
    paths = (matrix.with_name(f"{prefix}{name}{end}") for name in names for end in ("", ".gz"))
    return next((path for path in paths if found and path.is_file()), None)


def _entry(name: str, request: Request) -> Entry:
    with streams.open_bytes(request.path, request.label) as stream:
        banner = read_banner(stream, request.label)
    features, cells = _beside(request.path, *_FEATURES), _beside(request.path, "barcodes.tsv")
    is_tenx = features is not None or (cells is not None and len(_rows(cells, request)) == banner.shape[1])

    def open_matrix() -> Stored:
        stored = _stored(banner, request)
        if not is_tenx:
            return stored
        stored = stored.transposed().named(partial(_column, cells, 0, request) if cells else no_names, no_names)
        if features is None:
            text = f"{request.label} has a column for each barcode beside it, so the columns are read as the samples"
            request.runtime.emit(Notice(f"{text}; without a features.tsv, the variables have no names"))
            return stored
        names = partial(_feature_names, features, request)
        return replace(stored, column_names=names, column_annotations=partial(_types, features, request))

    kind = f"sparse {banner.field}" if banner.is_sparse else banner.field
    return Entry(name, banner.shape[::-1] if is_tenx else banner.shape, kind, open_matrix)


def _stored(banner: Banner, request: Request) -> Stored:
    (n, p), dtype = banner.shape, np.dtype(complex if banner.field == "complex" else float)
    if banner.is_sparse:
        size = BYTES_PER_ENTRY * banner.n_entries * (2 if banner.mirror else 1)
        return from_sparse((n, p), dtype, size, partial(read_sparse, request), request.runtime)
    request.runtime.budget.require(18 * n * p, f"the {n:,} × {p:,} values of {request.label}")
    whole = cache(partial(read_dense, request))
    return Stored((n, p), dtype, lambda rows, columns: whole()[rows, columns])


def _rows(path: Path, request: Request) -> list[list[str]]:
    lines = streams.lines(path, str(path), request.runtime)
    return [[cell.strip() for cell in line.split("\t")] for line in lines if line.strip()]


def _column(path: Path, index: int, request: Request) -> list[str]:
    """A line that ends before this column gives its last."""
    return [row[: index + 1][-1] for row in _rows(path, request)]


def _feature_names(path: Path, request: Request) -> list[str]:
    """The symbols of genes, or peaks as Cell Ranger names them in HDF5."""
    if ".bed" in path.suffixes:
        return ["{}:{}-{}".format(*row) for row in _rows(path, request) if not row[0].startswith("#")]
    return _column(path, 1, request)


def _types(path: Path, request: Request) -> Annotations:
    rows = _rows(path, request) if path.name.removesuffix(".gz").endswith("features.tsv") else []
    if not rows or min(map(len, rows)) < 3:
        return {}
    return {FEATURE_TYPES: lambda: np.array([row[2] for row in rows])}
