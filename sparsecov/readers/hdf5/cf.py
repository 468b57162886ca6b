"""The CF conventions of netCDF: packed values, dimensions, and the variables that only describe others."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import h5py
import numpy as np

from sparsecov.problem.source import exact_dtype
from sparsecov.readers.catalog import Request
from sparsecov.readers.hdf5 import nodes
from sparsecov.readers.names import as_names
from sparsecov.readers.stored import Axis
from sparsecov.readers.tables.cells import Notation

_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "valid_min", "valid_max", "valid_range")
_NO_SCALING = {"scale_factor": 1, "add_offset": 0}
_BARE_DIMENSION = "This is a netCDF dimension but not"
# The attributes in which a variable names the ones that describe it.
_REFERENCES = ("bounds", "climatology", "coordinates", "cell_measures", "ancillary_variables", "formula_terms")
_BOUNDS = re.compile(r".*_(bnds|bounds)")
_GEOGRAPHIC_UNITS = re.compile(r"degrees?_?(north|east|N|E)")


def is_netcdf(file: h5py.File) -> bool:
    """Files from before netCDF 4.4.1 have no mark in the root."""
    return "_NCProperties" in file.attrs or any(_is_marked(file.get(name)) for name in file)


def _is_marked(node: Any) -> bool:
    return node is not None and ("_Netcdf4Dimid" in node.attrs or is_bare(node))


def is_dimension(node: Any) -> bool:
    return nodes.is_array(node) and nodes.attribute(node, "CLASS") == "DIMENSION_SCALE"


def is_bare(node: Any) -> bool:
    """Whether it is a dimension without coordinates, whose values mean nothing."""
    return (nodes.attribute(node, "NAME") or "").startswith(_BARE_DIMENSION)


def has_coordinates(scale: h5py.Dataset) -> bool:
    """A variable of coordinates may be declared and never filled in."""
    return not is_bare(scale) and (scale.is_virtual or scale.id.get_storage_size() > 0)


def described_by(variables: Iterable[Any]) -> set[str]:
    """The titles that `variables` give as those of their coordinates, bounds and the like."""
    words = (word for node in variables for key in _REFERENCES for word in (nodes.attribute(node, key) or "").split())
    return {word.rpartition("/")[2] for word in words}


def is_auxiliary(node: Any, referred_to: set[str]) -> bool:
    title = node.name.rpartition("/")[2]
    if is_dimension(node) or title in referred_to or _GEOGRAPHIC_UNITS.fullmatch(nodes.attribute(node, "units") or ""):
        return True
    return "DIMENSION_LIST" in node.attrs and bool(_BOUNDS.fullmatch(title))


def scale_of(dataset: h5py.Dataset, axis: int) -> h5py.Dataset | None:
    return dataset.dims[axis][0] if "DIMENSION_LIST" in dataset.attrs and len(dataset.dims[axis]) else None


def order_of(dataset: h5py.Dataset) -> list[int]:
    """The axes, with that of the samples first. It is the first as stored, unless a grid marks another as time."""
    axes = range(dataset.ndim)
    time = next((axis for axis in axes if dataset.ndim > 2 and _is_time(dataset, axis)), 0)
    return [time, *(axis for axis in axes if axis != time)]


def _is_time(dataset: h5py.Dataset, axis: int) -> bool:
    if dataset.shape[axis] == 1:
        return False
    if (scale := scale_of(dataset, axis)) is not None and not is_bare(scale):
        units, letter, meaning = (nodes.attribute(scale, key) or "" for key in ("units", "axis", "standard_name"))
        if " since " in units or letter == "T" or meaning == "time":
            return True
    return _title(dataset, axis).lower() == "time"


def _title(dataset: h5py.Dataset, axis: int) -> str:
    scale = scale_of(dataset, axis)
    return dataset.dims[axis].label if scale is None else scale.name.rpartition("/")[2]


def axis_of(dataset: h5py.Dataset, axis: int, request: Request) -> Axis:
    size, scale = dataset.shape[axis], scale_of(dataset, axis)
    has_ticks = scale is not None and has_coordinates(scale) and nodes.is_vector(scale, size)
    return Axis(size, _title(dataset, axis), partial(vector, scale, request) if has_ticks else None)


def vector(dataset: h5py.Dataset, request: Request) -> np.ndarray:
    """A vector of numbers or of text, unpacked."""
    values = nodes.vector(dataset, request)
    return unpacking(dataset, netcdf=False)[1](values) if is_packed(dataset) and nodes.is_numeric(dataset) else values


def is_packed(dataset: h5py.Dataset) -> bool:
    return any(key in dataset.attrs for key in _PACKING)


def unpacking(dataset: h5py.Dataset, netcdf: bool) -> tuple[np.dtype, Callable[[np.ndarray], np.ndarray]]:
    """The type of the true values, and what gives them. Fill values and the valid range refer to the packed numbers."""
    unsigned = dataset.dtype.kind == "i" and (nodes.attribute(dataset, "_Unsigned") or "").lower() == "true"
    packed_type = np.dtype(f"u{dataset.dtype.itemsize}") if unsigned else dataset.dtype
    numbers = partial(_packed_numbers, dataset, packed_type)
    fills = [*fill_values(dataset, netcdf).astype(packed_type), *numbers("_FillValue"), *numbers("missing_value")]
    limits = numbers("valid_range")
    lows, highs = (limits[:1], limits[1:]) if len(limits) == 2 else (numbers("valid_min"), numbers("valid_max"))
    low, high = max(lows, default=-np.inf), min(highs, default=np.inf)
    scale, offset = (float(np.ravel(dataset.attrs.get(key, usual))[0]) for key, usual in _NO_SCALING.items())
    dtype = exact_dtype(packed_type) if (scale, offset) == (1, 0) else np.dtype(float)

    def unpack(raw: np.ndarray) -> np.ndarray:
        packed = raw.astype(packed_type, copy=False)
        values = packed.astype(dtype) * scale + offset
        values[np.isin(packed, fills) | (packed < low) | (packed > high)] = np.nan
        return values

    return dtype, unpack


def fill_values(dataset: h5py.Dataset, netcdf: bool) -> np.ndarray:
    """What stands where nothing was written, if that means missing. netCDF has no such default for bytes."""
    if "_FillValue" in dataset.attrs:
        declared = _packed_numbers(dataset, dataset.dtype, "_FillValue")
        missing = dataset.fillvalue in declared or np.isnan(dataset.fillvalue)
    else:
        missing = netcdf and dataset.dtype.itemsize > 1 and dataset.fillvalue != 0 and "_Unsigned" not in dataset.attrs
    return np.array([dataset.fillvalue] * bool(missing), dataset.dtype)


def _packed_numbers(dataset: h5py.Dataset, packed_type: np.dtype, key: str) -> np.ndarray:
    """An attribute in the packed type. One that this type cannot hold is in other units, and is not used."""
    given = np.ravel(dataset.attrs.get(key, []))
    if given.dtype.kind not in "iuf":
        given = Notation().numbers(as_names(given))[0]
    with np.errstate(invalid="ignore", over="ignore"):
        as_stored, packed = given.astype(dataset.dtype), given.astype(dataset.dtype).astype(packed_type)
    usable = packed_type.kind == "f" or ((as_stored == given) | (packed == given)).all()
    return packed if usable else packed[:0]
