"""What an engine is given, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sparsecov.engines.driver import State
from sparsecov.linalg.sparse import Sparse
from sparsecov.problem.settings import Settings
from sparsecov.runtime.context import Runtime
from sparsecov.screening.component import Component


@dataclass(frozen=True)
class Task:
    """`start` is a matrix to begin from, which an engine drops if it turns out not to be definite.

    Unless `shrink` is None, the matrix with shrink·S off the diagonal and 1 on it is dual feasible and definite.
    """

    component: Component
    shrink: float | None
    start: Sparse | None
    settings: Settings
    runtime: Runtime


States = Iterator[State[Sparse]]
Engine = Callable[[Task], States]
