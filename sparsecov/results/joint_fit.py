"""A finished joint fit, and its result file.

The root has the figures of the whole, the variables' names and the penalties. `groups/0`, `groups/1`, … are each laid
out as a fit, with their own mean and scale.
"""

import os
import sys
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from sparsecov.results.atomic import replacing
from sparsecov.results.elements import write_array, write_names
from sparsecov.results.exports.edges import cell, write_lines
from sparsecov.results.fit import Fit
from sparsecov.results.fit_file import joint_groups, read_fit_group, read_selection
from sparsecov.results.fit_writing import write_fit_group, write_penalty, write_selection
from sparsecov.results.outputs import check_destination, is_export
from sparsecov.results.overlap import GroupEdges, Overlap, group_edges, overlap_of
from sparsecov.results.preparation_file import write_preparation
from sparsecov.results.record import figures_of
from sparsecov.results.result import creating_result, opening_result, read_figures, read_settings
from sparsecov.runtime.errors import SettingError
from sparsecov.runtime.memory import Budget

# Where a group that is a part of one input keeps the positions of its samples among those that were prepared.
ROWS = "rows"
_GAPS = {".tsv": "\t", ".csv": ","}
_ENDS = "source", "target"
# What the groups' fits all say of the whole.
_SHARED = {"status", "method", "lam", "objective", "kkt", "gap", "iterations", "seconds", "peak_memory_bytes"}
_SHARED |= {"n_variables", "variable_names", "history", "engines", "warnings"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class JointFit:
    """A `Fit` for each of the `groups`, by name and in order.

    `status`, `lam`, `objective`, `kkt` and the other figures of a `Fit` are those of the whole problem, here and in
    each group. After a search, `selection` has a column for λ, the strength, the edges and the score.
    """

    groups: dict[str, Fit]
    strength: float
    settings: dict[str, Any]
    selection: dict[str, np.ndarray] | None = None
    output: str | None = None

    def __getattr__(self, name: str) -> Any:
        if name not in _SHARED:
            raise AttributeError(f"a JointFit has no attribute {name!r}; each of its `groups` is a Fit")
        return getattr(self.first, name)

    @property
    def first(self) -> Fit:
        return next(iter(self.groups.values()))

    @cached_property
    def overlap(self) -> Overlap:
        return overlap_of([fit.precision for fit in self.groups.values()])

    @property
    def edges(self) -> int:
        """The number of pairs that are an edge in some group."""
        return self.overlap.some

    def edge_list(self) -> GroupEdges:
        """Each of those pairs once, with its ends by name, or by index where the input had no names."""
        stripes = group_edges([fit.precision for fit in self.groups.values()])
        edges = GroupEdges(*map(np.concatenate, zip(*stripes, strict=True)))
        if self.variable_names is None:
            return edges
        names = np.array(list(self.variable_names), object)
        return edges._replace(source=names[edges.source], target=names[edges.target])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a result file, or the edge list as .tsv or .csv. Each group's own `save` has the other exports."""
        check_joint_destination(os.fspath(path), [fit.settings.get("data") for fit in self.groups.values()])
        write_joint_output(replace(self, output=os.fspath(path)), os.fspath(path))

    def __repr__(self) -> str:
        problem = f"lam={self.lam:g}, strength={self.strength:g}, {len(self.groups)} groups"
        return f"<JointFit: {self.status}, {problem}, {self.n_variables:,} variables, kkt={self.kkt:.1e}>"


def joint_figures(joint: JointFit) -> dict[str, Any]:
    """What `--json` prints."""
    counts = [fit.n_samples for fit in joint.groups.values()]
    whole = {name: value for name, value in figures_of(joint.first).items() if name not in joint.first.figures}
    whole |= {"n_samples": None if None in counts else sum(filter(None, counts)), "output": joint.output}
    whole |= {"coupling": joint.settings["coupling"], "strength": joint.strength}
    whole |= {"edges": joint.edges, "shared_edges": joint.overlap.every}
    return whole | {"groups": [_of_group(figures_of(fit)) for fit in joint.groups.values()]}


def stored_figures(file: h5py.File) -> dict[str, Any]:
    """The same, without reading any matrix."""
    return read_figures(file) | {"groups": [_of_group(read_figures(group)) for group in joint_groups(file)]}


def check_joint_destination(path: str, inputs: list[Any]) -> None:
    if is_export(path) and path != "-" and (extension := Path(path).suffix.lower()) not in _GAPS:
        raise SettingError(
            f"a {extension} file holds one graph; use .tsv or .csv for all groups, or export with --group"
        )
    check_destination(path, inputs)


def write_joint_output(joint: JointFit, path: str) -> None:
    if path == "-":
        _write_edges(joint, sys.stdout.buffer, "\t")
        sys.stdout.buffer.flush()
    elif is_export(path):
        with replacing(path) as temporary, open(temporary, "wb") as stream:
            _write_edges(joint, stream, _GAPS[Path(path).suffix.lower()])
    else:
        _write_result(joint, path)


def read_joint(path: str, budget: Budget) -> JointFit:
    with opening_result(path, "joint") as file:
        groups: dict[str, Fit] = {}
        for group in joint_groups(file):
            sibling = next(iter(groups.values()), None)
            groups[group.attrs["name"]] = replace(read_fit_group(group, budget, sibling), output=path)
        strength, settings, curve = float(file.attrs["strength"]), read_settings(file), read_selection(file)
        return JointFit(groups=groups, strength=strength, settings=settings, selection=curve, output=path)


def _of_group(figures: dict[str, Any]) -> dict[str, Any]:
    return {name: figures[name] for name in ("name", "n_samples", "weight", "edges", "particular_edges")}


def _write_result(joint: JointFit, path: str) -> None:
    figures, first = joint_figures(joint), joint.first
    del figures["groups"]
    with creating_result(path, "joint", figures, joint.settings, first._fingerprint, format_version=2) as file:
        write_names(file, "variable_names", first.variable_names, first.n_variables)
        write_penalty(file, first)
        write_selection(file, joint.selection or {})
        for k, fit in enumerate(joint.groups.values()):
            group = file.create_group(f"groups/{k}")
            group.attrs["fingerprint"] = fit._fingerprint
            write_fit_group(group, fit)
            write_array(group, "mean", fit.mean)
            write_array(group, "scale", fit.scale)
            # The parts of one input were prepared together.
            if fit.preparation is not None and (ROWS not in fit.arrays or fit is first):
                write_preparation(file if ROWS in fit.arrays else group, fit.preparation, fit.n_variables)


def _write_edges(joint: JointFit, stream: BinaryIO, gap: str) -> None:
    """A column of partial correlations for each group, under its name."""
    titles = [cell(f"group {name}" if name in _ENDS else name, gap) for name in joint.groups]
    write_lines(stream, [gap.join([*_ENDS, *titles]), "\n"])
    names, line = joint.variable_names, gap.join(["%s", "%s", *["%r"] * len(titles)]) + "\n"
    for edges in group_edges([fit.precision for fit in joint.groups.values()]):
        sources, targets, values = (column.tolist() for column in edges)
        label = {index: cell(str(index if names is None else names[index]), gap) for index in {*sources, *targets}}
        write_lines(
            stream, (line % (label[i], label[j], *row) for i, j, row in zip(sources, targets, values, strict=True))
        )
