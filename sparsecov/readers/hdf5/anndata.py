"""AnnData (.h5ad), in the encodings from before and after version 0.7."""

from functools import partial

import h5py
import numpy as np

from sparsecov.readers.catalog import Catalog, Request, no_labels
from sparsecov.readers.hdf5 import nodes
from sparsecov.readers.hdf5.frames import Frame, is_frame
from sparsecov.readers.stored import Stored, no_names
from sparsecov.runtime.errors import InputError


def catalog(file: h5py.File, request: Request) -> Catalog | None:
    if nodes.attribute(file, "encoding-type") != "anndata" and not all(is_frame(file.get(k)) for k in ("obs", "var")):
        return None
    entries = [
        nodes.entry(name, node, request, partial(_named, file, name, request))
        for name, node in nodes.walk(file, lambda group: nodes.sparse_layout(group) or is_frame(group))
        if nodes.sparse_layout(node) or (nodes.is_numeric(node) and node.ndim == 2)
    ]
    return Catalog("AnnData", entries, labels=partial(_labels, file, request))


def _named(file: h5py.File, name: str, request: Request, stored: Stored) -> Stored:
    head = name.partition("/")[0]
    if name.endswith(("/X", ".X")) and head != "layers":  # raw, or one modality of several.
        axes = ("obs", name[:-1] + "var")
    else:
        axes = {"obsm": ("obs", ""), "varm": ("var", ""), "obsp": ("obs", "obs"), "varp": ("var", "var")}.get(
            head, ("obs", "var") if head in ("X", "layers") else ("", "")
        )
    rows, columns = (Frame(node, file, request) if axis and is_frame(node := file.get(axis)) else None for axis in axes)
    stored = stored.named(*(frame.index if frame else no_names for frame in (rows, columns)))
    return stored.annotated(*(frame.annotations if frame else dict for frame in (rows, columns)))


def _labels(file: h5py.File, request: Request, name: str) -> np.ndarray:
    obs, title = Frame(file["obs"], file, request), name.removeprefix("/").removeprefix("obs/")
    if title not in (*obs.titles, obs.index_title):
        raise no_labels(request, obs.titles)
    values, missing, _ = obs.column(title)
    if np.any(missing):
        raise InputError(f"sample {np.argmax(missing)} (counting from 0) of {request.label} has no {title!r} label")
    return values
