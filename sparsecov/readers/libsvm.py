"""LIBSVM text: a line `label index:value index:value …` for each sample, with `#` beginning a comment."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sparsecov.models.logistic.examples import LARGEST_VALUE
from sparsecov.readers import streams
from sparsecov.readers.catalog import Request
from sparsecov.readers.stored import Stored
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.errors import BudgetError, InputError
from sparsecov.runtime.memory import MIB
from sparsecov.runtime.simd import address, call

_NUMBER = r"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+"
_START = re.compile(r"\s*+([^\s:]++)(?!:)\s*+(?:qid:\d++\s++)?+", re.ASCII)
_BATCH_CHARACTERS = MIB // 2
_BYTES_PER_CHARACTER = 12
# Two copies of each entry, while they are put in the order of the columns, and some slack.
_BYTES_PER_ENTRY = 28
_LARGEST_INDEX = 2**31 - 2
_NEWLINE, _TAB, _SPACE, _COLON, _ZERO, _NINE = b"\n\t :09"
_MISSING = {"NA", "NaN", "nan", "?"}


class Batch(NamedTuple):
    """Consecutive samples. The columns of `rows` are the indices as they are written."""

    labels: list[str]
    rows: sp.csr_array


def read_libsvm(request: Request) -> tuple[Stored, int]:
    """The whole matrix with its labels, and the index of its first column: 0 if that occurs, else 1."""
    try:
        return _read_whole(request)
    except BudgetError as error:
        refusal = error.with_traceback(None)
    # What has been read so far is let go, and the user is told what the whole file needs.
    entries = sum(line.count(":") for line in streams.lines(request.path, request.label, request.runtime))
    request.runtime.budget.require(_BYTES_PER_ENTRY * entries, f"the {entries:,} values of {request.label}")
    raise refusal


def _read_whole(request: Request) -> tuple[Stored, int]:
    parts, spellings, codes = [], dict[str, int](), []
    for labels, rows in batches(request):
        codes.append(np.array([spellings.setdefault(label, len(spellings)) for label in labels], np.int32))
        parts.append(rows)
    first = min(int(part.indices.min(initial=1)) for part in parts)
    p = max(int(part.indices.max(initial=0)) for part in parts) + 1 - first
    n, values = sum(map(len, codes)), _label_values(list(spellings))
    size = 12 * sum(part.nnz for part in parts) + (16 + values.itemsize) * n
    request.runtime.budget.require(size, f"the samples of {request.label}")
    for part in parts:
        part.indices -= first
        part.resize(part.shape[0], p)
    matrix = sp.vstack(parts, format="csr")

    def read(rows: slice, columns: slice) -> np.ndarray:
        return matrix[rows, columns].toarray()

    return Stored((n, p), matrix.dtype, read, sparse=lambda: matrix, labels=values[np.concatenate(codes)]), first


def batches(request: Request) -> Iterator[Batch]:
    numbers: list[int] = []
    labels: list[str] = []
    pairs: list[str] = []
    size = 0
    for number, line in enumerate(streams.lines(request.path, request.label, request.runtime), 1):
        text = line.partition("#")[0]
        if not text.isascii():
            text = " ".join(text.replace("−", "-").split())
        if not text or text.isspace():
            continue
        start = _START.match(text)
        if start is None or start[1] in _MISSING:
            raise _error(request, number, "the label is missing; begin with a class, or for `predict` with any number")
        if size >= _BATCH_CHARACTERS:
            yield Batch(labels, _rows(pairs, numbers, request))
            numbers, labels, pairs, size = [], [], [], 0
        numbers.append(number)
        labels.append(start[1])
        pairs.append(text[start.end() :].rstrip())
        size += len(text) + 8
    if not labels:
        raise InputError(f"{request.label} has no samples")
    yield Batch(labels, _rows(pairs, numbers, request))


def _rows(pairs: list[str], numbers: list[int], request: Request) -> sp.csr_array:
    """The matrix of lines without their labels. `numbers` are their places in the file."""
    request.runtime.control.check()
    request.runtime.budget.require(_BYTES_PER_CHARACTER * sum(map(len, pairs)), f"the samples of {request.label}")
    text = "\n".join([*pairs, "\0"]).encode()
    entries = text.count(b":")
    starts, indices, values = np.zeros(len(pairs) + 1, np.int32), np.empty(entries, np.int32), np.empty(entries)
    if (fault := _parse(np.frombuffer(text, np.uint8), starts, indices, values)) >= 0:
        word = re.split(rb"[ \t\n]", text[fault : fault + 40])[0].decode(errors="ignore")
        raise _error(request, numbers[text.count(b"\n", 0, fault)], _complaint(word))
    rows = sp.csr_array((values, indices, starts), (len(pairs), _LARGEST_INDEX + 1))
    rows.sort_indices()
    if not rows.has_canonical_format:
        entry = np.setdiff1d(np.flatnonzero(np.diff(rows.indices) == 0) + 1, starts)[0]
        line = numbers[np.searchsorted(starts, entry, side="right") - 1]
        raise _error(request, line, f"index {rows.indices[entry]} occurs twice; keep one")
    return rows


@intrinsic
def _read_number(_: Any, text: Any, position: Any) -> Any:
    """C's `strtod` at a position of a text that ends in NUL: the value, and how many bytes it took."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        begin = address(context, builder, text, values[0], values[1], ir.IntType(8))
        end = cgutils.alloca_once(builder, begin.type)
        value = call(builder, "strtod", ir.DoubleType(), begin, end)
        length = builder.sub(*(builder.ptrtoint(each, values[1].type) for each in (builder.load(end), begin)))
        return context.make_tuple(builder, signature.return_type, [value, length])

    return types.Tuple([types.float64, types.intp])(text, types.intp), emit


