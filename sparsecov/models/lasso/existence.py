"""Whether a component has a minimiser. It has one exactly when some definite W has |W − S| ≤ Λ.

Without one, the iterates grow for ever while kkt falls to 0, so kkt alone would call them converged. The errors
here give the cause; the remedy depends on the whole problem, and is added by `with_remedy`.
"""

import numpy as np
from scipy import linalg

from sparsecov.engines.glasso.descent import Descent
from sparsecov.engines.glasso.feasibility import make_feasible, no_minimiser, unbounded
from sparsecov.engines.task import States
from sparsecov.linalg import dense
from sparsecov.linalg.definite import Indefinite
from sparsecov.models.lasso import indefinite
from sparsecov.problem.data import variable_label
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import NoMinimiserError
from sparsecov.screening.candidates import stored_pairs
from sparsecov.screening.component import Component, ScreenedProblem, stripes

# A Schur complement of the rescaled W below this is taken for 0.
SINGULAR = 1e-11
# Rounding lowers the eigenvalues of a semidefinite S by less than this for each variable.
_ROUNDING = 1e-15
# With that much added to the diagonal, a variable that depends on others has a Schur complement below this.
_DEPENDENT = 1e-8
_LEAST_COEFFICIENT, _MOST_NAMED = 1e-5, 8


class _Dependent(NoMinimiserError):
    """Of variables that the message names."""


def with_remedy(error: NoMinimiserError, remedy: str) -> NoMinimiserError:
    return NoMinimiserError(f"{error}; {'remove one of them, or ' * isinstance(error, _Dependent)}{remedy}")


def collinear(whole: ScreenedProblem, i: int, j: int) -> NoMinimiserError:
    return _naming(whole, np.array([i, j]), "have a correlation of ±1 or beyond, which their penalty does not repair")


def _naming(whole: ScreenedProblem, variables: np.ndarray, fault: str) -> NoMinimiserError:
    labels = [variable_label(whole.covariance.names, index) for index in np.sort(variables)[:_MOST_NAMED]]
    last = f"{len(variables) - _MOST_NAMED + 1:,} others" if len(variables) > _MOST_NAMED else labels[-1]
    return _Dependent(*no_minimiser(f"variables {', '.join(labels[:-1])} and {last} {fault}").args)


def is_unpenalised(component: Component) -> bool:
    return component.lam == 0 and not component.exceptions.nnz


def feasible_shrink(
    whole: ScreenedProblem, variables: np.ndarray, component: Component, largest: int, runtime: Runtime
) -> float | None:
    """`Task.shrink`, or None if it is not known that there is one. Raises if a quick test finds no minimiser.

    The tests that factorise S take at most `largest` variables.
    """
    reach = _reach(whole, variables, component)
    covariance, is_held_up = whole.covariance, whole.weights.diagonal[variables].min() > 0
    if covariance.semidefinite and (reach > 0 or is_held_up):
        return 1 - reach

    pinned = _unpenalised_clique(component)
    free_diagonals = np.count_nonzero(whole.weights.diagonal[variables[pinned]] == 0)
    if covariance.semidefinite and free_diagonals >= (covariance.n_samples or 0):
        raise no_minimiser(
            f"{free_diagonals:,} variables have no penalty between them, which is too many for the samples: "
            "S is singular on them"
        )
    if _can_factorise(component.size, largest, runtime):
        # Shrinking makes a semidefinite S definite, however little, as it does that of samples.
        lift = _ROUNDING * component.size if reach > 0 else 0.0
        root = _root(component, 1 - reach, lift, runtime)
        if root is not None and (reach > 0 or root.diagonal().min() ** 2 > SINGULAR):
            return 1 - reach
        del root
    if len(pinned) > 1 and _can_factorise(len(pinned), largest, runtime):
        _require_definite(whole, variables[pinned], component.part(pinned), runtime)
    if not covariance.semidefinite and component.entries.is_dense and indefinite.has_ray(component, runtime):
        raise no_minimiser("S is indefinite, and the penalties are too small to repair it")
    return None


def _reach(whole: ScreenedProblem, variables: np.ndarray, component: Component) -> float:
    """The share by which the penalties let all of S shrink. Raises if they leave a pair singular."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = [1.0, component.lam / whole.peaks[variables].max()]
        for first, second, weight in stored_pairs(component.exceptions):
            size = abs(component.entries.at(first, second))
            if (bad := np.flatnonzero(size - weight > 1 - SINGULAR)).size:
                raise collinear(whole, variables[first[bad[0]]], variables[second[bad[0]]])
            shares.append(np.nanmin(np.r_[1.0, weight / size]))
    return float(np.nanmin(shares))


def _unpenalised_clique(component: Component) -> np.ndarray:
    """Many variables whose pairs all have Λij = 0, so that W must equal S on them. It is found greedily."""
    listed = component.exceptions
    if component.lam == 0:
        return np.setdiff1d(np.arange(component.size), listed.upper()[0][:, 1])
    free = listed.where(listed.data == 0)
    graph = free.with_data(np.ones(free.nnz)).to_scipy()
    chosen, left = [], np.arange(component.size)
    while graph.nnz and (degrees := np.diff(graph.indptr)).min() < len(left) - 1:
        hub = degrees.argmax()
        chosen.append(left[hub])
        neighbours = graph.indices[graph.indptr[hub] : graph.indptr[hub + 1]]
        graph, left = graph[neighbours][:, neighbours], left[neighbours]
    return np.sort([*chosen, *(left if graph.nnz else left[:1])])


def _can_factorise(size: int, largest: int, runtime: Runtime) -> bool:
    return size <= largest and runtime.budget.allows(16 * size**2 + dense.scratch_bytes(size))


def _root(component: Component, shrink: float, lift: float, runtime: Runtime) -> np.ndarray | None:
    """The Cholesky factor, if any, of the matrix with shrink·S off the diagonal and 1 + lift on it."""
    w = np.empty((component.size, component.size))
    for rows in stripes(component.size):
        runtime.control.check()
        w[rows] = np.tril(shrink * component.covariance_rows(rows), rows.start)
    np.fill_diagonal(w, 1 + lift)
    try:
        dense.cholesky(w, runtime)
    except Indefinite:
        return None
    return w


def _require_definite(whole: ScreenedProblem, variables: np.ndarray, part: Component, runtime: Runtime) -> None:
    """Raise unless S is definite on `variables`. If it is singular, name some that depend on each other."""
    root = _root(part, 1.0, 0.0, runtime)
    if root is not None and root.diagonal().min() ** 2 > SINGULAR:
        return
    del root
    root = _root(part, 1.0, _ROUNDING * part.size, runtime)
    if root is None or not (small := np.flatnonzero(root.diagonal() ** 2 < _DEPENDENT)).size:
        raise no_minimiser("S is not positive definite on variables that have no penalty between them")
    last = small[0]
    coefficients = linalg.solve_triangular(root[:last, :last], root[last, :last], lower=True, trans="T")
    involved = np.r_[np.flatnonzero(abs(coefficients) > _LEAST_COEFFICIENT), last]
    raise _naming(whole, variables[involved], "are linearly dependent, and have no penalty between them")


def rule_out(
    whole: ScreenedProblem, variables: np.ndarray, component: Component, largest: int, runtime: Runtime
) -> None:
    """Raise if the densest `largest` variables have no minimiser, since then the component has none."""
    if not whole.covariance.semidefinite and indefinite.is_repairable(component, 1.0, runtime):
        return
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
