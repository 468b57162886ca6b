"""One column of all K matrices, on its active rows. With θk the column of Ak off the diagonal and tk on it,

    minimise Σk wk·(θkᵀ Wk θk / 2tk + skᵀθk + (dk·tk − log tk) / 2) + the penalty of each row

where dk = Sk,jj + Λjj. The new column of Wk is −Wk θk / tk. Whatever θk is, the best tk leaves Wk definite and gives
it the diagonal entry dk, so an inexact solve does no harm.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.models.joint.coupling import Coupling, PairProblem, solve_pair
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.simd import LANES, aligned_zeros, load, store

_MOST_PASSES = 500


class ColumnProblem(NamedTuple):
    """`gram` is each group's W on the active rows, flattened, with rows of a `stride` that is padded with 0.

    `theta`, `covariance` and `image`, which is W θ, are groups × rows, and the last pass's are kept in `earlier_*`.
    `weight` and `strength` are Λij and μ of each row. `variance` is d, and `diagonal` t.
    """

    gram: np.ndarray
    theta: np.ndarray
    covariance: np.ndarray
    image: np.ndarray
    earlier_theta: np.ndarray
    earlier_image: np.ndarray
    weight: np.ndarray
    strength: np.ndarray
    variance: np.ndarray
    diagonal: np.ndarray
    visits: np.ndarray


def allocate_column(groups: int, capacity: int) -> ColumnProblem:
    """`capacity` is a multiple of LANES."""
    gram = aligned_zeros((groups * capacity**2,), float)
    theta, covariance, image, earlier_theta, earlier_image = aligned_zeros((5, groups, capacity), float)
    rows, own = np.zeros((2, capacity)), np.zeros((2, groups))
    visits = np.zeros(capacity, np.int64)
    return ColumnProblem(
        gram, theta, covariance, image, earlier_theta, earlier_image, rows[0], rows[1], own[0], own[1], visits
    )


@subroutine
def _add_to_image(column: ColumnProblem, stride: int, k: int, i: int, change: float) -> None:
    image, row = k * column.image.shape[1], (k * stride + i) * stride
    for at in range(0, stride, LANES):
        store(column.image, image + at, load(column.image, image + at) + load(column.gram, row + at) * change)


@subroutine
def _set_diagonal(column: ColumnProblem, m: int) -> None:
    """The root of d·t² − t = θᵀ W θ."""
    for k in range(len(column.diagonal)):
        square = 0.0
        for i in range(m):
            square += column.theta[k, i] * column.image[k, i]
        column.diagonal[k] = (1 + np.sqrt(1 + 4 * column.variance[k] * square)) / (2 * column.variance[k])


@subroutine
def _shuffle(visits: np.ndarray, m: int, state: int) -> int:
    """In a fixed order, coordinate descent crawls where the variables share a strong factor."""
    for last in range(m):
        state = (state * 1664525 + 1013904223) & 0xFFFFFFFF
        place = (state * (last + 1)) >> 32
        visits[last] = visits[place]
        visits[place] = last
    return state


@subroutine
def _descend(coupling: Coupling, column: ColumnProblem, pair: PairProblem, m: int, stride: int) -> tuple[float, float]:
    """Minimise over each row in turn. Returns the largest step, and how far the steps go on in the last direction."""
    groups, worst, onward = len(coupling.shares), 0.0, 0.0
    for i in column.visits[:m]:
        for k in range(groups):
            share, inverse = coupling.shares[k], 1 / column.diagonal[k]
            pair.curvature[k] = share * inverse * column.gram[(k * stride + i) * stride + i]
            slope = share * (column.image[k, i] * inverse + column.covariance[k, i])
            pair.pull[k] = pair.curvature[k] * column.theta[k, i] - slope
            pair.weight[k], pair.order[k] = share * column.weight[i], k
        solve_pair(coupling.kind, column.strength[i], pair, 0, groups)
        for k in range(groups):
            change = pair.value[k] - column.theta[k, i]
            if change != 0:
                column.theta[k, i] = pair.value[k]
                _add_to_image(column, stride, k, i, change)
                worst = max(worst, abs(change) / column.diagonal[k])
                onward += change * (pair.value[k] - column.earlier_theta[k, i])
    return worst, onward


@subroutine
def _extrapolate(now: np.ndarray, earlier: np.ndarray, m: int, momentum: float) -> None:
    for k in range(len(now)):
        for i in range(m):
            value = now[k, i]
            now[k, i] += momentum * (value - earlier[k, i])
            earlier[k, i] = value


@kernel
def solve_column(
    coupling: Coupling, column: ColumnProblem, pair: PairProblem, m: int, stride: int, tolerance: float
) -> None:
    """Coordinate descent from `theta`, with Nesterov's momentum for as long as the steps agree with it."""
    for k in range(len(coupling.shares)):
        for i in range(stride):
            column.image[k, i] = 0.0
        for i in range(m):
            _add_to_image(column, stride, k, i, column.theta[k, i])
    streak, state, worst = 0, m, np.inf
    for passes in range(_MOST_PASSES + 1):
        finished = not worst > tolerance or passes == _MOST_PASSES
        momentum = 0.0 if finished else max(0, streak - 1) / (streak + 2)
        _extrapolate(column.theta, column.earlier_theta, m, momentum)
        _extrapolate(column.image, column.earlier_image, m, momentum)
        _set_diagonal(column, m)
        if finished:
            return
        state = _shuffle(column.visits, m, state)
        worst, onward = _descend(coupling, column, pair, m, stride)
        streak = streak + 1 if onward > 0 else 0
