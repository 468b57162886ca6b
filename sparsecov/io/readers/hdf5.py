"""HDF5 files: tell the conventions apart, and read those that follow none."""

from functools import partial
from typing import Any

import h5py

from sparsecov.io.readers import h5
from sparsecov.io.readers.catalog import Catalog, Entry, Request
from sparsecov.io.readers.stored import Stored


def catalog(request: Request) -> Catalog:
    file = request.stack.enter_context(h5py.File(request.path, "r", locking=False))
    entries = [
        Entry(n, d.shape, d.dtype.name, partial(_open, d, request))
        for n, d in h5.walk(file, lambda g: False)
        if h5.is_numeric(d)
    ]
    return Catalog("HDF5", entries, labels=lambda name: h5.vector(file[name], request))


def _open(node: Any, request: Request) -> Stored:
    names = node.parent.get("variable_names")
    return h5.dense(node, request).named(lambda: None, lambda: None if names is None else h5.texts(names, request))
