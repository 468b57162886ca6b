"""The graphical lasso (Friedman, Hastie and Tibshirani), over-relaxed, in float32 for as long as that will do."""

import math
from collections.abc import Generator
from functools import cache
from typing import NamedTuple

import numpy as np

from sparsecov.engines.driver import State
from sparsecov.engines.glasso.descent import Descent, size_in_bytes
from sparsecov.engines.glasso.estimate import estimate_kkt
from sparsecov.engines.glasso.feasibility import make_feasible
from sparsecov.engines.glasso.pace import SweepPace
from sparsecov.engines.glasso.warm import start_warm
from sparsecov.engines.task import States, Task
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime import memory

# A W whose Schur complements may be smaller than this needs float64 from the start.
_SINGLE_SCHUR = 3e-3
_LEAST_SCHUR = 1e-9
# Guesses at the largest change of W in the first sweep.
_WARM_CHANGE, _FEASIBLE_CHANGE, _COLD_CHANGE = 0.03, 0.1, 0.3
# A W of more bytes than this is freed for the certificate. Since it is costly to rebuild, the estimate of kkt is then
# multiplied by a margin.
_FREED_BYTES, _MARGIN = 256 * 1024**2, 1.5


class _Ending(NamedTuple):
    """Why a descent ended. `paused_at` is its last iterate, if it ended only to free W."""

    broke_down: bool = False
    paused_at: Sparse | None = None


def glasso(task: Task) -> States:
    """Threads and float32 give up the guarantee that W stays definite. If it breaks down, they are done without."""
    ending, margin = _Ending(paused_at=task.start), 1.0
    while True:
        margin *= _MARGIN
        ending = yield from _descend(task, ending.paused_at, margin, cautious=False)
        if ending.paused_at is None:
            break
    # Where no feasible W is known, the search for one takes longer than another engine would from the same start.
    if ending.broke_down and not (task.shrink is None and task.start and task.waiting):
        yield from _descend(task, None, 1.0, cautious=True)


def _descend(task: Task, start: Sparse | None, margin: float, *, cautious: bool) -> Generator[State, None, _Ending]:
    descent, pace = _begin(task, start, cautious)
    frees_w = descent.w.nbytes > _FREED_BYTES and task.shrink is not None and not cautious
    while True:
        moved = descent.sweep(pace.next_sweep(descent.is_single))
        regressions = descent.regressions()
        if not pace.note(moved, regressions):
            return _Ending(broke_down=True)
        point = cache(regressions.precision)
        if pace.needs_estimate(task.settings.tol):
            kkt = estimate_kkt(task, descent.w, point(), moved)
            pace.note_kkt(kkt)
        else:
            kkt = pace.guess_kkt()
        state = State(point, kkt * (margin if frees_w else 1), math.nan, regressions.edges)
        if frees_w and state.kkt <= task.settings.tol:
            del descent
            yield state
            return _Ending(paused_at=point())
        yield state
        if descent.is_single and pace.is_limited_by_rounding():
            descent.to_double()
        elif pace.is_settled():
            return _Ending()


def _begin(task: Task, start: Sparse | None, cautious: bool) -> tuple[Descent, SweepPace]:
    """A descent whose W is definite."""
    component, runtime = task.component, task.runtime
    if size_in_bytes(component.size, np.float32) > _FREED_BYTES:
        memory.release_freed_memory()  # What the screening has freed would add to the peak.
    if task.shrink is not None:
        floor = least_schur(task)
        descent = Descent(
            component, np.float64 if cautious else dtype_for(floor), task.shrink, runtime, serial=cautious
        )
        is_warm = start is not None and start_warm(descent, start, task)
        return descent, SweepPace(component.size, floor, _WARM_CHANGE if is_warm else _COLD_CHANGE, cautious)
    # The inverse of a start is definite, and nearly feasible unless the box has no width, as in a refit.
    if start is not None and 0 < component.lam < np.inf:
        floor = 1 / start.to_scipy().diagonal().max()
        descent = Descent(component, dtype_for(floor), 0.0, runtime)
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


def dtype_for(schur: float) -> type:
    return np.float64 if schur < _SINGLE_SCHUR else np.float32
