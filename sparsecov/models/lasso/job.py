"""Solving one component, or one bundle of small ones, to a definite matrix with its certificate."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparsecov.certificate.certify import ALWAYS_FACTORED, certify
from sparsecov.certificate.evidence import UNKNOWN, Certificate
from sparsecov.engines import near_singular
from sparsecov.engines.driver import LastIterate, State, drive, given
from sparsecov.engines.loaded import ENGINES
from sparsecov.engines.task import Task
from sparsecov.engines.traits import Engine
from sparsecov.linalg import definite, repair, sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.supernodal.planner import Planner
from sparsecov.models.lasso import existence, ledger, routing, stopping
from sparsecov.models.lasso.ledger import Job
from sparsecov.problem.settings import Settings
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import STOPS, Status, Stopped
from sparsecov.runtime.errors import BudgetError, NoMinimiserError
from sparsecov.runtime.events import Iteration
from sparsecov.screening.component import Component, ScreenedProblem

# The dense tests for a minimiser take at most this many variables, unless the engine holds no dense W.
_LARGEST_TESTED = 4000
# An engine that stalls below this kkt has met the rounding of float64, so another would do no better.
_ROUNDING_KKT = 1e-12
# A warm start is dropped if its objective is over this many times that of the identity, which is its size.
_WORST_START = 2


@dataclass(frozen=True)
class LassoSolve:
    """What all jobs share. `start` is a warm start on the original scale. `title` names the solve in the journal."""

    whole: ScreenedProblem
    start: Sparse | None
    settings: Settings
    runtime: Runtime
    clock: Stopwatch
    title: str


class _Verdict(NamedTuple):
    """`kkt` is the certificate's, or infinite while it is not proved that a minimiser exists."""

    kkt: float
    certificate: Certificate


def solve_job(solve: LassoSolve, job: Job) -> Job:
    """Run the job's engine, and the waiting ones in turn for as long as they stall or run out of memory."""
    job = _attempt(solve, job)
    while job.waiting and job.status == Status.STALLED and not job.certificate.kkt < _ROUNDING_KKT:
        if len(job.history) >= solve.settings.max_iter:
            return replace(job, status=Status.MAX_ITER)
        job = _better(job, _attempt(solve, _handed_over(solve, job)))
    return job


def _handed_over(solve: LassoSolve, job: Job) -> Job:
    budget = solve.runtime.budget
    graph = routing.graph_of(solve.whole, job.variables, budget)
    variables = job.variables
    with suppress(BudgetError):  # Another order is only quicker.
        variables = routing.arranged(variables, next(iter(job.waiting)), graph, solve.settings)
    return job.given_to(job.waiting, variables)


def _better(before: Job, after: Job) -> Job:
    """`after`, but with the matrix of `before` if an engine that did not converge has made it worse."""
    if after.status == Status.CONVERGED or not after.certificate.objective > before.certificate.objective:
        return after
    return replace(after, variables=before.variables, a=before.a, certificate=before.certificate)


def _attempt(solve: LassoSolve, job: Job) -> Job:
    """Run one engine. Where another is waiting, an error that it may get past counts as a stall."""
    latest: Callable[[], Job] = given(job)

    def keep(state: State[Sparse], history: list[Iteration]) -> None:
        nonlocal latest
        reached = replace(job, status=Status.INTERRUPTED, certificate=UNKNOWN, history=history)
        latest = lambda: replace(reached, a=state.point())  # noqa: E731
        ledger.keep(solve.runtime.journal, solve.title, reached, state.point)

    try:
        solve.runtime.control.check()
        return _run(solve, job, _task(solve, job), keep)
    except Stopped as stop:
        if job.a is not None and not math.isfinite(job.certificate.objective):
            job = replace(job, a=repair.repaired(job.a, Planner(), solve.runtime))
        return replace(job, status=stop.status)
    except BudgetError:
        if not job.waiting:
            raise
        return replace(latest(), status=Status.STALLED, certificate=UNKNOWN)
    except NoMinimiserError:
        # A dual engine cannot tell a nearly singular W from a singular one. On a small component, others can.
        if not job.waiting or ENGINES[job.method].primal or len(job.variables) > near_singular.LARGEST:
            raise
        return replace(job, status=Status.STALLED, history=latest().history)


