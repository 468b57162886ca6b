"""One column's update, over-relaxed in a way that cannot lose.

The plain update is the w in the box |w − S[:, j]| ≤ Λ[:, j] that maximises the Schur complement 1 − wᵀW⁻¹w: the
point of the box that is nearest to 0 in the norm of W⁻¹. With v the old column, this one is the point that is
nearest to (1 − ω)·v. It is w = v + ω(W·β − v), where β solves a lasso with a shifted target and weights Λ / ω.
As a projection, it stays in the box and gains at least (2 − ω)/ω·‖w − v‖² of Schur complement. So det W rises
and W stays definite, for every ω below 2.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.engines.glasso.dual import Dual, get, put
from sparsecov.engines.glasso.lasso import Lasso, multiply, solve_lasso
from sparsecov.problem.covariance import entry
from sparsecov.runtime.compilation import subroutine
from sparsecov.runtime.simd import LANES, exceeding, largest, like, load, lowest_bit, maximum, storable, store
from sparsecov.screening.component import Component, weight_of

BATCH = LANES
_FEWEST_ADMITTED = 24
# The most that the rounded S is off by: half a step, and a little for float32.
_ROUNDING_STEPS = 0.52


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
    `limit` is the lane's own copy of `Dual.limit`, and `row` is the new row of W. `rounded` has the batch's rows of S,
    in steps.
    """

    variables: np.ndarray
    covariance: np.ndarray
    goal: np.ndarray
    offsets: np.ndarray
    marked: np.ndarray
    limit: np.ndarray
    row: np.ndarray
    rounded: np.ndarray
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
    gram, grain, count = lasso.gram, storable(lasso.gram, dual.grain), 0
    for i in range(m):
        source, across, down = dual.w[active.offsets[i] :], gram[i * stride :], gram[i:]
        store(across, stride - LANES, 0)
        for k in range(i):
            across[k] = down[np.uint64(k * stride)] = source[active.variables[k]] * grain
        across[i] = source[active.variables[i]] * grain + dual.lift
    for i in range(m):
        if active.offsets[i] >= pending:
            for k in range(i + 1, m):
                gram[i * stride + k] = gram[k * stride + i] = get(dual, active.offsets[i] + active.variables[k])
        lasso.moving[count] = i
        count += lasso.beta[i] != 0
    multiply(lasso, stride, count, lasso.beta, lasso.slope)
    for i in range(m):
        lasso.slope[i] -= active.goal[i]


@subroutine
def _combine(dual: Dual, buffers: ColumnBuffers, m: int, omega: float, j: int) -> None:
    """Set the new row to (1 − ω)·W[j, :] + ω·Σ βₖ·W[k, :], four rows at a time."""
    active, lasso = buffers
    w, row, moving, count = dual.w, active.row, lasso.moving, 0
    for at in range(0, dual.stride, LANES):
        store(row, at, load(w, j * dual.stride + at) * ((1 - omega) * dual.grain))
    for i in range(m):
        row[active.variables[i]] += omega * dual.lift * lasso.beta[i]
        moving[count] = i
        count += lasso.beta[i] != 0
    scale = omega * dual.grain
    for t in range(0, count, 4):
        i0, i1, i2, i3 = (
            moving[t],
            moving[min(t + 1, count - 1)],
            moving[min(t + 2, count - 1)],
            moving[min(t + 3, count - 1)],
        )
        b0, b1 = like(row, scale * lasso.beta[i0]), like(row, scale * lasso.beta[i1] * (t + 1 < count))
        b2 = like(row, scale * lasso.beta[i2] * (t + 2 < count))
        b3 = like(row, scale * lasso.beta[i3] * (t + 3 < count))
        o0, o1, o2, o3 = active.offsets[i0], active.offsets[i1], active.offsets[i2], active.offsets[i3]
        for at in range(0, dual.stride, LANES):
            total = load(row, at) + b0 * load(w, o0 + at) + b1 * load(w, o1 + at)
            store(row, at, total + b2 * load(w, o2 + at) + b3 * load(w, o3 + at))


