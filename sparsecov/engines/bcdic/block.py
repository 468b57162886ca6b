"""One Newton step on the columns I of A, from W on only I and the rows N that its free pairs touch.

A hub has too many neighbours for W_NN. Each of its edges is left to the block of the other end, which the hub
joins as a guest: its diagonal entry, which must move with those edges, is free there too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsecov.certificate import free_set
from sparsecov.certificate.columns import Extract
from sparsecov.certificate.free_set import COVARIANCE, GRADIENT, SUBGRADIENT, VALUE, Free, Scope
from sparsecov.engines import newton
from sparsecov.engines.bcdic.line_search import step_length
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import ABSENT, INDEX, Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.simd import aligned_zeros, padded

# solve(a, columns, tolerance, scope, extract), on one thread or spread over all.
Solve = Callable[[Sparse, np.ndarray, float, Scope | None, Extract], Free]


class Pass(NamedTuple):
    """What the blocks of one sweep have in common.

    The columns I are solved to `tolerance`, and N to `loose`. A block is left alone if no |gij| exceeds `enough`.
    N has at most `most_outside` variables.
    """

    every_pair: bool
    dtype: type
    tolerance: float
    loose: float
    enough: float
    passes: int
    is_hub: np.ndarray
    most_outside: int


class ValuedPairs(NamedTuple):
    """Pairs of variables, as rows, with a number each."""

    ends: np.ndarray
    values: np.ndarray


class Update(NamedTuple):
    """The change of A, and what the block saw before it: its largest |gij|, and that of each zero pair that is free."""

    step: ValuedPairs
    violation: float
    violators: ValuedPairs


def step_block(a: Sparse, block: np.ndarray, rules: Pass, position: np.ndarray, solve: Solve) -> Update:
    """`position` is the thread's own, and ABSENT everywhere before and after."""
    inner, members = len(block), block
    position[block] = np.arange(inner)
    try:
        corner: np.ndarray = np.empty((inner, inner), rules.dtype)
        free = solve(a, block, rules.tolerance, Scope(position, rules.every_pair, 0.0), Extract(block, corner))
        zeros, touched = _allocate(len(free.ends)), np.empty(len(free.ends), INDEX)
        violation, violators, count, hubs = _inspect(free, position, rules.is_hub, zeros, touched)
        seen = violation, ValuedPairs(zeros.ends[:violators].copy(), zeros.values[:violators].copy())
        if violation <= rules.enough:
            return Update(_allocate(0), *seen)
        guests, outside = _neighbours(free, touched[:count], hubs, rules)
        members = np.concatenate([block, guests, outside])
        position[members] = np.arange(len(members))
        w = _local_w(a, members, corner, len(guests), rules, solve)
        local = free_set.allocate(len(free.ends) + len(guests))
        count = _localise(free, position, w, inner, len(guests), local)
        local = Free(local.ends[:count], local.figures[:count])
    finally:
        position[members] = ABSENT
    accuracy = max(0.3 * rules.enough, min(0.02, violation) * violation)
    direction = newton.direction(w, local, rules.passes, accuracy, a.nnz)
    alpha = step_length(w, inner + len(guests), local, direction)
    return Update(ValuedPairs(members.take(local.ends), alpha * direction.step), *seen)


def _allocate(count: int) -> ValuedPairs:
    return ValuedPairs(np.empty((count, 2), INDEX), np.empty(count))


def _neighbours(free: Free, touched: np.ndarray, hubs: int, rules: Pass) -> tuple[np.ndarray, np.ndarray]:
    """The guests and N. If there are too many, those with the worst violations; the others' pairs wait."""
    if len(touched) > rules.most_outside or hubs > WIDTH:
        ranked = free.ends[np.argsort(-abs(free.figures[:, SUBGRADIENT]), kind="stable"), 0]
        ranked = ranked[np.isin(ranked, touched)]
        touched = ranked[np.sort(np.unique(ranked, return_index=True)[1])][: rules.most_outside]
    if not hubs:
        return touched[:0], np.sort(touched)
    guests = touched[rules.is_hub[touched]][:WIDTH]
    return guests, np.setdiff1d(touched, guests)


def _local_w(a: Sparse, members: np.ndarray, corner: np.ndarray, guests: int, rules: Pass, solve: Solve) -> np.ndarray:
    """W on `members`, as its columns were solved: row by row, and those of I only on I."""
    w, first = aligned_zeros((len(members), padded(len(members))), rules.dtype), len(corner)
    w[:first, :first] = corner
    for start, stop, tolerance in (first, first + guests, rules.tolerance), (first + guests, len(members), rules.loose):
        if start < stop:
            solve(a, members[start:stop], tolerance, None, Extract(members, w[start:stop]))
    return w


@kernel
def _inspect(
    free: Free, position: np.ndarray, is_hub: np.ndarray, zeros: ValuedPairs, touched: np.ndarray
) -> tuple[float, int, int, int]:
    """The largest |gij|; the number of `zeros` and of `touched` outside rows written; how many of those are hubs."""
    violation, violators, count, hubs = 0.0, 0, 0, 0
    for k in range(len(free.ends)):
        i, j, size = free.ends[k, 0], free.ends[k, 1], abs(free.figures[k, SUBGRADIENT])
        violation = max(violation, size)
        zeros.ends[violators, 0], zeros.ends[violators, 1], zeros.values[violators] = i, j, size
        violators += free.figures[k, VALUE] == 0
        if position[i] == ABSENT and (is_hub[i] or not is_hub[j]):
            touched[count], position[i] = i, 0
            count, hubs = count + 1, hubs + is_hub[i]
    for k in range(count):
        position[touched[k]] = ABSENT
    return violation, violators, count, hubs


@kernel
def _localise(free: Free, position: np.ndarray, w: np.ndarray, block: int, guests: int, local: Free) -> int:
    """Make `w` symmetric, and write the pairs of this step by position. Returns their number.

    Of two estimates of an entry, a guest's is the more accurate. A guest's diagonal entry is listed with the value
    0, which is as good as the true one: it has no penalty.
    """
    for i in range(len(w)):
        for j in range(block, block + guests if i >= block + guests else block):
            w[i, j] = w[j, i]
        row, column = w[i], w[:, i]
        for j in range(i):
            column[j] = row[j]
    count = 0
    for k in range(len(free.ends)):
        i, j = free.ends[k, 0], free.ends[k, 1]
        if position[i] != ABSENT:
            local.ends[count, 0], local.ends[count, 1] = position[i], position[j]
            for figure in range(SUBGRADIENT + 1):
                local.figures[count, figure] = free.figures[k, figure]
            count += 1
    for i in range(block, block + guests):
        local.ends[count, 0], local.ends[count, 1] = i, i
        for figure in range(SUBGRADIENT + 1):
            local.figures[count, figure] = 0.0
        local.figures[count, COVARIANCE], local.figures[count, GRADIENT] = 1.0, 1.0 - w[i, i]
        count += 1
    return count
