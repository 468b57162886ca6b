"""The matrix S, which is computed where it is needed and held only where it is small."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparsecov.linalg.sparse import INDEX
from sparsecov.problem.data import Data, Samples
from sparsecov.problem.source import variable_label
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Stopped
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice
from sparsecov.runtime.simd import difference

Index = np.ndarray | slice
_NO_SINGLE, _NO_DOUBLE = np.empty((0, 0), np.float32), np.empty((0, 0))
_ALWAYS_DENSE = 1024
_SAMPLES_AT_ONCE = 4096
_STRIPE = 128


class Entries(NamedTuple):
    """A covariance matrix over some of the variables, in a form that kernels take.

    Of `single`, `double` and `dense`, one is filled: samples in either precision, or a matrix. Variable i is
    its row `row[i]`. Entry (i, j) is weight[i]·weight[j] times the product of the two rows less their means,
    or times the matrix's entry. Where factors have been taken out, the product of the two rows of `removed` is
    subtracted before the weights apply.
    """

    single: np.ndarray
    double: np.ndarray
    dense: np.ndarray
    row: np.ndarray
    mean: np.ndarray
    weight: np.ndarray
    removed: np.ndarray = _NO_DOUBLE

    @property
    def is_dense(self) -> bool:
        return self.dense.size > 0

    @property
    def samples(self) -> np.ndarray:
        return self.single if self.single.size else self.double

    def subset(self, variables: Index, factor: np.ndarray | float = 1.0) -> "Entries":
        """The matrix of `variables`, each multiplied by its `factor`."""
        row, mean = np.ascontiguousarray(self.row[variables]), np.ascontiguousarray(self.mean[variables])
        return self._replace(row=row, mean=mean, weight=self.weight[variables] * factor)

    def factor(
        self, variables: Index = slice(None), dtype: type = np.float64, first: int = 0, most: int = 2**62
    ) -> np.ndarray:
        """Rows of Z, where the matrix is Z Zᵀ − U Uᵀ, on at `most` so many samples from the `first`. Needs samples."""
        part = self.subset(variables)
        rows: np.ndarray = np.empty((len(part.row), min(most, self.samples.shape[1] - first)), dtype)
        _fill_factor(part, first, rows)
        return rows

    def removed_factor(self, variables: Index = slice(None), dtype: type = np.float64) -> np.ndarray:
        """Rows of U, which has no columns unless factors have been taken out."""
        row, weight = self.row[variables], self.weight[variables]
        return (
            (self.removed[row] * weight[:, None]).astype(dtype) if self.removed.size else np.empty((len(row), 0), dtype)
        )

    def block(self, rows: Index, columns: Index, dtype: type = np.float64) -> np.ndarray:
        """A dense part of the matrix."""
        down, across = self.subset(rows), self.subset(columns)

        def product(first: int) -> np.ndarray:
            left, right = (side.factor(slice(None), dtype, first, _SAMPLES_AT_ONCE) for side in (down, across))
            return left @ right.T

        part: np.ndarray = np.empty((len(down.row), len(across.row)), dtype) if self.is_dense else product(0)
        if self.is_dense:
            _fill_block(down, across, part)
        for first in range(_SAMPLES_AT_ONCE, self.samples.shape[1], _SAMPLES_AT_ONCE):
            part += product(first)
        if self.removed.size:
            part -= down.removed_factor() @ across.removed_factor().T
        return part

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The entries (rows[k], columns[k]), in float64."""
        values = np.empty(len(rows))
        _fill_entries(self, np.ascontiguousarray(rows, INDEX), np.ascontiguousarray(columns, INDEX), values)
        return values


@dataclass(frozen=True)
class Covariance:
    """S of the problem: the covariance of (x − mean) / scale.

    A `constant` variable has `diagonal` 1 and weight 0 in `entries`. `semidefinite` is known of samples, and not
    of a matrix that the user gave. `spent_samples` are the degrees of freedom that regression and factors have taken.
    """

    entries: Entries
    diagonal: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    constant: np.ndarray
    n_samples: int | None
    semidefinite: bool
    names: Sequence[str] | None
    spent_samples: int = 0

    @property
    def n_variables(self) -> int:
        return len(self.diagonal)

    @property
    def effective_samples(self) -> int | None:
        """The count for EBIC and for tests."""
        return None if self.n_samples is None else self.n_samples - self.spent_samples

    def less(self, u: np.ndarray) -> "Covariance":
        """S − U Uᵀ, which need not be semidefinite. The rows of `u` are 0 for constant variables."""
        if not u.size:
            return self
        removed = np.ascontiguousarray(u / np.where(self.constant, 1.0, self.entries.weight)[:, None])
        entries, diagonal = self.entries._replace(removed=removed), self.diagonal - (u * u).sum(axis=1)
        return replace(self, entries=entries, diagonal=diagonal, semidefinite=False)


def covariance_of(data: Data, runtime: Runtime, *, standardize: bool = True, center: bool = True) -> Covariance:
    """Centre and scale `data`, without changing or copying it. `center=False` takes the samples' mean to be 0."""
    p = data.n_variables
    row = np.arange(p, dtype=INDEX)
    if isinstance(data, Samples):
        single = data.values.dtype == np.float32
        narrow, wide = (data.values, _NO_DOUBLE) if single else (_NO_SINGLE, data.values)
        mean, deviation = np.empty(p), np.empty(p)
        entries = Entries(narrow, wide, _NO_DOUBLE, row, mean, np.full(p, data.n_samples**-0.5))
        _fill_moments(entries, center, deviation)
    else:
        mean, deviation = data.mean, np.sqrt(data.matrix.diagonal())
        entries = Entries(_NO_SINGLE, _NO_DOUBLE, data.matrix, row, np.zeros(p), np.ones(p))
    constant = deviation == 0
    _check_range(deviation, constant, data.names)
    if constant.any():
        runtime.emit(Notice(_constant_warning(constant, data.names)))
    deviation[constant] = 1.0
    scale = deviation if standardize else np.ones(p)
    entries = entries.subset(slice(None), ~constant / scale)
    semidefinite = isinstance(data, Samples) or not data.given
    diagonal, spent = (deviation / scale) ** 2, data.preparation.spent_samples
    result = Covariance(entries, diagonal, mean, scale, constant, data.n_samples, semidefinite, data.names, spent)
    return _held_if_small(result, runtime)


