"""MATLAB 7.3, whose axes HDF5 sees reversed."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import h5py
import numpy as np

from sparsecov.problem.source import Annotations
from sparsecov.readers import typed
from sparsecov.readers.catalog import Catalog, Entry, Request, no_labels
from sparsecov.readers.hdf5 import nodes
from sparsecov.readers.names import naming_vector
from sparsecov.readers.stored import Stored
from sparsecov.runtime.errors import InputError

_TABLES = ("table", "timetable")
_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


def catalog(file: h5py.File, request: Request) -> Catalog | None:
    if not any(_class_of(file.get(name)) for name in file):
        return None
    entries = [
        Entry(name, _shape(node), f"{'sparse ' * ('MATLAB_sparse' in node.attrs)}{kind}", partial(_open, node, request))
        for name, node in nodes.walk(file, _is_leaf)
        if (kind := _class_of(node)) in _NUMERIC and "MATLAB_empty" not in node.attrs
    ]
    tables = {name: "is a table, which only MATLAB reads" for name in file if _class_of(file.get(name)) in _TABLES}
    return Catalog("MATLAB 7.3", entries, None, partial(_vector, file, request), tables)


def _is_leaf(group: h5py.Group) -> bool:
    return group.name.startswith("/#") or "MATLAB_sparse" in group.attrs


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
        stored = nodes.dense(node, request, range(node.ndim)[::-1])
    else:
        stored = nodes.compressed_rows(values, node["ir"], node["jc"], _shape(node)[::-1], request).transposed()
    stored = stored.named_by_length(partial(_names, node.parent, request))
    return stored.annotated_by_length(partial(_annotations, node.parent, request))


def _length(node: Any) -> int | None:
    """That of a vector of numbers, of a cell array, or of the rows of a matrix of characters."""
    kind = _class_of(node)
    if not isinstance(node, h5py.Dataset) or node.ndim != 2 or "MATLAB_empty" in node.attrs:
        return None
    if kind == "char":
        return node.shape[1]
    return node.size if (kind == "cell" or kind in _NUMERIC) and 1 in node.shape else None


def _names(group: h5py.Group, request: Request, length: int) -> Sequence[str] | None:
    """Text beside the matrix."""
    texts = {title: node for title in group if _class_of(node := group.get(title)) in ("cell", "char")}
    title = naming_vector({title: _length(node) or 0 for title, node in texts.items()}, length)
    return None if title is None else _texts(texts[title], request)


def _annotations(group: h5py.Group, request: Request, length: int) -> Annotations:
    def read(title: str) -> np.ndarray:
        return typed.of_values(_vector(group, request, title))

    return {title: partial(read, title) for title in group if _length(group.get(title)) == length}


def _vector(group: h5py.Group, request: Request, name: str) -> np.ndarray:
    """Characters are stored as numbers, and so are the handles of objects, so the class must say what is meant."""
    if (node := group.get(name)) is None:
        raise no_labels(request, [path for path, other in nodes.walk(group, _is_leaf) if _length(other)])
    if _length(node) is not None:
        values = nodes.vector(node, request) if _class_of(node) in _NUMERIC else _texts(node, request)
        if values is not None:
            return np.asarray(values)
    raise InputError(
        f"{name} in {request.label} is not a vector of numbers or of text; "
        "convert a string or categorical array with cellstr before saving it"
    )


def _texts(node: h5py.Dataset, request: Request) -> list[str] | None:
    """A matrix of characters, whose rows are padded, or a cell array. None if a cell holds anything but text."""
    if _class_of(node) == "char":
        return [_decoded(row).rstrip() for row in nodes.whole(node, request).T]
    texts = []
    for reference in nodes.whole(node, request).ravel():
        if _class_of(text := node.file[reference]) != "char":
            return None
        texts.append("" if "MATLAB_empty" in text.attrs else _decoded(nodes.whole(text, request)))
    return texts


def _decoded(codes: np.ndarray) -> str:
    return codes.astype("<u2").tobytes().decode("utf-16-le", "replace")
