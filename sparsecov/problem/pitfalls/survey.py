"""Facts about the data, noted as its pieces go by, so that looking for pitfalls takes no pass of its own."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sparsecov.problem.preparation.pieces import Piece, entries, nonzeros, spans, sums, watched, with_entries
from sparsecov.problem.source import Block, Source
from sparsecov.runtime.context import Runtime

# What people and programs write for a missing value.
_CODES = [-9.0, -77, -88, -97, -98, -99, -99.9, -99.99, -888, -998, -999, -999.9, -999.99, -9999, -9999.9, -99999]
_CODES += [-32768, 97, 98, 99, 888, 998, 999, 999.9, 9999, 9999.9, 99999, 1e20, -1e20]
_CODES_AS_READ = np.unique([*_CODES, *np.array(_CODES, np.float32)])
_GLIMPSED_VARIABLES, _GLIMPSED_SAMPLES = 128, 512
_PROBES, _LONGEST_PROBE = 6, 65_537
_VALUES_AT_ONCE, _MOST_TOTALS = 2**15, 2**17
_ROUNDING = 1e-13


class Measured:
    """Of the values before any transform.

    The `totals` of the first samples, and each variable's `sums` and `squares`, are kept up for as long as the values
    `are_counts`. `lowest` and `highest` pass over the codes, which `codes` counts by variable and code. Sparse pieces
    are not searched for codes.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        n, p = self.shape = shape
        self.nonzeros, self.missing, self.sums, self.squares = np.zeros((4, p))
        self.are_counts, self.largest, self.totals = True, 0.0, np.zeros(min(n, _MOST_TOTALS))
        self.lowest, self.highest = np.full(p, np.inf), np.full(p, -np.inf)
        self.codes: dict[tuple[int, float], int] = {}

    def add(self, piece: Piece) -> None:
        values, columns = entries(piece.values), spans(piece)[1]
        if not values.size:
            return
        has_gaps = bool(np.isnan(values.min()))
        if has_gaps:
            self.missing[columns] += sums(with_entries(piece.values, np.isnan(values)), axis=0)
        self.nonzeros[columns] += nonzeros(piece.values)
        if self.are_counts:
            self._add_counts(piece, np.nan_to_num(values) if has_gaps else values)
        if isinstance(piece, Block):
            self._add_range(piece)

    def _add_counts(self, piece: Piece, values: np.ndarray) -> None:
        self.are_counts = bool(values.min() >= 0 and (values.dtype.kind != "f" or (values == np.rint(values)).all()))
        if self.are_counts:
            rows, columns = spans(piece)
            self.largest = max(self.largest, float(values.max()))
            if len(totals := self.totals[rows]):
                totals += sums(with_entries(piece.values, values), axis=1)[: len(totals)]
            self.sums[columns] += sums(with_entries(piece.values, values), axis=0)
            self.squares[columns] += sums(with_entries(piece.values, np.square(values, dtype=float)), axis=0)

    def _add_range(self, block: Block) -> None:
        columns = spans(block)[1]
        lowest, highest = (ends.reduce(block.values, axis=0).astype(float) for ends in (np.fmin, np.fmax))
        for k in np.flatnonzero(_is_code(lowest) | _is_code(highest)).tolist():
            values = block.values[:, k].astype(float)
            coded = _is_code(values)
            for code, count in zip(*np.unique(values[coded], return_counts=True), strict=True):
                key = block.column + k, float(code)
                self.codes[key] = self.codes.get(key, 0) + int(count)
            lowest[k], highest[k] = (ends.reduce(values[~coded], initial=np.nan) for ends in (np.fmin, np.fmax))
        self.lowest[columns] = np.fmin(self.lowest[columns], lowest)
        self.highest[columns] = np.fmax(self.highest[columns], highest)


