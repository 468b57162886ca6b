"""How the dense W is held: in 16-bit integers, float32 or float64.

A sweep over a large W is as quick as memory can deliver its rows, so fewer bytes make it quicker in proportion.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.simd import LANES, aligned_zeros, load, padded, prefetch, storable, store, transpose
from sparsecov.screening.component import Component, stripes

COARSE = np.int16
_MOST_GRAINS = np.iinfo(COARSE).max
# The integers reach this many times the largest entry of the first W, which the later ones hardly pass.
_HEADROOM = 1.1
# Below this size W stays in a processor's cache as it is.
_LEAST_COARSE_SIZE = 2000
# The least eigenvalue of W must be this many times what rounding can take from it, which is about √size grains.
_COARSE_MARGIN = 10
# A W whose eigenvalues may be smaller than this needs float64.
_SINGLE_EIGENVALUE = 3e-3
# The smallest change of W that float32 and float64 can resolve.
_RESOLUTIONS = {4: 3e-7, 8: 2e-15}
_LEVELS = np.iinfo(np.int8).max
_SQUARE = LANES * LANES
# The bytes of a cache line, and how many rows ahead the squares of `s` are fetched.
_LINE, _AHEAD = 64, 4 * LANES
# Fewer rows of S at a time would leave BLAS mostly copying the samples.
_FILLED_ROWS = 12 * LANES
_FILLED_COLUMNS = 64 * LANES
_CONVERTED_AT_ONCE = 2**20
# With up to so many samples, S may be formed in float32. Its errors of about 1e-7·√n are put right by the first sweep.
_MOST_SINGLE_SAMPLES = 10_000


class Dual(NamedTuple):
    """W is `grain`·`w` + `lift`·Id. Floats have a grain of 1 and no lift; integers could not reach the diagonal.

    `w` is flattened, with rows of `stride`. After the rows of W come the lanes' pending rows.
    `s`·`step` is S rounded to 8 bits, as the squares of LANES rows on and below the diagonal. It only finds the pairs
    whose exact entry is worth computing.
    `diagonal[j]` is Ajj. `limit[i]`·unit[j] is the default weight, and infinite in the padding.
    """

    w: np.ndarray
    grain: float
    lift: float
    s: np.ndarray
    step: float
    stride: int
    diagonal: np.ndarray
    limit: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return self.w.reshape(-1, self.stride)[: len(self.diagonal)]

    @property
    def is_coarse(self) -> bool:
        return self.w.dtype == COARSE

    @property
    def real(self) -> type:
        """The type of the arithmetic."""
        return self.limit.dtype.type

    @property
    def resolution(self) -> float:
        """The smallest change of W that shows."""
        return self.grain if self.is_coarse else _RESOLUTIONS[self.w.itemsize]

    @property
    def is_clipped(self) -> bool:
        """Whether an entry has been beyond the reach of the integers."""
        return self.is_coarse and max(self.rows.max(), -self.rows.min()) == _MOST_GRAINS

    def columns(self, which: np.ndarray) -> np.ndarray:
        """Those of W, in float64."""
        columns = self.rows[which, : len(self.diagonal)].T * np.float64(self.grain)
        columns[which, np.arange(len(which))] += self.lift
        return columns


@subroutine
def get(dual: Dual, offset: int) -> float:
    """An entry of W, less the lift."""
    return dual.w[offset] * dual.grain


@subroutine
def put(dual: Dual, offset: int, value: float) -> None:
    dual.w[offset] = storable(dual.w, value * (1 / dual.grain))


@subroutine
def place_in_s(i: int, j: int) -> int:
    """For an entry in a square on or below the diagonal."""
    band = i // LANES
    return (band * (band + 1) // 2 + j // LANES) * _SQUARE + i % LANES * LANES + j % LANES


@subroutine
def unpack_covariance(dual: Dual, first: int, rows: np.ndarray) -> None:
    """Copy the LANES rows of `s` from `first` on."""
    for left in range(0, first + LANES, LANES):
        square = dual.s[place_in_s(first, left) :]
        for i in range(LANES):
            source, target = square[i * LANES :], rows[i * dual.stride + left :]
            for j in range(LANES):
                target[j] = source[j]
    for top in range(first + LANES, len(dual.diagonal), LANES):
        for at in range(0, _SQUARE, _LINE):
            prefetch(dual.s, place_in_s(top + _AHEAD, first) + at)
        transpose(dual.s[place_in_s(top, first) :], LANES, rows[top:], dual.stride)


def dtype_for(size: int, eigenvalue: float) -> type:
    """The smallest type that will do for a W whose eigenvalues are at least that."""
    if size >= _LEAST_COARSE_SIZE and eigenvalue > _COARSE_MARGIN * math.sqrt(size) / _MOST_GRAINS:
        return COARSE
    return float_for(eigenvalue)


def float_for(eigenvalue: float) -> type:
    return np.float32 if eigenvalue >= _SINGLE_EIGENVALUE else np.float64


def allocate(component: Component, dtype: type, shrink: float, pending: int) -> Dual:
    """For a W that starts as shrink·S, with so many `pending` rows. `blend` fills it."""
    size, largest = component.size, _largest_covariance(component)
    stride = padded(size) | LANES  # An odd number of vectors spreads the columns over the cache.
    # Integers lie in the first half of an array of float32, whose other half takes no memory until `refined` uses it.
    w: np.ndarray = aligned_zeros(((size + pending) * stride,), np.promote_types(dtype, np.float32)).view(dtype)
    s = aligned_zeros((padded(size) * (padded(size) + LANES) // 2,), np.int8)
    reach = min(1.0, _HEADROOM * shrink * largest) or 1.0
    grain, lift = (reach / _MOST_GRAINS, 1.0) if dtype == COARSE else (1.0, 0.0)
    return Dual(w, grain, lift, s, largest / _LEVELS, stride, np.ones(size), _limits(component, stride, dtype))


def refined(dual: Dual, component: Component) -> Dual:
    """The same W in the next higher precision. This uses `dual` up."""
    w = dual.w.view(np.float32) if dual.is_coarse else aligned_zeros(dual.w.shape, np.float64)
    for start in reversed(range(0, len(w), _CONVERTED_AT_ONCE)):
        part = slice(start, min(start + _CONVERTED_AT_ONCE, len(w)))
        w[part] = dual.w[part] * np.float32(dual.grain)
    w[: component.size * dual.stride : dual.stride + 1] += dual.lift
    return dual._replace(w=w, grain=1.0, lift=0.0, limit=_limits(component, dual.stride, w.dtype.type))


def blend(dual: Dual, component: Component, shares: tuple[float, float], runtime: Runtime) -> None:
    """Replace W by these `shares` of S and of itself off the diagonal, and by 1 on it. This also fills in `s`."""
    entries, size = component.entries, component.size
    n_samples = entries.samples.shape[1]
    dtype = dual.real if not entries.is_dense and n_samples <= _MOST_SINGLE_SAMPLES else np.float64
    fits = not entries.is_dense and runtime.budget.allows(16 * size * n_samples)
    z, u = entries.factor(dtype=dtype) if fits else None, entries.removed_factor(dtype=dtype)

    def covariance(rows: slice, columns: slice) -> np.ndarray:
        if z is None:
            return entries.block(rows, columns)
        return z[rows] @ z[columns].T - u[rows] @ u[columns].T if entries.removed.size else z[rows] @ z[columns].T

    def fill(_: int, rows: slice) -> None:
        for left in range(0, rows.stop, _FILLED_COLUMNS):
            runtime.control.check()
            columns = slice(left, min(left + _FILLED_COLUMNS, rows.stop))
            block: np.ndarray = covariance(rows, columns).astype(dual.real, copy=False)
            _round_block(block, rows.start, left, dual)
            _store_block(block, rows.start, left, shares, dual)
            if left < rows.start:
                _store_block(block[:, : rows.start - left].T.copy(), left, rows.start, shares, dual)

    runtime.threads.each(fill, reversed(stripes(size, _FILLED_ROWS * size)))
    dual.w[: size * dual.stride : dual.stride + 1] = 1 - dual.lift


def _limits(component: Component, stride: int, dtype: type) -> np.ndarray:
    limit: np.ndarray = np.full(stride, np.inf, np.promote_types(dtype, np.float32))
    limit[: component.size] = np.minimum(component.lam * component.unit, np.finfo(limit.dtype).max)
    return limit


def _largest_covariance(component: Component) -> float:
    """A bound on |Sij| off the diagonal."""
    listed = max(component.candidates.data.max(initial=0), -component.candidates.data.min(initial=0))
    unlisted = component.floor.max() * component.unit.max() ** 2 if component.lam < np.inf else 1.0
    return float(max(listed, min(unlisted, 1.0), np.finfo(np.float32).tiny))


@kernel
def _store_block(block: np.ndarray, top: int, left: int, shares: tuple[float, float], dual: Dual) -> None:
    real = block.dtype.type
    of_covariance, of_w = real(shares[0] / dual.grain), real(shares[1])
    for i in range(len(block)):
        w = dual.w[(top + i) * dual.stride + left :]
        for j in range(block.shape[1]):
            w[j] = storable(w, block[i, j] * of_covariance + (w[j] * of_w if of_w else real(0)))


@kernel
def _round_block(block: np.ndarray, top: int, left: int, dual: Dual) -> None:
    inverse = block.dtype.type(1 / dual.step)
    for i in range(len(block)):
        for at in range(0, min(block.shape[1], top + i + 1 - left), LANES):
            source, s = block[i, at:], dual.s[place_in_s(top + i, left + at) :]
            if len(source) >= LANES:
                store(s, 0, load(source, 0) * inverse)
            else:
                for j in range(len(source)):
                    s[j] = storable(s, source[j] * inverse)
