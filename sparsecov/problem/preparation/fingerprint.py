"""The fingerprint of prepared data. It is of the input and the steps, since sums round differently on each machine."""

import hashlib
from collections.abc import Iterable, Mapping

import numpy as np

from sparsecov.problem.preparation.columns import is_numeric
from sparsecov.problem.preparation.pieces import Piece, entries, with_entries
from sparsecov.problem.preparation.step import PreparationStep

# Odd numbers with well-mixed bits: those of the SplitMix64 generator.
_INCREMENT, _FIRST_MULTIPLIER, _SECOND_MULTIPLIER = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


class Checksum:
    """Σ r(i)·c(j)·mixed(Xij) modulo 2⁶⁴. Zeros add nothing, so it is the same for every layout, dense or sparse."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape, self._total = shape, 0
        self._column_keys = _keys(shape[0], shape[1])

    def add(self, piece: Piece) -> None:
        values = np.add(entries(piece.values), 0.0, dtype=float)  # −0 becomes 0.
        values[np.isnan(values)] = np.nan  # NaN has many patterns of bits.
        bits = values.view(np.uint64)
        bits ^= bits >> 32
        bits *= _FIRST_MULTIPLIER
        bits ^= bits >> 32
        height, width = piece.values.shape
        rows = with_entries(piece.values, bits) @ self._column_keys[piece.column : piece.column + width]
        self._total = (self._total + int((rows * _keys(piece.row, height)).sum())) % 2**64

    def __str__(self) -> str:
        return f"{self._shape[0]} {self._shape[1]} {self._total}"


def fingerprint_of(checksum: Checksum, steps: Iterable[PreparationStep], annotations: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(f"{checksum} {[*map(request_digest, steps)]}".encode())
    for title, column in sorted(annotations.items()):
        values = (column.astype(float) + 0.0 if is_numeric(column) else column).tolist()
        digest.update(ascii((title, values)).encode())
    return digest.hexdigest()


def request_digest(step: PreparationStep) -> str:
    """The same for steps that were asked for in the same words."""
    return hashlib.sha256(ascii((step.name, sorted(step.request().items()))).encode()).hexdigest()


def _keys(first: int, count: int) -> np.ndarray:
    """An odd number that looks random for each position."""
    keys = np.arange(first + 1, first + count + 1, dtype=np.uint64) * _INCREMENT
    keys = (keys ^ (keys >> 30)) * _FIRST_MULTIPLIER
    keys = (keys ^ (keys >> 27)) * _SECOND_MULTIPLIER
    return (keys ^ (keys >> 31)) | 1
