"""Rounds of descent on a working set, between surveys of all pairs that renew it."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sparsecov.certificate import near, survey
from sparsecov.certificate.near import Near
from sparsecov.engines import near_singular
from sparsecov.engines.cholesky import start
from sparsecov.engines.cholesky.descent import QuasiNewton
from sparsecov.engines.cholesky.working_set import WorkingSet, is_refit, missing_pairs, strongest
from sparsecov.engines.driver import State
from sparsecov.engines.quic import quic
from sparsecov.engines.task import States, Task
from sparsecov.linalg import definite, sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.sparse import Sparse

# Zeros within this of violating join the working set, so that the last steps find no new ones outside it.
_MARGIN = 0.003
# The first survey is made at this kkt, and each later one when kkt has fallen to this share of what the last one saw.
_FIRST_SURVEY, _SURVEY_SHARE = 0.03, 0.1
# A survey is the last if it sees no violation beyond this many margins. One is also made after this many steps.
_SETTLED, _LONGEST_ROUND = 3, 12
# Under hubs kkt stays high long after a round has gained what it can: when two steps add less than this share.
_SPENT_SHARE = 0.06
# A survey keeps this many pairs for each entry of A, and at least so many for each variable.
_KEPT_PER_ENTRY, _KEPT_PER_VARIABLE = 2, 16
# Solves for a survey by CG have residuals of this 2-norm: early on, near the end, and after a failed certificate.
_LOOSE, _TIGHT, _TIGHTEST = 0.01, 3e-3, 1e-3
# A warm start with a larger kkt is further off than a start from blocks.
_WARM_KKT = 0.02
# The error of W in float32 is about this many epsilons times its first eigenvalue.
_ROUNDING = 4
# Progress is poor if kkt has not halved within this many steps: near the rounding of float32, and anywhere.
_SINGLE_PATIENCE, _SINGLE_KKT, _PATIENCE = 4, 1e-3, 20
# Another method is cheap on a small component. Where it is dear, patience grows with its cost, up to the second.
_SMALL_PATIENCE, _MOST_PATIENCE = 5, 150
# A step takes as long as so many factorisations, and so many multiplications for each pair.
_STEP_FACTORISATIONS, _STEP_WORK_PER_PAIR = 4, 40_000
# The shares of the entries off the diagonal that are tried, until a start is definite.
_DAMPINGS = 1.0, 0.99, 0.9, 0.5


def cholesky(task: Task) -> States:
    """First-order steps crawl where W is nearly singular, so a small component on which they do goes to `quic`."""
    is_small = near_singular.is_affordable(task)
    last = yield from _descend(task, is_small)
    if is_small and task.waiting is None:
        yield from quic(replace(task, start=last))


def _descend(task: Task, is_small: bool) -> Generator[State[Sparse], None, Sparse]:
    """Returns the last iterate when no step is found, or another engine would do better."""
    descent, is_close = _begin(task)
    tol = task.settings.tol
    survey_at = max(tol, _FIRST_SURVEY) if is_close else np.inf
    if is_refit(task.component):
        survey_at = 0.0
    kkts: list[float] = []
    objectives: list[float] = []  # Since the last survey.
    while True:
        objectives.append(descent.objective)
        if descent.kkt <= survey_at or (survey_at > 0 and _is_spent(objectives, descent.kkt)):
            survey_at, objectives = _renew(task, descent), [descent.objective]
        kkts.append(descent.kkt)
        if descent.kkt <= tol:
            descent.release()  # The certificate needs the room.
        yield (state := _state_of(descent))
        if descent.kkt <= tol:  # The certificate has found what the working set missed, or rounding hid.
            _renew(task, descent)
            tol /= 2
        patience = _SMALL_PATIENCE if is_small else _patience(task, descent)
        if patience and _is_stuck(kkts, patience):
            return state.point()
        if descent.dtype == np.float32 and _needs_double(descent, kkts):
            descent.set_precision(np.float64)
        if not descent.step():
            if descent.dtype == np.float64:
                return state.point()
            descent.set_precision(np.float64)


def _state_of(descent: QuasiNewton) -> State[Sparse]:
    pattern, a = descent.work.pattern, descent.a
    edges = int(np.count_nonzero(a)) - pattern.size
    return State(cache(partial(pattern.nonzeros, a)), descent.kkt, descent.objective, edges)


def _patience(task: Task, descent: QuasiNewton) -> int | None:
    """The steps without progress that cost as much as the waiting engine is expected to. None if there is none."""
    if not task.waiting:
        return None
    step = _STEP_FACTORISATIONS * descent.work.tree.work.sum() + _STEP_WORK_PER_PAIR * len(descent.a)
    return int(np.clip(task.waiting / step, _PATIENCE, _MOST_PATIENCE))


def _is_spent(objectives: list[float], kkt: float) -> bool:
    """Whether a round with these objectives should end, though kkt has not fallen as far as was planned."""
    if len(objectives) > _LONGEST_ROUND:
        return True
    if kkt <= _FIRST_SURVEY or len(objectives) < 3:
        return False
    return objectives[-3] - objectives[-1] < _SPENT_SHARE * (objectives[0] - objectives[-1])


def _is_stuck(kkts: list[float], steps: int) -> bool:
    return len(kkts) > steps and min(kkts[-steps:]) > kkts[-steps - 1] / 2


def _needs_double(descent: QuasiNewton, kkts: list[float]) -> bool:
    error = _ROUNDING * float(np.finfo(np.float32).eps) * max(descent.first_eigenvalue, float(descent.a.max()) ** 2)
    return descent.kkt < error or (descent.kkt < _SINGLE_KKT and _is_stuck(kkts, _SINGLE_PATIENCE))


def _begin(task: Task) -> tuple[QuasiNewton, bool]:
    """A descent, and whether its support is about right."""
    if task.start is not None:
        with suppress(Indefinite):
            descent = _descent_from(task, task.start)
            if task.shrink is None or descent.kkt <= _WARM_KKT:
                return descent, task.shrink is not None
            del descent
    if task.shrink is not None:
        guess = start.from_blocks(task)
        for share in _DAMPINGS:
            with suppress(Indefinite):
                return _descent_from(task, definite.damped(guess, share)), True
    return _descent_from(task, sparse.identity(task.component.size)), False


def _descent_from(task: Task, a: Sparse) -> QuasiNewton:
    if not (a.to_scipy().diagonal() > 0).all():
        raise Indefinite
    work = WorkingSet(task, a, missing_pairs(task.component, a) if is_refit(task.component) else near.allocate(0).ends)
    with suppress(Indefinite):
        return QuasiNewton(task, work, np.float32)
    return QuasiNewton(task, work, np.float64)


def _renew(task: Task, descent: QuasiNewton) -> float:
    """Give the descent the pairs that it lacks. Returns the kkt at which to do so again, or 0 if there is no need."""
    a = descent.work.pattern.nonzeros(descent.a)
    descent.work.release()
    near_end = descent.kkt <= max(_MARGIN, task.settings.tol)
    # Dropped candidates may violate even where W is 0.
    every_pair = near_end or bool((task.component.floor > task.component.lam).any())
    collector = survey.collector_for(max(_KEPT_PER_ENTRY * a.nnz, _KEPT_PER_VARIABLE * a.size), task.runtime)
    request = survey.SurveyRequest(_MARGIN if near_end else 0.0, every_pair, collector)
    residual = _TIGHTEST if descent.kkt <= task.settings.tol else _TIGHT if near_end else _LOOSE
    found = _survey(task, descent, a, request, residual)
    descent.move_to(WorkingSet(task, a, strongest(found, a) if task.settings.multilevel else found.ends))
    if near_end and descent.kkt <= _SETTLED * _MARGIN:
        return 0.0
    level = _SURVEY_SHARE * descent.kkt
    return max(task.settings.tol, level if level > _SETTLED * _MARGIN else _MARGIN)


def _survey(task: Task, descent: QuasiNewton, a: Sparse, request: survey.SurveyRequest, residual: float) -> Near:
    component, runtime, dtype = task.component, task.runtime, descent.dtype
    tree, by_blocks = survey.plan_blocks(a, task.planner.tree(a, 1), dtype, runtime)
    if by_blocks > survey.least_work_of_cg(a) and survey.probe(component, a, residual, runtime).work < by_blocks:
        survey.by_cg(component, a, residual, request, runtime)
    else:
        # Where W does not decay, pairs with a small Sij become edges too, and all of W is at hand.
        request = request._replace(every_pair=request.every_pair or descent.kkt <= _FIRST_SURVEY)
        survey.by_blocks(component, a, tree, dtype, request, runtime)
    return request.collector.result()
