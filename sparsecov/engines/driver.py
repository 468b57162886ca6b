"""The one loop that runs every engine: it records, decides when to stop and asks for the certificate."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from sparsecov.problem.settings import Settings
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Status, Stopped
from sparsecov.runtime.events import Iteration

# An engine has stalled when this many iterations have got no further than as many before them.
PATIENCE = 30
# Over long runs the stretches grow to this share of all iterations, since noise in kkt easily hides slow progress.
_STRETCH = 1 / 3
# A relative fall of the objective that is smaller than this is rounding.
_ROUNDING = 1e-12
# After a failed certificate, the engine's estimate must fall by this much more than it was off, but by no more than
# the second. A smaller margin risks another failure, and a larger one needless iterations.
_TRIGGER_MARGIN, _LOWEST_TRIGGER_SHARE = 0.8, 0.1


class Judged(Protocol):
    @property
    def kkt(self) -> float: ...


Point = TypeVar("Point")
Verdict = TypeVar("Verdict", bound=Judged)


@dataclass(frozen=True)
class State(Generic[Point]):
    """What an engine yields after each iteration.

    `kkt` and `objective` are its own estimates (the objective may be NaN). `point` builds the iterate, which
    may take some work, and must stay valid while the engine goes on.
    """

    point: Callable[[], Point]
    kkt: float
    objective: float
    nonzeros: int


def given(point: Point) -> Callable[[], Point]:
    """`State.point` for an iterate that is at hand."""
    return lambda: point


@dataclass(frozen=True)
class LastIterate(Generic[Point, Verdict]):
    """How a driven engine ended.

    `point` is None if no iteration finished; `verdict`, if there was no time to judge the point.
    """

    point: Point | None
    verdict: Verdict | None
    status: Status
    history: list[Iteration]


def drive(
    states: Iterator[State[Point]],
    certify: Callable[[Point], Verdict],
    settings: Settings,
    runtime: Runtime,
    clock: Stopwatch,
    component: int = 0,
    earlier: Sequence[Iteration] = (),
    keep: Callable[[State[Point], list[Iteration]], None] | None = None,
) -> LastIterate[Point, Verdict]:
    """Run an engine until `certify` finds kkt ≤ tol. An engine that can do no more returns.

    `earlier` is the history of a run that this one resumes. `keep` is shown each state, with the history so far.
    """
    history = list(earlier)
    state: State[Point] | None = None
    verdict: Verdict | None = None
    status = Status.STALLED
    trigger = settings.tol
    try:
        for iteration, state in enumerate(states, len(history) + 1):
            verdict = None
            history.append(Iteration(component, iteration, clock.seconds(), state.objective, state.kkt, state.nonzeros))
            if keep is not None:
                keep(state, history.copy())
            runtime.emit(history[-1])
            if state.kkt <= trigger:
                verdict = certify(state.point())
                if verdict.kkt <= settings.tol:
                    break
                # The estimate was too hopeful by this factor, and is likely to be so again.
                trigger = state.kkt * max(_LOWEST_TRIGGER_SHARE, _TRIGGER_MARGIN * settings.tol / verdict.kkt)
            if iteration >= settings.max_iter:
                status = Status.MAX_ITER
                break
            if _has_stalled(history[len(earlier) :]):
                break
            runtime.control.check()
        if state is not None and verdict is None:
            verdict = certify(state.point())
    except Stopped as stop:
        status = stop.status
    if verdict is not None and verdict.kkt <= settings.tol:
        status = Status.CONVERGED
    return LastIterate(None if state is None else state.point(), verdict, status, history)


def _has_stalled(history: list[Iteration]) -> bool:
    length = max(PATIENCE, int(_STRETCH * len(history)))
    before, recent = history[-2 * length : -length], history[-length:]
    if len(before) < length:
        return False
    kkt_fell = min(row.kkt for row in recent) < min(row.kkt for row in before)
    objective_fell = recent[-1].objective < before[-1].objective - _ROUNDING * abs(before[-1].objective)
    return not (kkt_fell or objective_fell)
