"""One Newton step on the columns I of A, from W on only I and the rows N that its free pairs touch.

A hub has too many neighbours for W_NN. Each of its edges is left to the block of the other end, which the hub
joins as a guest: its diagonal entry, which must move with those edges, is free there too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsecov.problem.sparse import ABSENT, INDEX, Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.simd import aligned_zeros, padded
from sparsecov.solvers import free_set, newton
from sparsecov.solvers.bcdic.line_search import step_length
from sparsecov.solvers.columns import Extract
from sparsecov.solvers.free_set import COVARIANCE, GRADIENT, SUBGRADIENT, VALUE, Free, Scope
from sparsecov.solvers.panel_cg import WIDTH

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


class Update(NamedTuple):
    """The change of A at the pairs `ends`, and what the block saw before it: its largest |gij|, and the zero
    pairs that violate optimality, each with |gij|."""

    ends: np.ndarray
    step: np.ndarray
    objective_change: float
    violation: float
    violators: np.ndarray
    strength: np.ndarray


def step_block(a: Sparse, block: np.ndarray, rules: Pass, position: np.ndarray, solve: Solve) -> Update:
    """`position` is the thread's own, and ABSENT everywhere before and after."""
    members = block
    position[block] = np.arange(len(block))
    try:
        corner = np.empty((len(block), len(block)), rules.dtype)
        free = solve(a, block, rules.tolerance, Scope(position, rules.every_pair, 0.0), Extract(block, corner))
        size = abs(free.figures[:, SUBGRADIENT])
        zero = np.flatnonzero(free.figures[:, VALUE] == 0)
        seen = float(size.max()), free.ends[zero], size[zero]
        if seen[0] <= rules.enough:
            return Update(free.ends[:0], size[:0], 0.0, *seen)
        guests, outside = _neighbours(free, size, rules, position)
        members = np.concatenate([block, guests, outside])
        position[members] = np.arange(len(members))
        w = _local_w(a, members, corner, len(guests), rules, solve)
        local = free_set.allocate(len(size) + len(guests))
        count = _localise(free, position, w, len(block), len(guests), local)
        local = Free(local.ends[:count], local.figures[:count])
    finally:
        position[members] = ABSENT
    direction = newton.direction(w, local, rules.passes, max(0.3 * rules.enough, min(0.02, seen[0]) * seen[0]))
    alpha, change = step_length(w, len(block) + len(guests), local, direction)
    moved = np.flatnonzero(alpha * direction.step)
    return Update(members[local.ends[moved]], alpha * direction.step[moved], change, *seen)


def _neighbours(free: Free, size: np.ndarray, rules: Pass, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The guests and N. If there are too many, those with the worst violations; the others' pairs wait."""
    rows, columns = free.ends.T
    leaving = (position[rows] == ABSENT) & (rules.is_hub[rows] | ~rules.is_hub[columns])
    found = np.unique(rows[leaving])
    hubs = rules.is_hub[found]
    if len(found) <= rules.most_outside and np.count_nonzero(hubs) <= WIDTH:
        return found[hubs], found[~hubs]
    ranked = rows[leaving][np.argsort(-size[leaving], kind="stable")]
    found = ranked[np.sort(np.unique(ranked, return_index=True)[1])][: rules.most_outside]
    guests = found[rules.is_hub[found]][:WIDTH]
    return guests, np.setdiff1d(found, guests)


def _local_w(a: Sparse, members: np.ndarray, corner: np.ndarray, guests: int, rules: Pass, solve: Solve) -> np.ndarray:
    """The lower triangle of W on `members`, and a second estimate of some of the upper."""
    w, first = aligned_zeros((len(members), padded(len(members))), rules.dtype), len(corner)
    w[:first, :first] = corner
    for start, stop, tolerance in (first, first + guests, rules.tolerance), (first + guests, len(members), rules.loose):
        if start < stop:
            solve(a, members[start:stop], tolerance, None, Extract(members, w[start:stop]))
    return w


@kernel
def _localise(free: Free, position: np.ndarray, w: np.ndarray, block: int, guests: int, local: Free) -> int:
    """Make `w` symmetric, and write the pairs of this step by position. Returns their number.

    A guest's diagonal entry is listed with the value 0, which is as good as the true one: it has no penalty.
    """
    for i in range(len(w)):
        own = 0 if i < block else block if i < block + guests else block + guests
        for j in range(own, i):
            w[i, j] = (w[i, j] + w[j, i]) / 2
        for j in range(block, own):
            w[i, j] = w[j, i]
        for j in range(i):
            w[j, i] = w[i, j]
    count = 0
    for k in range(len(free.ends)):
        i, j = free.ends[k, 0], free.ends[k, 1]
        if position[i] != ABSENT:
            local.ends[count, 0], local.ends[count, 1] = position[i], position[j]
            for figure in range(free.figures.shape[1]):
                local.figures[count, figure] = free.figures[k, figure]
            count += 1
    for i in range(block, block + guests):
        local.ends[count, 0], local.ends[count, 1] = i, i
        for figure in range(free.figures.shape[1]):
            local.figures[count, figure] = 0.0
        local.figures[count, COVARIANCE], local.figures[count, GRADIENT] = 1.0, 1.0 - w[i, i]
        count += 1
    return count
