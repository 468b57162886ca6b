"""One Newton step on the columns I of A, from W on only I and the rows N that its free pairs touch.

A hub has too many neighbours for W_NN. Each of its edges is left to the block of the other end, which the hub
joins as a guest: its diagonal entry, which must move with those edges, is free there too.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.certificate import free_set
from sparsecov.certificate.columns import Extract
from sparsecov.certificate.free_set import GRADIENT, SUBGRADIENT, VALUE, Free, Scope
from sparsecov.engines import newton
from sparsecov.engines.bcdic.inverse import Inverse
from sparsecov.engines.bcdic.line_search import step_length
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import ABSENT, INDEX
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.control import Control
from sparsecov.runtime.simd import aligned_zeros, padded

# The Newton direction is accurate to the square of the violation, to this share of it at least,
FORCING = 0.02
# but to no less than this share of the violation at which a block is left alone.
_LEAST_ACCURACY = 0.3
# Where this share of the columns I does not decay, it is quicker to estimate the columns N than to solve for them.
_WIDE_SHARE = 0.5


class Pass(NamedTuple):
    """What the blocks of one sweep have in common.

    The columns I are solved to `tolerance`. N only shapes the Hessian: it is solved to `loose`, or estimated if that
    is good to a factor `floor`. It has at most `most_outside` variables. A block is left alone if no |gij| exceeds
    `enough`.
    """

    every_pair: bool
    dtype: type
    tolerance: float
    loose: float
    floor: float
    enough: float
    passes: int
    is_hub: np.ndarray
    most_outside: int


class ValuedPairs(NamedTuple):
    """Pairs of variables, as rows, with a number each."""

    ends: np.ndarray
    values: np.ndarray


class Update(NamedTuple):
    """The change of A, and what the block saw before it: its largest |gij|, and that of each free pair left at 0."""

    step: ValuedPairs
    violation: float
    violators: ValuedPairs


def step_block(inverse: Inverse, block: np.ndarray, rules: Pass, position: np.ndarray, control: Control) -> Update:
    """`position` is the thread's own, and ABSENT everywhere before and after."""
    members = block
    position[block] = np.arange(len(block))
    try:
        corner: np.ndarray = np.empty((len(block), len(block)), rules.dtype)
        wide_before = inverse.wide_columns
        free = inverse.solve(block, rules.tolerance, Extract(block, corner), Scope(position, rules.every_pair, 0.0))
        is_wide = inverse.wide_columns - wide_before >= _WIDE_SHARE * len(block)

        touched = np.empty(len(free.ends), INDEX)
        violation, touched_count, hubs = _inspect(free, position, rules.is_hub, touched)
        waiting = free.figures[:, VALUE] == 0
        if violation <= rules.enough:
            return Update(ValuedPairs(np.empty((0, 2), INDEX), np.empty(0)), violation, _violators(free, waiting))

        guests, outside = _neighbours(free, touched[:touched_count], hubs, rules)
        members = np.concatenate([block, guests, outside])
        position[members] = np.arange(len(members))
        w = _local_w(inverse, members, corner, len(guests), rules, is_wide=is_wide)
        local = free_set.allocate(len(free.ends) + len(guests))
        count = _localise(free, position, w, len(block), len(guests), local)
        local = Free(local.ends[:count], local.figures[:count])
        taken = np.flatnonzero(position.take(free.ends[:, 0]) != ABSENT)
    finally:
        position[members] = ABSENT
    accuracy = max(_LEAST_ACCURACY * rules.enough, min(FORCING, violation) * violation)
    direction = newton.direction(w, local, rules.passes, accuracy, inverse.a.nnz, control)
    alpha = step_length(w, len(block) + len(guests), local, direction)
    step = alpha * direction.step
    waiting[taken] &= step[: len(taken)] == 0
    return Update(ValuedPairs(members.take(local.ends), step), violation, _violators(free, waiting))


def _violators(free: Free, kept: np.ndarray) -> ValuedPairs:
    found = np.flatnonzero(kept)
    return ValuedPairs(free.ends.take(found, axis=0), abs(free.figures[found, SUBGRADIENT]))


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


def _local_w(
    inverse: Inverse, members: np.ndarray, corner: np.ndarray, guests: int, rules: Pass, *, is_wide: bool
) -> np.ndarray:
    """W on `members`, as its columns were solved: row by row, and those of I only on I."""
    w = aligned_zeros((len(members), padded(len(members))), rules.dtype)
    first_guest = len(corner)
    first_outside = first_guest + guests
    w[:first_guest, :first_guest] = corner
    if guests:
        span = slice(first_guest, first_outside)
        inverse.solve(members[span], rules.tolerance, Extract(members, w[span]))
    outside, extract = members[first_outside:], Extract(members, w[first_outside:])
    if len(outside) and not (is_wide and not guests and inverse.estimate(outside, rules.floor, extract)):
        inverse.solve(outside, rules.loose, extract)
    return w


@kernel
def _inspect(free: Free, position: np.ndarray, is_hub: np.ndarray, touched: np.ndarray) -> tuple[float, int, int]:
    """The largest |gij|, the number of `touched` outside rows written, and how many of those are hubs."""
    violation, count, hubs = 0.0, 0, 0
    for k in range(len(free.ends)):
        i, j = free.ends[k, 0], free.ends[k, 1]
        violation = max(violation, abs(free.figures[k, SUBGRADIENT]))
        if position[i] == ABSENT and (is_hub[i] or not is_hub[j]):
            touched[count] = i
            position[i] = 0
            count += 1
            hubs += is_hub[i]
    for k in range(count):
        position[touched[k]] = ABSENT
    return violation, count, hubs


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
        local.figures[count, GRADIENT] = 1.0 - w[i, i]
        count += 1
    return count
