"""The penalty on one pair's K entries, x = (A1,ij … AK,ij): its proximal map and its least subgradient.

Both come down to one small problem, which is solved exactly:

    minimise Σk (curvature·x²/2 − pull·x + weight·|x|) + μ·P(x)

Where P sums differences, the groups above any level form a minimum cut, and cutting at the level at which a set would
fuse either splits it or proves that it fuses (Hochbaum). Zeros and ties therefore come out exact.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.runtime.compilation import kernel, subroutine

GROUP, FUSED, CHAIN = range(3)
KINDS = {"group": GROUP, "fused": FUSED, "chain": CHAIN}
_MOST_NEWTON_STEPS = 50
# Newton's method doubles its digits, so after a step this small the next would be lost in rounding.
_LAST_STEP = 1e-8


class Coupling(NamedTuple):
    """P, μ, and the weight wk of each group's likelihood."""

    kind: int
    strength: float
    shares: np.ndarray

    def penalty(self, values: np.ndarray) -> np.ndarray:
        """P of each row of `values`, which is pairs × groups."""
        if self.kind == GROUP:
            return np.linalg.norm(values, axis=1)
        if self.kind == CHAIN:
            return abs(np.diff(values)).sum(axis=1)
        below = np.arange(1, len(self.shares))
        return np.diff(np.sort(values)) @ (below * below[::-1])


class PairProblem(NamedTuple):
    """The terms of the small problem, and its answer `value`. The rest is scratch.

    `order` lists the groups in runs that are still to be split, and `end` holds where the run from each place ends.
    """

    curvature: np.ndarray
    pull: np.ndarray
    weight: np.ndarray
    value: np.ndarray
    cost: np.ndarray
    order: np.ndarray
    end: np.ndarray


def allocate_pair(groups: int) -> PairProblem:
    curvature, pull, weight, value, cost = np.ones((5, groups))
    return PairProblem(curvature, pull, weight, value, cost, *np.zeros((2, groups), np.int64))


