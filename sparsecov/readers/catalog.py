"""What a file holds, and which of its matrices is meant."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparsecov.readers.names import listed
from sparsecov.readers.stored import Stored
from sparsecov.readers.typed import none_annotated
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError


@dataclass(frozen=True)
class Request:
    """What a reader is given. `path` is seekable; `label` is what the user calls it; `stack` closes what is opened.

    The columns of a table whose titles are `annotated` are no variables.
    """

    path: Path
    label: str
    runtime: Runtime
    stack: ExitStack
    transpose: bool = False
    covariance: bool = False
    labels: str | None = None
    annotated: Callable[[str], bool] = none_annotated


class Entry(NamedTuple):
    """One matrix of a file. Its shape, and what `open` gives, are samples × variables by the format's convention.

    The name is empty where a file is one matrix, and then the shape may be unknown.
    """

    name: str
    shape: tuple[int, ...]
    dtype: str
    open: Callable[[], Stored]

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) == 2 and min(self.shape) > 1


class Catalog(NamedTuple):
    """`main` names the format's own main matrix. `labels` reads a vector by name, where it is not in a table."""

    format: str
    entries: list[Entry]
    main: str | None = None
    labels: Callable[[str], np.ndarray] | None = None


def no_labels(request: Request, available: Sequence[str]) -> InputError:
    """The error for a `--labels` that is not among the `available` columns or vectors."""
    near = get_close_matches(str(request.labels), available[:10_000], 1)
    hint = f"did you mean {near[0]!r}?" if near else f"it has {listed([repr(n) for n in available], 10) or 'none'}"
    return InputError(f"{request.label} has no labels called {request.labels!r}; {hint}")


def choose(catalog: Catalog, request: Request, dataset: str | None) -> Entry:
    entries = {entry.name: entry for entry in catalog.entries}
    if dataset is not None:
        return _named(entries, dataset, request.label)
    for name in ("S" if request.covariance else None, "X", catalog.main):
        if name in entries:
            return entries[name]
    found = [entry for entry in catalog.entries if entry.is_matrix]
    found = found or [entry for entry in catalog.entries if len(entry.shape) == 2]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{request.label} holds several matrices; choose one with --dataset: {_listing(found)}")
    others = f", only {_listing(catalog.entries)}" if entries else ""
    raise InputError(f"{request.label} holds no numeric matrix{others}")


def _named(entries: dict[str, Entry], dataset: str, label: str) -> Entry:
    if "" in entries:
        raise InputError(f"{label} is a single matrix, with no dataset {dataset!r}; leave out --dataset")
    for name in (dataset, dataset.strip("/"), f"layers/{dataset}", f"{dataset.strip('/')}/X"):
        if name in entries:
            return entries[name]
    near = get_close_matches(dataset, entries, 1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    ordered = sorted(entries.values(), key=lambda entry: not entry.is_matrix)
    raise InputError(f"{label} has no numeric dataset {dataset!r}{hint}; it holds {_listing(ordered) or 'none'}")


def _listing(entries: list[Entry]) -> str:
    return listed([f"{entry.name} ({' × '.join(f'{size:,}' for size in entry.shape)})" for entry in entries], 20)


def two_axes(shape: tuple[int, ...], label: str) -> tuple[int, int]:
    """`shape`, if it is that of a matrix."""
    if len(shape) != 2:
        raise InputError(f"{label} has shape {tuple(shape)}, but a matrix of samples × variables has two axes")
    return int(shape[0]), int(shape[1])
