"""Which array of a file is meant. Nothing stands in for a main matrix that cannot be read."""

import math
from difflib import get_close_matches

from sparsecov.readers.catalog import COVARIANCE, NETCDF, SAMPLES, Catalog, Entry, Request
from sparsecov.readers.names import listed
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice


def choose(catalog: Catalog, request: Request, dataset: str | None) -> Entry:
    if dataset is not None:
        return _named(catalog, dataset, request.label)
    data = {entry.name: entry for entry in catalog.entries if not entry.auxiliary}
    for name in (COVARIANCE if request.covariance else None, SAMPLES, catalog.main):
        if name in data:
            return data[name]
        if name is not None and name in catalog.unreadable:
            raise _unreadable(catalog, name, request.label)
    return _only(catalog, list(data.values()), request)


def listing(entries: list[Entry]) -> str:
    return listed([f"{entry.name} ({shape_text(entry.shape)})" for entry in entries], 20)


def shape_text(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{size:,}" for size in shape)


def _only(catalog: Catalog, data: list[Entry], request: Request) -> Entry:
    """The only matrix, or else the only grid. An array in the shape of a grid's cells is a map, such as a mask."""
    grids = [entry for entry in data if entry.is_grid]
    maps = {grid.shape[start:] for grid in grids for start in range(1, len(grid.shape))}
    grids = [entry for entry in grids if entry.shape not in maps]
    matrices = [entry for entry in data if entry.is_matrix and entry.shape not in maps]
    if len(matrices) == 1 and grids and catalog.format == NETCDF:  # Its variables are all on an equal footing.
        matrices += grids
    found = matrices or grids or [entry for entry in data if len(entry.shape) >= 2]
    if len(found) > 1:
        candidates = listing([*found, *(grid for grid in grids if grid not in found)])
        raise InputError(f"{request.label} holds several matrices; choose one with --dataset: {candidates}")
    if not found and catalog.unreadable:
        raise _unreadable(catalog, next(iter(catalog.unreadable)), request.label)
    if not found:
        others = f", only {listing(catalog.entries)}" if catalog.entries else ""
        raise InputError(f"{request.label} holds no numeric matrix{others}")
    doubts = [f"{name} {fault}" for name, fault in catalog.unreadable.items() if name != COVARIANCE]
    if larger := [grid for grid in grids if math.prod(grid.shape) > math.prod(found[0].shape)]:
        doubts.append(f"it also holds {listing(larger)}")
    # Without the dimensions of netCDF, a map cannot be told from a matrix that has a stack of replicates beside it.
    unsure = [entry for entry in data if entry.is_matrix and entry.shape in maps and "mask" not in entry.name.lower()]
    if unsure and found[0].is_grid and catalog.format != NETCDF:
        doubts.append(f"it also holds {listing(unsure)}")
    if doubts:
        text = f"{found[0].name} is read from {request.label}, but {listed(doubts, 3)}"
        request.runtime.emit(Notice(f"{text}; say which is meant with --dataset"))
    return found[0]


def _unreadable(catalog: Catalog, name: str, label: str) -> InputError:
    others = listing([entry for entry in catalog.entries if entry.is_matrix or entry.is_grid])
    remedy = f"to read another matrix, name it with --dataset: {others}" if others else "there is no other matrix"
    return InputError(f"{name} in {label} {catalog.unreadable[name]}; {remedy}")


def _named(catalog: Catalog, dataset: str, label: str) -> Entry:
    entries = {entry.name: entry for entry in catalog.entries}
    if "" in entries:
        raise InputError(f"{label} is a single matrix, with no dataset {dataset!r}; leave out --dataset")
    bare = dataset.strip("/")
    for name in (dataset, bare, f"layers/{dataset}", f"{bare}/X", bare.replace("raw.X", "raw/X")):
        if name in entries:
            return entries[name]
        if name in catalog.unreadable:
            raise _unreadable(catalog, name, label)
    near = get_close_matches(dataset, entries, 1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    ordered = sorted(entries.values(), key=lambda entry: not (entry.is_matrix or entry.is_grid))
    raise InputError(f"{label} has no numeric dataset {dataset!r}{hint}; it holds {listing(ordered) or 'none'}")