def subgradients(
    coupling: Coupling, values: np.ndarray, gradient: np.ndarray, weight: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    """The minimum-norm subgradient of the objective at some pairs, each a row of `values` and of `gradient`.

    `gradient` is S − W in each group. A pair has the penalty `weight`, which is finite, and the strength μ·`unit`.
    """
    found = np.ascontiguousarray(gradient * coupling.shares)
    pair = allocate_pair(len(coupling.shares))
    _fill_subgradients(coupling, np.ascontiguousarray(values), weight, coupling.strength * unit, pair, found)
    return found


@subroutine
def _sort_by_cost(pair: PairProblem, start: int, stop: int) -> None:
    """Groups of equal cost keep their order."""
    for place in range(start + 1, stop):
        k = pair.order[place]
        while place > start and pair.cost[pair.order[place - 1]] > pair.cost[k]:
            pair.order[place] = pair.order[place - 1]
            place -= 1
        pair.order[place] = k


@subroutine
def _cut_chain(strength: float, pair: PairProblem, start: int, stop: int) -> int:
    """By dynamic programming, along a run whose groups are in rising order. Leaves a cost of 0 on those above."""
    order, cost, middle = pair.order, pair.cost, start
    for place in range(start + 1, stop):
        k = order[place]
        if order[place - 1] == k - 1:
            cost[k] += max(-strength, min(strength, cost[k - 1]))
    for place in range(stop - 1, start - 1, -1):
        k = order[place]
        linked = place + 1 < stop and order[place + 1] == k + 1
        above = cost[k] < (strength * (1 - 2 * cost[k + 1]) if linked else 0.0)
        cost[k] = 0.0 if above else 1.0
        if linked:
            pair.pull[k] -= strength * (cost[k + 1] - cost[k])
            pair.pull[k + 1] += strength * (cost[k + 1] - cost[k])
        middle += above
    return middle


@kernel
def _cut(kind: int, strength: float, pair: PairProblem, start: int, stop: int) -> int:
    """Move to the front of a run the set with the least sum of `cost` and of μ for each link that leaves it.

    Returns where that set ends. The links that were cut become part of `pull`.
    """
    middle = _cut_chain(strength, pair, start, stop) if kind == CHAIN else start
    _sort_by_cost(pair, start, stop)
    if kind == CHAIN:
        return middle
    total, least = 0.0, 0.0
    for place in range(start, stop):
        total += pair.cost[pair.order[place]]
        with_links = total + strength * (place + 1 - start) * (stop - place - 1)
        if with_links < least:
            middle, least = place + 1, with_links
    for place in range(start, stop):
        pair.pull[pair.order[place]] += strength * (middle - stop if place < middle else middle - start)
    return middle


@subroutine
def _fuse(kind: int, strength: float, pair: PairProblem, start: int, stop: int) -> None:
    """Solve for one run: first part it by sign, and then split the parts until each has one value."""
    order, pull = pair.order, pair.pull
    for k in order[start:stop]:
        pair.cost[k] = pair.weight[k] - pull[k]
    zeros = _cut(kind, strength, pair, start, stop)
    for k in order[zeros:stop]:
        pair.cost[k], pair.value[k] = -pair.weight[k] - pull[k], 0.0
    negatives = _cut(kind, strength, pair, zeros, stop) if zeros < stop else stop
    for sign, first, last in (1.0, start, zeros), (-1.0, negatives, stop):
        if first < last:
            pair.end[first] = last
        while first < last:
            end, force, stiffness = pair.end[first], 0.0, 0.0
            for k in order[first:end]:
                force += pull[k] - sign * pair.weight[k]
                stiffness += pair.curvature[k]
            level = force / stiffness
            for k in order[first:end]:
                pair.cost[k] = pair.curvature[k] * level - pull[k] + sign * pair.weight[k]
                pair.value[k] = level if sign * level > 0 else 0.0
            middle = _cut(kind, strength, pair, first, end) if end - first > 1 else end
            if first < middle < end:
                pair.end[first], pair.end[middle] = middle, end
            else:
                first = end


@subroutine
def _shrink_together(strength: float, pair: PairProblem) -> None:
    """x = u·r / (curvature·r + μ) for the thresholded pull u, where Newton's method finds r = ‖x‖ from below."""
    u, squares, steepest = pair.cost, 0.0, 0.0
    for k in range(len(u)):
        u[k] = pair.pull[k] - max(-pair.weight[k], min(pair.weight[k], pair.pull[k]))
        squares += u[k] * u[k]
        steepest = max(steepest, pair.curvature[k])
    radius = max(0.0, np.sqrt(squares) - strength) / steepest
    for _ in range(_MOST_NEWTON_STEPS if radius > 0 else 0):
        squares, slope = 0.0, 0.0
        for k in range(len(u)):
            inverse = 1 / (pair.curvature[k] * radius + strength)
            term = u[k] * inverse * u[k] * inverse
            squares += term
            slope += term * inverse * pair.curvature[k]
        step = squares * (np.sqrt(squares) - 1) / slope
        radius += step
        if not step > _LAST_STEP * radius:
            break
    for k in range(len(u)):
        pair.value[k] = u[k] * radius / (pair.curvature[k] * radius + strength) if radius > 0 else 0.0


@kernel
def solve_pair(kind: int, strength: float, pair: PairProblem, start: int, stop: int) -> None:
    """Overwrites `value` and `pull` of the groups `order[start:stop]`, which rise. `GROUP` always takes them all."""
    if kind == GROUP:
        _shrink_together(strength, pair)
    else:
        _fuse(kind, strength, pair, start, stop)


@kernel
def _fill_subgradients(
    coupling: Coupling, values: np.ndarray, weight: np.ndarray, strength: np.ndarray, pair: PairProblem, g: np.ndarray
) -> None:
    """Where the penalty is smooth its slope joins the gradient. What is left is a proximal map at 0, for each tie."""
    kind, groups = coupling.kind, len(coupling.shares)
    for row in range(len(values)):
        x, mu, squares = values[row], strength[row], 0.0
        for k in range(groups):
            squares += x[k] * x[k]
        for k in range(groups):
            own = coupling.shares[k] * weight[row]
            slope = own * np.sign(x[k])
            for other in range(groups):
                if kind == FUSED or (kind == CHAIN and abs(other - k) == 1):
                    slope += mu * np.sign(x[k] - x[other])
            if kind == GROUP and squares > 0:
                slope += mu * x[k] / np.sqrt(squares)
            pair.pull[k], pair.weight[k] = g[row, k] + slope, own * (x[k] == 0)
            pair.order[k], pair.cost[k] = k, x[k] * (kind != GROUP)
        _sort_by_cost(pair, 0, groups)
        start = 0
        for stop in range(1, groups + 1):
            if stop == groups or (kind != GROUP and x[pair.order[stop]] != x[pair.order[start]]):
                solve_pair(kind, 0.0 if kind == GROUP and squares > 0 else mu, pair, start, stop)
                start = stop
        for k in range(groups):
            g[row, k] = pair.value[k]
