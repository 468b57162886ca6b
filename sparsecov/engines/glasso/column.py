"""One column's update, over-relaxed in a way that cannot lose.

The plain update is the w in the box |w − S[:, j]| ≤ Λ[:, j] that maximises the Schur complement 1 − wᵀW⁻¹w: the
point of the box that is nearest to 0 in the norm of W⁻¹. With v the old column, this one is the point that is
nearest to (1 − ω)·v. It is w = v + ω(W·β − v), where β solves a lasso with a shifted target and weights Λ / ω.
As a projection, it stays in the box and gains at least (2 − ω)/ω·‖w − v‖² of Schur complement. So det W rises
and W stays definite, for every ω below 2.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.engines.glasso.lasso import Lasso, multiply, solve_lasso
from sparsecov.problem.covariance import entry
from sparsecov.runtime.compilation import subroutine
from sparsecov.runtime.simd import LANES, exceeding, largest, like, load, lowest_bit, maximum, store
from sparsecov.screening.component import Component, weight_of

BATCH = 16
_FEWEST_ADMITTED = 24


class Dual(NamedTuple):
    """`w` and `s` are flattened, with rows of `stride`. After the rows of W come BATCH pending rows for each lane.

    `s`·`step` is S rounded to 8 bits. It only finds the pairs whose exact entry is worth computing.
    `diagonal[j]` is Ajj. `limit[i]`·unit[j] is the default weight, and infinite in the padding.
    """

    w: np.ndarray
    s: np.ndarray
    step: float
    stride: int
    diagonal: np.ndarray
    limit: np.ndarray


class Sweep(NamedTuple):
    """Lassos are solved to `tolerance`, and a violator smaller than `slack` waits for the next sweep.

    `omega` is the over-relaxation. Without any, Wjj is raised above 1 where its Schur complement would otherwise
    fall below `floor`.
    """

    tolerance: float
    slack: float
    omega: float
    floor: float


class Active(NamedTuple):
    """The active variables of the column at hand, with their entries of S and their rows' offsets in `Dual.w`.

    `goal` is what W·β would be there without a penalty. `marked` is 1 for those and the column itself.
    `limit` is the lane's own copy of `Dual.limit`.
    """

    variables: np.ndarray
    covariance: np.ndarray
    goal: np.ndarray
    offsets: np.ndarray
    marked: np.ndarray
    limit: np.ndarray
    violators: np.ndarray
    violations: np.ndarray


class ColumnBuffers(NamedTuple):
    """A lane's own."""

    active: Active
    lasso: Lasso


class Place(NamedTuple):
    """Column `j` is at hand. Those from `first` up to it are pending, in rows from the offset `pending` on."""

    j: int
    first: int
    pending: int


@subroutine
def _gather(dual: Dual, active: Active, lasso: Lasso, m: int, stride: int, pending: int) -> None:
    """Fill in the Gram matrix and the slope. Rows from offset `pending` on are newer than W's columns."""
    gram, count = lasso.gram, 0
    for i in range(m):
        source, target = dual.w[active.offsets[i] :], gram[i * stride :]
        store(target, stride - LANES, 0)
        for k in range(m):
            target[k] = source[active.variables[k]]
    for i in range(m):
        if active.offsets[i] >= pending:
            for k in range(m):
                gram[k * stride + i] = gram[i * stride + k]
        lasso.moving[count] = i
        count += lasso.beta[i] != 0
    multiply(lasso, stride, count, lasso.beta, lasso.slope)
    for i in range(m):
        lasso.slope[i] -= active.goal[i]


@subroutine
def _combine(dual: Dual, buffers: ColumnBuffers, m: int, omega: float, j: int, target: int) -> None:
    """Write (1 − ω)·W[j, :] + ω·Σ βₖ·W[k, :] at offset `target`, four rows at a time."""
    active, lasso = buffers
    w, moving, count = dual.w, lasso.moving, 0
    for i in range(m):
        moving[count] = i
        count += lasso.beta[i] != 0
    for at in range(0, dual.stride, LANES):
        store(w, target + at, load(w, j * dual.stride + at) * (1 - omega))
    for t in range(0, count, 4):
        i0, i1, i2, i3 = (
            moving[t],
            moving[min(t + 1, count - 1)],
            moving[min(t + 2, count - 1)],
            moving[min(t + 3, count - 1)],
        )
        b0, b1 = like(w, omega * lasso.beta[i0]), like(w, omega * lasso.beta[i1] * (t + 1 < count))
        b2 = like(w, omega * lasso.beta[i2] * (t + 2 < count))
        b3 = like(w, omega * lasso.beta[i3] * (t + 3 < count))
        o0, o1, o2, o3 = active.offsets[i0], active.offsets[i1], active.offsets[i2], active.offsets[i3]
        for at in range(0, dual.stride, LANES):
            first, second = load(w, target + at) + b0 * load(w, o0 + at), b1 * load(w, o1 + at)
            store(w, target + at, (first + b2 * load(w, o2 + at)) + (second + b3 * load(w, o3 + at)))


