"""What samples in time order are worth.

For independent series i and j, the variance of their correlation is that of independent samples times Bartlett's
factor, 1 + 2·Σ ρi(k)·ρj(k) over the lags k ≥ 1.
"""

import math
from collections.abc import Iterator

import numpy as np

from sparsecov.runtime.context import Runtime

# The sum runs over this share of the possible lags. Longer lags would add more noise than they remove bias.
_SHARE_OF_LAGS = 0.2
# Blocks are never so long that the samples make fewer than this.
_FEWEST_BLOCKS = 10
_VALUES_AT_ONCE = 2**17


def autocorrelations(series: np.ndarray, runtime: Runtime) -> np.ndarray:
    """ρ(1), ρ(2), … of each row of `series`, in float32; 0 for a constant one."""
    shape = len(series), _lags(series.shape[1])
    runtime.budget.require(4 * shape[0] * shape[1], "the autocorrelations")
    result = np.empty(shape, np.float32)
    for rows, block in _blocks(series):
        runtime.control.check()
        result[rows] = block
    return result


def bartlett_factors(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The factor of each pair of rows of autocorrelations. Time order is never taken to add information."""
    return np.maximum(1.0, 1 + 2 * np.einsum("ij,ij->i", first, second, dtype=float))


def mean_bartlett_factor(series: np.ndarray) -> float:
    """The mean factor over the pairs of rows that vary. So many samples are worth one independent sample."""
    total, squares, count = np.zeros(_lags(series.shape[1])), 0.0, 0
    for _, block in _blocks(series):
        total += block.sum(axis=0)
        squares += float(np.vdot(block, block))
        count += int(block.any(axis=1).sum())
    return max(1.0, 1 + 2 * float(total @ total - squares) / max(1, count * (count - 1)))


def block_length(n: int, factor: float) -> int:
    """A run of samples that outlasts their dependence, for a mean Bartlett `factor`."""
    return math.ceil(min(max(2 * factor, n ** (1 / 3)), n / _FEWEST_BLOCKS))


def _lags(n: int) -> int:
    return max(1, int(_SHARE_OF_LAGS * n))


def _blocks(series: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    from scipy import fft  # Slow to load, and few runs need it.

    n = series.shape[1]
    lags = np.arange(1, _lags(n) + 1)
    length, step = fft.next_fast_len(n + len(lags), real=True), max(1, _VALUES_AT_ONCE // n)
    for start in range(0, len(series), step):
        rows = slice(start, start + step)
        # Less its first value, a constant row is exactly 0.
        centred = np.subtract(series[rows], series[rows, :1], dtype=float)
        centred -= centred.mean(axis=1, keepdims=True)
        sums = fft.irfft(abs(fft.rfft(centred, length)) ** 2, length)
        variance = np.where(sums[:, :1] > 0, sums[:, :1], np.inf) / n
        yield rows, sums[:, lags] / (n - lags) / variance
