"""The precision matrix as Matrix Market text, and in scipy's .npz layout."""

import zipfile
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from sparsecov.models.solution import LOADINGS
from sparsecov.results.elements import name_pieces, pieces
from sparsecov.results.exports.content import Exported
from sparsecov.results.exports.edges import write_lines
from sparsecov.results.record import FitRecord
from sparsecov.results.stripes import stripes


def write_mtx(graph: Exported, stream: BinaryIO) -> None:
    """The lower triangle, counted from 1, as the format has it for a symmetric matrix."""
    fit, p = graph.fit, graph.fit.n_variables
    write_lines(stream, ["%%MatrixMarket matrix coordinate real symmetric\n", f"{p} {p} {p + fit.edges}\n"])
    for stripe in stripes(fit.precision):
        entries = zip(*(column[stripe.rows >= stripe.columns].tolist() for column in stripe), strict=True)
        write_lines(stream, (f"{row + 1} {column + 1} {value!r}\n" for row, column, value in entries))


def write_npz(graph: Exported, stream: BinaryIO) -> None:
    """What `scipy.sparse.load_npz` opens, with the names beside it. Nothing is pickled."""
    fit = graph.fit
    vectors = {name: getattr(fit.precision, name) for name in ("data", "indices", "indptr")}
    others = {"shape": fit.precision.shape, "format": b"csr", "_is_array": True, "mean": fit.mean, "scale": fit.scale}
    others |= {"loadings": fit.loadings} if LOADINGS in fit.arrays else {}
    with zipfile.ZipFile(stream, "w") as archive:
        for name, vector in vectors.items():
            _write_vector(archive, name, vector.dtype, vector.shape[0], pieces(vector))
        for name, array in others.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
        _write_names(fit, archive)


def _write_names(fit: FitRecord, archive: zipfile.ZipFile) -> None:
    """Padded to the longest, they would take far more memory as one array than as they are."""
    names, p = fit.variable_names, fit.n_variables
    text = f"<U{max(max(1, *map(len, piece)) for piece in name_pieces(names, p))}"
    parts = (np.array(piece, text) for piece in name_pieces(names, p))
    _write_vector(archive, "variable_names", np.dtype(text), p, parts)


def _write_vector(archive: zipfile.ZipFile, name: str, dtype: np.dtype, size: int, parts: Iterable[np.ndarray]) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array_header_1_0(member, {"descr": dtype.str, "fortran_order": False, "shape": (size,)})
        for part in parts:
            member.write(part.tobytes())
