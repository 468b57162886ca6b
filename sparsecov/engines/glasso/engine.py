"""The graphical lasso (Friedman, Hastie and Tibshirani), over-relaxed, in few bits for as long as that will do."""

import math
from collections.abc import Callable, Generator
from functools import cache
from typing import NamedTuple

import numpy as np

from sparsecov.engines.driver import State, given
from sparsecov.engines.glasso.descent import Descent, size_in_bytes
from sparsecov.engines.glasso.dual import Dual, dtype_for, float_for
from sparsecov.engines.glasso.estimate import estimate_kkt
from sparsecov.engines.glasso.extrapolation import Extrapolation
from sparsecov.engines.glasso.feasibility import make_feasible
from sparsecov.engines.glasso.pace import SweepPace
from sparsecov.engines.glasso.warm import is_worth_inverting, start_warm
from sparsecov.engines.task import States, Task
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime import memory

_LEAST_SCHUR = 1e-9
# Guesses at the largest change of W in the first sweep.
_WARM_CHANGE, _FEASIBLE_CHANGE, _COLD_CHANGE = 0.03, 0.1, 0.3
# A W of more bytes than this in float32 is freed for the certificate. Since it is costly to rebuild, the estimate of
# kkt is then multiplied by a margin, for the columns that it has not seen.
_FREED_BYTES, _MARGIN = 256 * 1024**2, 1.4
# From this size on, an extrapolation of A takes less time than the sweeps that it saves.
_EXTRAPOLATED_SIZE = 4000


class _Ending(NamedTuple):
    """Why a descent ended. `paused_at` is its last iterate, if it ended only to free W."""

    broke_down: bool = False
    paused_at: Sparse | None = None


def glasso(task: Task) -> States:
    """With threads and low precision, W is not sure to stay definite. If it breaks down, they are done without."""
    ending = yield from _descend(task, task.start, frees_w=_is_worth_freeing(task) and task.shrink is not None)
    if ending.paused_at is not None:  # The certificate has failed. W now stays, since it may fail again.
        ending = yield from _descend(task, ending.paused_at)
    # Where no feasible W is known, the search for one takes longer than another engine would from the same start.
    if ending.broke_down and not (task.shrink is None and task.start and task.waiting):
        yield from _descend(task, None, cautious=True)


def _descend(
    task: Task, start: Sparse | None, *, frees_w: bool = False, cautious: bool = False
) -> Generator[State, None, _Ending]:
    descent, pace = _begin(task, start, cautious)
    is_large = task.component.size >= _EXTRAPOLATED_SIZE and task.shrink is not None
    extrapolation = Extrapolation(task.runtime.threads, task.settings.seed) if is_large else None
    tol = task.settings.tol
    while True:
        moved = descent.sweep(pace.next_sweep(descent.dual.resolution))
        regressions = descent.regressions()
        if not pace.note(moved, regressions):
            return _Ending(broke_down=True)
        point: Callable[[], Sparse] = cache(regressions.precision)
        if extrapolation:
            extrapolation.add(point)
        if pace.needs_estimate(tol, extrapolated=is_large):
            point, kkt = _estimated(task, descent.dual, point, extrapolation, moved)
            pace.note_kkt(kkt)
        else:
            kkt = pace.guess_kkt()
        if frees_w:
            memory.release_freed_memory()
        state = State(point, kkt * (_MARGIN if frees_w else 1), math.nan, regressions.edges)
        if frees_w and state.kkt <= tol:
            del descent, extrapolation
            yield state
            return _Ending(paused_at=point())
        yield state
        if _needs_refining(descent.dual, pace, tol):
            descent.refine()
        elif pace.is_settled() and not descent.dual.is_coarse:
            return _Ending()


def _estimated(
    task: Task, dual: Dual, last: Callable[[], Sparse], extrapolation: Extrapolation | None, moved: np.ndarray
) -> tuple[Callable[[], Sparse], float]:
    """The best iterate, and about its kkt."""
    if extrapolation is None:
        return last, estimate_kkt(task, dual, last(), moved)
    best = extrapolation.best(dual, float(moved.max()))
    if best.kkt > task.settings.tol:
        return given(best.a), best.kkt
    return given(best.a), max(best.kkt, estimate_kkt(task, dual, best.a, moved, best.moved))


def _is_worth_freeing(task: Task) -> bool:
    return size_in_bytes(task.component.size, np.float32) > _FREED_BYTES


def _needs_refining(dual: Dual, pace: SweepPace, tol: float) -> bool:
    if dual.is_coarse:
        return pace.is_limited_by_grain(tol) or (pace.is_stuck() and dual.is_clipped)
    return dual.real == np.float32 and pace.is_limited_by_rounding()


def _begin(task: Task, start: Sparse | None, cautious: bool) -> tuple[Descent, SweepPace]:
    """A descent whose W is definite."""
    component, runtime = task.component, task.runtime
    if _is_worth_freeing(task):
        memory.release_freed_memory()  # What the screening has freed would add to the peak.
    if task.shrink is not None:
        floor = least_schur(task)
        dtype = np.float64 if cautious else dtype_for(component.size, floor)
        descent = Descent(component, dtype, task.shrink, runtime, serial=cautious)
        is_warm = start is not None and is_worth_inverting(start, component) and start_warm(descent, start, task)
        return descent, SweepPace(component.size, floor, _WARM_CHANGE if is_warm else _COLD_CHANGE, cautious)
    # The inverse of a start is definite, and nearly feasible unless the box has no width, as in a refit.
    if start is not None and 0 < component.lam < np.inf:
        floor = 1 / start.to_scipy().diagonal().max()
        descent = Descent(component, float_for(floor), 0.0, runtime)
        if start_warm(descent, start, task):
            return descent, SweepPace(component.size, floor, _WARM_CHANGE, cautious)
        del descent
    descent = Descent(component, np.float64, 0.0, runtime, serial=True)
    return descent, SweepPace(component.size, make_feasible(descent), _FEASIBLE_CHANGE, cautious)


def least_schur(task: Task) -> float:
    """A bound on the Schur complements of the W that a cold start has."""
    everyone = np.arange(task.component.size)
    variance = task.component.entries.at(everyone, everyone).max()
    return max(_LEAST_SCHUR, 1 - (task.shrink or 0.0) * variance)
