"""NumPy's .npy and .npz, and the sparse .npz of SciPy. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.source import Annotations
from sparsecov.readers import streams, typed
from sparsecov.readers.catalog import Catalog, Entry, Request, no_labels, two_axes, without_numbers
from sparsecov.readers.grids import flattened, with_axes
from sparsecov.readers.names import as_names, naming_vector
from sparsecov.readers.stored import Axis, Stored, from_file, from_records, from_sparse
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice

_LONGEST_HEADER = 1 << 20
_SPARSE_PARTS = ("data", "indices", "indptr", "row", "col", "coords", "offsets", "shape")


class _ArrayHeader(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    offset: int

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def catalog(request: Request) -> Catalog:
    file = request.stack.enter_context(request.path.open("rb"))
    if file.peek(2).startswith(b"PK"):
        return _Archive.of(request.stack.enter_context(zipfile.ZipFile(file)), request).catalog()
    header = _header(file, request.path.stat().st_size)
    entry = Entry("", header.shape, header.dtype.name, partial(_open, header, lambda: file, request))
    return Catalog("NumPy", [entry], "")


def _header(file: IO[bytes], length: int) -> _ArrayHeader:
    major, _ = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    header = _ArrayHeader(*read(file, max_header_size=_LONGEST_HEADER), file.tell())
    if not header.dtype.hasobject and header.offset + header.size > length:
        raise EOFError(f"it declares a shape of {header.shape}, but has only {length:,} bytes")
    return header


def _open(header: _ArrayHeader, file: Callable[[], IO[bytes]], request: Request) -> Stored:
    if header.dtype.hasobject:
        raise InputError(
            f"{request.label} holds pickled Python objects, which are never loaded because they can run code; "
            "save the matrix with a numeric dtype"
        )
    if header.dtype.names and len(header.shape) == 1:
        return from_records(_whole(header, file(), request), request.label, request.annotated)
    if len(header.shape) < 2 and not request.is_mask:
        two_axes(header.shape, request.label)
    if len(header.shape) < 2 or (header.fortran and len(header.shape) > 2):
        return flattened(_whole(header, file(), request), range(len(header.shape)), request)
    n, p = header.shape[0], math.prod(header.shape[1:])
    if header.fortran:
        return from_file(file, header.offset, (p, n), header.dtype).transposed()
    return with_axes(from_file(file, header.offset, (n, p), header.dtype), [*map(Axis, header.shape)])


def _whole(header: _ArrayHeader, file: IO[bytes], request: Request) -> np.ndarray:
    request.runtime.budget.require(2 * header.size, f"the values of {request.label}")
    file.seek(header.offset)
    return np.frombuffer(file.read(header.size), header.dtype).reshape(
        header.shape, order="F" if header.fortran else "C"
    )


@dataclass(frozen=True)
class _Archive:
    zip: zipfile.ZipFile
    headers: dict[str, _ArrayHeader]
    request: Request

    @classmethod
    def of(cls, archive: zipfile.ZipFile, request: Request) -> "_Archive":
        headers = {}
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.filename.removesuffix(".npy")] = _header(file, member.file_size)
        return cls(archive, headers, request)

    def catalog(self) -> Catalog:
        if {"format", "shape", "data"} <= self.headers.keys():
            shape = two_axes(tuple(self.whole("shape")), self.request.label)
            entry = Entry("", shape, f"sparse {self.headers['data'].dtype.name}", partial(self.open_sparse, shape))
            return Catalog("SciPy sparse", [entry], "", self.vector)
        entries = [
            Entry(name, header.shape, header.dtype.name, partial(self.open_dense, name))
            for name, header in self.headers.items()
            if header.shape and (header.dtype.kind in "biufcV" or (header.dtype.hasobject and len(header.shape) == 2))
        ]
        return Catalog("NumPy archive", entries, None, self.vector, without_numbers(self.headers, entries))

    def open_dense(self, name: str) -> Stored:
        member, request = self.zip.getinfo(f"{name}.npy"), self.request

        def unpacked() -> IO[bytes]:
            if member.file_size > request.runtime.budget.limit:
                streams.check_expansion(member.file_size, member.compress_size, request.label)
            with self.zip.open(member) as file:
                return streams.spool(file, request.label, request.stack)

        stored = _open(self.headers[name], unpacked, request)
        return stored if self.headers[name].dtype.names else self.described(stored)

    def open_sparse(self, shape: tuple[int, int]) -> Stored:
        def load() -> Any:
            matrix = sp.load_npz(self.request.path)
            if hasattr(matrix, "check_format"):
                matrix.check_format()
            return matrix

        size = sum(header.size for header in self.headers.values())
        stored = from_sparse(shape, self.headers["data"].dtype, size, load, self.request.runtime)
        return self.described(stored, besides=_SPARSE_PARTS)

    def described(self, stored: Stored, besides: tuple[str, ...] = ()) -> Stored:
        """With the names and annotations that the vectors of the archive give, `besides` those that are the matrix."""

        def annotation(name: str) -> np.ndarray:
            return typed.of_values(self.whole(name))

        def annotations(length: int) -> Annotations:
            vectors = (name for name, h in self.headers.items() if h.shape == (length,) and not h.dtype.hasobject)
            return {name: partial(annotation, name) for name in vectors if name not in besides}

        return stored.named_by_length(self.names).annotated_by_length(annotations)

    def whole(self, name: str) -> np.ndarray:
        if self.headers[name].dtype.hasobject:
            raise InputError(f"{name} in {self.request.label} is pickled, and so is never loaded; save it as str")
        self.request.runtime.budget.require(2 * self.headers[name].size, f"{name} in {self.request.label}")
        with self.zip.open(f"{name}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def vector(self, name: str) -> np.ndarray:
        if name not in self.headers:
            raise no_labels(self.request, list(self.headers))
        values = self.whole(name).ravel()
        return np.array(as_names(values)) if values.dtype.kind == "S" else values

    def names(self, length: int) -> Sequence[str] | None:
        lengths = {name: h.shape[0] for name, h in self.headers.items() if h.dtype.kind in "SUO" and len(h.shape) == 1}
        if (title := naming_vector(lengths, length)) is None:
            return None
        if self.headers[title].dtype.hasobject:
            text = f"{title} in {self.request.label} is pickled, so the variables have no names; save it with dtype=str"
            self.request.runtime.emit(Notice(text))
            return None
        return as_names(self.whole(title))
