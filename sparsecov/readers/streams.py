"""Bytes and text from a file or a pipe, compressed or not, in whatever encoding it was saved."""

import bz2
import codecs
import gzip
import io
import lzma
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from sparsecov.readers.stored import reading
from sparsecov.runtime import restart
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import BudgetError, InputError
from sparsecov.runtime.events import Notice
from sparsecov.runtime.memory import MIB

# Past the allowance, a compressed file may expand this many times. Sparse counts as text reach about 100.
EXPANSION = 200
ALLOWANCE = 32 * MIB
_SPARE_DISK = 256 * MIB
# What a character of a line may cost once the line is split into cells.
_BYTES_PER_CHARACTER = 12
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Decoding as UTF-8 turns each stray byte into one of these surrogates.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def label_of(path_or_dash: str | Path) -> str:
    return "standard input" if str(path_or_dash) == "-" else str(path_or_dash)


def seekable(path_or_dash: str | Path, stack: ExitStack) -> Path:
    """A path that can be read many times: standard input and pipes are copied to a file that `stack` removes."""
    label, path = label_of(path_or_dash), Path(path_or_dash)
    with reading(label):
        restart.note_input(str(path_or_dash))
        if str(path_or_dash) == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped to standard input; name a file in place of -")
            return Path(spool(sys.stdin.buffer, label, stack).name)
        if not path.exists():
            raise InputError(f"{label} does not exist (no such file); check the path")
        if path.is_file() or path.is_dir():
            return path
        with path.open("rb") as pipe:
            return Path(spool(pipe, label, stack).name)


def scratch(stack: ExitStack) -> IO[bytes]:
    """A temporary file that lasts as long as `stack`. Fill it with `append`."""
    return stack.enter_context(tempfile.NamedTemporaryFile(prefix="sparsecov-"))


def append(file: IO[bytes], data: bytes | memoryview, label: str) -> None:
    """Write to a temporary file, but never fill the disk."""
    folder = tempfile.gettempdir()
    if file.tell() > MIB and shutil.disk_usage(folder).free < _SPARE_DISK:
        raise InputError(f"{folder} has no room for a working copy of {label}; set TMPDIR to a larger disk")
    file.write(data)
    file.flush()


def spool(stream: IO[bytes], label: str, stack: ExitStack) -> IO[bytes]:
    file = scratch(stack)
    while piece := stream.read(MIB):
        append(file, piece, label)
    return file


def check_expansion(expanded: int, compressed: int, label: str) -> None:
    if expanded > ALLOWANCE and expanded > EXPANSION * compressed:
        raise InputError(
            f"{label} expands to more than {EXPANSION} times its compressed size, which real data hardly does; "
            "if it is sound, decompress it first"
        )


class _Expanding(io.RawIOBase):
    """Decompresses a file, and stops if it grows out of all proportion."""

    def __init__(self, file: IO[bytes], expanded: IO[bytes], label: str, allowance: int) -> None:
        self._file, self._expanded, self._label, self._allowance = file, expanded, label, allowance

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        piece = self._expanded.read(min(len(buffer), MIB))
        if self._expanded.tell() > self._allowance:
            check_expansion(self._expanded.tell(), self._file.tell(), self._label)
        buffer[: len(piece)] = piece
        return len(piece)

    def close(self) -> None:
        self._expanded.close()
        self._file.close()
        super().close()


def is_compressed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(16).startswith(tuple(_DECOMPRESSORS))


def open_bytes(path: Path, label: str, allowance: int = 0) -> io.BufferedReader:
    """The content of a file, decompressed if it is gzip, bzip2 or xz. It may expand freely up to `allowance`."""
    file = path.open("rb")
    head = file.peek(16)
    for magic, decompressor in _DECOMPRESSORS.items():
        if head.startswith(magic):
            return io.BufferedReader(_Expanding(file, decompressor(file), label, allowance), 1 << 16)
    return file


def encoding_of(head: bytes) -> str | None:
    """The encoding of text that starts with `head`, or None if it is not text."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return "utf-8"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8" if b"\0" not in head.rstrip(b"\0") and b"\n" in head else None


def lines(path: Path, label: str, runtime: Runtime) -> Iterator[str]:
    """The lines of a `seekable` path, decompressed and decoded, each ending in "\\n" whatever ended it in the file.

    Text that is neither UTF-8, UTF-16 nor UTF-32 is taken as Windows-1252, with a warning.
    """
    longest = max(MIB, runtime.budget.available() // (2 * _BYTES_PER_CHARACTER))
    with reading(label), open_bytes(path, label) as stream:
        encoding = encoding_of(stream.peek(4096)[:4096])
        if encoding is None:
            raise InputError(f"{label} is neither text nor in a format that sparsecov reads")
        text = io.TextIOWrapper(stream, encoding, "surrogateescape" if encoding == "utf-8" else "strict")
        warned = False
        for number, line in enumerate(iter(lambda: text.readline(longest), ""), 1):
            if len(line) == longest:
                raise BudgetError(f"line {number:,} of {label} is too long for the memory budget; raise --memory")
            if not line.isascii():
                line = line.lstrip("\ufeff")
                if (mended := line.translate(_WINDOWS_1252)) != line and not warned:
                    word = next(new for new, old in zip(mended, line, strict=True) if new != old)
                    runtime.emit(
                        Notice(
                            f"{label} is not UTF-8, so it is read as Windows-1252, which gives {word!r} on line "
                            f"{number:,}; if that is wrong, save the file as UTF-8"
                        )
                    )
                    warned = True
                line = mended
            yield line if line.endswith("\n") else line.rstrip("\x1a") + "\n"
