"""LIBSVM text: a line `label index:value index:value …` for each sample, with `#` beginning a comment."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.io.readers import streams
from sparsecov.io.readers.catalog import Request
from sparsecov.io.readers.stored import Stored, reading
from sparsecov.logistic.examples import LARGEST_VALUE
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import MIB

_NUMBER = r"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+"
_PAIR = rf"\d++:{_NUMBER}"
_LINE = re.compile(rf"\s*+([^\s:]++)\s*+(?:qid:\d++\s++)?+((?:{_PAIR}(?:\s++|\Z))*+)", re.ASCII)
_TELLTALE = re.compile(r"(?m)^[ \t]*+(?:[^\s,;#]++[ \t]++)?(?:qid|-?\d++):[^\s:;]*+(?:[ \t]++\d++:|[ \t]*+(?:#|\r|$))")
_HEAD_BYTES = 1 << 16
_BATCH_CHARACTERS = MIB // 2
_BYTES_PER_CHARACTER = 24
_LARGEST_INDEX = 2**31 - 2
_MISSING = {"NA", "NaN", "nan", "?"}


class Batch(NamedTuple):
    """Consecutive samples. The columns of `rows` are the indices as they are written."""

    labels: list[str]
    rows: sp.csr_array


def is_libsvm(request: Request) -> bool:
    """Whether a text file has a line of `index:value` pairs near its start."""
    with reading(request.label), streams.open_bytes(request.path, request.label) as stream:
        head = stream.read(_HEAD_BYTES)
    text = head.decode(streams.encoding_of(head[:4096]) or "utf-8", "replace").replace("\r", "\n")
    return _TELLTALE.search(text.replace("\xa0", " ")) is not None


def read_libsvm(request: Request) -> tuple[Stored, int]:
    """The whole matrix with its labels, and the index of its first column: 0 if that occurs, else 1."""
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
        match = _LINE.fullmatch(text)
        if match is None or match[1] in _MISSING:
            raise _error(request, number, _complaint(text))
        if size >= _BATCH_CHARACTERS:
            yield Batch(labels, _rows(pairs, numbers, request))
            numbers, labels, pairs, size = [], [], [], 0
        numbers.append(number)
        labels.append(match[1])
        pairs.append(match[2])
        size += len(text) + 8
    if not labels:
        raise InputError(f"{request.label} has no samples")
    yield Batch(labels, _rows(pairs, numbers, request))


def _rows(pairs: list[str], numbers: list[int], request: Request) -> sp.csr_array:
    """The matrix of lines whose syntax has been checked."""
    request.runtime.control.check()
    text = " ".join(pairs).replace(":", " ")
    request.runtime.budget.require(_BYTES_PER_CHARACTER * len(text), f"the samples of {request.label}")
    starts = np.cumsum([0, *(line.count(":") for line in pairs)], dtype=np.int32)
    indices, values = (np.fromstring(text, sep=" ") if starts[-1] else np.empty(0)).reshape(-1, 2).T

    def refuse(wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            entry = int(wrong.argmax())
            line = numbers[np.searchsorted(starts, entry, side="right") - 1]
            raise _error(request, line, f"index {indices[entry]:.0f} {cause}")

    refuse(indices > _LARGEST_INDEX, f"is beyond the largest, {_LARGEST_INDEX}; number the features more compactly")
    refuse(np.abs(values) > LARGEST_VALUE, f"has a value beyond {LARGEST_VALUE:g}; rescale that feature")
    rows = sp.csr_array((values.copy(), indices.astype(np.int32), starts), (len(pairs), _LARGEST_INDEX + 1))
    if not rows.has_canonical_format:
        rows.sort_indices()
        indices = rows.indices
        refuse(
            (np.diff(indices, prepend=-1) == 0) & ~np.isin(np.arange(len(indices)), starts), "occurs twice; keep one"
        )
    return rows


def _label_values(spellings: list[str]) -> np.ndarray:
    """Numbers if all are, so that +1, 1 and 1.0 are one class."""
    numeric = all(re.fullmatch(_NUMBER, spelling, re.ASCII) for spelling in spellings)
    return np.array([*map(float, spellings)] if numeric else spellings)


def _complaint(text: str) -> str:
    label, *words = text.split() or [":"]
    if ":" in label or label in _MISSING:
        return "the label is missing; begin each line with its class, or for `predict` with any number"
    words = words[1:] if words and re.fullmatch(r"qid:\d+", words[0]) else words
    wrong = next((word for word in words if not re.fullmatch(_PAIR, word, re.ASCII)), text.strip())
    return f"{wrong[:40]!r} is not a pair such as 7:0.5, of an index that is 0 or more and a finite number; correct it"


def _error(request: Request, line: int, cause: str) -> InputError:
    return InputError(f"{request.label}, line {line:,}: {cause}")