def _run(solve: LassoSolve, job: Job, task: Task, keep: Callable[[State[Sparse], list[Iteration]], None]) -> Job:
    settings, runtime = solve.settings, solve.runtime
    engine, component = ENGINES[job.method], task.component
    offset = solve.whole.objective_offset(job.variables)

    def judge(a: Sparse) -> _Verdict:
        certificate = certify(component, a, settings.tol, runtime, dense=engine.dense, planner=task.planner)
        proved = task.shrink is not None or math.isfinite(certificate.gap)
        return _Verdict(certificate.kkt if proved else math.inf, certificate)

    states = engine.run(task)
    states = existence.watched(states) if task.shrink is None else states
    states = states if engine.primal else stopping.leaving_time(states, task)
    shifted = (replace(state, objective=state.objective + offset) for state in states)
    last = drive(shifted, judge, settings, runtime, solve.clock, job.number, job.history, keep)
    del states, shifted  # Frees the engine's arrays.
    if last.status in STOPS:
        runtime.journal.save()

    a, certificate = _answer(task, engine, last)
    certificate = replace(certificate, objective=certificate.objective + offset)
    history = last.history
    if history and math.isfinite(certificate.kkt):
        history[-1] = history[-1]._replace(objective=certificate.objective, kkt=certificate.kkt, edges=a.edges)
    return replace(job, a=a, status=last.status, certificate=certificate, history=history)


def _answer(task: Task, engine: Engine, last: LastIterate[Sparse, _Verdict]) -> tuple[Sparse, Certificate]:
    """The last iterate, made definite. One that is worse than the identity gives way to the starting point."""
    size = task.component.size
    if last.point is not None:
        a, certificate = last.point, last.verdict.certificate if last.verdict else UNKNOWN
        if not math.isfinite(certificate.objective):
            a, certificate = stopping.settled(task, engine, a, trusted=engine.primal and last.verdict is None)
        if last.status == Status.CONVERGED or not certificate.objective > size:
            return a, certificate
    return stopping.settled(task, engine, task.start or sparse.identity(size), trusted=task.start is None)


def _task(solve: LassoSolve, job: Job) -> Task:
    whole, runtime = solve.whole, solve.runtime
    engine, variables = ENGINES[job.method], job.variables
    component = whole.component(variables, runtime.budget)
    tested = component.size if existence.is_unpenalised(component) else _LARGEST_TESTED
    largest = tested if engine.dense else ALWAYS_FACTORED
    shrink = existence.feasible_shrink(whole, variables, component, largest, runtime)
    if shrink is None and engine.primal:
        existence.rule_out(whole, variables, component, largest, runtime)
    start = job.a or _start(solve, variables, component)
    return Task(component, shrink, start, solve.settings, runtime, next(iter(job.waiting.values()), None))


def _start(solve: LassoSolve, variables: np.ndarray, component: Component) -> Sparse | None:
    """The warm start's part, rescaled and without entries at known zeros; None if it is far worse than none."""
    if solve.start is None:
        return None
    a = solve.start.submatrix(variables, 1 / solve.whole.unit[variables])
    rows = a.rows()
    allowed = (rows == a.indices) | np.isfinite(solve.whole.weights.at(variables[rows], variables[a.indices]))
    a = a if allowed.all() else definite.dominant(a.where(allowed))
    is_usable = _least_objective(a, solve.whole, variables, component) <= _WORST_START * a.size
    return a if is_usable else None


def _least_objective(a: Sparse, whole: ScreenedProblem, variables: np.ndarray, component: Component) -> float:
    """A lower bound on f(A), since log det A ≤ Σ log Aii."""
    diagonal = a.to_scipy().diagonal()
    if not (diagonal > 0).all():
        return math.inf
    ends, values = a.upper()
    weights = whole.weights.at(*variables[ends.T]) * component.unit[ends].prod(axis=1)
    off_diagonal = component.entries.at(*ends.T) @ values + weights @ abs(values)
    return (diagonal - np.log(diagonal)).sum() + 2 * off_diagonal
