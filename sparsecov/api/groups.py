"""The groups of a joint fit: the values of an annotation, or one input each, with the variables that all have."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparsecov.models.joint.settings import MOST_GROUPS
from sparsecov.problem.covariance import Covariance, covariance_of
from sparsecov.problem.data import Data, Samples
from sparsecov.problem.parts import named_variables, some_samples
from sparsecov.problem.preparation.columns import as_levels, is_missing
from sparsecov.problem.preparation.prepare import Purpose
from sparsecov.problem.preparation.wording import quoted
from sparsecov.problem.settings import Reading
from sparsecov.readers.prepared import is_path, read_data
from sparsecov.runtime.context import Runtime, ignore
from sparsecov.runtime.errors import InputError, SettingError
from sparsecov.runtime.events import Event, Notice


class GroupData(NamedTuple):
    """`origin` is the input that the group is from. `rows` are its samples among that input's, if it is a part."""

    name: str
    data: Data
    origin: Any
    rows: np.ndarray | None = None


def split_input(given: Any, labels: Any, reading: Reading, purpose: Purpose, runtime: Runtime) -> list[GroupData]:
    """`labels` is the title of an annotation, or has a value for each sample. All samples are prepared together."""
    columns = [labels] if isinstance(labels, str) else []
    data, label = read_data(given, reading, runtime, replace(purpose, keep_samples=True), columns=columns)
    assert isinstance(data, Samples)
    column = data.preparation.annotation(labels) if columns else _of_kept_samples(labels, data)
    title, groups = f"--groups {labels}" if columns else "--groups", rows_by_group(column)
    if unknown := int(is_missing(column).sum()):
        runtime.emit(Notice(f"{title}: {unknown:,} of the {len(column):,} samples have no value, and are left out"))
    if not 2 <= len(groups) <= MOST_GROUPS:
        values = f"{len(groups):,} value{'s' * (len(groups) != 1)}"
        raise InputError(f"{title} has {values} in {label}, and there must be from 2 to {MOST_GROUPS} groups")
    if single := [name for name, rows in groups.items() if len(rows) == 1]:
        remedy = f"leave it out with --where '{labels}!={single[0]}'" if columns else "leave it out"
        raise InputError(f"group {single[0]!r} has 1 sample, and each group needs at least 2; {remedy}")
    return [GroupData(name, some_samples(data, rows, runtime.budget), given, rows) for name, rows in groups.items()]


def rows_by_group(column: np.ndarray) -> dict[str, np.ndarray]:
    """In order of first appearance. A sample without a value is in no group."""
    known = np.flatnonzero(~is_missing(column))
    names, first, which = np.unique(as_levels(column[known]), return_index=True, return_inverse=True)
    rows = np.split(known[np.argsort(which, kind="stable")], np.cumsum(np.bincount(which))[:-1])
    return {str(names[k]): rows[k] for k in np.argsort(first)}


def separate_inputs(inputs: Any, reading: Reading, purpose: Purpose, runtime: Runtime) -> list[GroupData]:
    """Each is prepared by itself, but the first decides which variables are the most variable."""
    named = {str(name): each for name, each in inputs.items()} if isinstance(inputs, Mapping) else _named(inputs)
    if not 2 <= len(named) <= MOST_GROUPS:
        raise SettingError(f"give from 2 to {MOST_GROUPS} inputs, one for each group, or one input and --groups COLUMN")
    groups: list[GroupData] = []
    for name, given in named.items():
        own = replace(reading, most_variable=None) if groups else reading
        try:
            groups.append(GroupData(name, read_data(given, own, _naming(runtime, name), purpose)[0], given))
        except InputError as error:
            raise error if is_path(given) else InputError(f"group {name!r}: {error}") from None
    names = _common_names(groups, reading, runtime)
    for k, group in enumerate(groups):
        groups[k] = group._replace(data=named_variables(group.data, names, runtime.budget))
    return groups


