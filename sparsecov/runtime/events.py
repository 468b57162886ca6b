"""The records that a run emits. Only the command line turns them into text."""

from collections.abc import Callable
from typing import NamedTuple


class Notice(NamedTuple):
    """Something that the user should know; a warning if it may mean that the run is not what they meant."""

    text: str
    warning: bool = True


class Progress(NamedTuple):
    """`done` of `total` units of a phase, such as "screening" or "certifying"."""

    phase: str
    done: int
    total: int


class Plan(NamedTuple):
    """The outcome of screening. `engines` maps each engine to the number of variables that it will solve."""

    components: int
    largest: int
    engines: dict[str, int]


class Iteration(NamedTuple):
    """One row of the history. The figures are the engine's estimates, NaN where it has none."""

    component: int
    iteration: int
    seconds: float
    objective: float
    kkt: float
    edges: int


Event = Notice | Progress | Plan | Iteration
Observer = Callable[[Event], None]
