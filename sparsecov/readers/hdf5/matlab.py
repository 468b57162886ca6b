"""MATLAB 7.3, whose axes HDF5 sees reversed."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import h5py

from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.hdf5 import nodes
from sparsecov.readers.names import naming_vector
from sparsecov.readers.stored import Stored
from sparsecov.runtime.errors import InputError

_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


def catalog(file: h5py.File, request: Request) -> Catalog | None:
    if not any(_class_of(file.get(name)) for name in file):
        return None
    entries = [
        Entry(name, _shape(node), f"{'sparse ' * ('MATLAB_sparse' in node.attrs)}{kind}", partial(_open, node, request))
        for name, node in nodes.walk(file, lambda group: group.name.startswith("/#") or "MATLAB_sparse" in group.attrs)
        if (kind := _class_of(node)) in _NUMERIC and "MATLAB_empty" not in node.attrs
    ]
    return Catalog("MATLAB 7.3", entries)


def _class_of(node: Any) -> str | None:
    return None if node is None else nodes.attribute(node, "MATLAB_class")


def _shape(node: Any) -> tuple[int, ...]:
    return (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1) if isinstance(node, h5py.Group) else node.shape[::-1]


def _open(node: Any, request: Request) -> Stored:
    values = node.get("data") if isinstance(node, h5py.Group) else node
    if values is None or values.dtype.names:
        held = "only zeros" if values is None else "complex numbers, but real numbers are needed"
        raise InputError(f"{node.name} in {request.label} holds {held}")
    if values is node:
        stored = nodes.dense(node, request)
    else:
        stored = nodes.compressed_rows(values, node["ir"], node["jc"], _shape(node)[::-1], request)
    return stored.transposed().named_by_length(partial(_names, node.parent, request))


def _names(group: h5py.Group, request: Request, length: int) -> Sequence[str] | None:
    """A cell array of text beside the matrix."""
    cells = {
        title: cell
        for title in group
        if _class_of(cell := group.get(title)) == "cell" and cell.dtype.hasobject and 1 in cell.shape
    }
    title = naming_vector({title: cell.size for title, cell in cells.items()}, length)
    if title is None:
        return None
    names = []
    for reference in nodes.whole(cells[title], request).ravel():
        if _class_of(text := group.file[reference]) != "char":
            return None
        codes = b"" if "MATLAB_empty" in text.attrs else nodes.whole(text, request).astype("<u2").tobytes()
        names.append(codes.decode("utf-16-le", "replace"))
    return names
