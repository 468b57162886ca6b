"""The data of a logistic regression in memory: sparse features by columns, and two classes."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import MIB

BLOCK_BYTES = 2 * MIB
# The square of a value has to be finite, with room to spare.
LARGEST_VALUE = 1e100
_LARGEST_INDEX = 2**31 - 1
_CLASSES_SHOWN = 5


@dataclass(frozen=True)
class Examples:
    """`features` is samples × features, float64, finite and canonical. `signs` is +1 for `classes[1]`, else −1."""

    features: sp.csc_array
    signs: np.ndarray
    classes: np.ndarray
    names: Sequence[str] | None = None

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr(self.features.shape).encode())
        for array in (self.signs, self.features.indptr, self.features.indices, self.features.data):
            for start in range(0, len(array), MIB // 8):
                digest.update(array[start : start + MIB // 8].astype("<f8").data)
        return digest.hexdigest()


def examples_of(source: Source, runtime: Runtime) -> Examples:
    """Load a source that has labels."""
    assert source.labels is not None
    n, p = source.shape
    if n * p == 0 or max(n, p) > _LARGEST_INDEX:
        raise InputError(f"{source.label} has {n:,} samples of {p:,} features; each must be between 1 and 2³¹ − 1")
    runtime.budget.require(3 * source.labels.nbytes + 16 * n, f"the labels of {source.label}")
    classes = two_classes(source.labels, source.label)
    features = _from_blocks(source, runtime) if source.sparse is None else _from_rows(source.sparse(), source, runtime)
    if features.nnz and not -LARGEST_VALUE <= features.data.min() <= features.data.max() <= LARGEST_VALUE:
        entry = features.data.argmin() if features.data.max() <= LARGEST_VALUE else features.data.argmax()
        feature = int(np.searchsorted(features.indptr, entry, side="right")) - 1
        raise unusable_value(source, int(features.indices[entry]), feature, features.data[entry])
    return Examples(features, np.where(source.labels == classes[1], 1.0, -1.0), classes, source.names)


def two_classes(labels: np.ndarray, label: str) -> np.ndarray:
    """The two values of `labels`, in rising order."""
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        sample = np.isfinite(labels).argmin() + 1
        raise InputError(f"the label of sample {sample:,} of {label} is missing; fill it in, or remove the sample")
    classes = np.unique(labels)
    if len(classes) == 2:
        return classes
    shown = ", ".join(f"{each!r:.40}".removesuffix(".0") for each in classes[:_CLASSES_SHOWN].tolist())
    if len(classes) == 1:
        raise InputError(f"{label} has only one class, {shown}; logistic regression needs samples of two")
    raise InputError(
        f"{label} has {len(classes):,} classes ({shown}{', …' * (len(classes) > _CLASSES_SHOWN)}), but logistic "
        "regression takes exactly two; keep two of them, or label one class against the rest"
    )


def unusable_value(source: Source, sample: int, feature: int, value: float) -> InputError:
    name = f"{feature + 1:,}" if source.names is None else repr(source.names[feature])
    where = f"sample {sample + 1:,}, feature {name} of {source.label}"
    if np.isnan(value):
        return InputError(f"{where} is missing (NaN); fill it in, or remove the sample")
    return InputError(f"{where} is {value:g}; values must be finite and at most {LARGEST_VALUE:g} in size")


def _from_rows(rows: sp.csr_array, source: Source, runtime: Runtime) -> sp.csc_array:
    entry = rows.indices.itemsize + rows.data.itemsize + (0 if rows.dtype == np.float64 else 8)
    _reserve(rows.nnz, entry, source, runtime)
    columns = rows.tocsc()
    del rows
    columns.data = columns.data.astype(np.float64, copy=False)
    columns.eliminate_zeros()
    return columns


def _from_blocks(source: Source, runtime: Runtime) -> sp.csc_array:
    """In two passes, the first to count, so that nothing is held but the result."""
    _reserve(0, 0, source, runtime)
    starts = np.zeros(source.shape[1] + 1, np.int64)
    for _, column, values in source.blocks(BLOCK_BYTES):
        runtime.control.check()
        starts[column + 1 :][: values.shape[1]] += np.count_nonzero(values, axis=0)
    np.cumsum(starts, out=starts)
    wide = starts[-1] > _LARGEST_INDEX
    _reserve(int(starts[-1]), 16 if wide else 12, source, runtime)
    index = np.int64 if wide else np.int32
    rows, data = np.empty(starts[-1], index), np.empty(starts[-1])
    for places, block_rows, block_values in _placed(source, starts[:-1].copy()):
        runtime.control.check()
        rows[places], data[places] = block_rows, block_values
    columns = sp.csc_array((data, rows, starts.astype(index)), shape=source.shape)
    columns.sort_indices()
    return columns


def _placed(source: Source, cursors: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The nonzeros of each block: their places in the CSC arrays, their rows and their values."""
    for row, column, values in source.blocks(BLOCK_BYTES):
        across, down = np.nonzero(values.T)
        counts = np.bincount(across, minlength=values.shape[1])
        ends = cursors[column : column + len(counts)]
        ends += counts
        yield np.arange(len(across)) + (ends - np.cumsum(counts))[across], row + down, values[down, across]


def _reserve(entries: int, entry_bytes: int, source: Source, runtime: Runtime) -> None:
    p = source.shape[1]
    size = entries * entry_bytes + 24 * p + (6 * BLOCK_BYTES if source.sparse is None else 0)
    runtime.budget.require(size, f"the {p:,} features of {source.label}")
