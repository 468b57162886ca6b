"""Starting the dual descent from a matrix A.

The inverse of an answer for a larger λ lies outside the box of this one, and a column that is forced into the box
may leave no definite W. Any point between that inverse and S is definite, so the start is the first one inside.
"""

from functools import partial

import numpy as np

from sparsecov.engines.glasso.descent import Descent
from sparsecov.engines.glasso.dual import Dual, get, place_in_s, put
from sparsecov.engines.task import Task
from sparsecov.linalg import factor, inversion
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.supernodal.blocks import InverseBlock
from sparsecov.problem.covariance import entry
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.screening.component import Component, stripes, weight_of

# W may lie outside the box by this share of its smallest Schur complement.
_SLACK = 0.01
# A start that must go further towards S than this is no better than none.
_LEAST_KEPT = 0.4
# A start that is further than this from the answer, as that of the last λ of a path is, saves about two sweeps.
_FAR = 2e-3
# What those take for each variable and nonzero, and an inverse for the cube of the size, in multiplications by BLAS.
_SAVED_WORK, _INVERSE_WORK = 20, 0.25
# An inverse of less work than this takes no time to speak of.
_SLIGHT_WORK = 1e9


def is_worth_inverting(a: Sparse, component: Component) -> bool:
    """Whether a start from `a` is likely to save more time than it takes."""
    if _INVERSE_WORK * a.size**3 < max(_SLIGHT_WORK, _SAVED_WORK * a.size * a.nnz):
        return True
    return _distance(a, component) < _FAR


def _distance(a: Sparse, component: Component) -> float:
    """A lower bound on the mean violation at the nonzeros, from (A W)ii = 1 with the W that optimality asks for."""
    ends, values = a.upper()
    products = values * component.entries.at(*ends.T) + abs(values) * component.weights_at(*ends.T)
    diagonal = a.to_scipy().diagonal() + np.bincount(ends.ravel(), products.repeat(2), a.size)
    return float(abs(diagonal - 1).sum() / abs(a.data).sum())


def start_warm(descent: Descent, a: Sparse, task: Task) -> bool:
    """Whether that could be done. If not, W is as a cold start has it."""
    try:
        if not _fill_inverse(a, descent.dual, task):
            return False
    except Indefinite:
        return False
    slack = _SLACK / a.to_scipy().diagonal().max()
    kept = 1.0 if task.shrink is None else _share_inside(descent, slack, task)
    if kept < _LEAST_KEPT:
        descent.blend(task.shrink or 0.0, 0.0)
        return False
    if kept < 1:
        descent.blend(1 - kept, kept)
    descent.start_from(a)
    return True


def _fill_inverse(a: Sparse, dual: Dual, task: Task) -> bool:
    """False if there is no room to find W."""
    if plan := inversion.cored_plan(a, task.runtime):
        factors = factor.factorise(a, task.runtime, plan)
        rank = factors.rank
        factors.each_panel(lambda _, panel: _put_panel(panel, rank, dual), task.runtime)
        return True
    return inversion.each_block(a, dual.real, partial(_put_block, dual), task.planner, task.runtime)


def _share_inside(descent: Descent, slack: float, task: Task) -> float:
    """The largest θ ≤ 1 for which S + θ(W − S) is within `slack` of the box; 0 if W could not be stored."""
    if descent.dual.is_clipped:
        return 0.0

    def share(_: int, rows: slice) -> float:
        task.runtime.control.check()
        return _share_in_rows(task.component, descent.dual, rows.start, rows.stop, slack)

    return min(task.runtime.threads.each(share, stripes(task.component.size)))


@subroutine
def _put_pair(dual: Dual, i: int, j: int, value: float) -> None:
    put(dual, i * dual.stride + j, value - dual.lift * (i == j))
    dual.w[j * dual.stride + i] = dual.w[i * dual.stride + j]


@kernel
def _put_panel(panel: factor.Columns, rank: np.ndarray, dual: Dual) -> None:
    for i in panel.rows:
        for c in range(len(panel.columns)):
            if rank[i] >= rank[panel.columns[c]]:
                _put_pair(dual, i, panel.columns[c], panel.x[panel.slot[i] * WIDTH + c])


@kernel
def _put_block(dual: Dual, block: InverseBlock, order: np.ndarray) -> None:
    rows, columns = order[block.top :], order[block.left :]
    for row in range(len(block.w)):
        for c in range(block.w.shape[1] if block.top != block.left else min(row + 1, block.w.shape[1])):
            _put_pair(dual, rows[row], columns[c], block.w[row, c])


@kernel
def _share_in_rows(component: Component, dual: Dual, start: int, stop: int, slack: float) -> float:
    share = 1.0
    for i in range(start, stop):
        offset = i * dual.stride
        variance, own = min(1.0, entry(component.entries, i, i)), get(dual, offset + i) + dual.lift
        if share * (own - variance) > 1 - variance + slack:
            share = (1 - variance + slack) / (own - variance)
        for j in range(i):
            room, w = weight_of(component, i, j) + slack, get(dual, offset + j)
            if share * (abs(w - dual.s[place_in_s(i, j)] * dual.step) + dual.step) > room:
                share = min(share, room / abs(w - entry(component.entries, i, j)))
    return share
