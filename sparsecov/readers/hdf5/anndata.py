"""AnnData (.h5ad), in the encodings from before and after version 0.7."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import h5py
import numpy as np

from sparsecov.readers.catalog import Catalog, Request, no_labels
from sparsecov.readers.hdf5 import nodes
from sparsecov.readers.names import as_names
from sparsecov.readers.stored import Stored
from sparsecov.runtime.errors import InputError


def catalog(file: h5py.File, request: Request) -> Catalog | None:
    if nodes.attribute(file, "encoding-type") != "anndata" and not all(_is_frame(file.get(k)) for k in ("obs", "var")):
        return None
    entries = [
        nodes.entry(name, node, request, partial(_named, file, name, request))
        for name, node in nodes.walk(file, lambda group: nodes.sparse_layout(group) or _is_frame(group))
        if nodes.sparse_layout(node) or (nodes.is_numeric(node) and node.ndim == 2)
    ]
    return Catalog("AnnData", entries, labels=partial(_labels, file, request))


def _is_frame(node: Any) -> bool:
    return bool(node.dtype.names) if isinstance(node, h5py.Dataset) else node is not None and "_index" in node.attrs


def _named(file: h5py.File, name: str, request: Request, stored: Stored) -> Stored:
    head = name.partition("/")[0]
    if name.endswith(("/X", ".X")) and head != "layers":  # raw, or one modality of several.
        axes = ("obs", name[:-1] + "var")
    else:
        axes = {"obsm": ("obs", ""), "varm": ("var", ""), "obsp": ("obs", "obs"), "varp": ("var", "var")}.get(
            head, ("obs", "var") if head in ("X", "layers") else ("", "")
        )
    return stored.named(*(partial(_index, file.get(axis) if axis else None, request) for axis in axes))


def _index(frame: Any, request: Request) -> Sequence[str] | None:
    if not _is_frame(frame):
        return None
    if isinstance(frame, h5py.Dataset):
        return as_names(nodes.whole(frame, request)[frame.dtype.names[0]])
    return as_names(_column(frame[nodes.attribute(frame, "_index")], request)[0])


def _column(node: Any, request: Request) -> tuple[np.ndarray, np.ndarray | bool]:
    """The values of a column, and which of them are missing."""
    if isinstance(node, h5py.Group) and "codes" in node:
        return _decoded(nodes.whole(node["codes"], request), node["categories"], request)
    if isinstance(node, h5py.Group):
        return nodes.vector(node["values"], request), nodes.whole(node["mask"], request) if "mask" in node else False
    if "categories" in node.attrs:
        return _decoded(nodes.whole(node, request), node.file[node.attrs["categories"]], request)
    return nodes.vector(node, request), False


def _decoded(codes: np.ndarray, categories: Any, request: Request) -> tuple[np.ndarray, np.ndarray]:
    return _column(categories, request)[0][codes], codes < 0


def _labels(file: h5py.File, request: Request, name: str) -> np.ndarray:
    obs, column = file["obs"], name.removeprefix("/").removeprefix("obs/")
    columns = list(obs.dtype.names if isinstance(obs, h5py.Dataset) else obs)
    if column not in columns:
        raise no_labels(request, [other for other in columns if not other.startswith("_")])
    missing: np.ndarray | bool = False
    if isinstance(obs, h5py.Group):
        values, missing = _column(obs[column], request)
    elif (categories := file.get(f"uns/{column}_categories")) is not None:
        values, missing = _decoded(nodes.whole(obs, request)[column], categories, request)
    else:
        values = nodes.whole(obs, request)[column]
        values = np.array(as_names(values)) if values.dtype.kind in "SO" else values
    if np.any(missing):
        raise InputError(f"sample {np.argmax(missing)} (counting from 0) of {request.label} has no {column!r} label")
    return values
