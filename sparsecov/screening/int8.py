"""Finding the large entries of S from samples rounded to bytes, without missing any.

With S = Z Zᵀ, ẑ the rounded row and e = ‖z − ẑ‖, Cauchy-Schwarz gives
|Sij − Ŝij| ≤ eᵢ·(‖zⱼ‖ + eⱼ) + ‖zᵢ‖·eⱼ. A pair is a suspect unless |Ŝij| plus that bound is below the threshold.
The same holds for Z Zᵀ − U Uᵀ, with the rows of [U, Z] and the sign of U changed in one operand.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.linalg.sparse import INDEX
from sparsecov.problem.covariance import Entries
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.simd import aligned_zeros, lowest_bit, padded
from sparsecov.screening.microtile import INSTRUCTION_SETS, PANEL, ROWS, avx2_product, vnni_product

# Beyond this many samples, a sum of products of bytes could overflow 32 bits.
MOST_SAMPLES = 2**16
# Covers the float32 rounding of the comparison.
_ROUNDING = 1e-6
_ROW_BYTES_IN_CACHE = 256 * 1024


class Quantised(NamedTuple):
    """ẑᵢ = step[i]·(bytes of variable i). `words` is [panel, step, variable in panel], flattened.

    `start` is what the offset of the other operand adds to a product with each variable, negated. The first `removed`
    steps hold U.
    """

    words: np.ndarray
    start: np.ndarray
    step: np.ndarray
    error: np.ndarray
    norm: np.ndarray
    steps: int
    levels: int
    removed: int


class _Window(NamedTuple):
    """The rows and the columns of S that are searched."""

    top: int
    bottom: int
    left: int
    right: int


class _PanelBuffers(NamedTuple):
    columns: np.ndarray
    scales: np.ndarray
    limits: np.ndarray
    masks: np.ndarray


def size_in_bytes(p: int, n: int) -> int:
    return padded(p, PANEL) * (padded(n, 8) + 28)


def quantise(entries: Entries, instructions: str, runtime: Runtime) -> Quantised:
    p, n = len(entries.row), entries.samples.shape[1]
    unit, rows = INSTRUCTION_SETS[instructions], padded(p, PANEL)
    rank = entries.removed.shape[1]
    width = padded(rank, 4)
    steps = padded(width + n, 4 * unit.steps) // 4
    words = aligned_zeros((rows * steps,), np.int32)
    result = Quantised(
        words, np.zeros(rows, np.int32), np.zeros(rows), np.zeros(rows), np.zeros(rows), steps, unit.levels, width // 4
    )
    chunk = max(1, 2**16 // n)

    def fill(_: int, first: int) -> None:
        runtime.control.check()
        variables = slice(first, first + chunk)
        z = entries.factor(variables)
        if rank:
            z = np.hstack([entries.removed_factor(variables), np.zeros((len(z), width - rank)), z])
        _round_rows(z, first, result, words.view(np.int8))

    runtime.threads.each(fill, range(0, p, chunk))
    return result


def suspects(z: Quantised, rows: range, columns: range, threshold: float, most: int) -> np.ndarray | None:
    """The pairs i < j that may have |Sij| > threshold, as two rows; None if there are more than `most`.

    Both ranges start at a multiple of PANEL.
    """
    height = padded(max(1, _ROW_BYTES_IN_CACHE // (4 * z.steps)), PANEL)
    buffers = _PanelBuffers(
        aligned_zeros((z.steps * PANEL,), np.int32),
        np.empty(PANEL, np.float32),
        np.empty(height, np.float32),
        np.empty(ROWS, np.int64),
    )
    found = np.empty((2, most + ROWS * PANEL), INDEX)
    count = _search(z, _Window(rows.start, rows.stop, columns.start, columns.stop), float(threshold), buffers, found)
    return found[:, :count].copy() if count <= most else None


@kernel
def _round_rows(rows: np.ndarray, first: int, z: Quantised, octets: np.ndarray) -> None:
    """Fill in the variables from `first` on. `octets` is `z.words` as bytes."""
    for r in range(len(rows)):
        i, peak = first + r, 0.0
        for k in range(rows.shape[1]):
            peak = max(peak, abs(rows[r, k]))
        if peak == 0:
            continue
        step, inverse = peak / z.levels, z.levels / peak
        total, error, norm = 0.0, 0.0, 0.0
        for k in range(rows.shape[1]):
            level = np.rint(rows[r, k] * inverse)
            total += level
            error += (rows[r, k] - level * step) * (rows[r, k] - level * step)
            norm += rows[r, k] * rows[r, k]
            rows[r, k] = level
        base = 4 * (i // PANEL * z.steps * PANEL + i % PANEL)
        for k in range(rows.shape[1]):
            octets[base + (k >> 2) * (4 * PANEL) + (k & 3)] = np.int8(rows[r, k])
        z.start[i], z.step[i] = -(z.levels + 1) * np.int64(total), step
        z.norm[i], z.error[i] = np.sqrt(norm), np.sqrt(error) + 1e-12 * np.sqrt(norm)


@subroutine
def _prepare_panel(z: Quantised, column: int, top: int, bottom: int, threshold: float, buffers: _PanelBuffers) -> None:
    """Offset a panel of columns, and work out each row's limit against it."""
    words = z.words[column * z.steps :]
    # Adds 128 to signed bytes; or 64 to those within ±63, whose top bit must then be cleared.
    flip, keep = (
        (np.int32(-0x7F7F7F80), np.int32(-1)) if z.levels == 127 else (np.int32(0x40404040), np.int32(0x7F7F7F7F))
    )
    for k in range(len(buffers.columns)):
        buffers.columns[k] = (words[k] ^ flip) & keep
    for k in range(z.removed * PANEL):  # Turns each byte's offset + x into offset − x.
        buffers.columns[k] = (buffers.columns[k] ^ keep) + 0x01010101
    step, error, reach = 1e-300, 0.0, 0.0
    for j in range(column, column + PANEL):
        step, error, reach = max(step, z.step[j]), max(error, z.error[j]), max(reach, z.norm[j] + z.error[j])
    for j in range(PANEL):
        buffers.scales[j] = z.step[column + j] / step
    steps, errors, norms = z.step[top:bottom], z.error[top:bottom], z.norm[top:bottom]
    for i in range(len(steps)):
        slack = threshold * (1 - _ROUNDING) - errors[i] * reach - norms[i] * error
        buffers.limits[i] = slack / (steps[i] * step) - _ROUNDING


