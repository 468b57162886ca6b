"""Loom, which stores genes × cells."""

import re
from collections.abc import Sequence
from functools import partial

import h5py
import numpy as np

from sparsecov.problem.source import Annotations
from sparsecov.readers import typed
from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.hdf5 import nodes
from sparsecov.readers.names import as_names, naming_vector
from sparsecov.readers.stored import Stored

_ATTRIBUTES = ("col_attrs", "row_attrs")
# loompy writes ASCII, with a reference such as &#946; for each other character.
_REFERENCE = re.compile(r"&#(\d{1,6});")


def catalog(file: h5py.File, request: Request) -> Catalog | None:
    if "row_attrs" not in file or not ("col_attrs" in file or nodes.is_numeric(file.get("matrix"))):
        return None

    def open_layer(name: str) -> Stored:
        cells = partial(_names, file.get("col_attrs", {}), ("CellID", "obs_names", "colnames"), request)
        genes = partial(_names, file["row_attrs"], ("Gene", "var_names", "rownames", "Accession"), request)
        stored = nodes.dense(file[name], request).transposed().named(cells, genes)
        return stored.annotated(*(partial(_annotations, file.get(axis, {}), request) for axis in _ATTRIBUTES))

    def labels(name: str) -> np.ndarray:
        return _unescaped(nodes.vector_in(file, request, name if name in file else f"col_attrs/{name}"))

    names = ["matrix", *(f"layers/{layer}" for layer in file.get("layers", ()))]
    names = [name for name in names if nodes.is_numeric(file.get(name))]
    entries = [Entry(name, file[name].shape[::-1], file[name].dtype.name, partial(open_layer, name)) for name in names]
    return Catalog("loom", entries, "matrix", labels, {} if "matrix" in names else {"matrix": "is missing"})


def _names(attributes: h5py.Group, usual: tuple[str, ...], request: Request) -> Sequence[str] | None:
    texts = {title: 1 for title in attributes if nodes.is_text(attributes.get(title))}
    title = next((title for title in usual if title in attributes), None) or naming_vector(texts, 1)
    return None if title is None else as_names(_unescaped(nodes.vector(attributes[title], request)))


def _annotations(attributes: h5py.Group, request: Request) -> Annotations:
    def read(title: str) -> np.ndarray:
        return typed.of_values(_unescaped(nodes.vector(attributes[title], request)))

    return {title: partial(read, title) for title, node in attributes.items() if _is_vector(node)}


def _is_vector(node: h5py.Dataset) -> bool:
    return nodes.is_array(node) and nodes.is_vector(node, node.size)


def _unescaped(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "U":
        return values
    return np.array([_REFERENCE.sub(lambda found: chr(int(found[1])), text) for text in values.tolist()], str)
