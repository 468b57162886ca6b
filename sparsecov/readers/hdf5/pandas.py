"""Data frames in the fixed format of pandas, which keeps one block of columns for each type. Nothing is unpickled."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import h5py
import numpy as np

from sparsecov.problem.source import Annotations
from sparsecov.readers import typed
from sparsecov.readers.catalog import Catalog, Entry, Request, no_labels
from sparsecov.readers.hdf5 import nodes, plain
from sparsecov.readers.hdf5.storage import readable
from sparsecov.readers.identifiers import JUDGED_ROWS, variables_among
from sparsecov.readers.stored import Stored
from sparsecov.readers.tables.cells import Notation
from sparsecov.runtime.errors import InputError

_PICKLED_NONE = "N."


def catalog(file: h5py.File, request: Request) -> Catalog | None:
    if "PYTABLES_FORMAT_VERSION" not in file.attrs:
        return None
    groups = {
        name: node for name, node in nodes.walk(file, lambda g: "pandas_type" in g.attrs) if "pandas_type" in node.attrs
    }
    if not groups:
        return None
    inside = tuple(f"{name}/" for name in groups)
    others = [entry for entry in plain.entries(file, request) if not entry.name.startswith(inside)]
    frames = [
        Entry(name, _shape(group), "data frame", partial(_open, group, request))
        for name, group in groups.items()
        if "frame" in (nodes.attribute(group, "pandas_type") or "")
    ]
    return Catalog("pandas HDF5", frames + others)


def _shape(group: h5py.Group) -> tuple[int, int]:
    if "table" in group:
        table = group["table"]
        return len(table), sum(int(np.prod(table.dtype[field].shape)) for field in table.dtype.names[1:])
    n, p = (len(group[axis if axis in group else f"{axis}_label0"]) for axis in ("axis1", "axis0"))
    return n, p


def _open(group: h5py.Group, request: Request) -> Stored:
    label = f"{request.label}:{group.name[1:]}"
    if "table" in group:
        raise InputError(
            f"{label} is in the table format of pandas, which pickles the column names, and pickles are never "
            'loaded; write it with format="fixed", or as Parquet'
        )
    titles = _axis(group, "axis0", request)
    if titles is None or len(set(titles)) < len(titles):
        raise InputError(f"{label} has column names that are pickled or repeated; make them distinct strings")
    places = _places(group, request)

    def column(title: str, rows: slice) -> np.ndarray:
        block, position = places[title]
        return block[rows, position]

    if request.labels in titles and request.labels not in places:
        raise InputError(f"the column {request.labels!r} of {label} is pickled; store it as numbers, or use Parquet")
    if request.labels is not None and request.labels not in titles and request.labels not in group.file:
        raise no_labels(request, titles)
    others = [title for title in titles if title != request.labels and not request.annotated(title)]
    names = variables_among(others, places, lambda title: column(title, slice(JUDGED_ROWS)), label, request.runtime)
    stored = _merged([places[name] for name in names], _shape(group)[0])
    labels = column(request.labels, slice(None)) if request.labels is not None and request.labels in places else None
    stored = replace(stored, labels=labels, is_table=True).named(partial(_row_names, group, request), lambda: names)
    return stored.annotated(partial(_annotations, group, set(titles) - set(names), label, request))


def _row_names(group: h5py.Group, request: Request) -> Sequence[str] | None:
    if "axis1" in group and (unit := _date_type(group["axis1"], "kind")):
        return typed.of_values(nodes.whole(group["axis1"], request).astype(unit)).tolist()
    return _axis(group, "axis1", request)


def _date_type(dataset: h5py.Dataset, attribute: str) -> str | None:
    """The type of the dates that a dataset of integers stands for, if it does."""
    kind = nodes.attribute(dataset, attribute) or ""
    unit = re.match(r"datetime64(?:\[(\w+))?", kind)
    return unit and f"datetime64[{unit[1] or 'ns'}]"


def _annotations(group: h5py.Group, titles: set[str], label: str, request: Request) -> Annotations:
    """The columns with these titles, and an index that has a name."""

    def read(block: h5py.Dataset, position: int, title: str) -> np.ndarray:
        if not nodes.is_numeric(block):
            raise InputError(f"the column {title!r} of {label} is pickled; store it as numbers, or use Parquet")
        values = readable(block, request)[:, position]
        is_boolean = block.id.get_type().get_class() == h5py.h5t.BITFIELD
        return typed.of_values(values.astype(_date_type(block, "value_type") or (bool if is_boolean else float)))

    def read_index() -> np.ndarray:
        return typed.of_cells(list(_row_names(group, request) or ()), Notation())

    columns: dict[str, Callable[[], np.ndarray]] = {}
    if "axis1" in group and (name := nodes.attribute(group["axis1"], "name")) not in (None, _PICKLED_NONE):
        columns[str(name)] = read_index
    for index in range(int(group.attrs["nblocks"])):
        for position, title in enumerate(_axis(group, f"block{index}_items", request) or ()):
            if title in titles:
                columns[title] = partial(read, group[f"block{index}_values"], position, title)
    return columns


def _axis(group: h5py.Group, name: str, request: Request) -> Sequence[str] | None:
    """The labels of an axis as text, with the levels of a MultiIndex joined; None if they are pickled."""
    if name in group:
        pickled = group[name].dtype.hasobject
        return None if pickled else nodes.texts(group[name], request)
    levels: list[list[str]] = []
    while f"{name}_level{len(levels)}" in group:
        level = _axis(group, f"{name}_level{len(levels)}", request)
        if level is None:
            return None
        levels.append([level[code] for code in nodes.whole(group[f"{name}_label{len(levels)}"], request)])
    return ["/".join(parts) for parts in zip(*levels, strict=True)]


def _places(group: h5py.Group, request: Request) -> dict[str, tuple[h5py.Dataset, int]]:
    """The block and the position of each numeric column. Dates and empty blocks have a `value_type`."""
    places: dict[str, tuple[h5py.Dataset, int]] = {}
    for index in range(int(group.attrs["nblocks"])):
        block = group[f"block{index}_values"]
        if nodes.is_numeric(block) and block.ndim == 2 and "value_type" not in block.attrs:
            titles = _axis(group, f"block{index}_items", request) or ()
            readable(block, request)
            places |= {title: (block, position) for position, title in enumerate(titles)}
    return places


def _merged(places: list[tuple[h5py.Dataset, int]], n: int) -> Stored:
    blocks = list({id(block): block for block, _ in places}.values())
    owners, positions = np.array([id(block) for block, _ in places]), np.array([position for _, position in places])
    dtype = np.result_type(np.float32, *(block.dtype for block in blocks))

    def read(rows: slice, columns: slice) -> np.ndarray:
        piece = np.empty((rows.stop - rows.start, columns.stop - columns.start), dtype)
        for block in blocks:
            mine = owners[columns] == id(block)
            piece[:, mine] = block[rows][:, positions[columns][mine]]
        return piece

    size = sum(block.id.get_storage_size() for block in blocks)
    return Stored((n, len(places)), dtype, read, (1, max(1, len(places))), size=size)
