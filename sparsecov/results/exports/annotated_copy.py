"""A copy of the user's own AnnData file, with the graph in `varp` and the modules in `var`."""

from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from sparsecov.models.solution import LOADINGS
from sparsecov.problem.preparation.wording import quoted
from sparsecov.readers.catalog import Request
from sparsecov.readers.hdf5.frames import Frame
from sparsecov.readers.hdf5.storage import open_file
from sparsecov.readers.names import as_names, unique
from sparsecov.readers.stored import reading
from sparsecov.results.atomic import replacing_hdf5
from sparsecov.results.elements import encode_as, write_array, write_csr, write_names
from sparsecov.results.exports.content import Exported
from sparsecov.results.exports.h5ad import FIGURES, FORMAT, describe_fit
from sparsecov.results.network.parts import moved
from sparsecov.results.record import FitRecord
from sparsecov.results.stripes import partial_correlation_stripes
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice

# The paths of what an export added, so that a later one replaces those and nothing of the user's.
_ADDED = f"{FIGURES}/added"
_PREFIX = "sparsecov_"
_CHANGED = ("var", "varp", "varm", "uns")
_BYTES_PER_NAME = 300


class Placement(NamedTuple):
    """The row of `var` for each variable of the fit, or −1; and the number of rows."""

    rows: np.ndarray
    size: int


def place_in(original: str, fit: FitRecord, runtime: Runtime) -> Placement:
    """By name. A fit without names must have all the file's variables, which are taken to be in order."""
    names = _variable_names(original, runtime)
    if fit.variable_names is None:
        if len(names) != fit.n_variables:
            raise InputError(f"the fit has no names, and {fit.n_variables:,} variables; {original} has {len(names):,}")
        runtime.emit(Notice(f"the fit has no names, so its variables are taken to be those of {original}, in order"))
        return Placement(np.arange(len(names)), len(names))
    row_of = {name: row for row, name in enumerate(names)}
    absent = [name for name in fit.variable_names if name not in row_of]
    if len(absent) == fit.n_variables:
        raise InputError(f"{original} has none of the fit's variables: {quoted(names, 3)} against {quoted(absent, 3)}")
    if absent:
        runtime.emit(Notice(f"{original} lacks {quoted(absent, 3)} of the fit; they and their edges are left out"))
    return Placement(np.array([row_of.get(name, -1) for name in fit.variable_names]), len(names))


def write_annotated_copy(graph: Exported, original: str, place: Placement, path: str, runtime: Runtime) -> None:
    fit = graph.fit
    added: list[str] = []

    def free(key: str) -> str:
        """`key`, or another where the user's file has that."""
        group, name = key.split("/")
        while name in file[group]:
            name = _PREFIX + name
        added.append(f"{group}/{name}")
        if added[-1] != key:
            runtime.emit(Notice(f"{original} has a {key} of its own, so that of the fit is {added[-1]}", False))
        return added[-1]

    with replacing_hdf5(path, FORMAT, copy_of=original) as file:
        for name in set(_CHANGED) - set(file):
            encode_as(file.create_group(name), "dict", "0.1.0")
        _remove_earlier(file)
        precision = moved(fit.precision, *place, runtime.budget)
        write_csr(file, free("varp/precision"), precision)
        partials = (stripe.values for stripe in partial_correlation_stripes(precision))
        write_csr(file, free("varp/partial_correlation"), precision, partials)
        for name, matrix in graph.of_edges.items():
            write_csr(file, free(f"varp/{name}"), moved(matrix, *place, runtime.budget))
        if LOADINGS in fit.arrays:
            runtime.budget.require(16 * place.size * fit.loadings.shape[1], "the loadings")
            write_array(file, free("varm/loadings"), _spread(fit.loadings, place, np.nan))
        write_array(file, free("var/degree"), _spread(graph.of_variables["degree"], place, np.nan))
        for name in "component", "module":
            _write_categories(file.create_group(free(f"var/{name}")), _spread(graph.of_variables[name], place, -1))
        _list_columns(file["var"], [key.removeprefix("var/") for key in added if key.startswith("var/")])
        describe_fit(file, graph)
        write_names(file, _ADDED, added, len(added))


def _variable_names(original: str, runtime: Runtime) -> list[str]:
    with ExitStack() as stack, reading(original):
        with open(original, "rb"):  # For the system's own word on a file that cannot be read.
            if not h5py.is_hdf5(original):
                raise InputError(f"{original} is not an .h5ad file, which --into needs")
        request = Request(Path(original), original, runtime, stack)
        file = stack.enter_context(open_file(request.path))
        if not all(isinstance(file.get(name, getlink=True), h5py.HardLink | None) for name in _CHANGED):
            raise InputError(f"{original} links to its parts, so a copy would not stand alone; save it with anndata")
        if "var" not in file or file["var"].attrs.get("encoding-version") != "0.2.0":
            raise InputError(f"{original} is not AnnData as of version 0.8; read and write it with anndata first")
        if FIGURES in file and "units" not in file[FIGURES]:
            raise InputError(f"{original} has a {FIGURES} of its own, which would be lost; rename it")
        frame = Frame(file["var"], file, request)
        runtime.budget.require(_BYTES_PER_NAME * frame.shape[0], f"the variables of {original}")
        return [*unique(frame.index(), original, runtime)]


def _remove_earlier(file: h5py.File) -> None:
    earlier = as_names(file[_ADDED][()]) if _ADDED in file else []
    for key in [*earlier, FIGURES]:
        if key in file and key.partition("/")[0] in _CHANGED:
            del file[key]
    _list_columns(file["var"], [])


def _list_columns(table: h5py.Group, new: list[str]) -> None:
    kept = [title for title in as_names(np.ravel(table.attrs["column-order"])) if title in table]
    table.attrs["column-order"] = np.array([*kept, *new], h5py.string_dtype())


def _spread(values: np.ndarray, place: Placement, missing: float) -> np.ndarray:
    spread = np.full((place.size, *values.shape[1:]), missing)
    spread[place.rows[place.rows >= 0]] = values[place.rows >= 0]
    return spread


def _write_categories(column: h5py.Group, codes: np.ndarray) -> None:
    """Numbers as text, as scanpy has its clusters. The code −1 is a missing value."""
    encode_as(column, "categorical", "0.2.0")
    column.attrs["ordered"] = False
    write_array(column, "codes", codes)
    write_names(column, "categories", None, codes.max() + 1)