class Prepared:
    """Of the values that S is formed from.

    `glimpse` has evenly spaced variables at evenly spaced `samples`, and `following` has them one sample later.
    A variable's signature is its products with random probes that sum to 0. So the signatures of two variables are
    parallel if one is a linear function of the other.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        n, p = shape
        self.samples, self._variables = _evenly(n - 1, _GLIMPSED_SAMPLES), _evenly(p, _GLIMPSED_VARIABLES)
        self.glimpse, self.following = np.zeros((2, len(self.samples), len(self._variables)))
        period = min(n, _LONGEST_PROBE)
        self._probes = np.random.default_rng(0).standard_normal((period, _PROBES))
        self._probes -= (n // period * self._probes.sum(axis=0) + self._probes[: n % period].sum(axis=0)) / n
        self._n = n
        self._first, self._products = np.zeros(p), np.zeros((p, _PROBES))

    def add(self, piece: Piece) -> None:
        (rows, columns), values = spans(piece), piece.values
        across = (self._variables >= columns.start) & (self._variables < columns.stop)
        for target, samples in (self.glimpse, self.samples), (self.following, self.samples + 1):
            down = (samples >= rows.start) & (samples < rows.stop)
            target[np.ix_(down, across)] = values[
                np.ix_(samples[down] - rows.start, self._variables[across] - columns.start)
            ]
        if rows.start == 0:
            self._first[columns] = np.nan_to_num(values[0].astype(float))
        probes = self._probes.take(np.arange(rows.start, rows.stop), axis=0, mode="wrap")
        first, products = self._first[columns], self._products[columns]
        width = max(1, _VALUES_AT_ONCE // len(probes))
        for own in (slice(start, start + width) for start in range(0, len(first), width)):
            part = values[:, own].astype(float, copy=False)
            if np.isnan(new := probes.T @ part).any():
                new = probes.T @ np.where(np.isnan(part), first[own], part)
            products[own] += new.T

    def signatures(self) -> tuple[np.ndarray, np.ndarray]:
        """The products with the probes, and their lengths. A constant variable's are only rounding, and count as 0."""
        lengths = np.sqrt(np.einsum("ij,ij->i", self._products, self._products))
        return self._products, np.where(lengths > _ROUNDING * self._n * abs(self._first), lengths, 0)

    @cached_property
    def standardised(self) -> tuple[np.ndarray, np.ndarray]:
        """The glimpse, and what follows it."""
        return _standardised(self.glimpse), _standardised(self.following)


class Survey:
    """Both are whole once the prepared source has been read."""

    measured: Measured
    prepared: Prepared

    def watching_measured(self, source: Source, runtime: Runtime) -> Source:
        runtime.budget.require(48 * source.shape[1], f"the values of {source.label}")
        self.measured = Measured(source.shape)
        return watched(source, np.errstate(all="ignore")(self.measured.add))

    def watching_prepared(self, source: Source, runtime: Runtime) -> Source:
        runtime.budget.require(8 * (_PROBES + 1) * source.shape[1], f"the values of {source.label}")
        self.prepared = Prepared(source.shape)
        return watched(replace(source, sparse_blocks=None), np.errstate(all="ignore")(self.prepared.add))


def _is_code(values: np.ndarray) -> np.ndarray:
    return _CODES_AS_READ.take(np.searchsorted(_CODES_AS_READ, values), mode="clip") == values


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def _standardised(values: np.ndarray) -> np.ndarray:
    """Columns of mean 0 and length 1, with 0 for a gap and for a constant variable."""
    z = values - np.fmin.reduce(values, axis=0, initial=np.inf)
    absent = ~np.isfinite(z)
    z[absent] = 0
    z -= z.sum(axis=0) / np.maximum(len(z) - absent.sum(axis=0), 1)
    z[absent] = 0
    lengths = np.sqrt(np.einsum("ij,ij->j", z, z))
    z /= np.where(lengths > 0, lengths, np.inf)
    return np.nan_to_num(z, copy=False) if np.isinf(lengths).any() else z
