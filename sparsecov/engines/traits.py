"""What an engine declares of itself, so that it can be chosen, run and forecast without being named."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsecov.engines.task import States, Task
from sparsecov.linalg import ordering
from sparsecov.linalg.sparse import Sparse
from sparsecov.problem.settings import Settings
from sparsecov.runtime.memory import Budget

# Builds the strong graph, once: the pairs with |Sij| > λ, weighted by the excess, without self loops.
Graph = Callable[[], Sparse]

# Where W is nearly singular, descent by coordinates takes at least this many times as long.
_SINGULAR_SLOWDOWN = 10
# The answer and its certificate take about this much for each variable, beside an engine's dense arrays.
_SPARE_BYTES_PER_VARIABLE = 8000
# Dense arrays are planned this much larger than their least size, and as the second where they may go to float64.
_MARGIN, _DOUBLED_MARGIN = 1.1, 2.4
_SINGLE_TOL = 1e-5
# Up to this degree in the strong graph most pairs become edges. Beyond it, the edges grow as this power of the degree.
_ALL_KEPT, _KEPT_POWER = 20, 0.25
_UNCROWDED = 60


@dataclass(frozen=True)
class Outline:
    """What is known of a component before any work on it.

    `pairs` have |Sij| > λ, or are listed where λ is infinite. `graph` is None where it is not worth building, as for
    a small component, and in a forecast from a sample of S. `samples` is None if their number is not known.
    """

    size: int
    pairs: int
    graph: Graph | None
    samples: int | None
    settings: Settings
    budget: Budget
    threads: int
    # There is a matrix to start from.
    warm: bool = False
    # The penalties alone do not keep W well away from singular.
    near_singular: bool = False
    # Every pair that may be nonzero is free of penalty, as in a refit.
    unpenalised: bool = False
    # No pair is held at zero or has a penalty of its own.
    uniform: bool = True

    @property
    def degree(self) -> float:
        """In the strong graph, on average."""
        return 2 * self.pairs / self.size

    @property
    def nonzeros(self) -> int:
        """A guess at the stored entries of the answer, in which a variable's first neighbours explain most others."""
        kept = self.degree if self.unpenalised else _ALL_KEPT * (self.degree / _ALL_KEPT) ** _KEPT_POWER
        return round(self.size * (1 + min(self.degree, kept)))

    @property
    def crowding(self) -> float:
        """What strong factors multiply the steps of a primal engine by. They show as a crowded strong graph."""
        return max(1.0, math.sqrt(self.degree / _UNCROWDED))

    @property
    def slowdown(self) -> float:
        """What the condition of W multiplies the work of a descent by."""
        return _SINGULAR_SLOWDOWN if self.near_singular else 1

    def with_spare(self, dense_bytes: int) -> float:
        """The memory to plan for an engine whose dense arrays take at least `dense_bytes`."""
        may_double = self.settings.tol < _SINGLE_TOL or self.settings.refit
        return dense_bytes * (_DOUBLED_MARGIN if may_double else _MARGIN) + _SPARE_BYTES_PER_VARIABLE * self.size


class Cost(NamedTuple):
    """Of a whole solve. The time is given as the float32 multiplications that BLAS would do in it."""

    multiplications: float
    bytes: float


def shuffled(size: int, graph: Graph, rng: np.random.Generator) -> np.ndarray:
    """The columns that threads update at the same time are then unlikely to be neighbours."""
    return rng.permutation(size)


def by_locality(size: int, graph: Graph, rng: np.random.Generator) -> np.ndarray:
    return ordering.locality_order(graph())


@dataclass(frozen=True, kw_only=True)
class Engine:
    """`cost` has infinitely many multiplications for a component that the engine cannot solve."""

    name: str
    run: Callable[[Task], States]
    cost: Callable[[Outline], Cost]
    # Without this many bytes for a component of some size, it is refused at once.
    least_bytes: Callable[[int], int] = lambda size: 0
    # The positions of the component's variables, in the order that it likes them.
    order: Callable[[int, Graph, np.random.Generator], np.ndarray] = shuffled
    # It holds all of W, so the certificate and the tests for a minimiser may use dense arrays too.
    dense: bool
    # Every iterate is definite. A dual engine's need not be, but it finds out by itself if there is no minimiser.
    primal: bool
    # The settings that it reads, of those that some engines ignore.
    options: tuple[str, ...] = ()
    # Whether `auto` considers it.
    automatic: bool = True
    # It adapts to any budget, so `auto` keeps it in reserve even where its cost does not fit.
    last_resort: bool = False