@subroutine
def _renew_earlier(dual: Dual, buffers: ColumnBuffers, m: int, omega: float, place: Place) -> None:
    """The new row's entries in the batch, which come from the pending rows."""
    active, lasso = buffers
    j, first, pending = place
    for earlier in range(first, j):
        offset, value = pending + (earlier - first) * dual.stride, 0.0
        theirs = dual.w[offset:]
        for i in range(m):
            v = active.variables[i]
            value += lasso.beta[i] * (theirs[v] * dual.grain + dual.lift * (v == earlier))
        old = get(dual, offset + j)
        active.row[earlier] = old + omega * (value - old)


@subroutine
def _violators(component: Component, dual: Dual, active: Active, j: int, most: int) -> int:
    """List about the `most` inactive variables for which the new row may lie furthest outside the box."""
    row, count, worst, unit = active.row, 0, 0.0, component.unit[j]
    s = active.rounded[j % BATCH * dual.stride :]
    for at in range(0, dual.stride, LANES):
        distance = abs(load(row, at) - load(s, at) * dual.step)
        mask = exceeding(distance + _ROUNDING_STEPS * dual.step, load(active.limit, at) * unit)
        while mask:
            i = at + lowest_bit(mask)
            mask &= mask - 1
            violation = abs(row[i] - s[i] * dual.step) - active.limit[i] * unit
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
    """Solve column j from the `m` active variables given, and set the new row. Returns the new m.

    If m comes back larger than the lasso's capacity, nothing was solved.
    """
    active, lasso = buffers
    j, first, pending = place
    omega, known = sweep.omega, 0
    _set_exceptions(component, dual, active, j, False)
    active.marked[j] = 1
    while m < len(lasso.beta):
        for i in range(known, m):
            v = active.variables[i]
            active.marked[v], lasso.weight[i] = 1, weight_of(component, v, j) / omega
            is_pending = first <= v < j
            active.offsets[i] = pending + (v - first) * dual.stride if is_pending else v * dual.stride
            old = get(dual, active.offsets[i] + j if is_pending else j * dual.stride + v)
            active.goal[i] = old + (active.covariance[i] - old) / omega
        known, stride = m, (m + LANES - 1) // LANES * LANES
        _gather(dual, active, lasso, m, stride, pending)
        solve_lasso(lasso, m, stride, sweep.tolerance)
        _combine(dual, buffers, m, omega, j)
        _renew_earlier(dual, buffers, m, omega, place)
        worst = 0.0
        for k in range(_violators(component, dual, active, j, max(_FEWEST_ADMITTED, m))):
            v = active.violators[k]
            covariance = entry(component.entries, v, j)
            violation = abs(covariance - active.row[v]) - weight_of(component, v, j)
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
    """Store the new row as pending, and mirror it in the others. Returns its largest change, over ω."""
    active, lasso = buffers
    j, first, pending = place
    w, row, target, old = dual.w, active.row, pending + (j - first) * dual.stride, j * dual.stride
    explained = 0.0
    for i in range(m):
        explained += np.float64(lasso.beta[i]) * row[active.variables[i]]
    schur = max(1 - explained, sweep.floor)
    dual.diagonal[j] = 1 / schur
    # The row's entries in the batch were last set by the pending rows, not by W's own row.
    moved = 0.0
    for earlier in range(first, j):
        mirror = pending + (earlier - first) * dual.stride + j
        moved = max(moved, abs(row[earlier] - get(dual, mirror)))
        put(dual, mirror, row[earlier])
        row[earlier] = get(dual, old + earlier)
    row[j] = get(dual, old + j)
    change = like(row, 0)
    for at in range(0, dual.stride, LANES):
        change = maximum(abs(load(row, at) - load(w, old + at) * dual.grain), change)
        store(w, target + at, load(row, at) * (1 / dual.grain))
    for earlier in range(first, j):
        w[target + earlier] = w[pending + (earlier - first) * dual.stride + j]
    put(dual, target + j, (explained + schur if sweep.omega == 1 else 1) - dual.lift)
    return max(moved, largest(change)) / sweep.omega if abs(explained) < np.inf else np.inf
