"""The whole solve: screen, split into components, solve each, and put the answer together."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsecov.certificate.between import certify_between
from sparsecov.certificate.columns import LARGER_LAMBDA
from sparsecov.certificate.evidence import UNKNOWN, Certificate, combined
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.models.lasso import closed_forms, existence, ledger, remedy, routing
from sparsecov.models.lasso.forecast import warn_if_dense
from sparsecov.models.lasso.job import LassoSolve, solve_job
from sparsecov.models.lasso.ledger import NO_ENGINE, Job
from sparsecov.models.lasso.routing import CLOSED_FORM
from sparsecov.models.solution import Solution
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Penalty, unpenalised_on
from sparsecov.problem.settings import Settings
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import STOPS, Status, Stopped
from sparsecov.runtime.errors import BudgetError, InputError, NoMinimiserError
from sparsecov.runtime.events import Plan, Progress
from sparsecov.screening.component import ScreenedProblem
from sparsecov.screening.screen import Screen, screen

# Jobs up to this size run side by side, each on one thread. Larger ones have all the threads in turn.
_SIDE_BY_SIDE = 1000
# The same for a cluster, which has more threads than a job could use.
_SIDE_BY_SIDE_ON_CLUSTER = 5000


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
    return replace(second.after(first), support=unpenalised.support)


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
    whole = ScreenedProblem(covariance, weights, screened)
    labels = screened.components(covariance, weights)
    parts = routing.split(labels)
    status_between, between = _between(whole, labels, settings.tol, runtime)
    start = None if warm_start is None else sparse.from_scipy(warm_start)
    shared = LassoSolve(whole, start, settings, runtime, clock, ledger.title_of(weights))
    jobs = [_routed(shared, number, group) for number, group in enumerate(parts.groups)]
    routing.warn_of_unused_options({job.method for job in jobs} - {NO_ENGINE}, settings, runtime)
    direct = _closed_forms(whole, parts, settings)
    runtime.emit(Plan(parts.components, parts.largest, _engines([direct, *jobs])))

    jobs = [direct, *_run(shared, jobs)]
    return Solution(
        _assemble(whole, jobs, runtime),
        _worst([status_between, *(job.status for job in jobs)]),
        combined([between, *(job.certificate for job in jobs)]),
        max(len(job.history) for job in jobs),
        [row for job in jobs for row in job.history],
        _engines(jobs),
    )


def _worst(statuses: list[Status]) -> Status:
    return max(statuses, key=list(Status).index)


def _status_of(certificate: Certificate, tol: float) -> Status:
    """Of a part that no iteration can improve."""
    return Status.CONVERGED if certificate.kkt <= tol else Status.STALLED


def _between(whole: ScreenedProblem, labels: np.ndarray, tol: float, runtime: Runtime) -> tuple[Status, Certificate]:
    try:
        certificate = certify_between(whole, labels, runtime.with_grace())
    except Stopped as stop:
        return stop.status, UNKNOWN
    return _status_of(certificate, tol), certificate


def _closed_forms(whole: ScreenedProblem, parts: routing.ComponentGroups, settings: Settings) -> Job:
    variables = np.r_[parts.singles, parts.pairs.ravel()]
    a, certificate = closed_forms.singles_and_pairs(whole, parts.singles, parts.pairs)
    certificate = replace(certificate, objective=certificate.objective + whole.objective_offset(variables))
    status = _status_of(certificate, settings.tol)
    return Job(len(parts.groups), variables, CLOSED_FORM, a=a, status=status, certificate=certificate)


def _routed(shared: LassoSolve, number: int, variables: np.ndarray) -> Job:
    """The job on `variables`, with its engines unless it is finished or the run is stopping."""
    job = ledger.recall(shared.runtime.journal, shared.title, number, variables)
    if job.meets(shared.settings.tol):
        return job
    warm = job.a is not None or shared.start is not None
    try:
        shared.runtime.control.check()
        return job.given_to(*routing.route(shared.whole, variables, shared.settings, shared.runtime, warm=warm))
    except Stopped:
        return job


def _run(shared: LassoSolve, jobs: list[Job]) -> list[Job]:
    """The small jobs first, so that a deadline finds as many variables solved as can be."""
    runtime = shared.runtime
    ended = {job.number: job for job in jobs if job.meets(shared.settings.tol)}

    def note(job: Job) -> None:
        ended[job.number] = job
        if job.status not in STOPS:  # The matrix of a stopped job may have been repaired, unlike its last iterate.
            ledger.keep(runtime.journal, shared.title, job)

    largest = _SIDE_BY_SIDE if runtime.executor is runtime.threads else _SIDE_BY_SIDE_ON_CLUSTER
    small = [job for job in jobs[1:] if job.number not in ended and len(job.variables) <= largest]
    # What is left, after a stop or for want of memory in a task's share, is dealt with one by one.
    with suppress(Stopped, BudgetError):
        solved = runtime.executor.map(solve_job, replace(shared, runtime=runtime.for_task()), small)
        for done, job in enumerate(solved, 1):
            note(job)
            runtime.emit(Progress("small components", done, len(small)))
    for job in reversed(jobs):
        if job.number not in ended:
            note(solve_job(shared, job))
    if any(job.status in STOPS for job in ended.values()):
        runtime.journal.save()
    else:
        runtime.journal.milestone()
    return [ended[job.number] for job in jobs]


def _engines(jobs: list[Job]) -> dict[str, int]:
    engines: Counter[str] = Counter()
    for job in jobs:
        engines[job.method] += len(job.variables)
    del engines[NO_ENGINE]
    return dict(+engines)


def _assemble(whole: ScreenedProblem, jobs: list[Job], runtime: Runtime) -> sp.csr_array:
    """The matrices of the jobs as one matrix, on the original scale and in the input's order."""
    blocks = [job.matrix for job in jobs]
    stored = sum(block.nnz for block in blocks)
    sparse.require_storable(stored)
    runtime.budget.require(3 * sparse.BYTES_PER_ENTRY * stored, "the answer", LARGER_LAMBDA)
    variables = np.concatenate([job.variables for job in jobs])
    starts = np.cumsum([0, *(block.size for block in blocks)]).astype(INDEX)
    stacked = Sparse(
        np.cumsum(np.concatenate([[0], *(block.degrees() for block in blocks)])).astype(INDEX),
        np.concatenate([block.indices + start for block, start in zip(blocks, starts, strict=False)]),
        np.concatenate([block.data for block in blocks]),
    )
    precision = stacked.submatrix(np.argsort(variables), whole.unit).to_scipy()
    precision.sort_indices()
    precision.eliminate_zeros()
    return precision
