"""Starting the dual descent from a matrix A.

The inverse of an answer for a larger λ lies outside the box of this one, and a column that is forced into the box
may leave no definite W. Any point between that inverse and S is definite, so the start is the first one inside.
"""

from sparsecov.engines.glasso.column import Dual
from sparsecov.engines.glasso.descent import Descent
from sparsecov.engines.task import Task
from sparsecov.linalg import inversion
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.sparse import Sparse
from sparsecov.problem.covariance import entry
from sparsecov.runtime.compilation import kernel
from sparsecov.screening.component import Component, stripes, weight_of

# W may lie outside the box by this share of its smallest Schur complement.
_SLACK = 0.01
# A start that must go further towards S than this is no better than none.
_LEAST_KEPT = 0.4


def start_warm(descent: Descent, a: Sparse, task: Task) -> bool:
    """Whether that could be done. If not, W is as a cold start has it."""
    try:
        if not inversion.fill_inverse(a, descent.w, task.planner, task.runtime):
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


def _share_inside(descent: Descent, slack: float, task: Task) -> float:
    """The largest θ ≤ 1 for which S + θ(W − S) is within `slack` of the box."""

    def share(_: int, rows: slice) -> float:
        task.runtime.control.check()
        return _share_in_rows(task.component, descent.dual, rows.start, rows.stop, slack)

    return min(task.runtime.threads.each(share, stripes(task.component.size)))


@kernel
def _share_in_rows(component: Component, dual: Dual, start: int, stop: int, slack: float) -> float:
    share = 1.0
    for i in range(start, stop):
        w, s = dual.w[i * dual.stride :], dual.s[i * dual.stride :]
        variance = min(1.0, entry(component.entries, i, i))
        if share * (w[i] - variance) > 1 - variance + slack:
            share = (1 - variance + slack) / (w[i] - variance)
        for j in range(i):
            room = weight_of(component, i, j) + slack
            if share * (abs(w[j] - s[j] * dual.step) + dual.step) > room:
                share = min(share, room / abs(w[j] - entry(component.entries, i, j)))
    return share
