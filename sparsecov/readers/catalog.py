"""What a reader is asked, and what it finds in a file."""

import math
from collections.abc import Callable, Container, Mapping, Sequence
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

# What the samples and a covariance are called in any format.
SAMPLES, COVARIANCE = "X", "S"
NETCDF = "netCDF4"


@dataclass(frozen=True)
class Request:
    """What a reader is given. `path` is seekable; `label` is what the user calls it; `stack` closes what is opened.

    The columns of a table whose titles are `annotated` are no variables, nor are empty ones, unless `keep_empty`.
    `usual_feature_type` stands in for `feature_type` in a file that has types.
    `mask` is the path of an image, or the positions of the variables to keep. With `is_mask`, this file is that image.
    """

    path: Path
    label: str
    runtime: Runtime
    stack: ExitStack
    transpose: bool = False
    covariance: bool = False
    labels: str | None = None
    annotated: Callable[[str], bool] = none_annotated
    keep_empty: bool = False
    feature_type: str | None = None
    usual_feature_type: str | None = None
    mask: str | np.ndarray | None = None
    is_mask: bool = False


class Entry(NamedTuple):
    """One array of a file. Its shape begins with the samples, and `open` gives samples × variables.

    The name is empty where a file is one matrix, and then the shape may be unknown. An `auxiliary` array, such as
    coordinates, only describes others.
    """

    name: str
    shape: tuple[int, ...]
    dtype: str
    open: Callable[[], Stored]
    auxiliary: bool = False

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) == 2 and min(self.shape) > 1

    @property
    def is_grid(self) -> bool:
        return len(self.shape) > 2 and min(self.shape[0], math.prod(self.shape[1:])) > 1


class Catalog(NamedTuple):
    """`main` names the format's own main matrix. `labels` reads a vector by name, where it is not in a table.

    `unreadable` says what is wrong with each name that may stand for the data, but is no entry.
    """

    format: str
    entries: list[Entry]
    main: str | None = None
    labels: Callable[[str], np.ndarray] | None = None
    unreadable: Mapping[str, str] = {}


def without_numbers(names: Container[str], entries: list[Entry]) -> dict[str, str]:
    """The usual names of the data that are among the `names` in a file, but have no entry at or below them."""
    usable = {entry.name.partition("/")[0] for entry in entries}
    return {name: "is no array of numbers" for name in (SAMPLES, COVARIANCE) if name in names and name not in usable}


def no_labels(request: Request, available: Sequence[str]) -> InputError:
    """The error for a `--labels` that is not among the `available` columns or vectors."""
    near = get_close_matches(str(request.labels), available[:10_000], 1)
    hint = f"did you mean {near[0]!r}?" if near else f"it has {listed([repr(n) for n in available], 10) or 'none'}"
    return InputError(f"{request.label} has no labels called {request.labels!r}; {hint}")


def two_axes(shape: tuple[int, ...], label: str) -> tuple[int, int]:
    """`shape`, if it is that of a matrix."""
    if len(shape) != 2:
        raise InputError(f"{label} has shape {tuple(shape)}, but a matrix of samples × variables has two axes")
    return int(shape[0]), int(shape[1])
