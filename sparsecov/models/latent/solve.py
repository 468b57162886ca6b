"""The latent-variable model, as a sequence of warm-started lasso fits to S − U Uᵀ.

minimise −log det(A − L) + tr S(A − L) + Σij Λij |Aij| + μ·tr L,   L ⪰ 0
"""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.certificate.evidence import UNKNOWN, Certificate
from sparsecov.engines.driver import State, drive, given
from sparsecov.linalg import sparse
from sparsecov.models.lasso.solve import solve
from sparsecov.models.latent.certificate import ACCURACY_SHARE, certify_latent
from sparsecov.models.latent.factors import Eigenpairs, best_factors
from sparsecov.models.latent.signed import difference
from sparsecov.models.latent.steps import Stepper
from sparsecov.models.solution import LOADINGS, Solution
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.settings import Settings
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime, ignore
from sparsecov.runtime.control import STOPS, Stopped
from sparsecov.runtime.errors import NoMinimiserError
from sparsecov.runtime.events import Event, Iteration, Notice
from sparsecov.runtime.journal import Journal, Record

_RECORD = "latent"
# Each fit is solved to this share of the last one's distance from the fixed point, and the first as if that were this.
_INNER_SHARE, _FIRST_DISTANCE = 0.05, 0.2
# Where the distance changes little, its change counts instead, down to this share of it. Errors would hide the trend.
_LEAST_PROGRESS = 0.02
_MOST_INNER_ITERATIONS = 100
# A step must get below the worst objective of so many before it, or else nearer the fixed point than any.
_LOOKBACK = 3
_MOST_REJECTIONS = 8


class _Iterate(NamedTuple):
    """A, with its `best` factors and the `objective` of the two. It was fitted to S − U Uᵀ by these `engines`."""

    a: sp.csr_array
    best: Eigenpairs
    u: np.ndarray
    objective: float
    engines: dict[str, int]


class _LatentProblem(NamedTuple):
    """`variance` is Sii + Λii."""

    covariance: Covariance
    penalty: Penalty
    mu: float
    variance: np.ndarray


