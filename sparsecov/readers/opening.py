"""From a path to a source: recognise the format, choose the matrix and orient it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparsecov.problem.source import Source
from sparsecov.readers import streams
from sparsecov.readers.catalog import Catalog, Entry, Request
from sparsecov.readers.choosing import choose
from sparsecov.readers.kept import kept_columns
from sparsecov.readers.masks import masked_in
from sparsecov.readers.recognition import TEXT, is_libsvm, recognise
from sparsecov.readers.sources import as_source
from sparsecov.readers.stored import Stored, reading
from sparsecov.readers.typed import none_annotated
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError, SparsecovError
from sparsecov.runtime.events import Notice


class Description(NamedTuple):
    """`datasets` has each name, shape and type. `shape` is (n, p) of the `chosen` one, unless there is a `problem`."""

    format: str
    datasets: list[tuple[str, tuple[int, ...], str]]
    chosen: str | None
    shape: tuple[int, int] | None
    names: Sequence[str] | None
    problem: str | None


@contextmanager
def open_source(
    path_or_dash: str | Path, runtime: Runtime, *, dataset: str | None = None, **options: Any
) -> Iterator[Source]:
    """Open a file, a folder or standard input, with `options` of `Request`. It can be read until the context ends."""
    with ExitStack() as stack:
        reader, request = locate(path_or_dash, runtime, stack)
        request = replace(request, **options)
        if request.transpose:  # The titles of a table's columns are then the names of samples.
            request = replace(request, annotated=none_annotated)
        catalog = read_catalog(reader, request)
        yield source_in(catalog, choose(catalog, request, dataset), request)


def describe(path: str | Path, runtime: Runtime, *, dataset: str | None = None, **options: Any) -> Description:
    """What a file holds and what `open_source` makes of it. Raises only if the file cannot be read at all."""
    with ExitStack() as stack:
        reader, request = locate(path, runtime, stack)
        request = replace(request, **options)
        catalog = read_catalog(reader, request)
        datasets = [(entry.name, entry.shape, entry.dtype) for entry in catalog.entries if entry.name]
        chosen = None
        try:
            entry = choose(catalog, request, dataset)
            chosen = entry.name or None
            source = source_in(catalog, entry, request)
        except SparsecovError as error:
            return Description(catalog.format, datasets, chosen, None, None, str(error))
        return Description(catalog.format, datasets, chosen, source.shape, source.names, None)


def locate(path_or_dash: str | Path, runtime: Runtime, stack: ExitStack) -> tuple[str, Request]:
    """The name of the module that reads this input, and the request to give it."""
    label = streams.label_of(path_or_dash)
    with reading(label):
        return recognise(Request(streams.seekable(path_or_dash, stack), label, runtime, stack))


def read_catalog(reader: str, request: Request) -> Catalog:
    # One such line may be a header of positions in a genome, such as 1:12345.
    if reader == TEXT and is_libsvm(request, lines=2):
        raise InputError(f"{request.label} is LIBSVM text, which serves only logistic regression; save it as a table")
    with reading(request.label):
        return import_module(f"{__package__}.{reader}").catalog(request)


def source_in(catalog: Catalog, entry: Entry, request: Request) -> Source:
    label = f"{request.label}:{entry.name}" if entry.name else request.label
    with reading(label):
        stored = entry.open()
        if request.labels is not None and stored.labels is None:
            if catalog.labels is None:
                raise InputError(f"{request.label} is {catalog.format}, which has no place for labels")
            stored = replace(stored, labels=catalog.labels(request.labels))
    stored = stored.transposed() if request.transpose else stored
    return as_source(stored, label, request.runtime, kept_of(stored, label, request))


def kept_of(stored: Stored, label: str, request: Request) -> np.ndarray | None:
    """The positions of the columns that become variables, or None for all."""
    if request.mask is None:
        return kept_columns(stored, None, label, request)
    if isinstance(request.mask, np.ndarray):
        if request.mask.max(initial=0) >= stored.shape[1]:
            raise InputError(f"{label} has only {stored.shape[1]:,} variables, fewer than the data of the fit")
        return request.mask
    with ExitStack() as stack:
        reader, of_mask = locate(request.mask, request.runtime, stack)
        of_mask = replace(of_mask, is_mask=True, covariance=True)  # Like S, a table of a mask has no row of totals.
        inside = masked_in(read_catalog(reader, of_mask), of_mask, stored, label)
    request.runtime.emit(Notice(f"--mask keeps {inside.sum():,} of {len(inside):,} variables", warning=False))
    return kept_columns(stored, inside, label, request)
