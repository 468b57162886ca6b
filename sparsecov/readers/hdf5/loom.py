"""Loom, which stores genes × cells."""

from collections.abc import Sequence
from functools import partial

import h5py
import numpy as np

from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.hdf5 import nodes
from sparsecov.readers.names import naming_vector
from sparsecov.readers.stored import Stored


def catalog(file: h5py.File, request: Request) -> Catalog | None:
    if "row_attrs" not in file or not nodes.is_numeric(file.get("matrix")):
        return None

    def open_layer(name: str) -> Stored:
        cells = partial(_names, file.get("col_attrs", {}), ("CellID", "obs_names", "colnames"), request)
        genes = partial(_names, file["row_attrs"], ("Gene", "var_names", "rownames", "Accession"), request)
        return nodes.dense(file[name], request).transposed().named(cells, genes)

    def labels(name: str) -> np.ndarray:
        return nodes.vector_in(file, request, name if name in file else f"col_attrs/{name}")

    names = ["matrix", *(f"layers/{layer}" for layer in file.get("layers", ()))]
    entries = [Entry(name, file[name].shape[::-1], file[name].dtype.name, partial(open_layer, name)) for name in names]
    return Catalog("loom", entries, "matrix", labels)


def _names(attributes: h5py.Group, usual: tuple[str, ...], request: Request) -> Sequence[str] | None:
    texts = {title: 1 for title in attributes if nodes.is_text(attributes[title])}
    title = next((title for title in usual if title in attributes), None) or naming_vector(texts, 1)
    return None if title is None else nodes.texts(attributes[title], request)
