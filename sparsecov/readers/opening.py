"""From a path to a source: recognise the format, choose the matrix and orient it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from sparsecov.problem.source import Source
from sparsecov.readers import streams
from sparsecov.readers.catalog import Catalog, Entry, Request, choose
from sparsecov.readers.recognition import TEXT, is_libsvm, recognise
from sparsecov.readers.stored import as_source, reading
from sparsecov.readers.typed import none_annotated
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError, SparsecovError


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
    path_or_dash: str | Path,
    runtime: Runtime,
    *,
    dataset: str | None = None,
    transpose: bool = False,
    covariance: bool = False,
    labels: str | None = None,
    annotated: Callable[[str], bool] = none_annotated,
) -> Iterator[Source]:
    """Open a file, a 10x folder or standard input. The source can be read until the context ends."""
    with ExitStack() as stack:
        reader, request = locate(path_or_dash, runtime, stack)
        annotated = none_annotated if transpose else annotated  # The titles are then those of samples.
        request = replace(request, transpose=transpose, covariance=covariance, labels=labels, annotated=annotated)
        catalog = read_catalog(reader, request)
        yield source_in(catalog, choose(catalog, request, dataset), request)


def describe(
    path: str | Path, runtime: Runtime, *, dataset: str | None = None, transpose: bool = False, covariance: bool = False
) -> Description:
    """What a file holds and what `open_source` makes of it. Raises only if the file cannot be read at all."""
    with ExitStack() as stack:
        reader, request = locate(path, runtime, stack)
        request = replace(request, transpose=transpose, covariance=covariance)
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
    return as_source(stored.transposed() if request.transpose else stored, label, request.runtime)