@kernel
def _parse(text: np.ndarray, starts: np.ndarray, indices: np.ndarray, values: np.ndarray) -> int:
    """Fill the CSR arrays from lines of pairs. Returns the position of the first faulty pair, or −1."""
    position = count = line = 0
    while position < len(text) - 1:
        if text[position] == _NEWLINE:
            line += 1
            starts[line] = count
        elif text[position] != _SPACE and text[position] != _TAB:
            begin, index = position, 0
            while _ZERO <= text[position] <= _NINE and index <= _LARGEST_INDEX:
                index = 10 * index + (text[position] - _ZERO)
                position += 1
            if position == begin or index > _LARGEST_INDEX or text[position] != _COLON or text[position + 1] <= _SPACE:
                return begin
            value, length = _read_number(text, position + 1)
            position += length
            if not abs(value) <= LARGEST_VALUE or text[position + 1] > _SPACE:
                return begin
            indices[count], values[count] = index, value
            count += 1
        position += 1
    return -1


def _label_values(spellings: list[str]) -> np.ndarray:
    """Numbers if all are, so that +1, 1 and 1.0 are one class."""
    numeric = all(re.fullmatch(_NUMBER, spelling, re.ASCII) for spelling in spellings)
    return np.array([*map(float, spellings)] if numeric else spellings)


def _complaint(word: str) -> str:
    if not (pair := re.fullmatch(rf"(\d+):{_NUMBER}", word, re.ASCII)):
        return f"{word!r} is not a pair such as 7:0.5, of an index that is 0 or more and a finite number; correct it"
    if int(pair[1]) > _LARGEST_INDEX:
        return f"index {pair[1]} is beyond the largest, {_LARGEST_INDEX}; number the features more compactly"
    return f"the value in {word!r} is beyond {LARGEST_VALUE:g}; rescale that feature"


def _error(request: Request, line: int, cause: str) -> InputError:
    return InputError(f"{request.label}, line {line:,}: {cause}")
