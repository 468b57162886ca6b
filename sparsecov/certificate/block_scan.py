"""Finding the pairs that are near to violating in a dense block of W.

A candidate has its entry of S at hand. Any other pair can violate only where |Wij| is large, and S is formed for
just the rows of the block that have such an entry.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.certificate import near
from sparsecov.certificate.near import Collector, Near
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.supernodal.blocks import InverseBlock
from sparsecov.linalg.supernodal.layout import WIDEST
from sparsecov.problem.covariance import entry
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.screening.component import Component, exception_at

_STRIPE = 1024
# What a thread takes, beside the samples of a stripe.
SCRATCH_BYTES = 32 * _STRIPE * WIDEST


class Scan(NamedTuple):
    """`order` has the variable at each position, and `position` is its inverse. Pairs within `margin` count.

    `held` is filled with W at one of the two places of each entry of `a`, and must be NaN at first.
    """

    component: Component
    a: Sparse
    held: np.ndarray
    order: np.ndarray
    position: np.ndarray
    margin: float


def scan_block(scan: Scan, block: InverseBlock, every_pair: bool, collector: Collector) -> None:
    """Without `every_pair`, only the candidates and the exceptions are looked at."""
    component, (height, width) = scan.component, block.w.shape
    rows, columns = scan.order[block.top : block.top + height], scan.order[block.left : block.left + width]
    _take_support(scan, block)
    suspect = np.zeros(height, bool)
    if every_pair and component.lam < np.inf:
        unit = component.unit[columns].astype(block.w.dtype)
        _mark_suspects(scan, block, unit, (component.lam - component.floor[columns]).astype(unit.dtype), suspect)
    listed = (component.candidates, component.exceptions)
    found = near.allocate(sum(int((pairs.indptr[columns + 1] - pairs.indptr[columns]).sum()) for pairs in listed))
    count = _scan_listed(scan, block, suspect, found)
    collector.add(found.head(count))

    suspects = np.flatnonzero(suspect)
    found = near.allocate(min(len(suspects), _STRIPE) * width)
    for start in range(0, len(suspects), _STRIPE):
        stripe = suspects[start : start + _STRIPE]
        covariance = component.entries.block(rows[stripe], columns, np.float32)
        count = _scan_rows(scan, block, stripe, covariance, unit, found)
        collector.add(found.head(count))


@subroutine
def _counts(block: InverseBlock, row: int, column: int) -> bool:
    """Whether this is the one place where its pair is met."""
    return block.top != block.left or row > column


@subroutine
def _append(found: Near, count: int, i: int, j: int, w: float, excess: float) -> int:
    found.ends[count, 0], found.ends[count, 1] = max(i, j), min(i, j)
    found.w[count], found.excess[count] = w, excess
    return count + 1


@kernel
def _take_support(scan: Scan, block: InverseBlock) -> None:
    """Move the entries of W where A has one into `scan.held`. They leave NaN behind, which no test finds."""
    a = scan.a
    for c in range(block.w.shape[1]):
        j = scan.order[block.left + c]
        for k in range(a.indptr[j], a.indptr[j + 1]):
            row = scan.position[a.indices[k]] - block.top
            if 0 <= row < len(block.w) and (_counts(block, row, c) or a.indices[k] == j):
                scan.held[k], block.w[row, c] = block.w[row, c], np.nan


@kernel
def _mark_suspects(scan: Scan, block: InverseBlock, unit: np.ndarray, room: np.ndarray, suspect: np.ndarray) -> None:
    """`unit` and `room` = λ − floor are those of the columns."""
    component, real = scan.component, block.w.dtype.type
    for row in range(len(suspect)):
        i, w, count = scan.order[block.top + row], block.w[row], 0
        own_unit, own_room, margin = (
            real(component.unit[i]),
            real(component.lam - component.floor[i]),
            real(scan.margin),
        )
        for c in range(len(w)):
            count += abs(w[c]) + margin > max(room[c], own_room) * unit[c] * own_unit
        suspect[row] = count > 0


@kernel
def _scan_listed(scan: Scan, block: InverseBlock, suspect: np.ndarray, found: Near) -> int:
    """The exceptions, and the other candidates outside the suspect rows."""
    component, count = scan.component, 0
    candidates, exceptions = component.candidates, component.exceptions
    for c in range(block.w.shape[1]):
        j = scan.order[block.left + c]
        for k in range(candidates.indptr[j], candidates.indptr[j + 1]):
            i = candidates.indices[k]
            row = scan.position[i] - block.top
            if 0 <= row < len(suspect) and not suspect[row] and _counts(block, row, c):
                excess = (
                    abs(candidates.data[k] - block.w[row, c]) - component.lam * component.unit[i] * component.unit[j]
                )
                if excess > -scan.margin and exception_at(component, i, j) < 0:
                    count = _append(found, count, i, j, block.w[row, c], excess)
        for k in range(exceptions.indptr[j], exceptions.indptr[j + 1]):
            i = exceptions.indices[k]
            row = scan.position[i] - block.top
            if 0 <= row < len(suspect) and exceptions.data[k] < np.inf and _counts(block, row, c):
                excess = abs(entry(component.entries, i, j) - block.w[row, c]) - exceptions.data[k]
                if excess > -scan.margin:
                    count = _append(found, count, i, j, block.w[row, c], excess)
    return count


@kernel
def _scan_rows(
    scan: Scan, block: InverseBlock, rows: np.ndarray, covariance: np.ndarray, unit: np.ndarray, found: Near
) -> int:
    """All pairs but the exceptions in these `rows`, whose entries of S are `covariance`."""
    component, real, count = scan.component, block.w.dtype.type, 0
    for k in range(len(rows)):
        i, w, s, hits = scan.order[block.top + rows[k]], block.w[rows[k]], covariance[k], 0
        weight, margin = real(component.lam * component.unit[i]), real(scan.margin)
        for c in range(len(w)):
            hits += abs(s[c] - w[c]) + margin > weight * unit[c]
        for c in range(len(w) if hits else 0):
            excess, j = abs(s[c] - w[c]) - weight * unit[c], scan.order[block.left + c]
            if excess > -margin and _counts(block, rows[k], c) and exception_at(component, i, j) < 0:
                count = _append(found, count, i, j, w[c], excess)
    return count
