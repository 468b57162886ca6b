"""What a solve returns."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from sparsecov.certificate.evidence import Certificate
from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.runtime.control import Status
from sparsecov.runtime.events import Iteration

# Each is under its path in the result file, such as "latent/loadings".
Arrays = dict[str, np.ndarray | sp.csr_array]
# Where there are hidden factors, this array is V, and the precision of the variables is `precision` − V Vᵀ.
LOADINGS = "latent/loadings"
# The arrays of a graph whose edges were tested, by the names of their columns in the edge list.
INFERENCE = {name: f"inference/{name}" for name in ("z", "p_value", "q_value")}


@dataclass(frozen=True)
class Solution:
    """`precision` is symmetric, positive definite, sorted, free of stored zeros and in the input's order.

    `engines` maps each engine to the number of variables that it solved. `iterations` is the most that any
    component took. After a refit, `support` is the graph that it was held to. `penalty` is that of the
    certificate, where it is not the one that was posed.

    `arrays` and `figures` are whatever else was found. The result stores both, and `--json` prints the figures.
    """

    precision: sp.csr_array
    status: Status
    certificate: Certificate
    iterations: int
    history: list[Iteration]
    engines: dict[str, int]
    support: Pairs | None = None
    penalty: Penalty | None = None
    arrays: Arrays = field(default_factory=dict)
    figures: dict[str, int | float | str] = field(default_factory=dict)

    @property
    def edges(self) -> int:
        return (self.precision.nnz - self.precision.shape[0]) // 2

    def after(self, first: "Solution") -> "Solution":
        """This solution as the end of a run that began with `first`."""
        status = max(first.status, self.status, key=list(Status).index)
        iterations, history = first.iterations + self.iterations, first.history + self.history
        return replace(self, status=status, iterations=iterations, history=history)
