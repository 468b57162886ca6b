"""The data frames of AnnData: groups of columns, or vectors of records before version 0.7."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sparsecov.problem.source import Annotations
from sparsecov.readers import typed
from sparsecov.readers.catalog import Request
from sparsecov.readers.hdf5 import nodes
from sparsecov.readers.identifiers import JUDGED_ROWS, variables_among
from sparsecov.readers.names import as_names
from sparsecov.readers.stored import Stored, from_dense


class Column(NamedTuple):
    values: np.ndarray
    missing: np.ndarray | bool = False
    categorical: bool = False


def is_frame(node: Any) -> bool:
    return node is not None and (bool(node.dtype.names) if nodes.is_array(node) else "_index" in node.attrs)


@dataclass(frozen=True)
class Frame:
    """`root` is that of the file, where old ones keep their categories."""

    node: Any
    root: Any
    request: Request

    @property
    def index_title(self) -> str:
        return self.node.dtype.names[0] if nodes.is_array(self.node) else str(nodes.attribute(self.node, "_index"))

    @property
    def titles(self) -> list[str]:
        """Of the columns, in order, without the index."""
        if nodes.is_array(self.node):
            return list(self.node.dtype.names[1:])
        ordered = as_names(np.ravel(self.node.attrs.get("column-order", ())))
        others = (title for title in self.node if not title.startswith("__"))
        titles = dict.fromkeys([*ordered, *others])
        return [title for title in titles if title != self.index_title and title in self.node]

    @property
    def shape(self) -> tuple[int, int]:
        index = self.node if nodes.is_array(self.node) else self.node[self.index_title]
        return (index if nodes.is_array(index) else index.get("codes", index.get("values"))).shape[0], len(self.titles)

    def matrix(self, label: str) -> Stored:
        """The columns that are variables, as in any other table. They are stored apart, and are loaded whole."""
        n, p = self.shape
        self.request.runtime.budget.require(24 * n * p, f"the data frame {label}")
        columns = {title: self.column(title) for title in self.titles}
        numbers = {
            title: np.where(missing, np.nan, values.astype(float))
            for title, (values, missing, categorical) in columns.items()
            if values.dtype.kind in "biuf" and not categorical
        }
        names = variables_among(
            self.titles, numbers, lambda title: numbers[title][:JUDGED_ROWS], label, self.request.runtime
        )
        matrix = np.array([numbers[name] for name in names]).reshape(len(names), n).T
        return replace(from_dense(matrix), column_names=lambda: names, is_table=True)

    def index(self) -> Sequence[str]:
        return as_names(self.column(self.index_title).values)

    def column(self, title: str) -> Column:
        if not nodes.is_array(self.node):
            return self._read(self.node[title])
        values = nodes.whole(self.node, self.request)[title]
        if (categories := self.root.get(f"uns/{title}_categories")) is not None:
            return self._decoded(values, categories)
        return Column(np.array(as_names(values)) if values.dtype.kind in "SO" else values)

    def annotations(self) -> Annotations:
        named_index = [] if self.index_title in ("_index", "index") else [self.index_title]
        return {title: partial(self._annotation, title) for title in [*named_index, *self.titles]}

    def _annotation(self, title: str) -> np.ndarray:
        values, missing, categorical = self.column(title)
        return typed.of_values(values.astype(object) if categorical else values, missing)

    def _read(self, node: Any) -> Column:
        if not nodes.is_array(node) and "codes" in node:
            return self._decoded(nodes.whole(node["codes"], self.request), node["categories"])
        if not nodes.is_array(node):
            missing = nodes.whole(node["mask"], self.request) if "mask" in node else False
            return Column(nodes.vector(node["values"], self.request), missing)
        if (categories := node.attrs.get("categories")) is not None:  # A reference in HDF5, and a path in Zarr.
            return self._decoded(nodes.whole(node, self.request), self.node[categories])
        return Column(nodes.vector(node, self.request))

    def _decoded(self, codes: np.ndarray, categories: Any) -> Column:
        values = self._read(categories).values
        return Column(values[codes] if len(values) else np.full(len(codes), ""), codes < 0, categorical=True)
