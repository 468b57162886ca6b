"""GIFTI, which is XML with an array of the vertices for each time point.

nibabel would hold all the arrays at once, so it is given one at a time, and they go to a working file.
"""

import io
import math
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sparsecov.problem.source import exact_dtype
from sparsecov.readers import streams
from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.grids import as_grid
from sparsecov.readers.stored import Axis, Stored, from_file
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.extras import require

_GEOMETRY = ("NIFTI_INTENT_POINTSET", "NIFTI_INTENT_TRIANGLE")
_VERTEX_NUMBERS = "NIFTI_INTENT_NODE_INDEX"
# A value is held as text a few times over, and then as a number.
_BYTES_PER_VALUE = 80


def catalog(request: Request) -> Catalog:
    nibabel = require("nibabel", "neuro", f"reading {request.label}, a GIFTI file,")
    return Catalog("GIFTI", [Entry("", (), "arrays", partial(_open, nibabel, request))], "")


def _open(nibabel: Any, request: Request) -> Stored:
    file, n, sizes, types, vertices = streams.scratch(request.stack), 0, set(), set(), None
    for element in _data_arrays(request):
        if element.get("Intent") in _GEOMETRY:
            continue
        values = _decoded(nibabel, element, request)
        sizes.add(len(values))
        if element.get("Intent") == _VERTEX_NUMBERS:
            vertices = values.ravel()
            continue
        samples = np.ascontiguousarray(values.reshape(len(values), -1).T, float)
        streams.append(file, samples.data, request.label)
        types.add(exact_dtype(values.dtype))
        n += len(samples)
    if n == 0:
        raise InputError(f"{request.label} holds only a surface, with no values on it; give the .func.gii file")
    if len(sizes) > 1:
        raise InputError(f"{request.label} has arrays of {min(sizes):,} and of {max(sizes):,} vertices; keep one size")
    p, dtype = sizes.pop(), np.result_type(*types)
    wide = from_file(lambda: file, 0, (n, p), np.dtype(float))
    axes = Axis(n), Axis(p, "vertex", None if vertices is None else lambda: vertices)
    return as_grid(replace(wide, dtype=dtype, read=lambda *piece: wide.read(*piece).astype(dtype), axes=axes))


def _data_arrays(request: Request) -> Iterator[ElementTree.Element]:
    declared, found = None, 0
    for event, element in ElementTree.iterparse(request.path, ("start", "end")):
        if element.tag == "GIFTI" and event == "start":
            declared = element.get("NumberOfDataArrays")
        elif element.tag == "DataArray" and event == "start":
            request.runtime.control.check()
            size = math.prod(int(element.attrib[f"Dim{k}"]) for k in range(int(element.attrib["Dimensionality"])))
            request.runtime.budget.require(_BYTES_PER_VALUE * size, f"an array of {size:,} values in {request.label}")
        elif element.tag == "DataArray":
            found += 1
            yield element
            element.clear()
    if declared is not None and int(declared) != found:
        raise ValueError(f"it declares {declared} arrays, but has {found:,}")


def _decoded(nibabel: Any, element: ElementTree.Element, request: Request) -> np.ndarray:
    document = io.BytesIO(b'<GIFTI Version="1.0" NumberOfDataArrays="1">%b</GIFTI>' % ElementTree.tostring(element))
    document.name = os.fspath(request.path)  # Values that are kept in another file are looked for beside this one.
    return np.asarray(nibabel.GiftiImage.from_stream(document).darrays[0].data)