def _held_if_small(covariance: Covariance, runtime: Runtime) -> Covariance:
    """Form S where that takes no more room than the samples, or hardly any."""
    entries, p = covariance.entries, covariance.n_variables
    n = entries.samples.shape[1]
    if (
        entries.is_dense
        or p > max(_ALWAYS_DENSE, n // 2)
        or not runtime.budget.allows(4 * 8 * p * (p + min(n, _SAMPLES_AT_ONCE)))
    ):
        return covariance
    matrix = np.zeros((p, p))
    try:
        for first in range(0, n, _SAMPLES_AT_ONCE):
            _add_products(matrix, entries.factor(first=first, most=_SAMPLES_AT_ONCE), runtime)
    except Stopped:  # The samples serve as well, and the stop is met again where there is an answer to write.
        return covariance
    held = Entries(_NO_SINGLE, _NO_DOUBLE, matrix, entries.row, np.zeros(p), np.ones(p))
    return replace(covariance, entries=held)


def _add_products(matrix: np.ndarray, z: np.ndarray, runtime: Runtime) -> None:
    """Add Z Zᵀ, in stripes, so that `matrix` stays exactly symmetric."""

    def add(_: int, top: int) -> None:
        runtime.control.check()
        rows = slice(top, top + _STRIPE)
        matrix[rows, rows] += z[rows] @ z[rows].T
        matrix[rows, :top] += z[rows] @ z[:top].T
        matrix[:top, rows] = matrix[rows, :top].T

    runtime.threads.each(add, reversed(range(0, len(z), _STRIPE)))


def _check_range(deviation: np.ndarray, constant: np.ndarray, names: Sequence[str] | None) -> None:
    extreme = np.flatnonzero(~constant & ~((deviation > 1e-140) & (deviation < 1e140)))
    if extreme.size:
        name = variable_label(names, extreme[0])
        raise InputError(f"the variance of variable {name} is beyond the range of float64 arithmetic; change its units")


def _constant_warning(constant: np.ndarray, names: Sequence[str] | None) -> str:
    found = np.flatnonzero(constant)
    listed = ", ".join(variable_label(names, index) for index in found[:5]) + (", …" if len(found) > 5 else "")
    if len(found) == 1:
        return f"1 variable is constant and stays in the result without edges: {listed}"
    return f"{len(found):,} variables are constant and stay in the result without edges: {listed}"


@subroutine
def _centred_product(samples: np.ndarray, a: int, b: int, mean_a: float, mean_b: float) -> float:
    total = 0.0
    for k in range(samples.shape[1]):
        total += difference(samples[a, k], mean_a) * difference(samples[b, k], mean_b)
    return total


@subroutine
def entry(entries: Entries, i: int, j: int) -> float:
    """Entry (i, j), in float64."""
    a, b = entries.row[i], entries.row[j]
    if entries.dense.size:
        value = entries.dense[a, b]
    elif entries.single.size:
        value = _centred_product(entries.single, a, b, entries.mean[i], entries.mean[j])
    else:
        value = _centred_product(entries.double, a, b, entries.mean[i], entries.mean[j])
    for k in range(entries.removed.shape[1]):
        value -= entries.removed[a, k] * entries.removed[b, k]
    return value * (entries.weight[i] * entries.weight[j])


@kernel
def _fill_entries(entries: Entries, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    for k in range(len(rows)):
        values[k] = entry(entries, rows[k], columns[k])


@kernel
def _fill_block(down: Entries, across: Entries, block: np.ndarray) -> None:
    for i in range(len(down.row)):
        for j in range(len(across.row)):
            block[i, j] = down.dense[down.row[i], across.row[j]] * (down.weight[i] * across.weight[j])


@kernel
def _fill_factor(entries: Entries, first: int, rows: np.ndarray) -> None:
    for i in range(len(rows)):
        a, mean, weight = entries.row[i], entries.mean[i], entries.weight[i]
        if entries.single.size:
            narrow = entries.single[a, first:]
            for k in range(rows.shape[1]):
                rows[i, k] = difference(narrow[k], mean) * weight
        else:
            wide = entries.double[a, first:]
            for k in range(rows.shape[1]):
                rows[i, k] = difference(wide[k], mean) * weight


@subroutine
def _mean(samples: np.ndarray, a: int) -> float:
    """Summed about the first value, so that a constant row has exactly that mean."""
    first, total = np.float64(samples[a, 0]), 0.0
    for k in range(samples.shape[1]):
        total += difference(samples[a, k], first)
    return first + total / samples.shape[1]


@kernel
def _fill_moments(entries: Entries, center: bool, deviation: np.ndarray) -> None:
    """Overwrites `entries.mean` and `deviation`."""
    for i in range(len(deviation)):
        if not center:
            entries.mean[i] = 0.0
        else:
            entries.mean[i] = _mean(entries.single, i) if entries.single.size else _mean(entries.double, i)
        deviation[i] = np.sqrt(entry(entries, i, i))
