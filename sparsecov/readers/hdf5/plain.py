"""HDF5 datasets under any name. netCDF4 is the same, with packed values and coordinates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from sparsecov.problem.source import Annotations, exact_dtype
from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.hdf5 import nodes
from sparsecov.readers.names import as_names, as_text, naming_vector
from sparsecov.readers.stored import Stored, from_records
from sparsecov.runtime.events import Notice

_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "valid_min", "valid_max", "valid_range")
_BARE_DIMENSION = "This is a netCDF dimension but not"
_SAMPLE_DIMENSIONS = ("time", "sample", "samples", "obs")


def catalog(file: h5py.File, request: Request) -> Catalog:
    netcdf = "_NCProperties" in file.attrs
    return Catalog("netCDF4" if netcdf else "HDF5", entries(file, request, netcdf))


def entries(file: h5py.File, request: Request, netcdf: bool = False) -> list[Entry]:
    found = []
    for name, node in nodes.walk(file, nodes.sparse_layout):
        if nodes.sparse_layout(node) or (nodes.is_numeric(node) and not _is_bare(node)):
            found.append(nodes.entry(name, node, request, partial(_finished, node, netcdf, request)))
        elif node.dtype.names and node.ndim == 1 and any(node.dtype[f].kind in "biuf" for f in node.dtype.names):
            found.append(Entry(name, (len(node), len(node.dtype)), "records", partial(_records, node, request)))
    return found


def _records(dataset: h5py.Dataset, request: Request) -> Stored:
    stored = from_records(nodes.readable(dataset, request), f"{dataset.name} in {request.label}", request.annotated)
    return replace(stored, size=dataset.id.get_storage_size())


def _is_bare(dataset: h5py.Dataset) -> bool:
    return (nodes.attribute(dataset, "NAME") or "").startswith(_BARE_DIMENSION)


def _finished(node: Any, netcdf: bool, request: Request, stored: Stored) -> Stored:
    if isinstance(node, h5py.Dataset) and (netcdf or any(key in node.attrs for key in _PACKING)):
        stored = _unpacked(stored, node, netcdf)
    stored = stored.named(*(partial(_names, node, axis, stored.shape, request) for axis in (0, 1)))
    return replace(stored, guessed_names=True).annotated_by_length(partial(_annotations, node, request))


def _annotations(node: Any, request: Request, length: int) -> Annotations:
    """The vectors of that length in the root and beside `node`."""
    return {
        title: partial(nodes.annotation, other, request)
        for group in (node.file, node.parent)
        for title in group
        if nodes.is_vector(other := group.get(title), length) and not _is_bare(other)
    }


def _unpacked(stored: Stored, dataset: h5py.Dataset, netcdf: bool) -> Stored:
    """Apply the CF conventions. Fill values and the valid range refer to the packed numbers."""
    given = {key: np.ravel(dataset.attrs[key]) for key in _PACKING if key in dataset.attrs}
    unsigned = stored.dtype.kind == "i" and (nodes.attribute(dataset, "_Unsigned") or "").lower() == "true"
    packed_type = np.dtype(f"u{stored.dtype.itemsize}") if unsigned else stored.dtype
    default_fill = [dataset.fillvalue] if netcdf and stored.dtype.itemsize > 1 and dataset.fillvalue != 0 else []
    fills = np.array([*given.get("_FillValue", default_fill), *given.get("missing_value", [])])
    fills = fills.astype(stored.dtype) if stored.dtype.kind == "f" else fills
    limits = given.get("valid_range", [given.get("valid_min", [-np.inf])[0], given.get("valid_max", [np.inf])[0]])
    low, high = limits.astype(packed_type) if unsigned and isinstance(limits, np.ndarray) else limits
    scale, offset = float(given.get("scale_factor", [1])[0]), float(given.get("add_offset", [0])[0])
    dtype = exact_dtype(packed_type) if (scale, offset) == (1, 0) else np.dtype(float)

    def read(rows: slice, columns: slice) -> np.ndarray:
        raw = stored.read(rows, columns)
        packed = raw.astype(packed_type, copy=False)
        values = packed.astype(dtype) * scale + offset
        values[np.isin(raw, fills) | (packed < low) | (packed > high)] = np.nan
        return values

    return replace(stored, dtype=dtype, read=read)


def _names(node: Any, axis: int, shape: tuple[int, int], request: Request) -> Sequence[str] | None:
    """The names along the axis that is read as the variables: its coordinates, or a vector of text nearby."""
    if isinstance(node, h5py.Dataset) and "DIMENSION_LIST" in node.attrs and len(node.dims[axis]):
        scale = node.dims[axis][0]
        if (dimension := scale.name.rpartition("/")[2]).lower() in _SAMPLE_DIMENSIONS:
            _doubt_orientation(f"the variables are read along the dimension {dimension!r}", request)
        if not _is_bare(scale) and len(scale) == shape[axis]:
            return _texts(scale, request)
    # Bioconductor's HDF5Array numbers the axes as R sees them.
    if nodes.is_text(dimnames := node.parent.get(f".{node.name.rpartition('/')[2]}_dimnames/{2 - axis}")):
        return nodes.texts(dimnames, request)
    nearby = _vectors_near(node)
    lengths = {title: len(v) if v.dtype == "S1" else v.size for title, v in nearby.items()}
    if (title := naming_vector(lengths, shape[axis])) is not None:
        return _texts(nearby[title], request)
    if (length := lengths.get("variable_names")) == shape[1 - axis]:
        _doubt_orientation(f"there are {length:,} variable_names, but {shape[axis]:,} variables are read", request)
    elif length is not None:
        text = f"{request.label} has {length:,} variable_names for {shape[axis]:,} variables, so they are not used"
        request.runtime.emit(Notice(text))
    return None


def _doubt_orientation(reason: str, request: Request) -> None:
    remedy = "leave out" if request.transpose else "use"
    request.runtime.emit(Notice(f"in {request.label}, {reason}; if that is the wrong way round, {remedy} --transpose"))


def _vectors_near(node: Any) -> dict[str, Any]:
    """Vectors of text by title: in the root, beside `node` and among its attributes. The nearest of a title wins."""
    found = {
        title: other
        for group in (node.file, node.parent)
        for title in group
        if nodes.is_text(other := group.get(title)) or (title == "variable_names" and nodes.is_numeric(other))
    }
    for owner in (node.parent, node):
        for title in owner.attrs:
            if title not in ("DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST"):
                value = np.asarray(owner.attrs[title])
                if value.ndim == 1 and value.size > 1 and isinstance(value[0], str | bytes):
                    found[title] = value
    return found


def _texts(vector: Any, request: Request) -> list[str]:
    values = nodes.whole(vector, request) if isinstance(vector, h5py.Dataset) else vector
    if values.dtype == "S1" and values.ndim == 2:  # One character in each entry, as netCDF has it.
        return [as_text(b"".join(row)).rstrip() for row in values]
    return as_names(values.ravel())
