"""Brain images in NIfTI, CIFTI and MGH, which nibabel reads a few volumes or vertices at a time."""

import logging
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.grids import flattened
from sparsecov.readers.recognition import image_kind
from sparsecov.readers.stored import Axis, Stored, no_names
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.extras import require

_CIFTI_INTENTS = range(3000, 3100)
_SPACE = 3
# What nibabel takes for each byte of the XML in the header of CIFTI, which lists every vertex and voxel.
_BYTES_PER_HEADER_BYTE = 60


def catalog(request: Request) -> Catalog:
    nibabel = require("nibabel", "neuro", f"reading {request.label}, a brain image,")
    _silence(logging.getLogger("nibabel.global"), request)
    file = request.stack.enter_context(request.path.open("rb"))
    kind = str(image_kind(file.read(512)))

    def load(kind: str) -> Any:
        file.seek(0)
        return getattr(nibabel, kind).from_file_map({"image": nibabel.FileHolder(fileobj=file)}, mmap=False)

    image = load(kind)
    proxy, length = image.dataobj, request.path.stat().st_size
    if proxy.offset + math.prod(map(int, proxy.shape)) * proxy.dtype.itemsize > length:
        raise EOFError(f"it declares a shape of {tuple(map(int, proxy.shape))}, but has only {length:,} bytes")
    if kind == "Nifti2Image" and int(image.header["intent_code"]) in _CIFTI_INTENTS:
        request.runtime.budget.require(_BYTES_PER_HEADER_BYTE * proxy.offset, f"the header of {request.label}")
        image, name, opener = load("Cifti2Image"), "CIFTI", _cifti
    else:
        name, opener = "MGH" if kind == "MGHImage" else "NIfTI", _volumes
    return Catalog(name, [Entry("", (), proxy.dtype.name, partial(opener, image, request))], "")


def _silence(logger: logging.Logger, request: Request) -> None:
    """nibabel prints the harmless faults that it mends in a header."""
    request.stack.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.CRITICAL)


def _dtype(proxy: Any) -> np.dtype:
    is_scaled = proxy.dtype.kind in "iuf" and (proxy.slope, proxy.inter) != (1, 0)
    return np.dtype(float) if is_scaled else proxy.dtype


def _volumes(image: Any, request: Request) -> Stored:
    """The last axis is time. The first is the fastest in the file, so a volume is read whole."""
    proxy = image.dataobj
    if len(proxy.shape) <= _SPACE:
        if not request.is_mask:
            raise InputError(f"{request.label} is a single volume, but a series of them is needed, along a fourth axis")
        proxy = proxy.reshape((*proxy.shape, *[1] * (_SPACE + 1 - len(proxy.shape))))
    *space, time = range(len(proxy.shape))
    stored = flattened(proxy, [time, *space], request, (*map(int, proxy.shape[:-1]), 1), _dtype(proxy))
    is_surface = sum(size > 1 for size in proxy.shape[:-1]) == 1  # Its affine means nothing.
    return replace(stored, affine=None if is_surface else image.affine)


def _cifti(image: Any, request: Request) -> Stored:
    """The first axis, which is the fastest in the file, has the time points or maps."""
    proxy = image.dataobj
    if len(proxy.shape) != 2:
        raise InputError(f"{request.label} has {len(proxy.shape)} axes, but CIFTI is read only with two")
    stored = flattened(proxy, (0, 1), request, (int(proxy.shape[0]), 1), _dtype(proxy))
    rows, columns = (image.header.get_axis(axis) for axis in (0, 1))
    places = Axis(len(columns), "place", lambda: np.array(_names(columns)))
    stored = replace(stored, is_grid=not request.covariance, axes=(stored.axes[0], places))
    stored = stored.named(no_names if hasattr(rows, "time") else partial(_names, rows), partial(_names, columns))
    return stored.annotated(lambda: {"time": lambda: rows.time.astype(float)} if hasattr(rows, "time") else {})


def _names(axis: Any) -> list[str]:
    """Those of time points, of parcels or maps, or of vertices and voxels with their structures."""
    if hasattr(axis, "time"):
        return [f"{time:g}" for time in axis.time]
    if not hasattr(axis, "vertex"):
        return [str(name) for name in axis.name]
    structures = (name.removeprefix("CIFTI_STRUCTURE_") for name in axis.name.tolist())
    return [
        f"{structure}/vertex={vertex}" if vertex >= 0 else f"{structure}/i={i}/j={j}/k={k}"
        for structure, vertex, (i, j, k) in zip(structures, axis.vertex.tolist(), axis.voxel.tolist(), strict=True)
    ]
