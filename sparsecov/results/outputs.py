"""Where a fit goes: a result file, an export that its extension names, or standard output."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from sparsecov.results.atomic import RESULT_FORMAT, check_output, replacing
from sparsecov.results.exports import edges, graphml, h5ad, matrices
from sparsecov.results.exports.content import Exported
from sparsecov.results.fit_writing import write_fit
from sparsecov.results.network.nodes import degrees_of, nodes_of
from sparsecov.results.record import FitRecord, edge_columns, edge_figures
from sparsecov.runtime.errors import BudgetError, SettingError
from sparsecov.runtime.machine import default_memory
from sparsecov.runtime.memory import MIB, Budget

_STREAMS: dict[str, Callable[[Exported, BinaryIO], None]] = {
    ".tsv": edges.write_tsv,
    ".csv": edges.write_csv,
    ".mtx": matrices.write_mtx,
    ".npz": matrices.write_npz,
    ".graphml": graphml.write_graphml,
}
# A piece of the output as text, and the diagonal in a few forms.
_PIECE_BYTES = 16 * MIB
_BYTES_PER_VARIABLE = 32
EXPORTS = (*_STREAMS, ".h5ad")
# The formats with a place for every figure of an edge or a variable.
_FULL = (".graphml", ".h5ad")
# Any other name gets a result file, but not one that promises a format which it would not have.
_OTHER_FORMATS = {".gz", ".zip", ".txt", ".tab", ".json", ".yaml", ".yml", ".xml", ".gml", ".gexf", ".html", ".pdf"}
_OTHER_FORMATS |= {".png", ".xls", ".xlsx", ".parquet", ".npy", ".pkl", ".mat", ".rds", ".loom", ".nc", ".zarr"}


def is_export(path: str) -> bool:
    return path == "-" or _extension(path) in EXPORTS


def shows_partial_correlations(path: str) -> bool:
    return is_export(path) and _extension(path) not in (".mtx", ".npz")


def check_destination(path: str, inputs: Iterable[str | None], units: str = "fit") -> None:
    """Raise now if `write_output` could not, or must not, write `path`."""
    if _extension(path) in _OTHER_FORMATS:
        raise SettingError(f"cannot write a {_extension(path)} file; use .h5 for a result, or {', '.join(EXPORTS)}")
    if units != "fit" and not is_export(path):
        raise SettingError(f"a result file is on the scale of its fit; for other units use {', '.join(EXPORTS)}")
    if path != "-":
        check_output(path, inputs, replaces=h5ad.FORMAT if _extension(path) == ".h5ad" else RESULT_FORMAT)


def writing_bytes(fit: FitRecord) -> int:
    """What `write_output` needs beside the fit."""
    return _PIECE_BYTES + _BYTES_PER_VARIABLE * fit.n_variables


def is_table(path: str) -> bool:
    return path == "-" or _extension(path) in (".tsv", ".csv")


def write_output(
    fit: FitRecord,
    path: str,
    units: str = "fit",
    budget: Budget | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> None:
    if is_export(path):
        budget = budget or Budget(default_memory(), compiles=False)
        write_export(content_for(path, fit, budget, warn).in_units(units), path)
    else:
        write_fit(fit, path)


def content_for(path: str, fit: FitRecord, budget: Budget, warn: Callable[[str], None]) -> Exported:
    """What the format of `path` holds by default. A lack of memory for the modules does not cost the export."""
    if _extension(path) not in _FULL:
        return Exported(fit, edge_columns(fit), {})
    try:
        of_variables = nodes_of(fit.precision, budget)._asdict()
    except BudgetError as error:
        warn(f"{path} has no components or modules, since {error}")
        of_variables = {"degree": degrees_of(fit.precision)}
    return Exported(fit, edge_figures(fit), of_variables)


def write_export(graph: Exported, path: str) -> None:
    if _extension(path) == ".h5ad":
        h5ad.write_h5ad(graph, path)
        return
    with _writing(path) as stream:
        _STREAMS.get(_extension(path), edges.write_tsv)(graph, stream)


def write_node_list(graph: Exported, path: str) -> None:
    with _writing(path) as stream:
        edges.write_nodes(graph, stream, "," if _extension(path) == ".csv" else "\t")


@contextmanager
def _writing(path: str) -> Iterator[BinaryIO]:
    if path == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with replacing(path) as temporary, open(temporary, "wb") as stream:
            yield stream


def _extension(path: str) -> str:
    return Path(path).suffix.lower()