def solve_latent(
    covariance: Covariance,
    penalty: Penalty,
    mu: float,
    settings: Settings,
    runtime: Runtime,
    warm_start: sp.csr_array | None = None,
) -> Solution:
    p, clock = covariance.n_variables, Stopwatch()
    problem = _LatentProblem(covariance, penalty, mu, covariance.diagonal + penalty.weights(p, runtime.budget).diagonal)
    earlier = runtime.journal.recall(_RECORD)
    past = [] if earlier is None else [Iteration(*row) for row in earlier["history"]]
    if earlier is not None:
        warm_start = sparse.Sparse(*(earlier[name] for name in sparse.Sparse._fields)).to_scipy()
    start = None if earlier is None else earlier["u"].reshape(p, len(earlier["u"]) // p)

    def judge(point: _Iterate, within: Runtime = runtime) -> Certificate:
        loadings = point.best.loadings(point.a)
        return certify_latent(covariance, penalty, mu, point.a, loadings, _unwatched(within), settings.tol)

    def keep(state: State[_Iterate], history: list[Iteration]) -> None:
        runtime.journal.keep(_RECORD, lambda: _record(state.point(), history))

    states = _alternate(problem, warm_start, start, settings, runtime)
    outcome = drive(states, judge, settings, runtime, clock, 0, past, keep)
    runtime.journal.save()
    point, certificate, history = outcome.point, outcome.verdict or UNKNOWN, outcome.history
    if point is None:
        none = Eigenpairs(np.empty(0), np.empty((p, 0)), 0.0)
        point = _Iterate(sp.diags_array(1 / problem.variance, format="csr"), none, none.u, math.nan, {})
    if outcome.verdict is None:
        with suppress(Stopped):
            certificate = judge(point, replace(runtime, control=runtime.control.grace()))
    if outcome.point is not None and math.isfinite(certificate.kkt):
        history[-1] = history[-1]._replace(objective=certificate.objective, kkt=certificate.kkt)
    found = Solution(point.a, outcome.status, certificate, len(history), history, point.engines)
    return replace(found, arrays={LOADINGS: point.best.loadings(point.a)}, figures={"rank": point.best.rank})


def _alternate(
    problem: _LatentProblem, start: sp.csr_array | None, u: np.ndarray | None, settings: Settings, runtime: Runtime
) -> Iterator[State[_Iterate]]:
    """From the best L of a diagonal matrix, which is too large, so that the first fits are sparse and quick."""
    unit, tol = problem.variance**-0.5, settings.tol
    stepper, recent = Stepper(problem.mu, unit), deque[float](maxlen=_LOOKBACK)
    point = _first_fit(problem, start, u, settings, runtime)
    least, before, inner = math.inf, math.inf, _first_tolerance(start, tol)
    while True:
        distance = _distance(problem, point)
        yield State(given(point), distance + inner, point.objective, (point.a.nnz - len(unit)) // 2)
        stepper.accept(point.u, point.a, point.best)
        recent.append(point.objective)
        least = min(least, distance)
        progress, before = max(abs(before - distance), _LEAST_PROGRESS * distance), distance
        inner = _INNER_SHARE * min(distance, progress) if distance > tol else min(inner, tol) / 2
        for _ in range(_MOST_REJECTIONS):
            trial = _fit(problem, stepper.propose(), point.a, point.best, replace(settings, tol=inner), runtime)
            if trial is not None and (trial.objective < max(recent) or _distance(problem, trial) <= least):
                break
            stepper.reject()
            inner /= 2
        else:
            return
        point = trial


def _first_tolerance(start: sp.csr_array | None, tol: float) -> float:
    """A warm start may be the answer, which a loose fit would spoil."""
    return max(tol / 2, _INNER_SHARE * _FIRST_DISTANCE if start is None else 0.0)


def _first_fit(
    problem: _LatentProblem, start: sp.csr_array | None, u: np.ndarray | None, settings: Settings, runtime: Runtime
) -> _Iterate:
    """With less and less of U, until there is a minimiser. Without any, the lasso says why there is none."""
    first, best = replace(settings, tol=_first_tolerance(start, settings.tol)), None
    if u is None:
        a = sp.diags_array(1 / problem.variance, format="csr") if start is None else start
        best = best_factors(problem.covariance, a, problem.mu, ACCURACY_SHARE * first.tol, runtime)
        u = best.u
    for share in 1.0, 0.9, 0.5:
        if u.size and (point := _fit(problem, share * u, start, best, first, runtime)) is not None:
            return point
    return _solved(problem, u[:, :0], start, best, first, runtime)


def _fit(
    problem: _LatentProblem,
    u: np.ndarray,
    start: sp.csr_array | None,
    near: Eigenpairs | None,
    settings: Settings,
    runtime: Runtime,
) -> _Iterate | None:
    """None if U takes out so much that no minimiser is left."""
    if ((u * u).sum(axis=1) >= problem.variance).any():
        return None
    try:
        return _solved(problem, u, start, near, settings, runtime)
    except NoMinimiserError:
        return None


def _solved(
    problem: _LatentProblem,
    u: np.ndarray,
    start: sp.csr_array | None,
    near: Eigenpairs | None,
    settings: Settings,
    runtime: Runtime,
) -> _Iterate:
    settings = replace(settings, max_iter=_MOST_INNER_ITERATIONS)
    fit = solve(problem.covariance.less(u), problem.penalty, settings, _unwatched(runtime), warm_start=start)
    if fit.status in STOPS:
        raise Stopped(fit.status)
    a = fit.precision
    best = best_factors(problem.covariance, a, problem.mu, ACCURACY_SHARE * settings.tol, runtime, near)
    return _Iterate(a, best, u, fit.certificate.objective + float(np.vdot(u, a @ u)) - best.gain, fit.engines)


def _distance(problem: _LatentProblem, point: _Iterate) -> float:
    """How much the best U would add to the kkt of the fit."""
    return difference(point.best.u, point.u, (problem.variance - (point.u**2).sum(axis=1)) ** -0.5).peak()


def _unwatched(runtime: Runtime) -> Runtime:
    """For one of the many fits, whose matrix is not the run's own S: no checkpoint, and no log but its remarks."""

    def emit(event: Event) -> None:
        if isinstance(event, Notice) and not event.warning:
            runtime.emit(event)

    return replace(runtime, emit=emit, journal=Journal(ignore))


def _record(point: _Iterate, history: list[Iteration]) -> Record:
    return {**sparse.from_scipy(point.a)._asdict(), "u": point.u.ravel(), "history": history}
