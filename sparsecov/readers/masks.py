"""Masks: images whose nonzero cells say which variables to keep. One that lies otherwise than the data is refused."""

import numpy as np

from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.choosing import listing, shape_text
from sparsecov.readers.names import as_text
from sparsecov.readers.stored import Axis, Stored, reading
from sparsecov.readers.tiles import blocks_of
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import MIB

# Coordinates that were rounded to float32 still agree this well; so do affines, in millimetres.
_SAME_TICKS, _SAME_AFFINE = 1e-5, 1e-3


def masked_in(catalog: Catalog, request: Request, data: Stored, label: str) -> np.ndarray:
    """Which columns of `data` the mask in `catalog` keeps. Its missing values count as zero."""
    cells = _long(data.axes[1:] or (Axis(data.shape[1]),))
    with reading(request.label):
        mask = _entry(catalog, request, _shape(cells)).open()
        if fault := _mismatch(mask, cells, data.affine):
            raise InputError(f"the mask {request.label} does not fit {label}: {fault}")
    if mask.dtype.kind not in "biuf":
        raise InputError(f"the mask {request.label} holds values of type {mask.dtype}, but real numbers are needed")
    request.runtime.budget.require(10 * data.shape[1], f"the mask {request.label}")
    kept = np.empty(mask.shape, bool)
    for row, column, values in blocks_of(mask, MIB, False, request.label, request.runtime):
        kept[row : row + len(values), column : column + values.shape[1]] = (values != 0) & ~np.isnan(values)
    if not kept.any():
        raise InputError(f"the mask {request.label} has no nonzero cell, so it leaves no variable")
    return kept.ravel()


def _long(axes: tuple[Axis, ...]) -> list[Axis]:
    """An axis of length 1 makes no difference to the order of the cells."""
    return [axis for axis in axes if axis.size != 1]


def _shape(axes: list[Axis]) -> tuple[int, ...]:
    return tuple(axis.size for axis in axes)


def _entry(catalog: Catalog, request: Request, shape: tuple[int, ...]) -> Entry:
    """The only array, the only one of that shape, or the only one of those that is called a mask."""
    fitting = [entry for entry in catalog.entries if tuple(size for size in entry.shape if size != 1) == shape]
    plain = [entry for entry in fitting if not entry.auxiliary]
    called = [entry for entry in fitting if "mask" in entry.name.lower()]
    for found in (catalog.entries, called, plain):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"the mask {request.label} must hold one array of {shape_text(shape)}, or one such with 'mask' in its name, "
        f"but it holds {listing(catalog.entries) or 'none'}"
    )


def _mismatch(mask: Stored, cells: list[Axis], affine: np.ndarray | None) -> str | None:
    axes = _long(mask.axes or tuple(map(Axis, mask.shape)))
    if _shape(axes) != _shape(cells):
        return f"it has {shape_text(_shape(axes)) or 1} cells, and a sample has {shape_text(_shape(cells)) or 1}"
    if affine is not None and mask.affine is not None and not np.allclose(mask.affine, affine, 0, _SAME_AFFINE):
        return "their affines differ, so the same voxel lies in different places; resample the mask to the data"
    theirs, ours = ([axis.title for axis in each] for each in (axes, cells))
    if theirs != ours and sorted(theirs) == sorted(ours):
        return f"its axes are {', '.join(theirs)}, and those of the data {', '.join(ours)}; put them in that order"
    return next(filter(None, map(_other_ticks, axes, cells)), None)


def _other_ticks(of_mask: Axis, of_data: Axis) -> str | None:
    if of_mask.ticks is None or of_data.ticks is None:
        return None
    theirs, ours = of_mask.ticks(), of_data.ticks()
    if "f" in (theirs.dtype.kind, ours.dtype.kind) and "U" not in (theirs.dtype.kind, ours.dtype.kind):
        same = np.isclose(theirs, ours, 0, _SAME_TICKS * np.ptp(ours) + np.spacing(abs(ours).astype(np.float32)))
    else:
        same = theirs.astype(str) == ours.astype(str)
    if same.all():
        return None
    first = int(same.argmin())
    return f"it has {of_data.title} {as_text(theirs[first])} where the data has {as_text(ours[first])}"