@kernel
def _search(z: Quantised, window: _Window, threshold: float, buffers: _PanelBuffers, found: np.ndarray) -> int:
    """Write suspects to `found` and return their number. Gives up once it has less than a microtile of room."""
    top, bottom, left, right = window
    masks = buffers.masks
    count = 0
    for first in range(top, bottom, len(buffers.limits)):
        last = min(first + len(buffers.limits), (bottom + ROWS - 1) // ROWS * ROWS)
        for column in range(max(left, first), right, PANEL):
            _prepare_panel(z, column, first, last, threshold, buffers)
            for row in range(first, min(last, column + PANEL), ROWS):
                words = z.words[row // PANEL * PANEL * z.steps + row % PANEL :]
                starts, limits = z.start[row:], buffers.limits[row - first :]
                if z.levels == 127:
                    union = vnni_product(words, buffers.columns, starts, limits, buffers.scales, masks, z.steps)
                else:
                    union = avx2_product(words, buffers.columns, starts, limits, buffers.scales, masks, z.steps)
                if union == 0:
                    continue
                for r in range(min(ROWS, bottom - row)):
                    mask = masks[r]
                    while mask:
                        j = column + lowest_bit(mask)
                        mask &= mask - 1
                        if row + r < j < right:
                            found[0, count], found[1, count] = row + r, j
                            count += 1
                if count > found.shape[1] - ROWS * PANEL:
                    return count
    return count