@subroutine
def _violators(component: Component, dual: Dual, active: Active, j: int, target: int, most: int) -> int:
    """List about the `most` inactive variables for which the row at `target` may lie furthest outside the box."""
    w, count, worst, unit = dual.w, 0, 0.0, component.unit[j]
    for at in range(0, dual.stride, LANES):
        distance = abs(load(w, target + at) - load(dual.s, j * dual.stride + at) * dual.step)
        mask = exceeding(distance + dual.step, load(active.limit, at) * unit)
        while mask:
            i = at + lowest_bit(mask)
            mask &= mask - 1
            violation = abs(w[target + i] - dual.s[j * dual.stride + i] * dual.step) - active.limit[i] * unit
            active.violators[count], active.violations[count] = i, violation
            if not active.marked[i]:
                count, worst = count + 1, max(worst, violation)
    if count <= most:
        return count
    low, high = -dual.step, worst
    for _ in range(12):
        above = 0
        for k in range(count):
            above += active.violations[k] > (low + high) / 2
        low, high = ((low + high) / 2, high) if above > most else (low, (low + high) / 2)
    kept = 0
    for k in range(count):
        active.violators[kept] = active.violators[k]
        # Below 2·step the ranking is only rounding, so none of those is left out.
        kept += active.violations[k] > low or low < 2 * dual.step
    return kept


@subroutine
def _set_exceptions(component: Component, dual: Dual, active: Active, j: int, restore: bool) -> None:
    exceptions = component.exceptions
    for k in range(exceptions.indptr[j], exceptions.indptr[j + 1]):
        i = exceptions.indices[k]
        active.limit[i] = dual.limit[i] if restore else exceptions.data[k] / component.unit[j]


@subroutine
def solve_column(component: Component, dual: Dual, sweep: Sweep, buffers: ColumnBuffers, m: int, place: Place) -> int:
    """Solve column j from the `m` active variables given, and write its row as pending. Returns the new m.

    If m comes back larger than the lasso's capacity, nothing was solved.
    """
    active, lasso = buffers
    j, first, pending = place
    w, omega, known = dual.w, sweep.omega, 0
    target = pending + (j - first) * dual.stride
    _set_exceptions(component, dual, active, j, False)
    active.marked[j] = 1
    while m < len(lasso.beta):
        for i in range(known, m):
            v = active.variables[i]
            active.marked[v], lasso.weight[i] = 1, weight_of(component, v, j) / omega
            is_pending = first <= v < j
            active.offsets[i] = pending + (v - first) * dual.stride if is_pending else v * dual.stride
            old = w[active.offsets[i] + j] if is_pending else w[j * dual.stride + v]
            active.goal[i] = old + (active.covariance[i] - old) / omega
        known, stride = m, (m + LANES - 1) // LANES * LANES
        _gather(dual, active, lasso, m, stride, pending)
        solve_lasso(lasso, m, stride, sweep.tolerance)
        _combine(dual, buffers, m, omega, j, target)
        for earlier in range(first, j):
            row, value = w[pending + (earlier - first) * dual.stride :], 0.0
            for i in range(m):
                value += lasso.beta[i] * row[active.variables[i]]
            w[target + earlier] = row[j] + omega * (value - row[j])
        worst = 0.0
        for k in range(_violators(component, dual, active, j, target, max(_FEWEST_ADMITTED, m))):
            v = active.violators[k]
            covariance = entry(component.entries, v, j)
            violation = abs(covariance - w[target + v]) - weight_of(component, v, j)
            if violation > 0:
                if m < len(lasso.beta):
                    active.variables[m], active.covariance[m] = v, covariance
                    lasso.beta[m], lasso.slope[m], lasso.weight[m] = 0, violation, 0
                m, worst = m + 1, max(worst, violation)
        if not worst > sweep.slack:
            break
    for i in range(known):
        active.marked[active.variables[i]] = 0
    active.marked[j] = 0
    _set_exceptions(component, dual, active, j, True)
    return m


@subroutine
def finish_column(dual: Dual, sweep: Sweep, buffers: ColumnBuffers, m: int, place: Place) -> float:
    """Set the diagonal of the pending row and mirror it in the others. Returns its largest change, over ω."""
    active, lasso = buffers
    j, first, pending = place
    w, target, old, explained = dual.w, pending + (j - first) * dual.stride, j * dual.stride, 0.0
    for i in range(m):
        explained += np.float64(lasso.beta[i]) * w[target + active.variables[i]]
    schur = max(1 - explained, sweep.floor)
    dual.diagonal[j] = 1 / schur
    # The row's entries in the batch were last set by the pending rows, not by W's own row.
    moved = 0.0
    for earlier in range(first, j):
        mirror = pending + (earlier - first) * dual.stride + j
        moved = max(moved, abs(w[target + earlier] - w[mirror]))
        w[mirror] = w[target + earlier]
        w[target + earlier] = w[old + earlier]
    w[target + j] = w[old + j]
    change = like(w, 0)
    for at in range(0, dual.stride, LANES):
        change = maximum(abs(load(w, target + at) - load(w, old + at)), change)
    for earlier in range(first, j):
        w[target + earlier] = w[pending + (earlier - first) * dual.stride + j]
    w[target + j] = explained + schur if sweep.omega == 1 else 1
    return max(moved, largest(change)) / sweep.omega if abs(explained) < np.inf else np.inf
