"""What a solve returns."""

from dataclasses import dataclass

import scipy.sparse as sp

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


@dataclass(frozen=True)
class Solution:
    """`precision` is symmetric, positive definite, sorted, free of stored zeros and in the input's order.

    `engines` maps each engine to the number of variables that it solved. `iterations` is the most that any
    component took.
    """

    precision: sp.csr_array
    status: Status
    certificate: Certificate
    iterations: int
    history: list[Iteration]
    engines: dict[str, int]

    @property
    def edges(self) -> int:
        return (self.precision.nnz - self.precision.shape[0]) // 2
