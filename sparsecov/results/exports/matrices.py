"""The precision matrix as Matrix Market text, and in scipy's .npz layout."""

import zipfile
from typing import BinaryIO

import numpy as np

from sparsecov.results.elements import name_pieces
from sparsecov.results.exports.edges import write_lines
from sparsecov.results.record import FitRecord
from sparsecov.results.stripes import stripes


def write_mtx(fit: FitRecord, stream: BinaryIO) -> None:
    """The lower triangle, counted from 1, as the format has it for a symmetric matrix."""
    p = fit.n_variables
    write_lines(stream, ["%%MatrixMarket matrix coordinate real symmetric\n", f"{p} {p} {p + fit.edges}\n"])
    for stripe in stripes(fit.precision):
        entries = zip(*(column[stripe.rows >= stripe.columns].tolist() for column in stripe), strict=True)
        write_lines(stream, (f"{row + 1} {column + 1} {value!r}\n" for row, column, value in entries))


def write_npz(fit: FitRecord, stream: BinaryIO) -> None:
    """What `scipy.sparse.load_npz` opens, with the names beside it. Nothing is pickled."""
    arrays = {name: getattr(fit.precision, name) for name in ("data", "indices", "indptr", "shape")}
    arrays |= {"format": b"csr", "_is_array": True, "mean": fit.mean, "scale": fit.scale}
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
        _write_names(fit, archive)


def _write_names(fit: FitRecord, archive: zipfile.ZipFile) -> None:
    """Padded to the longest, they would take far more memory as one array than as they are."""
    names, p = fit.variable_names, fit.n_variables
    text = f"<U{max(max(1, *map(len, piece)) for piece in name_pieces(names, p))}"
    with archive.open("variable_names.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array_header_1_0(member, {"descr": text, "fortran_order": False, "shape": (p,)})
        for piece in name_pieces(names, p):
            member.write(np.array(piece, text).tobytes())
