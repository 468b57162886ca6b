"""Whether a component has a minimiser. It has one exactly when some definite W has |W − S| ≤ Λ.

Without one, the iterates grow for ever while kkt falls to 0, so kkt alone would call them converged.
"""

import numpy as np
from scipy.linalg import lapack

from sparsecov.engines.glasso.descent import Descent
from sparsecov.engines.glasso.feasibility import make_feasible, no_minimiser, unbounded
from sparsecov.engines.task import States
from sparsecov.problem.data import variable_label
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import NoMinimiserError
from sparsecov.screening.component import Component, Whole

# A Schur complement of the rescaled W below this is taken for 0.
SINGULAR = 1e-11


def collinear(whole: Whole, i: int, j: int) -> NoMinimiserError:
    first, second = (variable_label(whole.covariance.names, index) for index in (i, j))
    return no_minimiser(
        f"variables {first} and {second} have a correlation of ±1 or beyond, which their penalty does not repair to "
        "working precision; "
        "remove one of them, or raise --lambda, which is in the units of S"
    )


def is_unpenalised(component: Component) -> bool:
    return component.lam == 0 and not component.exceptions.nnz


def feasible_shrink(
    whole: Whole, variables: np.ndarray, component: Component, largest: int, runtime: Runtime
) -> float | None:
    """`Task.shrink`, or None if it is not known that there is one. Dense tests take at most `largest` variables."""
    ends, weight = component.exceptions.upper()
    size = abs(component.entries.at(*ends.T))
    if (bad := np.flatnonzero(size - weight > 1 - SINGULAR)).size:
        raise collinear(whole, *variables[ends[bad[0]]])
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.nanmin(np.r_[1.0, weight / size, component.lam / whole.peaks[variables].max()])
    covariance, held_up = whole.covariance, whole.weights.diagonal[variables].min() > 0
    if covariance.semidefinite and (reach > 0 or held_up):
        return 1 - reach
    too_few = (
        covariance.semidefinite and (covariance.n_samples or 0) <= component.size and not whole.weights.diagonal.any()
    )
    tested = not too_few and component.size <= largest and runtime.budget.allows(16 * component.size**2)
    if tested and _is_definite(component, 1 - reach):
        return 1 - reach
    if is_unpenalised(component) and (tested or too_few):
        raise no_minimiser(
            "lambda is 0 and S is not positive definite, as always with no more samples than variables; "
            "use a positive --lambda, or --support"
        )
    return None


def _is_definite(component: Component, shrink: float) -> bool:
    w = component.covariance_rows(slice(None))
    w *= shrink
    np.fill_diagonal(w, 1.0)
    root, failed = lapack.dpotrf(w.T, overwrite_a=True)
    return not failed and root.diagonal().min() ** 2 > SINGULAR


def rule_out(whole: Whole, variables: np.ndarray, component: Component, largest: int, runtime: Runtime) -> None:
    """Raise if the densest `largest` variables have no minimiser, since then the component has none."""
    kept = np.ones(component.size, bool)
    ends = component.thresholded()[0]
    while (count := np.count_nonzero(kept)) > largest:
        degree = np.bincount(ends[kept[ends].all(axis=1)].ravel(), minlength=len(kept))
        kept[np.argsort(np.where(kept, -degree, 1), kind="stable")[max(largest, count * 3 // 4) :]] = False
    make_feasible(Descent(whole.component(variables[kept], runtime.budget), np.float64, 0.0, runtime, serial=True))


def watched(states: States) -> States:
    """The same states, until they run off to infinity."""
    for state in states:
        if abs(state.point().data).max() > 1 / SINGULAR:
            raise unbounded()
        yield state
