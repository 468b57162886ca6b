"""The whole joint solve, and its certificate: one fit for each group, or else the coupled components in turn."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sparsecov.certificate.evidence import UNKNOWN, Certificate, combined
from sparsecov.models.joint import links
from sparsecov.models.joint.coupling import Coupling
from sparsecov.models.joint.job import JointSolve, PartAnswer, PartOrder, recalled, solve_part
from sparsecov.models.joint.problem import JointProblem, Matrices, rescaled
from sparsecov.models.lasso import routing
from sparsecov.models.lasso.solve import solve
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Penalty, unpenalised_on
from sparsecov.problem.settings import Settings
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import STOPS, Status, Stopped
from sparsecov.runtime.errors import BudgetError
from sparsecov.runtime.events import Iteration, Plan, Progress

ENGINE = "glasso"
# Parts up to this size run side by side, each on one thread. Larger ones have all the threads in turn.
_SIDE_BY_SIDE = 1000


@dataclass(frozen=True)
class JointSolution:
    """As `Solution`, with a matrix for each group. After a `refit`, each is unpenalised on its own graph."""

    precisions: Matrices
    status: Status
    certificate: Certificate
    iterations: int
    history: list[Iteration]
    engines: dict[str, int]
    refit: bool = False


def solve_joint(
    covariances: Sequence[Covariance],
    penalty: Penalty,
    coupling: Coupling,
    settings: Settings,
    runtime: Runtime,
    *,
    warm_start: Matrices | None = None,
) -> JointSolution:
    """Minimise the objective, and refit if the settings ask."""
    plain = replace(settings, refit=False)
    if coupling.strength == 0:
        first = _apart(covariances, [penalty] * len(covariances), coupling, plain, runtime, warm_start)
    else:
        problem = JointProblem(covariances, penalty.weights(covariances[0].n_variables, runtime.budget), coupling)
        title = f"joint/{penalty.lam:.12g}/{coupling.strength:.12g}"
        first = _together(JointSolve(problem, warm_start, plain, runtime, Stopwatch(), title))
    if not settings.refit or first.status in STOPS:
        return first
    supports = [*map(unpenalised_on, first.precisions)]
    second = _apart(covariances, supports, coupling, plain, runtime, first.precisions)
    status, iterations = _worst([first.status, second.status]), first.iterations + second.iterations
    return replace(second, status=status, iterations=iterations, history=first.history + second.history, refit=True)


def weighted(certificates: Sequence[Certificate], shares: np.ndarray) -> Certificate:
    """The certificate of groups that are not coupled, from their own."""
    pairs = zip(certificates, shares.tolist(), strict=True)
    return combined([Certificate(w * own.kkt, w * own.objective, w * own.gap) for own, w in pairs])


def bundles(labels: np.ndarray) -> tuple[routing.ComponentGroups, list[np.ndarray]]:
    """The components, and the variables of each part that needs an engine, largest first."""
    parts, pairs_at_once = routing.split(labels), routing.BUNDLE // 2
    starts = range(0, len(parts.pairs), pairs_at_once)
    return parts, [*parts.groups, *(parts.pairs[start : start + pairs_at_once].ravel() for start in starts)]


def _apart(
    covariances: Sequence[Covariance],
    penalties: Sequence[Penalty],
    coupling: Coupling,
    settings: Settings,
    runtime: Runtime,
    warm_start: Matrices | None,
) -> JointSolution:
    fits = [
        solve(
            covariance,
            penalties[k],
            replace(settings, tol=settings.tol / max(1.0, float(coupling.shares[k]))),
            links.for_group(runtime, k),
            warm_start=None if warm_start is None else warm_start[k],
        )
        for k, covariance in enumerate(covariances)
    ]
    return JointSolution(
        [fit.precision for fit in fits],
        _worst([fit.status for fit in fits]),
        weighted([fit.certificate for fit in fits], coupling.shares),
        max(fit.iterations for fit in fits),
        [row for fit in fits for row in fit.history],
        dict(sum((Counter(fit.engines) for fit in fits), Counter())),
    )


def _together(work: JointSolve) -> JointSolution:
    problem, runtime = work.problem, work.runtime
    try:
        screens = links.screen_groups(problem, runtime)
    except Stopped as stop:
        diagonals = [sp.diags_array(1 / variance, format="csr") for variance in problem.variance]
        return JointSolution(diagonals, stop.status, UNKNOWN, 0, [], {})
    parts, groups = bundles(links.joint_components(problem, screens))
    links.require_room(problem, screens, parts.largest, work.settings.tol, runtime)
    del screens
    engines = +Counter({routing.CLOSED_FORM: len(parts.singles), ENGINE: sum(map(len, groups))})
    runtime.emit(Plan(parts.components, parts.largest, dict(engines)))

    answers = [_isolated(problem, parts.singles), *_solve_parts(work, groups)]
    return JointSolution(
        _assemble(problem, answers, runtime),
        _worst([answer.status for answer in answers]),
        combined([answer.certificate for answer in answers]),
        max(len(answer.history) for answer in answers),
        [row for answer in answers for row in answer.history],
        dict(engines),
    )


def _worst(statuses: list[Status]) -> Status:
    return max(statuses, key=list(Status).index)


def _isolated(problem: JointProblem, variables: np.ndarray) -> PartAnswer:
    objective = problem.coupling.shares @ (1 + np.log(problem.variance[:, variables])).sum(axis=1)
    certificate = Certificate(math.ulp(float(problem.coupling.shares.max())), float(objective), 0.0)
    return PartAnswer(variables, problem.part(variables).diagonal_answer(), Status.CONVERGED, certificate, [])


def _solve_parts(work: JointSolve, groups: list[np.ndarray]) -> list[PartAnswer]:
    """The small ones first, so that a deadline finds as many variables solved as can be."""
    runtime, journal = work.runtime, work.runtime.journal
    orders = [PartOrder(n, own, recalled(journal.recall(f"{work.title}/{n}"), own)) for n, own in enumerate(groups)]
    answers = {number: earlier for number, _, earlier in orders if earlier and earlier.meets(work.settings.tol)}

    def note(order: PartOrder, answer: PartAnswer) -> None:
        answers[order.number] = answer
        if answer.status not in STOPS:  # The matrices of a stopped part may have been shrunk, unlike its last iterate.
            journal.keep(f"{work.title}/{order.number}", answer.record)

    small = [order for order in orders[1:] if order.number not in answers and len(order.variables) <= _SIDE_BY_SIDE]
    with suppress(Stopped, BudgetError):
        solved = runtime.executor.map(solve_part, replace(work, runtime=runtime.for_task()), small)
        for done, (order, answer) in enumerate(zip(small, solved, strict=True), 1):
            note(order, answer)
            runtime.emit(Progress("small components", done, len(small)))
    for order in reversed(orders):
        if order.number not in answers:
            note(order, solve_part(work, order))
    journal.save()
    return [answers[order.number] for order in orders]


def _assemble(problem: JointProblem, answers: list[PartAnswer], runtime: Runtime) -> Matrices:
    """The parts as one matrix for each group, on the original scale and in the input's order."""
    runtime.budget.require(60 * sum(a.nnz for answer in answers for a in answer.matrices), "the answer")
    order, precisions = np.argsort(np.concatenate([answer.variables for answer in answers])), []
    for parts in zip(*(answer.matrices for answer in answers), strict=True):
        precisions.append(rescaled(sp.block_diag(parts, format="csr")[order][:, order], problem.unit))
        precisions[-1].eliminate_zeros()
    return precisions