def covariances_of(groups: Sequence[GroupData], standardize: bool, runtime: Runtime) -> list[Covariance]:
    """Each group is centred and scaled by itself."""
    quiet = replace(runtime, emit=ignore, budget=runtime.budget.shared(len(groups)))
    covariances = [covariance_of(group.data, quiet, standardize=standardize) for group in groups]
    for group, covariance in zip(groups, covariances, strict=True):
        if constant := np.flatnonzero(covariance.constant).tolist():
            names = constant if covariance.names is None else [covariance.names[index] for index in constant]
            subject = "1 variable is" if len(names) == 1 else f"{len(names):,} variables are"
            text = f"{subject} constant in group {group.name!r}, and there taken as unrelated to all others"
            runtime.emit(Notice(f"{text}: {quoted(names)}"))
    return covariances


def _of_kept_samples(labels: Any, data: Samples) -> np.ndarray:
    column, kept = np.asarray(labels), data.preparation.sample_index
    if column.ndim != 1 or (len(column) != data.n_samples if kept is None else len(column) <= kept.max()):
        raise InputError(
            f"groups must be the title of a column, or a value for each sample, not of shape {column.shape}"
        )
    if column.dtype.kind not in "iuf":
        column = np.array(["" if each is None or str(each) in ("nan", "<NA>") else str(each) for each in column])
    return column if kept is None else column[kept]


def _named(inputs: Sequence[Any]) -> dict[str, Any]:
    """By the shortest kind of name that tells them apart. Data in memory goes by its position."""
    if not all(map(is_path, inputs)):
        return {str(k): each for k, each in enumerate(inputs)}
    paths = [Path(os.path.abspath(each)) for each in inputs]
    for names in _spellings(paths):
        if len(set(names)) == len(paths):
            return dict(zip(names, inputs, strict=True))
    raise SettingError(f"{next(path for path in paths if paths.count(path) > 1)} is given twice")


def _spellings(paths: list[Path]) -> Iterator[list[str]]:
    yield [Path(path.name.removesuffix(".gz")).stem for path in paths]
    yield [path.name for path in paths]
    yield [path.parent.name for path in paths]
    yield [*map(str, paths)]


def _naming(runtime: Runtime, name: str) -> Runtime:
    """The same run, whose notices say which group they are of."""

    def emit(event: Event) -> None:
        runtime.emit(event._replace(text=f"group {name!r}: {event.text}") if isinstance(event, Notice) else event)

    return replace(runtime, emit=emit)


def _common_names(groups: Sequence[GroupData], reading: Reading, runtime: Runtime) -> Sequence[str] | None:
    """Those that every group has, in the first one's order."""
    lists = {group.name: group.data.names for group in groups if group.data.names is not None}
    if len(lists) < len(groups):
        _require_same_order(groups, reading)
        if not lists:
            return None
    sets = {name: set(names) for name, names in lists.items()}
    first = next(iter(lists.values()))
    common = [name for name in first if all(name in own for own in sets.values())]
    if len(common) < min(2, len(first)):
        begins = "; ".join(f"{name!r} has {quoted(names[:3])}" for name, names in [*lists.items()][:3])
        raise InputError(f"the groups have {len(common)} variables in common, by name: {begins}")
    wanted = first if reading.most_variable else [*dict.fromkeys(name for names in lists.values() for name in names)]
    for group, own in sets.items():
        if absent := [name for name in wanted if name not in own]:
            subject = "1 variable, which is" if len(absent) == 1 else f"{len(absent):,} variables, which are"
            runtime.emit(Notice(f"group {group!r} lacks {subject} left out of every group: {quoted(absent)}"))
    if len(lists) < len(groups):
        runtime.emit(Notice("some groups have no names for their variables, which are taken in the others' order"))
    return common


def _require_same_order(groups: Sequence[GroupData], reading: Reading) -> None:
    """Where a group has no names, all inputs must have had the same columns."""
    unnamed = next(group for group in groups if group.data.names is None)
    named = [[*group.data.names] for group in groups if group.data.names is not None]
    for group in groups:
        if len(group.data.preparation.names_as_read or range(group.data.n_variables)) != unnamed.data.n_variables:
            raise InputError(
                f"group {group.name!r} has {group.data.n_variables:,} variables and group {unnamed.name!r} has "
                f"{unnamed.data.n_variables:,}; without names they cannot be matched"
            )
    if any(names != named[0] for names in named):
        raise InputError(f"group {unnamed.name!r} has no names for its variables, and those of the others differ")
