"""The pieces that HDF5 formats are made of: dense arrays, compressed sparse groups and vectors of text.

The groups and arrays of Zarr are enough like those of h5py to serve too.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from sparsecov.problem.source import SparseBlock
from sparsecov.readers.catalog import Entry, Request, no_labels, two_axes
from sparsecov.readers.grids import flattened
from sparsecov.readers.hdf5.storage import readable, stored_bytes
from sparsecov.readers.names import as_names, as_text
from sparsecov.readers.stored import Stored, spans
from sparsecov.runtime.errors import InputError

SPARSE_PARTS = ("data", "indices", "indptr")


def attribute(node: Any, name: str) -> str | None:
    value = node.attrs.get(name)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return None if value is None else as_text(value)


def is_array(node: Any) -> bool:
    return hasattr(node, "shape")


def is_group(node: Any) -> bool:
    return hasattr(node, "keys")


def is_numeric(node: Any) -> bool:
    return is_array(node) and bool(node.shape) and node.dtype.kind in "biufc"


def is_text(node: Any) -> bool:
    if not (is_array(node) and node.shape):
        return False
    return node.dtype.kind in "SUT" or h5py.check_string_dtype(node.dtype) is not None


def walk(group: Any, is_leaf: Callable[[Any], object] = lambda group: False) -> Iterator[tuple[str, Any]]:
    """The path and node of each array, and of each group that `is_leaf`."""
    for path, parent, name in _members(group, is_leaf):
        if is_array(node := parent.get(name)) or (is_group(node) and is_leaf(node)):
            yield path, node


def broken_links(file: h5py.File) -> dict[str, str]:
    """What is wrong with each link that leads nowhere, by its path."""
    faults = {}
    for path, parent, name in _members(file, lambda group: group.name.startswith("/#")):
        link = parent.get(name, getlink=True)
        if not isinstance(link, h5py.HardLink) and parent.get(name) is None:
            place = f" in {link.filename}" if isinstance(link, h5py.ExternalLink) else ""
            faults[path] = f"is a link to {link.path}{place}, which is missing"
    return faults


def _members(group: Any, is_leaf: Callable[[Any], object]) -> Iterator[tuple[str, Any, str]]:
    """The path, the parent and the name of everything above the leaves. Links are followed, but not in circles."""
    pending, seen = [("", group)], {_identity(group)}
    while pending:
        prefix, parent = pending.pop(0)
        for name in sorted(parent):
            yield prefix + name, parent, name
            if is_group(node := parent.get(name)) and not is_leaf(node) and _identity(node) not in seen:
                seen.add(_identity(node))
                pending.append((f"{prefix}{name}/", node))


def _identity(group: Any) -> object:
    return group if isinstance(group, h5py.Group) else group.name


def whole(dataset: h5py.Dataset, request: Request) -> np.ndarray:
    size = dataset.size * (100 if dataset.dtype.hasobject else dataset.dtype.itemsize)
    request.runtime.budget.require(2 * size, f"{dataset.name} in {request.label}")
    return readable(dataset, request)[()]


def texts(dataset: h5py.Dataset, request: Request) -> list[str]:
    return as_names(whole(dataset, request).ravel())


def vector(dataset: h5py.Dataset, request: Request) -> np.ndarray:
    """A dataset with one value, a number or a text, for each sample."""
    if sum(size > 1 for size in dataset.shape) > 1 or not (is_text(dataset) or is_numeric(dataset)):
        raise InputError(f"{dataset.name} in {request.label} is not a vector of numbers or of text")
    return np.array(texts(dataset, request)) if is_text(dataset) else whole(dataset, request).ravel()


def is_vector(node: Any, length: int) -> bool:
    return (is_text(node) or is_numeric(node)) and node.shape in ((length,), (length, 1), (1, length))


def dense(dataset: Any, request: Request, order: Sequence[int] | None = None, fill_is_missing: bool = False) -> Stored:
    """`order` has the axis of the samples, and then the others; by default they are as stored."""
    if not request.is_mask and dataset.ndim < 2:
        two_axes(dataset.shape, f"{dataset.name} in {request.label}")
    readable(dataset, request, fill_is_missing)
    stored = flattened(dataset, order or range(dataset.ndim), request, dataset.chunks)
    return replace(stored, size=stored_bytes(dataset, request))


def compressed_rows(data: Any, indices: Any, indptr: Any, shape: tuple[int, ...], request: Request) -> Stored:
    """CSR from its three datasets, read a few rows at a time. CSC is the transpose of this."""
    n, p = two_axes(tuple(shape), request.label)
    starts = whole(indptr, request).astype(np.int64)
    count = min(readable(part, request).shape[0] for part in (data, indices))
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
    if not is_group(node):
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
        if absent := [part for part in SPARSE_PARTS if node.get(part) is None]:
            raise InputError(f"the sparse matrix {name} in {request.label} lacks its {absent[0]!r}; write it again")
        parts = node["data"], node["indices"], node["indptr"]
        if layout == "csr":
            return finish(compressed_rows(*parts, shape, request))
        return finish(compressed_rows(*parts, shape[::-1], request).transposed())

    values = node.get("data")
    return Entry(name, shape, "sparse" if values is None else f"sparse {values.dtype.name}", open_sparse)


def vector_in(file: h5py.File, request: Request, name: str) -> np.ndarray:
    """The labels, where they are a dataset."""
    if not isinstance(file.get(name), h5py.Dataset):
        raise no_labels(request, [path for path, node in walk(file) if node.ndim == 1])
    return vector(file[name], request)
