"""HDF5 datasets under any name. netCDF4 is the same, with packed values and coordinates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from sparsecov.problem.source import Annotations
from sparsecov.readers import typed
from sparsecov.readers.catalog import NETCDF, Catalog, Entry, Request
from sparsecov.readers.grids import with_axes
from sparsecov.readers.hdf5 import cf, nodes
from sparsecov.readers.hdf5.storage import readable
from sparsecov.readers.names import as_names, as_text, naming_vector
from sparsecov.readers.stored import Stored, from_records
from sparsecov.runtime.events import Notice

_SAMPLE_DIMENSIONS = ("time", "sample", "samples", "obs")


def catalog(file: h5py.File, request: Request) -> Catalog:
    netcdf = cf.is_netcdf(file)
    return Catalog(NETCDF if netcdf else "HDF5", entries(file, request, netcdf))


def entries(file: h5py.File, request: Request, netcdf: bool = False) -> list[Entry]:
    arrays = dict(nodes.walk(file, nodes.sparse_layout))
    referred_to = cf.described_by([file, *arrays.values()])
    found = []
    for name, node in arrays.items():
        if nodes.sparse_layout(node):
            found.append(nodes.entry(name, node, request, partial(_described, node, request)))
        elif nodes.is_numeric(node) and not cf.is_bare(node):
            shape = tuple(node.shape[axis] for axis in cf.order_of(node))
            opener = partial(_dense, node, netcdf, request)
            found.append(Entry(name, shape, node.dtype.name, opener, cf.is_auxiliary(node, referred_to)))
        elif node.dtype.names and node.ndim == 1 and any(node.dtype[f].kind in "biuf" for f in node.dtype.names):
            found.append(Entry(name, (len(node), len(node.dtype)), "records", partial(_records, node, request)))
    return found


def _records(dataset: h5py.Dataset, request: Request) -> Stored:
    stored = from_records(readable(dataset, request), f"{dataset.name} in {request.label}", request.annotated)
    return replace(stored, size=dataset.id.get_storage_size())


def _dense(dataset: h5py.Dataset, netcdf: bool, request: Request) -> Stored:
    order = cf.order_of(dataset)
    packed = nodes.dense(dataset, request, order, fill_is_missing=bool(cf.fill_values(dataset, netcdf).size))
    stored = with_axes(packed, [cf.axis_of(dataset, axis, request) for axis in order])
    if dataset.dtype.kind in "iuf" and (netcdf or cf.is_packed(dataset)):
        dtype, unpack = cf.unpacking(dataset, netcdf)
        stored = replace(stored, dtype=dtype, read=lambda rows, columns: unpack(packed.read(rows, columns)))
    return _described(dataset, request, stored)


def _described(node: Any, request: Request, stored: Stored) -> Stored:
    rows, columns = (partial(_names, node, axis, stored.shape, request) for axis in (0, 1))
    stored = stored.named_by_length(lambda length: None) if stored.is_grid else stored.named(rows, columns)
    return replace(stored, guessed_names=True).annotated_by_length(partial(_annotations, node, request))


def _annotations(node: Any, request: Request, length: int) -> Annotations:
    """The vectors of that length in the root and beside `node`."""

    def read(vector: h5py.Dataset) -> np.ndarray:
        return typed.of_values(cf.vector(vector, request))

    return {
        title: partial(read, other)
        for group in (node.file, node.parent)
        for title in group
        if nodes.is_vector(other := group.get(title), length) and not cf.is_bare(other)
    }


def _names(node: Any, axis: int, shape: tuple[int, int], request: Request) -> Sequence[str] | None:
    """The names along the axis that is read as the variables: its coordinates, or a vector of text nearby."""
    if (scale := cf.scale_of(node, axis)) is not None:
        if (dimension := scale.name.rpartition("/")[2]).lower() in _SAMPLE_DIMENSIONS:
            _doubt_orientation(f"the variables are read along the dimension {dimension!r}", request)
        if cf.has_coordinates(scale) and len(scale) == shape[axis]:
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
