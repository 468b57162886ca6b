"""The whole solve: screen, split into components, solve each, and put the answer together."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from sparsecov.certificate.between import certify_between
from sparsecov.certificate.columns import LARGER_LAMBDA
from sparsecov.certificate.evidence import UNKNOWN, Certificate, combined
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.models.lasso import closed_forms, existence, ledger, remedy, routing
from sparsecov.models.lasso.forecast import warn_if_dense
from sparsecov.models.lasso.job import Order, Work, solve_job
from sparsecov.models.lasso.ledger import Piece
from sparsecov.models.lasso.routing import CLOSED_FORM, Job
from sparsecov.models.solution import Solution
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Penalty, unpenalised_on
from sparsecov.problem.settings import Settings
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import STOPS, Status, Stopped
from sparsecov.runtime.errors import BudgetError, InputError, NoMinimiserError
from sparsecov.runtime.events import Plan, Progress
from sparsecov.screening.component import Whole
from sparsecov.screening.screen import Screen, screen

# Jobs up to this size run side by side, each on one thread. Larger ones have all the threads in turn.
_SIDE_BY_SIDE = 1000
# The same for a cluster, which has more threads than a job could use.
_SIDE_BY_SIDE_ON_CLUSTER = 5000
# The engine of a job that a stop came before.
_NO_ENGINE = ""


def solve(
    covariance: Covariance,
    penalty: Penalty,
    settings: Settings,
    runtime: Runtime,
    *,
    warm_start: sp.csr_array | None = None,
    screened: Screen | None = None,
) -> Solution:
    """Minimise the objective, and refit if the settings ask. `screened` may come from any smaller or equal λ."""
    p, clock = covariance.n_variables, Stopwatch()
    if warm_start is not None and warm_start.shape != (p, p):
        raise InputError(f"the warm start has {warm_start.shape[0]:,} variables, but the data has {p:,}")
    try:
        first = _solve_once(covariance, penalty, settings, runtime, clock, warm_start, screened)
    except NoMinimiserError as error:
        raise existence.with_remedy(error, remedy.remedy(covariance, penalty, runtime)) from None
    if not settings.refit or first.status in STOPS:
        return first
    unpenalised = unpenalised_on(first.precision)
    try:
        second = _solve_once(covariance, unpenalised, settings, runtime, clock, first.precision, None)
    except NoMinimiserError as error:
        raise existence.with_remedy(error, remedy.AFTER_REFIT) from None
    status, iterations = _worst([first.status, second.status]), first.iterations + second.iterations
    return replace(
        second,
        status=status,
        iterations=iterations,
        history=first.history + second.history,
        support=unpenalised.support,
    )


def _solve_once(
    covariance: Covariance,
    penalty: Penalty,
    settings: Settings,
    runtime: Runtime,
    clock: Stopwatch,
    warm_start: sp.csr_array | None,
    screened: Screen | None,
) -> Solution:
    weights = penalty.weights(covariance.n_variables, runtime.budget)
    if screened is None:
        warn_if_dense(covariance, weights.default, runtime)
        try:
            screened = screen(covariance, weights, runtime)
        except Stopped as stop:
            diagonal = sp.diags_array(1 / (covariance.diagonal + weights.diagonal), format="csr")
            return Solution(diagonal, stop.status, UNKNOWN, 0, [], {})
    whole = Whole(covariance, weights, screened)
    labels = screened.components(covariance, weights)
    parts = routing.split(labels)
    status_between, between = _between(whole, labels, settings.tol, runtime)
    start = None if warm_start is None else sparse.from_scipy(warm_start)
    work = Work(whole, start, settings, runtime, clock, ledger.title_of(weights))
    orders = [_order(work, number, group) for number, group in enumerate(parts.groups)]
    runtime.emit(Plan(parts.components, parts.largest, _engines([order.job for order in orders], parts)))

    pieces = [_closed_forms(whole, parts, settings), *_run(work, orders)]
    return Solution(
        _assemble(whole, pieces, runtime),
        _worst([status_between, *(piece.status for piece in pieces)]),
        combined([between, *(piece.certificate for piece in pieces)]),
        max(len(piece.history) for piece in pieces),
        [row for piece in pieces for row in piece.history],
        _engines([piece.job for piece in pieces[1:]], parts),
    )


def _worst(statuses: list[Status]) -> Status:
    return max(statuses, key=list(Status).index)


def _status_of(certificate: Certificate, tol: float) -> Status:
    """Of a part that no iteration can improve."""
    return Status.CONVERGED if certificate.kkt <= tol else Status.STALLED


def _between(whole: Whole, labels: np.ndarray, tol: float, runtime: Runtime) -> tuple[Status, Certificate]:
    try:
        certificate = certify_between(whole, labels, replace(runtime, control=runtime.control.grace()))
    except Stopped as stop:
        return stop.status, UNKNOWN
    return _status_of(certificate, tol), certificate


def _closed_forms(whole: Whole, parts: routing.Parts, settings: Settings) -> Piece:
    variables = np.r_[parts.singles, parts.pairs.ravel()]
    a, certificate = closed_forms.singles_and_pairs(whole, parts.singles, parts.pairs)
    certificate = replace(certificate, objective=certificate.objective + whole.objective_offset(variables))
    return Piece(Job(variables, CLOSED_FORM), a, _status_of(certificate, settings.tol), certificate, [])


def _order(work: Work, number: int, variables: np.ndarray) -> Order:
    earlier = ledger.recall(work.runtime.journal, f"{work.title}/{number}", variables)
    if earlier is not None and earlier.meets(work.settings.tol):
        return Order(number, earlier.job, earlier)
    try:
        work.runtime.control.check()
    except Stopped:
        return Order(number, Job(variables, _NO_ENGINE) if earlier is None else earlier.job, earlier)
    job = routing.route(work.whole, variables, work.settings, work.runtime.budget)
    return Order(number, job, None if earlier is None else earlier.in_order_of(job))


def _run(work: Work, orders: list[Order]) -> list[Piece]:
    """The small jobs first, so that a deadline finds as many variables solved as can be."""
    runtime = work.runtime
    pieces = {number: earlier for number, _, earlier in orders if earlier and earlier.meets(work.settings.tol)}

    def note(order: Order, piece: Piece) -> None:
        pieces[order.number] = piece
        if piece.status not in STOPS:  # The matrix of a stopped job has been shrunk, unlike its last iterate.
            runtime.journal.keep(f"{work.title}/{order.number}", partial(ledger.record_of, piece))

    largest = _SIDE_BY_SIDE if runtime.executor is runtime.threads else _SIDE_BY_SIDE_ON_CLUSTER
    small = [order for order in orders[1:] if order.number not in pieces and len(order.job.variables) <= largest]
    # What is left, after a stop or for want of memory in a task's share, is dealt with one by one.
    with suppress(Stopped, BudgetError):
        solved = runtime.executor.map(solve_job, replace(work, runtime=runtime.for_task()), small)
        for done, (order, piece) in enumerate(zip(small, solved, strict=True), 1):
            note(order, piece)
            runtime.emit(Progress("small components", done, len(small)))
    for order in reversed(orders):
        if order.number not in pieces:
            note(order, _solve_within_budget(work, order))
    if any(piece.status in STOPS for piece in pieces.values()):
        runtime.journal.save()
    else:
        runtime.journal.milestone()
    return [pieces[order.number] for order in orders]


def _solve_within_budget(work: Work, order: Order) -> Piece:
    """A dense engine may turn out to need more than was planned, as for float64. `auto` then does without it."""
    try:
        return solve_job(work, order)
    except BudgetError:
        if work.settings.method != "auto" or order.job.method == "bcd-ic":
            raise
    job = routing.route(work.whole, order.job.variables, replace(work.settings, method="bcd-ic"), work.runtime.budget)
    return solve_job(work, Order(order.number, job, None))


def _engines(jobs: list[Job], parts: routing.Parts) -> dict[str, int]:
    engines = Counter({CLOSED_FORM: len(parts.singles) + parts.pairs.size})
    for job in jobs:
        engines[job.method] += len(job.variables)
    del engines[_NO_ENGINE]
    return dict(+engines)


def _assemble(whole: Whole, pieces: list[Piece], runtime: Runtime) -> sp.csr_array:
    """The pieces as one matrix, on the original scale and in the input's order."""
    runtime.budget.require(
        3 * sparse.BYTES_PER_ENTRY * sum(piece.a.nnz for piece in pieces), "the answer", LARGER_LAMBDA
    )
    variables = np.concatenate([piece.job.variables for piece in pieces])
    starts = np.cumsum([0, *(piece.a.size for piece in pieces)]).astype(INDEX)
    stacked = Sparse(
        np.cumsum(np.concatenate([[0], *(piece.a.degrees() for piece in pieces)])).astype(INDEX),
        np.concatenate([piece.a.indices + start for piece, start in zip(pieces, starts, strict=False)]),
        np.concatenate([piece.a.data for piece in pieces]),
    )
    precision = stacked.submatrix(np.argsort(variables), whole.unit).to_scipy()
    precision.sort_indices()
    precision.eliminate_zeros()
    return precision
