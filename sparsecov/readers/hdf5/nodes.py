"""The pieces that HDF5 formats are made of: dense datasets, compressed sparse groups and vectors of text."""

from collections.abc import Callable, Iterator
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from sparsecov.problem.source import SparseBlock
from sparsecov.readers import typed
from sparsecov.readers.catalog import Entry, Request, no_labels, two_axes
from sparsecov.readers.names import as_names, as_text
from sparsecov.readers.stored import RUN, Stored, spans
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.extras import require


def attribute(node: Any, name: str) -> str | None:
    value = node.attrs.get(name)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return None if value is None else as_text(value)


def is_array(node: Any) -> bool:
    return isinstance(node, h5py.Dataset)


def is_numeric(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and bool(node.shape) and node.dtype.kind in "biufc"


def is_text(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and bool(node.shape) and h5py.check_string_dtype(node.dtype) is not None


def walk(group: h5py.Group, is_leaf: Callable[[Any], object] = lambda group: False) -> Iterator[tuple[str, Any]]:
    """The path and node of each dataset, and of each group that `is_leaf`. Links are followed, but not in circles."""
    pending, seen = [("", group)], {group}
    while pending:
        prefix, parent = pending.pop(0)
        for name in parent:
            node = parent.get(name)
            if isinstance(node, h5py.Dataset) or (isinstance(node, h5py.Group) and is_leaf(node)):
                yield prefix + name, node
            elif isinstance(node, h5py.Group) and node not in seen:
                seen.add(node)
                pending.append((f"{prefix}{name}/", node))


def readable(dataset: h5py.Dataset, request: Request) -> h5py.Dataset:
    """`dataset`, once its compression filters are loaded. HDF5 itself would fail later, and obscurely."""
    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        code, _, _, name = properties.get_filter(index)
        if not h5py.h5z.filter_avail(code):
            which = f"HDF5 filter {code}" + (f" ({as_text(name).split(';')[0]})" if name else "")
            require("hdf5plugin", "formats", f"{request.label}, which is compressed with {which},")
            if not h5py.h5z.filter_avail(code):
                raise InputError(f"{request.label} needs {which}, which is not installed; rewrite it with gzip")
    return dataset


def whole(dataset: h5py.Dataset, request: Request) -> np.ndarray:
    size = dataset.size * (100 if dataset.dtype.hasobject else dataset.dtype.itemsize)
    request.runtime.budget.require(2 * size, f"{dataset.name} in {request.label}")
    return readable(dataset, request)[()]


def field(records: h5py.Dataset, title: str, request: Request) -> np.ndarray:
    """One field of a vector of records."""
    request.runtime.budget.require(2 * records.size * records.dtype.itemsize, f"{records.name} in {request.label}")
    return readable(records, request)[title]


def texts(dataset: h5py.Dataset, request: Request) -> list[str]:
    return as_names(whole(dataset, request).ravel())


def vector(dataset: h5py.Dataset, request: Request) -> np.ndarray:
    """A dataset with one value, a number or a text, for each sample."""
    if sum(size > 1 for size in dataset.shape) > 1 or not (is_text(dataset) or is_numeric(dataset)):
        raise InputError(f"{dataset.name} in {request.label} is not a vector of numbers or of text")
    return np.array(texts(dataset, request)) if is_text(dataset) else whole(dataset, request).ravel()


def annotation(dataset: h5py.Dataset, request: Request) -> np.ndarray:
    return typed.of_values(vector(dataset, request))


def is_vector(node: Any, length: int) -> bool:
    return (is_text(node) or is_numeric(node)) and node.shape in ((length,), (length, 1), (1, length))


def dense(dataset: h5py.Dataset, request: Request) -> Stored:
    shape = two_axes(dataset.shape, f"{dataset.name} in {request.label}")
    readable(dataset, request)
    size = None if dataset.is_virtual or dataset.external else dataset.id.get_storage_size()
    if size == 0 and 0 < 4 * dataset.size <= request.runtime.budget.limit:
        raise InputError(f"{dataset.name} in {request.label} was created, but no values were ever written to it")
    return Stored(
        shape, dataset.dtype, lambda rows, columns: dataset[rows, columns], dataset.chunks or (1, RUN), size=size
    )


def compressed_rows(data: Any, indices: Any, indptr: Any, shape: tuple[int, ...], request: Request) -> Stored:
    """CSR from its three datasets, read a few rows at a time. CSC is the transpose of this."""
    n, p = two_axes(tuple(shape), request.label)
    starts = whole(indptr, request).astype(np.int64)
    count = min(len(readable(data, request)), len(readable(indices, request)))
    if len(starts) != n + 1 or starts[0] != 0 or starts[-1] > count or (np.diff(starts) < 0).any():
        raise ValueError(f"{indptr.name} does not fit a sparse matrix of {n:,} × {p:,} with {count:,} entries")
    dtype = np.promote_types(data.dtype, np.float32)
    index_type = np.int32 if max(n, p, count) < 2**31 else np.int64

    def piece(start: int, stop: int) -> sp.csr_array:
        first, last = starts[start], starts[stop]
        request.runtime.budget.require(24 * int(last - first), f"the sparse matrix in {request.label}")
        columns = indices[first:last]
        if columns.size and not 0 <= columns.min() <= columns.max() < p:
            raise ValueError(f"{indices.name} points outside the matrix")
        pointers = (starts[start : stop + 1] - first).astype(index_type)
        values = data[first:last].astype(dtype, copy=False)
        return sp.csr_array((values, columns.astype(index_type, copy=False), pointers), shape=(stop - start, p))

    def read(rows: slice, columns: slice) -> np.ndarray:
        return piece(rows.start, rows.stop).toarray()[:, columns]

    def pieces(size: int) -> Iterator[SparseBlock]:
        return (SparseBlock(start, 0, piece(start, stop)) for start, stop in spans(starts, size))

    size = int(starts[-1]) * (dtype.itemsize + 4)
    return Stored((n, p), dtype, read, (1, p), size=size, sparse=lambda: piece(0, n), sparse_blocks=pieces)


def sparse_layout(node: Any) -> tuple[str, tuple[int, ...]] | None:
    """The layout, csr or csc, and the shape, of a group in either of anndata's encodings."""
    if not isinstance(node, h5py.Group):
        return None
    layout = (attribute(node, "encoding-type") or attribute(node, "h5sparse_format") or "")[:3]
    if layout not in ("csr", "csc"):
        return None
    return layout, tuple(map(int, node.attrs["shape" if "shape" in node.attrs else "h5sparse_shape"]))


def entry(name: str, node: Any, request: Request, finish: Callable[[Stored], Stored]) -> Entry:
    """A numeric dataset or a group with a `sparse_layout`. `finish` adds what its format knows of it."""
    sparse = sparse_layout(node)
    if sparse is None:
        return Entry(name, node.shape, node.dtype.name, lambda: finish(dense(node, request)))
    layout, shape = sparse

    def open_sparse() -> Stored:
        parts = node["data"], node["indices"], node["indptr"]
        if layout == "csr":
            return finish(compressed_rows(*parts, shape, request))
        return finish(compressed_rows(*parts, shape[::-1], request).transposed())

    return Entry(name, shape, f"sparse {node['data'].dtype.name}", open_sparse)


def vector_in(file: h5py.File, request: Request, name: str) -> np.ndarray:
    """The labels, where they are a dataset."""
    if not isinstance(file.get(name), h5py.Dataset):
        raise no_labels(request, [path for path, node in walk(file) if node.ndim == 1])
    return vector(file[name], request)
