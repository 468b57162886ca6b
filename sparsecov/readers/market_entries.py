"""The header and the entries of a Matrix Market file.

SciPy's reader stops at the first character of a number that it does not expect, and keeps what it has: 1e+05 becomes 1.
So it is given only stretches in which every line is plain, and NumPy's slower reader gets the rest.
"""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.io import mmread

from sparsecov.readers import streams
from sparsecov.readers.catalog import Request
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import MIB

# Parsing takes up to some 20 times the bytes of the text.
_STRETCH = MIB
_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_PLAIN_LINE = re.compile(rb"0 0 -?0(\.0)?([eE][+-]?0)?")
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"eE")
# What an entry is multiplied by to give its mirror image.
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_FIELDS = "real|double|complex|integer|unsigned-integer|pattern"
_BANNER = re.compile(rf"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+({_FIELDS})\s+({'|'.join(_MIRRORS)})")


class Banner(NamedTuple):
    """The entries follow the first `lines` lines of the file."""

    is_sparse: bool
    field: str
    mirror: int
    shape: tuple[int, int]
    n_entries: int
    lines: int

    @property
    def width(self) -> int:
        """The numbers in a line."""
        return 2 * self.is_sparse + (self.field != "pattern")


def read_banner(stream: IO[bytes], label: str) -> Banner:
    lines = 2
    while (first := stream.readline(_STRETCH).removeprefix(codecs.BOM_UTF8)).isspace():
        lines += 1
    if not (banner := _BANNER.fullmatch(first.decode(errors="replace").lower().strip())):
        usual = "%%MatrixMarket matrix coordinate real general"
        raise InputError(f"{label} must begin with a line such as {usual!r}, in plain ASCII, to be Matrix Market")
    layout, field, symmetry = banner.groups()
    while (line := stream.readline(_STRETCH)).isspace() or line.lstrip().startswith(b"%"):
        lines += 1
    rows, columns, *listed = (_size(word) for word in line.split())
    mirror, is_sparse = _MIRRORS[symmetry], layout == "coordinate"
    count = listed[0] if is_sparse else rows * (rows + mirror) // 2 if mirror else rows * columns
    return Banner(is_sparse, field, mirror, (rows, columns), count, lines)


def _size(word: bytes) -> int:
    """R writes 100000 as 1e+05."""
    if not (size := float(word)).is_integer() or size < 0:
        raise ValueError(f"{size:g} is given as a size")
    return int(size)


def read_sparse(request: Request) -> sp.coo_array:
    with streams.open_bytes(request.path, request.label) as stream:
        banner = read_banner(stream, request.label)
        ends = np.empty((2, banner.n_entries), np.int32 if max(banner.shape) < 2**31 else np.int64)
        values = np.ones(banner.n_entries)
        for place, numbers in _stretches(stream, banner, request):
            ends[:, place] = numbers[:2] - 1
            values[place] = numbers[2] if len(numbers) > 2 else 1
    if banner.mirror:
        rows, columns = ends
        if (rows < columns).any() and (rows > columns).any() and _has_mirror_images(ends, banner.shape[0]):
            raise InputError(f"{request.label} is declared symmetric, but lists a pair on both sides of the diagonal")
        apart = rows != columns
        ends, values = np.hstack([ends, ends[::-1, apart]]), np.hstack([values, banner.mirror * values[apart]])
    return sp.coo_array((values, tuple(ends)), banner.shape)


def _has_mirror_images(ends: np.ndarray, size: int) -> bool:
    above, below = (one[one < other].astype(np.int64) * size + other[one < other] for one, other in (ends, ends[::-1]))
    return bool(np.isin(above, below).any())


def read_dense(request: Request) -> np.ndarray:
    """The values go column by column, from the diagonal down if they have mirror images."""
    with streams.open_bytes(request.path, request.label) as stream:
        banner = read_banner(stream, request.label)
        values = np.empty(banner.n_entries)
        for place, numbers in _stretches(stream, banner, request):
            values[place] = numbers[0]
    if not banner.mirror:
        return values.reshape(banner.shape, order="F")
    matrix, upper = np.zeros(banner.shape), ~np.tri(*banner.shape, -1 if banner.mirror == 1 else 0, dtype=bool)
    matrix[upper] = banner.mirror * values
    matrix.T[upper] = values
    return matrix


def _stretches(stream: IO[bytes], banner: Banner, request: Request) -> Iterator[tuple[slice, np.ndarray]]:
    """The places of some entries among all, and their numbers, with a row for each column of the file."""
    done, line = 0, banner.lines + 1
    while text := stream.read(_STRETCH) + stream.readline(_STRETCH):
        request.runtime.control.check()
        numbers = _plain_numbers(text, banner)
        if numbers is None and (numbers := _numbers(text, banner)) is None:
            raise _fault(text, line, banner, request)
        count = numbers.shape[1]
        if done + count > banner.n_entries:
            raise ValueError(f"it has more than the {banner.n_entries:,} entries that it declares")
        yield slice(done, done + count), numbers
        done, line = done + count, line + text.count(b"\n")
    if done < banner.n_entries:
        raise EOFError(f"it declares {banner.n_entries:,} entries, but has {done:,}")


def _plain_numbers(text: bytes, banner: Banner) -> np.ndarray | None:
    """The entries, if every line is plain. Few lines differ once each run of digits is a single 0."""
    codes = np.frombuffer(text.translate(_ZEROS), np.uint8)
    is_digit = codes == ord("0")
    *forms, unended = codes[np.append(True, ~(is_digit[1:] & is_digit[:-1]))].tobytes().split(b"\n")
    if banner.width == 3 and not unended and all(map(_PLAIN_LINE.fullmatch, set(forms))):
        head = b"%%%%MatrixMarket matrix coordinate real general\n%d %d %d\n" % (*banner.shape, len(forms))
        with suppress(ValueError, OverflowError):
            entries = mmread(io.BytesIO(head + text))
            return np.array([entries.row + 1, entries.col + 1, entries.data])
    return None


def _numbers(text: bytes, banner: Banner) -> np.ndarray | None:
    """The entries, or None if a line is faulty."""
    lines = [line for line in text.translate(_FORTRAN_EXPONENTS).splitlines() if line.lstrip()[:1] not in b"%"]
    if not lines:
        return np.empty((banner.width, 0))
    try:
        numbers = np.loadtxt(lines, ndmin=2, comments="%").T
    except ValueError:
        return None
    if len(numbers) != banner.width:
        return None
    ends = numbers[: 2 * banner.is_sparse]
    inside = (ends >= 1) & (ends <= np.array(banner.shape)[: len(ends), None]) & (ends == np.round(ends))
    return numbers if inside.all() else None


def _fault(text: bytes, first_line: int, banner: Banner, request: Request) -> Exception:
    lines = text.splitlines(keepends=True)
    offset = next(offset for offset, line in enumerate(lines) if _numbers(line, banner) is None)
    if not lines[offset].endswith(b"\n") and len(lines[offset].split()) < banner.width:
        return EOFError("it ends inside an entry")
    place = f"a row up to {banner.shape[0]:,} and a column up to {banner.shape[1]:,}, counting from 1"
    parts = [place] * banner.is_sparse + ["a number such as 1.5 or 1e+05"] * (banner.field != "pattern")
    found = lines[offset].decode(errors="replace").strip()[:60]
    return InputError(
        f"{request.label}, line {first_line + offset:,}: expected {', and '.join(parts)}; found {found!r}"
    )
