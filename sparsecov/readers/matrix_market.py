"""Matrix Market files, and the folders of 10x Genomics, where genes × cells lies beside two lists of names."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import mmread

from sparsecov.readers import streams
from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.stored import Names, Stored, from_sparse, no_names
from sparsecov.runtime.errors import InputError


def catalog(request: Request) -> Catalog:
    if not request.path.is_dir():
        tenx = _beside(request.path, "features", "genes") is not None
        return Catalog("10x Matrix Market" if tenx else "Matrix Market", [_entry("", request)], "")
    paths = sorted(
        path
        for pattern in ("*", "*/")
        for end in ("", ".gz")
        for path in request.path.glob(f"{pattern}matrix.mtx{end}")
    )
    if not paths:
        raise InputError(f"{request.label} is a folder, and has no matrix.mtx or matrix.mtx.gz in it; name a file")
    entries = {}
    for path in paths:
        name = str(path.relative_to(request.path)).partition("matrix.mtx")[0].rstrip("/_.-") or "matrix"
        entries[name] = _entry(name, replace(request, path=path))
    return Catalog("10x Matrix Market", list(entries.values()), "matrix")


def _beside(matrix: Path, *stems: str) -> Path | None:
    """The list that goes with a 10x matrix, under the same prefix."""
    prefix, found, _ = matrix.name.partition("matrix.mtx")
    paths = (matrix.with_name(f"{prefix}{stem}.tsv{end}") for stem in stems for end in ("", ".gz"))
    return next((path for path in paths if found and path.is_file()), None)


def _entry(name: str, request: Request) -> Entry:
    lines = streams.lines(request.path, request.label, request.runtime)
    _, _, layout, field, symmetry = next(lines).lower().split()
    sizes = [int(size) for size in next(line for line in lines if line.strip() and line[0] != "%").split()]
    shape = sizes[0], sizes[1]
    dtype = np.dtype(complex if field == "complex" else float)
    entries = sizes[2] * (1 if symmetry == "general" else 2) if layout == "coordinate" else sizes[0] * sizes[1]
    genes, cells = _beside(request.path, "features", "genes"), _beside(request.path, "barcodes")
    if genes is None and name:
        raise InputError(f"{request.label} has no features.tsv or genes.tsv beside {request.path.name}")

    def load() -> Any:
        with streams.open_bytes(request.path, request.label) as stream:
            return mmread(stream)

    def open_matrix() -> Stored:
        if layout == "coordinate":
            stored = from_sparse(shape, dtype, 12 * entries, load, request.runtime)
        else:
            request.runtime.budget.require(16 * entries, f"the {shape[0]:,} × {shape[1]:,} values of {request.label}")
            whole = cache(load)
            stored = Stored(shape, dtype, lambda rows, columns: whole()[rows, columns])
        return stored if genes is None else stored.transposed().named(_list(cells, request), _list(genes, request))

    kind = f"sparse {field}" if layout == "coordinate" else field
    return Entry(name, shape if genes is None else shape[::-1], kind, open_matrix)


def _list(path: Path | None, request: Request) -> Names:
    return no_names if path is None else partial(_symbols, path, request)


def _symbols(path: Path, request: Request) -> Sequence[str]:
    """The second column, which has the symbols of genes, or else the only one."""
    lines = streams.lines(path, str(path), request.runtime)
    return [line.rstrip("\n").split("\t")[:2][-1] for line in lines if line.strip()]
