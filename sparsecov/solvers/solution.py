"""What a solve returns."""

import math
from dataclasses import dataclass

import scipy.sparse as sp

from sparsecov.problem.penalty import Pairs
from sparsecov.runtime.control import Status
from sparsecov.runtime.events import Iteration


@dataclass(frozen=True)
class Certificate:
    """The evidence for one matrix. A figure that is unknown is NaN.

    `kkt` is an upper bound, with the error of computing W counted in, and `gap` bounds f(A) − f(A*). A matrix
    that is not positive definite has an infinite `kkt` and `objective`.
    """

    kkt: float
    objective: float
    gap: float


UNKNOWN = Certificate(math.nan, math.nan, math.nan)


def combined(parts: list[Certificate]) -> Certificate:
    """The certificate of a block-diagonal matrix, from those of its blocks."""
    kkts = [part.kkt for part in parts]
    kkt = math.nan if any(map(math.isnan, kkts)) else max(kkts)
    return Certificate(kkt, math.fsum(part.objective for part in parts), math.fsum(part.gap for part in parts))


@dataclass(frozen=True)
class Solution:
    """`precision` is symmetric, positive definite, sorted, free of stored zeros and in the input's order.

    `engines` maps each engine to the number of variables that it solved. `iterations` is the most that any
    component took. After a refit, `support` is the graph that it was held to.
    """

    precision: sp.csr_array
    status: Status
    certificate: Certificate
    iterations: int
    history: list[Iteration]
    engines: dict[str, int]
    support: Pairs | None = None

    @property
    def edges(self) -> int:
        return (self.precision.nnz - self.precision.shape[0]) // 2
