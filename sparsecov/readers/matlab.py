"""MATLAB files from before version 7.3, whose variables can only be loaded whole."""

import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.io import loadmat, whosmat

from sparsecov.problem.source import Annotations
from sparsecov.readers import typed
from sparsecov.readers.catalog import Catalog, Entry, Request, no_labels, without_numbers
from sparsecov.readers.grids import flattened
from sparsecov.readers.memory import of_sparse
from sparsecov.readers.names import naming_vector
from sparsecov.readers.stored import Stored
from sparsecov.runtime.errors import InputError

_HEADER_BYTES = 128
_COMPRESSED = 15
_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")


class _Variable(NamedTuple):
    shape: tuple[int, ...]
    kind: str
    load: Callable[[], Any]


def catalog(request: Request) -> Catalog:
    variables = dict(_variables(request))

    def open_matrix(name: str) -> Stored:
        matrix = variables[name].load()
        if sp.issparse(matrix):
            matrix = sp.csc_array(matrix)
            matrix.check_format()
            stored = of_sparse(matrix, request.label, request.runtime)
        else:
            stored = flattened(matrix, range(matrix.ndim), request)
        return stored.named_by_length(partial(_names, variables)).annotated_by_length(annotations)

    def labels(name: str) -> np.ndarray:
        if name not in variables:
            raise no_labels(request, list(variables))
        values = variables[name].load()
        if sp.issparse(values) and min(values.shape) == 1:
            values = values.toarray()
        vector = values.ravel() if values.dtype.kind in "biuf" else _texts(values)
        if vector is None or max(values.shape) != values.size:
            raise InputError(f"{name} in {request.label} is not a vector of numbers or of text")
        return np.asarray(vector)

    def annotation(name: str) -> np.ndarray:
        return typed.of_values(labels(name))

    def annotations(length: int) -> Annotations:
        vectors = (name for name, each in variables.items() if each.shape in ((length,), (length, 1), (1, length)))
        return {name.rpartition("/")[2]: partial(annotation, name) for name in vectors}

    entries = [
        Entry(name, variable.shape, variable.kind, partial(open_matrix, name))
        for name, variable in variables.items()
        if variable.kind.startswith(_NUMERIC) and not name.startswith("__")
    ]
    return Catalog("MATLAB", entries, None, labels, without_numbers(variables, entries))


def _variables(request: Request) -> Iterator[tuple[str, _Variable]]:
    sizes = _sizes(request)

    def load(name: str, size: int) -> Any:
        request.runtime.budget.require(2 * size, f"{name} in {request.label}", "save it with -v7.3")
        return loadmat(str(request.path), appendmat=False, variable_names=[name])[name]

    for index, (name, shape, kind) in enumerate(whosmat(str(request.path), appendmat=False)):
        variable = _Variable(shape, kind, cache(partial(load, name, sizes[index] if sizes else 8 * np.prod(shape))))
        yield from _fields(name, variable.load()) if kind == "struct" and shape == (1, 1) else [(name, variable)]


def _sizes(request: Request) -> list[int]:
    """The bytes of each variable once it is decompressed, from its tag. Version 4 has no tags."""
    sizes, length = [], request.path.stat().st_size
    with request.path.open("rb") as file:
        order = {b"IM": "<II", b"MI": ">II"}.get(file.read(_HEADER_BYTES)[-2:])
        while order and (tag := file.read(8)):
            kind, size = struct.unpack(order, tag)
            if (end := file.tell() + size) > length:
                raise EOFError("it ends inside a variable")
            if kind == _COMPRESSED:
                size = struct.unpack(order, zlib.decompressobj().decompress(file.read(1024), 8))[1]
            sizes.append(size)
            file.seek(end)
    return sizes


def _fields(path: str, value: Any) -> Iterator[tuple[str, _Variable]]:
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{path}/{field}", value[field].item())
    else:
        kind = {"O": "cell", "U": "char", "f": "double", "b": "logical"}.get(value.dtype.kind, value.dtype.name)
        yield path, _Variable(value.shape, kind, lambda: value)


def _names(variables: dict[str, _Variable], length: int) -> Sequence[str] | None:
    """A cell array of text, or a matrix of characters."""
    texts = {name.rpartition("/")[2]: v for name, v in variables.items() if v.kind in ("cell", "char")}
    title = naming_vector({name: int(np.prod(variable.shape)) for name, variable in texts.items()}, length)
    return None if title is None else _texts(texts[title].load())


def _texts(values: np.ndarray) -> list[str] | None:
    cells = [np.asarray(cell) for cell in values.ravel()]
    if any(cell.size > 1 or (cell.size and cell.dtype.kind != "U") for cell in cells):
        return None
    return [cell.item().rstrip() if cell.size else "" for cell in cells]
