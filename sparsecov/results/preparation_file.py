"""The preparation of the data in a result file, and the warnings of the run."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import h5py
import numpy as np

from sparsecov.problem.preparation.plan import STEPS
from sparsecov.problem.preparation.record import Preparation
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.results.elements import read_array, read_names, write_array, write_names
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import Budget

_GROUP = "preparation"


def write_preparation(file: h5py.Group, preparation: Preparation, n_variables: int) -> None:
    """Titles are data, and not names in the file, since they may hold a slash."""
    index = preparation.variable_index
    write_array(file, "variable_index", np.arange(n_variables) if index is None else index.astype(np.int64))
    file["variable_index"].attrs["all"] = int(index is None)
    if preparation.sample_index is not None:
        write_array(file, "sample_index", preparation.sample_index)
    if preparation.read_index is not None:
        write_array(file, f"{_GROUP}/read_index", preparation.read_index)
    if not preparation.steps:
        return
    group = file.require_group(_GROUP)
    write_lines(group, "summary", preparation.summary)
    for k, (title, column) in enumerate(preparation.annotations.items()):
        _write_value(group, f"annotations/{k}/title", (title,))
        _write_value(group, f"annotations/{k}/values", column)
    for k, step in enumerate(preparation.steps):
        own = group.create_group(f"steps/{k}")
        own.attrs["step"] = step.name
        for each in fields(step):
            _write_value(own, each.name, getattr(step, each.name))


def read_preparation(file: h5py.Group, budget: Budget) -> Preparation | None:
    """None for a result that was written before they were recorded."""
    if "variable_index" not in file:
        return None
    variables = None if file["variable_index"].attrs["all"] else read_array(file["variable_index"], budget)
    samples, as_read = (
        read_array(file[name], budget) if name in file else None for name in ("sample_index", f"{_GROUP}/read_index")
    )
    columns = _numbered(file, f"{_GROUP}/annotations")
    annotations = {_read_value(each["title"], budget)[0]: _read_value(each["values"], budget) for each in columns}
    steps = tuple(_read_step(each, budget) for each in _numbered(file, f"{_GROUP}/steps"))
    return Preparation(steps, tuple(read_summary(file)), annotations, samples, variables, as_read)


def read_summary(file: h5py.Group) -> list[str]:
    return read_lines(file, f"{_GROUP}/summary")


def write_warnings(file: h5py.File, warnings: Sequence[str]) -> None:
    """In place of those so far, as each fit of a path is added."""
    file.pop("warnings", None)
    write_lines(file, "warnings", warnings)


def write_lines(group: h5py.Group, name: str, lines: Sequence[str]) -> None:
    write_names(group, name, lines, len(lines))


def read_lines(group: h5py.Group, name: str) -> list[str]:
    return [line.decode() for line in group[name][()]] if name in group else []


def _numbered(file: h5py.Group, name: str) -> list[h5py.Group]:
    return [file[f"{name}/{k}"] for k in range(len(file.get(name, ())))]


def _read_step(stored: h5py.Group, budget: Budget) -> PreparationStep:
    if (name := stored.attrs["step"]) not in STEPS:
        raise InputError(
            f"{stored.file.filename} was prepared by the step {name!r}, which is too new; upgrade sparsecov"
        )
    values = {key: value.item() if isinstance(value, np.generic) else value for key, value in stored.attrs.items()}
    del values["step"]
    return STEPS[name](**values, **{key: _read_value(dataset, budget) for key, dataset in stored.items()})


def _write_value(group: h5py.Group, name: str, value: Any) -> None:
    """A plain value becomes an attribute, and an array or a tuple a dataset."""
    if not isinstance(value, tuple | np.ndarray):
        group.attrs[name] = value
        return
    if value.dtype.kind == "U" if isinstance(value, np.ndarray) else all(isinstance(each, str) for each in value):
        write_lines(group, name, list(value))
    else:
        write_array(group, name, np.asarray(value))
    group[name].attrs["tuple"] = int(isinstance(value, tuple))


def _read_value(dataset: h5py.Dataset, budget: Budget) -> Any:
    is_text = h5py.check_string_dtype(dataset.dtype) is not None
    array = np.array(read_names(dataset, budget), str) if is_text else read_array(dataset, budget)
    return tuple(array.tolist()) if dataset.attrs["tuple"] else array
