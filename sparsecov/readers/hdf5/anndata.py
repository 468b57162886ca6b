"""AnnData, in HDF5 or in Zarr, in the encodings from before and after version 0.7."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sparsecov.readers.catalog import SAMPLES, Catalog, Entry, Request, no_labels
from sparsecov.readers.hdf5 import nodes
from sparsecov.readers.hdf5.frames import Frame, is_frame
from sparsecov.readers.stored import Stored, from_dense, no_names
from sparsecov.runtime.errors import InputError

# The frames that describe the rows and the columns of the matrices in each part of a file.
_AXES = {
    "X": ("obs", "var"),
    "layers": ("obs", "var"),
    "obsm": ("obs", ""),
    "varm": ("var", ""),
    "obsp": ("obs", "obs"),
    "varp": ("var", "var"),
}
_MODALITY = re.compile(r"mod/[^/]+/X")


def catalog(file: Any, request: Request) -> Catalog | None:
    if nodes.attribute(file, "encoding-type") != "anndata" and not all(is_frame(file.get(k)) for k in ("obs", "var")):
        return None
    entries = [
        entry
        for name, node in nodes.walk(file, lambda group: nodes.sparse_layout(group) or is_frame(group))
        for entry in _entries(file, name, node, request)
    ]
    names = [entry.name for entry in entries]
    modalities = [name for name in names if _MODALITY.fullmatch(name)]  # MuData has an AnnData for each.
    main = modalities[0] if len(modalities) == 1 else None
    unreadable = {} if SAMPLES in names or modalities else {SAMPLES: "is missing"}
    return Catalog("AnnData", entries, main, partial(_labels, file, request), unreadable)


def _entries(file: Any, name: str, node: Any, request: Request) -> Iterator[Entry]:
    described = partial(_described, file, name, request)
    if nodes.sparse_layout(node) or (nodes.is_numeric(node) and node.ndim == 2):
        yield nodes.entry("raw/X" if name == "raw.X" else name, node, request, described)
    elif name in ("obsm", "varm") and is_frame(node):  # Old files have records, with a field for each matrix.
        for field in (field for field in node.dtype.names if node.dtype[field].ndim == 1):
            shape, kind = (node.shape[0], *node.dtype[field].shape), node.dtype[field].base.name
            yield Entry(f"{name}/{field}", shape, kind, partial(_field, file, name, field, request))
    elif name.startswith(("obsm/", "varm/")) and is_frame(node):
        frame = Frame(node, file, request)
        yield Entry(name, frame.shape, "data frame", lambda: described(frame.matrix(f"{request.label}:{name}")))


def _field(file: Any, name: str, field: str, request: Request) -> Stored:
    return _described(file, name, request, from_dense(nodes.whole(file[name], request)[field]))


def _described(file: Any, name: str, request: Request, stored: Stored) -> Stored:
    head = name.partition("/")[0]
    if head == "mod":
        _, modality, inner = name.split("/", 2)
        return _described(file[f"mod/{modality}"], inner, request, stored)
    axes = (
        ("obs", name[:-1] + "var") if name.endswith(("/X", ".X")) and head not in _AXES else _AXES.get(head, ("", ""))
    )
    rows, columns = (Frame(node, file, request) if axis and is_frame(node := file.get(axis)) else None for axis in axes)
    stored = stored.named(rows.index if rows else no_names, columns.index if columns else stored.column_names)
    return stored.annotated(*(frame.annotations if frame else dict for frame in (rows, columns)))


def _labels(file: Any, request: Request, name: str) -> np.ndarray:
    obs, title = Frame(file["obs"], file, request), name.removeprefix("/").removeprefix("obs/")
    if title not in (*obs.titles, obs.index_title):
        raise no_labels(request, obs.titles)
    values, missing, _ = obs.column(title)
    if np.any(missing):
        raise InputError(f"sample {np.argmax(missing)} (counting from 0) of {request.label} has no {title!r} label")
    return values
