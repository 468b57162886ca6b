"""What an engine is given, and what it gives back."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from sparsecov.engines.driver import State
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.supernodal.planner import Planner
from sparsecov.problem.settings import Settings
from sparsecov.runtime.context import Runtime
from sparsecov.screening.component import Component


@dataclass(frozen=True)
class Task:
    """`start` is a matrix to begin from, which an engine drops if it turns out not to be definite.

    Unless `shrink` is None, the matrix with shrink·S off the diagonal and 1 on it is dual feasible and definite.

    Unless `waiting` is None, another engine goes on from the last iterate if this one returns, and is expected to
    take that many multiplications. An engine that is making poor progress may then give up.
    """

    component: Component
    shrink: float | None
    start: Sparse | None
    settings: Settings
    runtime: Runtime
    waiting: float | None = None
    # Shares an order of elimination between the engine and the certificate.
    planner: Planner = field(default_factory=Planner)


States = Iterator[State[Sparse]]
