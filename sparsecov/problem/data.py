"""The data in memory: the samples, or only their moments where that is smaller or all there is."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dsyrk

from sparsecov.problem.pitfalls.outliers import warn_of_dominant_sample
from sparsecov.problem.preparation.record import Preparation
from sparsecov.problem.source import Block, Source, variable_label
from sparsecov.runtime import blas
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Control
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice, Progress
from sparsecov.runtime.memory import MIB

# What a solve needs beside the data, at the least: a fixed part, and a part for each variable.
_WORKING_BYTES = 48 * MIB
_WORKING_BYTES_PER_VARIABLE = 700
# Tall data of fewer bytes than this is held all the same.
_SMALLEST_STREAMED = 16 * MIB
_ASYMMETRY = 1e-6
_STRIPE = 256
# A call of BLAS cannot be stopped, and this many take it under a second.
_PRODUCTS_AT_ONCE = 10**10


@dataclass(frozen=True)
class Samples:
    """`values` is variables × samples, C-contiguous, float32 or float64, finite, and as it was prepared.

    `before_learning` has the values before the steps that each fold learns for itself, if there are to be folds.
    """

    values: np.ndarray
    names: Sequence[str] | None = None
    preparation: Preparation = field(default_factory=Preparation)
    known_fingerprint: str | None = None
    before_learning: np.ndarray | None = None

    @property
    def n_variables(self) -> int:
        return self.values.shape[0]

    @property
    def n_samples(self) -> int:
        return self.values.shape[1]

    @cached_property
    def fingerprint(self) -> str:
        return self.known_fingerprint or self.digest(Control())

    def digest(self, control: Control) -> str:
        """Of the values as float64, with −0 as 0. Tall data goes sample by sample, as when it is not held."""
        lines = self.values.T if is_tall(self.n_samples, self.n_variables) else self.values
        digest = hashlib.sha256(repr(lines.shape).encode())
        step = max(1, 2**17 // lines.shape[1])
        for start in range(0, len(lines), step):
            control.check()
            digest.update(np.add(lines[start : start + step], 0.0, dtype="<f8", order="C").data)
        return digest.hexdigest()


@dataclass(frozen=True)
class Moments:
    """`matrix` is the covariance (divisor n), float64 and exactly symmetric.

    One that is `given`, and not the product of one set of samples, may be indefinite.
    `seconds` is the time that it took to form.
    """

    matrix: np.ndarray
    mean: np.ndarray
    n_samples: int | None
    fingerprint: str
    given: bool
    names: Sequence[str] | None = None
    preparation: Preparation = field(default_factory=Preparation)
    seconds: float = 0.0

    @property
    def n_variables(self) -> int:
        return len(self.matrix)


Data = Samples | Moments


def fingerprinted(data: Data, control: Control) -> Data:
    """`data`, with its fingerprint worked out now. After a stop there would be no time for it."""
    if isinstance(data, Moments) or data.known_fingerprint is not None:
        return data
    return replace(data, known_fingerprint=data.digest(control))


def stopwatch_for(data: Data) -> Stopwatch:
    """The clock of a fit, which has run already if S was formed during the reading."""
    return Stopwatch.showing(data.seconds if isinstance(data, Moments) else 0.0)


def gather(
    source: Source,
    runtime: Runtime,
    *,
    covariance: bool = False,
    n_samples: int | None = None,
    keep_samples: bool = False,
    hashed: bool = True,
) -> Data:
    """Read and validate `source`. Tall data is reduced to its moments on the way, unless `keep_samples`.

    Their fingerprint is of the values only if they are `hashed`.
    """
    n, p = source.shape
    require_shape(source, covariance=covariance)
    if covariance:
        return _given_covariance(source, runtime, n_samples)
    if source.by_rows and not keep_samples and is_tall(n, p) and n * p * source.dtype.itemsize > _SMALLEST_STREAMED:
        return _accumulate(source, runtime, hashed)
    values = hold(source, runtime)
    if n == p and _asymmetry(values) is None:
        text = f"{source.label} is square and symmetric, but is read as samples; if it is S, use --covariance"
        runtime.emit(Notice(text))
    warn_of_dominant_sample(values, source, runtime)
    return Samples(values, source.names)


def require_shape(source: Source, *, covariance: bool) -> None:
    n, p = source.shape
    if p == 0:
        raise InputError(f"{source.label} has no variables")
    if covariance and n != p:
        raise InputError(f"--covariance needs a square matrix, but {source.label} is {n:,} × {p:,}")
    if n < 2 and not covariance:
        raise InputError(
            f"{source.label} has {n} sample{'s' * (n != 1)} of {p:,} variables, and at least 2 samples are needed; "
            "if its rows are the variables, use --transpose"
        )


def is_tall(n: int, p: int) -> bool:
    return n >= 4 * p


def _reserve(source: Source, runtime: Runtime, size: int) -> int:
    """Refuse a budget that cannot hold `size` bytes and a solve; return the size of a block to read."""
    n, p = source.shape
    working = _WORKING_BYTES + _WORKING_BYTES_PER_VARIABLE * p
    runtime.budget.require(size + working, f"{n:,} × {p:,} values and the work on them")
    return int(np.clip((runtime.budget.available() - size) // 8, MIB, 128 * MIB))


def not_finite(source: Source, block: Block, covariance: bool = False) -> InputError:
    row, column = map(int, np.unravel_index(np.argmin(np.isfinite(block.values)), block.values.shape))
    missing, variable = np.isnan(block.values[row]), block.column + column
    found = f"{source.label} has {'a missing value (NaN)' if missing[column] else 'an infinite value'} at"
    if covariance:
        remedy = "S must have a number in every entry, on both sides of the diagonal"
        return InputError(f"{found} row {block.row + row}, column {variable}, counting from 0; {remedy}")
    name = "" if source.names is None else f" ({variable_label(source.names, variable)})"
    if len(missing) == source.shape[1] > 1 and missing.all():
        remedy = "that sample has no value at all, so remove it, or use --missing drop"
    else:
        ways = "--missing drop, --missing mean or --missing pairwise"
        remedy = f"correct it, or use {ways}" if missing[column] else "correct or remove it"
    sample = source.sample_label(block.row + row)
    variable = variable if source.variable_index is None else source.variable_index[variable]
    return InputError(f"{found} sample {sample}, variable {variable}{name}, counting from 0; {remedy}")


def _finite_blocks(
    source: Source, runtime: Runtime, size: int, *, covariance: bool = False, gaps: bool = False
) -> Iterator[Block]:
    done = 0
    for block in source.blocks(size):
        if block.values.dtype.kind == "f" and not gaps and not np.isfinite(block.values).all():
            raise not_finite(source, block, covariance)
        runtime.control.check()
        yield block
        done += block.values.size
        runtime.emit(Progress("reading", done, source.shape[0] * source.shape[1]))


def hold(source: Source, runtime: Runtime, *, covariance: bool = False, gaps: bool = False) -> np.ndarray:
    """The transpose of the whole matrix, which must be finite unless it may have `gaps`."""
    (n, p), dtype = source.shape, np.dtype(float) if covariance else source.dtype
    size = _reserve(source, runtime, n * p * dtype.itemsize)
    values = np.empty((p, n), dtype)
    for row, column, block in _finite_blocks(source, runtime, size, covariance=covariance, gaps=gaps):
        target = values[column : column + block.shape[1], row : row + block.shape[0]]
        step = max(_STRIPE, 65536 // max(1, len(block)))  # A transposition is quick in pieces that fit the cache.
        for start in range(0, len(target), step):
            target[start : start + step] = block[:, start : start + step].T
    return values


def _accumulate(source: Source, runtime: Runtime, hashed: bool) -> Moments:
    """Merge the scatter of each block about its own mean (Chan, Golub and LeVeque), so that nothing cancels."""
    n, p = source.shape
    size = _reserve(source, runtime, 8 * p * p)
    scatter, mean, origin = np.zeros((p, p)), np.zeros(p), np.zeros(p)
    digest = hashlib.sha256(repr(source.shape).encode())
    seconds = 0.0
    with blas.threads(runtime.threads.workers):
        for seen, _, block in _finite_blocks(source, runtime, size):
            count = len(block)
            if count == 0:
                continue
            rows = np.empty((count + 1, p), "<f8")
            np.add(block, 0.0, out=rows[:count], dtype=float)
            if hashed:
                digest.update(rows[:count].data)
            clock = Stopwatch()
            if seen == 0:
                origin = rows[0].copy()
            rows[:count] -= origin
            block_mean = rows[:count].mean(axis=0)
            rows[:count] -= block_mean
            rows[count] = (block_mean - mean) * np.sqrt(seen * count / (seen + count))
            mean += (block_mean - mean) * count / (seen + count)
            _add_scatter(scatter, rows, 1 / n, runtime.control)
            seconds += clock.seconds()
    mirror_lower(scatter)
    return Moments(scatter, origin + mean, n, digest.hexdigest(), False, source.names, seconds=seconds)


def _add_scatter(scatter: np.ndarray, rows: np.ndarray, weight: float, control: Control) -> None:
    """Add weight·rowsᵀ rows to the lower triangle."""
    step = max(_STRIPE, _PRODUCTS_AT_ONCE // scatter.size)
    for start in range(0, len(rows), step):
        control.check()
        dsyrk(weight, rows[start : start + step].T, beta=1.0, c=scatter.T, overwrite_c=True)


def _given_covariance(source: Source, runtime: Runtime, n_samples: int | None) -> Moments:
    p = source.shape[1]
    matrix = hold(source, runtime, covariance=True)
    if (negative := np.flatnonzero(matrix.diagonal() < 0)).size:
        name = variable_label(source.names, negative[0])
        raise InputError(f"{source.label} is no covariance: variable {name} has a negative variance")
    if (pair := _asymmetry(matrix)) is not None:
        i, j = pair
        raise InputError(
            f"{source.label} is not symmetric: entry ({j}, {i}) is {matrix[i, j]:.9g} but ({i}, {j}) is "
            f"{matrix[j, i]:.9g}; if it holds samples, leave out --covariance"
        )
    mirror_lower(matrix)
    for constant in np.flatnonzero(matrix.diagonal() == 0):
        if matrix[constant].any():
            name = variable_label(source.names, int(constant))
            raise InputError(f"{source.label} is no covariance: variable {name} covaries, but its variance is 0")
    return Moments(matrix, np.zeros(p), n_samples, hashlib.sha256(matrix.data).hexdigest(), True, source.names)


def _asymmetry(matrix: np.ndarray) -> tuple[int, int] | None:
    """A position whose mirror image differs by more than rounding, if there is one."""
    size = np.sqrt(abs(matrix.diagonal().astype(float)))
    step = max(1, MIB // (2 * len(matrix)))
    for start in range(0, len(matrix), step):
        stripe = slice(start, start + step)
        differs = abs(matrix[stripe] - matrix[:, stripe].T) > _ASYMMETRY * np.outer(size[stripe], size)
        if differs.any():
            row, column = np.unravel_index(np.argmax(differs), differs.shape)
            return start + int(row), int(column)
    return None


def mirror_lower(matrix: np.ndarray) -> None:
    for start in range(0, len(matrix), _STRIPE):
        stop = start + _STRIPE
        corner = matrix[start:stop, start:stop]
        corner[:] = np.tril(corner) + np.tril(corner, -1).T
        matrix[start:stop, stop:] = matrix[stop:, start:stop].T
