"""Whether the values of an array are really there. HDF5 and Zarr fill in those that are not, mostly with 0."""

import math
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py

from sparsecov.readers.catalog import Request
from sparsecov.readers.names import as_text
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice
from sparsecov.runtime.extras import require

# Virtual datasets that nest deeper than this refer to each other in a circle.
_DEEPEST = 8


def open_file(path: Path) -> h5py.File:
    """File locks fail on some parallel file systems, and the input is only read."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # It is open in this process already, and the settings must agree.


def readable(array: Any, request: Request, fill_is_missing: bool = False) -> Any:
    """`array`, once it is known to be whole. Gaps draw no warning if the `fill_is_missing`, since they will show."""
    called = f"{array.name} in {request.label}"
    check = _check_dataset if isinstance(array, h5py.Dataset) else _check_zarr
    gaps = check(array, called, request)
    if gaps and not fill_is_missing:
        request.runtime.emit(Notice(f"{gaps[0]}; check that the file is complete"))
    return array


def stored_bytes(array: Any, request: Request) -> int | None:
    """What backs the array, or None if that lies in other files."""
    if not isinstance(array, h5py.Dataset):
        return max(1, array.nchunks_initialized) * math.prod(array.chunks) * array.dtype.itemsize
    return None if array.is_virtual or array.external else array.id.get_storage_size()


def _check_dataset(dataset: h5py.Dataset, called: str, request: Request, depth: int = 0) -> list[str]:
    """Raises if values cannot be had. Returns a description of each gap that is filled in."""
    _load_filters(dataset, request)
    if not dataset.size:
        return []
    if dataset.is_virtual:
        return _check_virtual(dataset, called, request, depth)
    if dataset.external:
        _check_external(dataset, called)
    elif dataset.id.get_storage_size() == 0 and 4 * dataset.size <= request.runtime.budget.limit:
        raise InputError(f"{called} was created, but no values were ever written to it")
    elif dataset.chunks:
        total = math.prod(math.ceil(size / step) for size, step in zip(dataset.shape, dataset.chunks, strict=True))
        if (absent := total - dataset.id.get_num_chunks()) > 0:
            return [f"{absent:,} of the {total:,} chunks of {called} were never written, {_read_as(dataset.fillvalue)}"]
    return []


def _read_as(fill: Any) -> str:
    return f"and are read as {as_text(fill or 0)}"


def _load_filters(dataset: h5py.Dataset, request: Request) -> None:
    """HDF5 itself would fail later, and obscurely."""
    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        code, _, _, name = properties.get_filter(index)
        if not h5py.h5z.filter_avail(code):
            which = f"HDF5 filter {code}" + (f" ({as_text(name).split(';')[0]})" if name else "")
            require("hdf5plugin", "formats", f"{request.label}, which is compressed with {which},")
            if not h5py.h5z.filter_avail(code):
                raise InputError(f"{request.label} needs {which}, which is not installed; rewrite it with gzip")


def _check_external(dataset: h5py.Dataset, called: str) -> None:
    """The values are raw bytes in other files, past whose ends HDF5 reads zeros."""
    wanted = dataset.size * dataset.dtype.itemsize
    for name, offset, size in dataset.external:
        path = Path(_prefixes("HDF5_EXTFILE_PREFIX", dataset)[0], name)
        length = min(size, wanted)
        if length and (not path.is_file() or path.stat().st_size < offset + length):
            raise InputError(f"{called} keeps its values in {path}, which is missing or too short")
        wanted -= length


def _prefixes(variable: str, dataset: h5py.Dataset) -> list[str]:
    """The folders in an environment variable of HDF5, or else the current one."""
    origin = os.path.dirname(os.path.abspath(dataset.file.filename))
    return os.environ.get(variable, "").replace("${ORIGIN}", origin).split(os.pathsep)


def _check_virtual(dataset: h5py.Dataset, called: str, request: Request, depth: int) -> list[str]:
    if depth > _DEEPEST:
        raise InputError(f"{called} is a virtual dataset whose sources lead in a circle")
    gaps, covered = [], 0
    for target, file_name, name, selection in dataset.virtual_sources():
        unlimited = _is_unlimited(target)
        count = 0 if unlimited else target.get_select_npoints()
        covered += dataset.size if unlimited else count
        if unlimited and "%b" in file_name + name:  # A series of sources, which ends at the first that is missing.
            continue
        part = f"{name} in {dataset.file.filename if file_name == '.' else file_name}"
        with ExitStack() as stack:
            path = None if file_name == "." else _source_file(dataset, file_name.replace("%%", "%"), called)
            source = (dataset.file if path is None else stack.enter_context(open_file(path))).get(name)
            if not isinstance(source, h5py.Dataset) or not (unlimited or _holds(source, selection, count)):
                raise InputError(f"{called} takes values from {part}, which is missing or too small")
            gaps += _check_dataset(source, f"{part}, a source of {called},", request, depth + 1)
    if (absent := dataset.size - covered) > 0:
        gaps.append(
            f"{absent:,} of the {dataset.size:,} values of {called} have no source, {_read_as(dataset.fillvalue)}"
        )
    return gaps


def _is_unlimited(selection: Any) -> bool:
    if selection.get_select_type() != h5py.h5s.SEL_HYPERSLABS or not selection.is_regular_hyperslab():
        return False
    return any(h5py.h5s.UNLIMITED in numbers for numbers in selection.get_regular_hyperslab())


def _holds(source: h5py.Dataset, selection: Any, count: int) -> bool:
    if selection.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        return source.size >= count
    last = selection.get_select_bounds()[1]
    return len(last) == source.ndim and all(index < size for index, size in zip(last, source.shape, strict=True))


def _source_file(dataset: h5py.Dataset, name: str, called: str) -> Path:
    """Look where HDF5 will."""
    given, own = Path(name), Path(dataset.file.filename)
    relative = given.name if given.is_absolute() else given
    prefixes = [Path(prefix) for prefix in _prefixes("HDF5_VDS_PREFIX", dataset) if prefix]
    folders = [*prefixes, own.parent, Path(), own.resolve().parent]
    for path in [given] * given.is_absolute() + [Path(folder, relative) for folder in folders]:
        if path.is_file():
            return path
    raise InputError(f"{called} takes values from the file {name}, which is missing; put it beside {own.name}")


def _check_zarr(array: Any, called: str, request: Request) -> list[str]:
    """Zarr leaves out a chunk that holds only the fill value, so a gap need not be a fault."""
    codecs = {key: value for key, value in array.metadata.to_dict().items() if key != "attributes"}
    if "pickle" in repr(codecs).lower():
        raise InputError(f"{called} is pickled, and pickles are never loaded because they can run code")
    # Codes, masks and other columns are often all zero.
    is_data = array.ndim > 1 or array.name.endswith(("/data", "/indices", "/indptr"))
    if not is_data or not array.size or (absent := array.nchunks - array.nchunks_initialized) <= 0:
        return []
    if absent == array.nchunks and array.ndim > 1:
        raise InputError(f"{called} has none of its chunks; it is all {as_text(array.fill_value or 0)}, or incomplete")
    return [f"{absent:,} of the {array.nchunks:,} chunks of {called} are not stored, {_read_as(array.fill_value)}"]
