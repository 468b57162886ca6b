"""Solving one component, or one bundle of small ones, to a definite matrix with its certificate."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparsecov.certificate.certify import ALWAYS_FACTORED, certify
from sparsecov.certificate.evidence import UNKNOWN, Certificate
from sparsecov.engines.driver import State, drive
from sparsecov.engines.task import Task
from sparsecov.linalg import definite, sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.models.lasso import existence
from sparsecov.models.lasso.ledger import Piece, record_of
from sparsecov.models.lasso.routing import METHODS, Job
from sparsecov.problem.settings import Settings
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import STOPS, Status, Stopped
from sparsecov.runtime.events import Iteration
from sparsecov.screening.component import Component, Whole

# The dense tests for a minimiser take at most this many variables, unless the engine holds no dense W.
_LARGEST_TESTED = 4000


@dataclass(frozen=True)
class Work:
    """What all jobs share. `start` is a warm start on the original scale. `title` names the solve in the journal."""

    whole: Whole
    start: Sparse | None
    settings: Settings
    runtime: Runtime
    clock: Stopwatch
    title: str


class Order(NamedTuple):
    """A job, its number, and how far an earlier run got with it."""

    number: int
    job: Job
    earlier: Piece | None


class _Verdict(NamedTuple):
    """`kkt` is the certificate's, or infinite while it is not proved that a minimiser exists."""

    kkt: float
    certificate: Certificate


def solve_job(work: Work, order: Order) -> Piece:
    number, job, earlier = order
    past = [] if earlier is None else earlier.history
    settings, runtime = work.settings, work.runtime
    offset = work.whole.objective_offset(job.variables)
    try:
        runtime.control.check()
        task = _task(work, job, earlier)
    except Stopped as stop:
        a = sparse.identity(len(job.variables)) if earlier is None else definite.dominant(earlier.a)
        return Piece(job, a, stop.status, UNKNOWN, past)
    component, dense = task.component, job.method != "bcd-ic"

    def judge(a: Sparse) -> _Verdict:
        certificate = certify(component, a, settings.tol, runtime, dense=dense)
        proved = task.shrink is not None or math.isfinite(certificate.gap)
        return _Verdict(certificate.kkt if proved else math.inf, certificate)

    def keep(state: State[Sparse], history: list[Iteration]) -> None:
        runtime.journal.keep(
            f"{work.title}/{number}", lambda: record_of(Piece(job, state.point(), Status.INTERRUPTED, UNKNOWN, history))
        )

    states = METHODS[job.method].engine(task)
    states = existence.watched(states) if task.shrink is None else states
    shifted = (replace(state, objective=state.objective + offset) for state in states)
    outcome = drive(shifted, judge, settings, runtime, work.clock, number, past, keep)
    del states, shifted  # Frees the engine's arrays.
    if outcome.status in STOPS:
        runtime.journal.save()

    a = outcome.point or task.start or sparse.identity(component.size)
    a, certificate = _definite(component, a, outcome.verdict.certificate if outcome.verdict else None, dense, work)
    if outcome.status != Status.CONVERGED and certificate.objective > component.size:  # Worse than the identity.
        a, certificate = _definite(component, task.start or sparse.identity(component.size), None, dense, work)
    certificate, history = replace(certificate, objective=certificate.objective + offset), outcome.history
    if history and math.isfinite(certificate.kkt):
        history[-1] = history[-1]._replace(objective=certificate.objective, kkt=certificate.kkt, edges=a.edges)
    return Piece(job, a, outcome.status, certificate, history)


def _task(work: Work, job: Job, earlier: Piece | None) -> Task:
    whole, (variables, method) = work.whole, job
    component = whole.component(variables, work.runtime.budget)
    tested = component.size if existence.is_unpenalised(component) else _LARGEST_TESTED
    largest = ALWAYS_FACTORED if method == "bcd-ic" else tested
    shrink = existence.feasible_shrink(whole, variables, component, largest, work.runtime)
    if shrink is None and method in ("bcd-ic", "quic"):  # The dual engines find out as they begin.
        existence.rule_out(whole, variables, component, largest, work.runtime)
    start = _start(work, variables, component) if earlier is None else earlier.a
    return Task(component, shrink, start, work.settings, work.runtime)


def _start(work: Work, variables: np.ndarray, component: Component) -> Sparse | None:
    """The warm start's part, rescaled and without entries at known zeros; None if it is far worse than none."""
    if work.start is None:
        return None
    a = work.start.submatrix(variables, 1 / work.whole.unit[variables])
    rows = a.rows()
    allowed = (rows == a.indices) | np.isfinite(work.whole.weights.at(variables[rows], variables[a.indices]))
    a = a if allowed.all() else definite.dominant(a.where(allowed))
    # The objective of the identity is its size.
    return a if _least_objective(a, work.whole, variables, component) <= 2 * a.size else None


def _least_objective(a: Sparse, whole: Whole, variables: np.ndarray, component: Component) -> float:
    """A lower bound on f(A), since log det A ≤ Σ log Aii."""
    diagonal, (ends, values) = a.to_scipy().diagonal(), a.upper()
    if not (diagonal > 0).all():
        return math.inf
    weights = whole.weights.at(*variables[ends.T]) * component.unit[ends].prod(axis=1)
    return (diagonal - np.log(diagonal)).sum() + 2 * (component.entries.at(*ends.T) @ values + weights @ abs(values))


def _definite(
    component: Component, a: Sparse, certificate: Certificate | None, dense: bool, work: Work
) -> tuple[Sparse, Certificate]:
    """`a`, or as much of it as is definite, with its certificate if there is time for one."""
    runtime = replace(work.runtime, control=work.runtime.control.grace())
    try:
        for share in 1.0, 0.99, 0.9, 0.7, 0.4, 0.0:
            trial = a if share == 1 else definite.damped(a, share) if share else definite.dominant(a)
            if certificate is None or share < 1:
                certificate = certify(component, trial, work.settings.tol, runtime, dense=dense)
            if math.isfinite(certificate.objective):
                return trial, certificate
    except Stopped:
        pass
    return definite.dominant(a), UNKNOWN
