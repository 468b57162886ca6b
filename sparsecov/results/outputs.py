"""Where a fit goes: a result file, an export that its extension names, or standard output."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from sparsecov.models.solution import LOADINGS
from sparsecov.results.atomic import RESULT_FORMAT, check_output, replacing
from sparsecov.results.exports import edges, graphml, h5ad, matrices
from sparsecov.results.fit_writing import write_fit
from sparsecov.results.record import FitRecord
from sparsecov.results.streamed import rescaled
from sparsecov.runtime.errors import SettingError
from sparsecov.runtime.memory import MIB

_STREAMS: dict[str, Callable[[FitRecord, BinaryIO], None]] = {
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


def write_output(fit: FitRecord, path: str, units: str = "fit") -> None:
    if units == "data":
        loadings = {LOADINGS: fit.loadings / fit.scale[:, None]} if LOADINGS in fit.arrays else {}
        fit = replace(fit, precision=rescaled(fit.precision, fit.scale), arrays=fit.arrays | loadings)
    if path == "-":
        edges.write_tsv(fit, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    elif (write := _STREAMS.get(_extension(path))) is not None:
        with replacing(path) as temporary, open(temporary, "wb") as stream:
            write(fit, stream)
    elif _extension(path) == ".h5ad":
        h5ad.write_h5ad(fit, path, units)
    else:
        write_fit(fit, path)


def _extension(path: str) -> str:
    return Path(path).suffix.lower()
