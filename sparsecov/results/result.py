"""What every kind of result file shares: its root attributes, its history and its version."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import h5py
import numpy as np
import yaml

from sparsecov.models.registry import MODELS
from sparsecov.results.atomic import RESULT_FORMAT, replacing_hdf5, stored_format
from sparsecov.results.elements import read_array, storable, write_array
from sparsecov.runtime.errors import InputError, SparsecovError
from sparsecov.runtime.events import Iteration
from sparsecov.runtime.memory import Budget
from sparsecov.version import __version__

# The version of a fit with --weights, and of a path whose fits have penalties of their own.
WEIGHTED_VERSION = 2
# The newest version that can be read. A file gets the oldest whose readers understand it.
FORMAT_VERSION = max(WEIGHTED_VERSION, *(model.format_version for model in MODELS))
_NOT_FIGURES = {"format", "format_version", "kind", "version", "settings", "fingerprint"}

Figures = Mapping[str, str | int | float | None]
History = dict[str, np.ndarray]


@contextmanager
def creating_result(
    path: str, kind: str, figures: Figures, settings: Mapping[str, Any], fingerprint: str, format_version: int = 1
) -> Iterator[h5py.File]:
    """A new result with its root attributes. It takes the place of `path` when the block ends.

    `settings` are plain values under the options' Python names. They are stored as a config, so they must be small.
    """
    config = {name.replace("_", "-"): value for name, value in settings.items() if value is not None}
    with replacing_hdf5(path, RESULT_FORMAT) as file:
        file.attrs.update(format_version=format_version, kind=kind, version=__version__, fingerprint=fingerprint)
        file.attrs["settings"] = yaml.safe_dump(config, sort_keys=False, allow_unicode=True, width=math.inf)
        write_figures(file, figures)
        yield file


def is_result(path: str) -> bool:
    return stored_format(path) == RESULT_FORMAT


@contextmanager
def opening_result(path: str, *kinds: str) -> Iterator[h5py.File]:
    """A result of one of `kinds`, or of any. Whatever is found missing or damaged in the block is an `InputError`."""
    file = open_result(path, *kinds)
    with reporting_damage(path), file:
        yield file


def open_result(path: str, *kinds: str) -> h5py.File:
    if not os.path.exists(path):
        raise InputError(f"{path} does not exist")
    if not os.access(path, os.R_OK):
        raise InputError(f"cannot read {path}: permission denied")
    if not is_result(path):
        raise InputError(f"{path} is not a sparsecov result, or it is damaged; give an .h5 file that a fit wrote")
    with reporting_damage(path), ExitStack() as unless_usable:
        file = unless_usable.enter_context(h5py.File(path, "r", locking=False))
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}, which is too new; upgrade sparsecov")
        if kinds and file.attrs["kind"] not in kinds:
            raise InputError(f"{path} is a result of `{file.attrs['kind']}`, not of `{'` or `'.join(kinds)}`")
        unless_usable.pop_all()
    return file


@contextmanager
def reporting_damage(path: str) -> Iterator[None]:
    try:
        yield
    except SparsecovError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError, yaml.YAMLError) as error:
        raise InputError(f"the result {path} is damaged ({error}); run the fit again") from error


def write_figures(group: h5py.Group, figures: Figures) -> None:
    """As attributes, with NaN for a figure that is unknown."""
    for name, value in figures.items():
        group.attrs[name] = storable(value).decode() if isinstance(value, str) else math.nan if value is None else value


def read_figures(group: h5py.Group) -> dict[str, Any]:
    stored = {name: value for name, value in group.attrs.items() if name not in _NOT_FIGURES}
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in stored.items()}


def read_settings(file: h5py.File) -> dict[str, Any]:
    return {key.replace("-", "_"): value for key, value in yaml.safe_load(file.attrs["settings"]).items()}


def history_columns(rows: Sequence[Iteration]) -> History:
    types = Iteration.__annotations__
    return {name: np.array([getattr(row, name) for row in rows], types[name]) for name in types}


def write_history(group: h5py.Group, history: History) -> None:
    for name, column in history.items():
        write_array(group, f"history/{name}", column)


def read_history(group: h5py.Group, budget: Budget) -> History:
    return {name: read_array(column, budget) for name, column in group["history"].items()}
