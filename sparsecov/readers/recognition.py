"""Which reader an input needs, by its content."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

from sparsecov.readers import streams
from sparsecov.readers.catalog import Request
from sparsecov.readers.stored import reading
from sparsecov.runtime.errors import InputError

TEXT = "tables.delimited"
SPREADSHEET = "tables.xlsx"
ZARR_MARKS = (".zgroup", ".zarray", "zarr.json")

_HDF5 = b"\x89HDF\r\n\x1a\n"
# HDF5 may follow a user block, as it does in MATLAB 7.3.
_HDF5_OFFSETS = (0, *(512 << power for power in range(8)))
_READERS = {b"\x93NUMPY": "npy", b"PAR1\x15": "parquet", b"MATLAB 5.0": "matlab", b"PK\x03\x04": "zip"}
_MGH_HEADER, _MGH_TYPES = 284, (0, 1, 3, 4, 10)
_GIFTI = re.compile(rb"(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<GIFTI")
_LIBSVM_LINE = re.compile(
    r"(?m)^[ \t]*+(?:[^\s,;#]++[ \t]++)?(?:qid|-?\d++):[^\s:;]*+(?:[ \t]++\d++:|[ \t]*+(?:#|\r|$))"
)
_UNREAD = {
    (b"\xd0\xcf\x11\xe0",): "an .xls or a password-protected workbook; save it as .xlsx or CSV",
    tuple(bytes([0x80, protocol]) for protocol in range(2, 6)): "a pickle, which is never loaded because it can "
    "run code; save the matrix as .npy, HDF5 or Parquet",
    (b"CDF\x01", b"CDF\x02", b"CDF\x05"): "classic netCDF; convert it with nccopy -k nc4",
    (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"): "saved by R in its own format; write it with write.csv or rhdf5",
    (b"ARROW1",): "a Feather file; save it as Parquet",
    (b"\x28\xb5\x2f\xfd",): "compressed with zstd; pipe it in through zstdcat",
    (b"MATLAB 7.3", _HDF5[:4]): "a truncated or damaged HDF5 file; copy or write it again",
}


def recognise(request: Request) -> tuple[str, Request]:
    """The module that reads this input, and its request. Only text is read through its compression."""
    if request.path.is_dir():
        return _of_folder(request.path), request
    with streams.open_bytes(request.path, request.label) as stream:
        head = stream.read(_HDF5_OFFSETS[-1] + len(_HDF5))
    if not head:
        raise InputError(f"{request.label} is empty")
    reader = _by_content(head, request)
    if reader not in (TEXT, "matrix_market") and streams.is_compressed(request.path):
        # An image is mostly background, and a mask may well expand a thousandfold.
        allowance = request.runtime.budget.limit if reader == "images" else 0
        with streams.open_bytes(request.path, request.label, allowance) as stream:
            request = replace(request, path=Path(streams.spool(stream, request.label, request.stack).name))
    return _in_zip(request) if reader == "zip" else reader, request


def is_libsvm(request: Request, lines: int = 1) -> bool:
    """Whether a text file has that many lines of `index:value` pairs near its start."""
    with reading(request.label), streams.open_bytes(request.path, request.label) as stream:
        head = stream.read(1 << 16)
    text = head.decode(streams.encoding_of(head[:4096]) or "utf-8", "replace").replace("\r", "\n")
    return len(_LIBSVM_LINE.findall(text.replace("\xa0", " "))) >= lines


def image_kind(head: bytes) -> str | None:
    """The format of a brain image that begins with `head`, by its class in nibabel."""
    if head[344:348] == b"n+1\0":
        return "Nifti1Image"
    if head[4:12] == b"n+2\0\r\n\x1a\n":
        return "Nifti2Image"
    # MGH has no signature, but begins with its version, four sizes and the code of its type.
    if len(head) > _MGH_HEADER and head.startswith(b"\0\0\0\1") and head[20:23] == b"\0\0\0" and head[23] in _MGH_TYPES:
        return "MGHImage"
    return None


def parquet_parts(folder: Path) -> list[Path]:
    """The files of a Parquet table that is a folder, with a folder such as `year=2024` for each partition."""
    paths = [path for path in folder.iterdir() if not path.name.startswith(("_", "."))]
    files = [path for path in paths if path.is_file() and path.suffix in (".parquet", ".parq", ".pq")]
    return files + [part for path in paths if "=" in path.name and path.is_dir() for part in parquet_parts(path)]


def _of_folder(folder: Path) -> str:
    if any((folder / mark).is_file() for mark in ZARR_MARKS):
        return "zarr_store"
    is_tenx = any(any(folder.glob(pattern)) for pattern in ("*matrix.mtx*", "*/matrix.mtx*"))
    return "parquet" if not is_tenx and parquet_parts(folder) else "matrix_market"


def _by_content(head: bytes, request: Request) -> str:
    if any(head.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return "hdf5.file"
    for magic, reader in _READERS.items():
        if head.startswith(magic):
            return reader
    if image_kind(head):
        return "images"
    if head[344:348] == b"ni1\0":
        raise InputError(f"{request.label} is the header of a NIfTI pair; make one .nii of it with nib-convert")
    if _GIFTI.match(head):
        return "gifti"
    # Without its first line, or with that line spoilt, Matrix Market would pass for a table of three columns.
    if b"%matrixmarket" in head[:64].replace(b"\0", b"").lower() or request.label.lower().endswith((".mtx", ".mtx.gz")):
        return "matrix_market"
    for magics, what in _UNREAD.items():
        if head.startswith(magics):
            raise InputError(f"{request.label} is {what}")
    # MATLAB 4 has no signature.
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or (request.path.suffix.lower() == ".mat" and b"\0" in head[:4]):
        return "matlab"
    if request.path.suffix.lower() in (".h5", ".hdf5", ".h5ad", ".loom") and head.count(b"\n") < 2:
        raise InputError(f"{request.label} is not an HDF5 file, or is truncated or damaged; copy or write it again")
    return TEXT


def _in_zip(request: Request) -> str:
    with zipfile.ZipFile(request.path) as archive:
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return SPREADSHEET
    if any(member.rpartition("/")[2] in ZARR_MARKS for member in members):
        return "zarr_store"
    if any(member.endswith(".npy") for member in members):
        return "npy"
    if "manifest.json" in members and any(member.startswith(("fit/", "screen")) for member in members):
        raise InputError(f"{request.label} is a checkpoint; give it to --checkpoint in the command that wrote it")
    raise InputError(f"{request.label} is a zip archive, but not .xlsx, .npz or Zarr; unpack it, or save it as one")
