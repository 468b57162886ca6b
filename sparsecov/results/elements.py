"""Arrays, names and sparse matrices in HDF5, written a piece at a time, in the encodings that anndata reads."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import h5py
import numpy as np
import scipy.sparse as sp

from sparsecov.runtime.memory import Budget

_VALUES_AT_ONCE = 2**20
_NAMES_AT_ONCE = 2**14
_BYTES_PER_NAME = 80


def encode_as(element: h5py.HLObject, encoding: str, version: str) -> None:
    element.attrs.update({"encoding-type": encoding, "encoding-version": version})


def pieces(array: np.ndarray) -> Iterator[np.ndarray]:
    rows = max(1, _VALUES_AT_ONCE // max(1, math.prod(array.shape[1:])))
    return (array[start : start + rows] for start in range(0, array.shape[0], rows))


def write_array(group: h5py.Group, name: str, array: np.ndarray) -> None:
    _fill(group.create_dataset(name, array.shape, array.dtype), pieces(array))
    encode_as(group[name], "array", "0.2.0")


def read_array(dataset: h5py.Dataset, budget: Budget) -> np.ndarray:
    budget.require(dataset.nbytes, f"{dataset.name} of {dataset.file.filename}")
    return dataset[()]


def write_csr(group: h5py.Group, name: str, matrix: sp.csr_array, values: Iterable[np.ndarray] | None = None) -> None:
    """Store `matrix`, or its pattern with other `values`, which come in pieces."""
    stored = group.create_group(name)
    encode_as(stored, "csr_matrix", "0.1.0")
    stored.attrs["shape"] = np.array(matrix.shape, np.int64)
    _fill(stored.create_dataset("data", (matrix.nnz,), float), pieces(matrix.data) if values is None else values)
    write_array(stored, "indices", matrix.indices)
    write_array(stored, "indptr", matrix.indptr)


def read_csr(stored: h5py.Group, budget: Budget) -> sp.csr_array:
    """Raises ValueError if the indices are out of range, since kernels do not check them."""
    parts = tuple(read_array(stored[name], budget) for name in ("data", "indices", "indptr"))
    matrix = sp.csr_array(parts, shape=tuple(stored.attrs["shape"]), dtype=float)
    matrix.check_format(full_check=True)
    matrix.sum_duplicates()
    return matrix


def name_pieces(names: Sequence[str] | None, count: int, most: int = _NAMES_AT_ONCE) -> Iterator[list[str]]:
    """The names in order, a few thousand at a time. Variables without names go by their index."""
    remaining = map(str, range(count) if names is None else names)
    while piece := list(islice(remaining, min(most, _NAMES_AT_ONCE))):
        yield piece


def storable(text: str) -> bytes:
    """UTF-8 that an HDF5 string can hold: a NUL or a lone surrogate is spelled out."""
    return text.encode(errors="backslashreplace").replace(b"\0", rb"\x00")


def write_names(group: h5py.Group, name: str, names: Sequence[str] | None, count: int) -> None:
    """The attribute `given` tells real names from indices."""
    dataset = group.create_dataset(name, (count,), h5py.string_dtype())
    _fill(dataset, (np.array([*map(storable, piece)], object) for piece in name_pieces(names, count)))
    encode_as(dataset, "string-array", "0.2.0")
    dataset.attrs["given"] = int(names is not None)


def read_names(dataset: h5py.Dataset, budget: Budget) -> list[str] | None:
    if not dataset.attrs.get("given", True):
        return None
    names: list[str] = []
    for start in range(0, len(dataset), _NAMES_AT_ONCE):  # Asked for again and again, since names may be long.
        budget.require(_BYTES_PER_NAME * (len(dataset) - start), f"the names in {dataset.file.filename}")
        names += [name.decode() for name in dataset[start : start + _NAMES_AT_ONCE]]
    return names


def _fill(dataset: h5py.Dataset, parts: Iterable[np.ndarray]) -> None:
    start = 0
    for part in parts:
        dataset[start : start + len(part)] = part
        start += len(part)
