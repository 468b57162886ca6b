"""The entries of W that a block's step needs, found on one thread or spread over all."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from sparsecov.certificate import free_set
from sparsecov.certificate.columns import ColumnSolver, Extract
from sparsecov.certificate.free_set import Free, Scope
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.executor import Threads
from sparsecov.screening.component import Component

Result = TypeVar("Result")


class Inverse(NamedTuple):
    """W = `a`⁻¹. `solvers` is the calling thread's own, or one for each of `threads`."""

    component: Component
    a: Sparse
    solvers: list[ColumnSolver]
    threads: Threads

    @property
    def wide_columns(self) -> int:
        """How many columns the solvers have had to solve on all rows so far."""
        return sum(solver.wide_columns for solver in self.solvers)

    def solve(self, columns: np.ndarray, tolerance: float, extract: Extract, scope: Scope | None = None) -> Free:
        """Fill in `extract`, and return the free pairs within `scope`."""

        def solve(solver: ColumnSolver, own: np.ndarray, part: Extract) -> Free:
            return solver.solve(self.a, own, tolerance, scope=scope, extract=part, component=self.component)

        return free_set.concatenate(self._each(solve, columns, extract))

    def estimate(self, columns: np.ndarray, floor: float, extract: Extract) -> bool:
        """Fill in `extract` to within a factor `floor`, if that takes no iteration. Returns whether it did."""
        return all(self._each(lambda solver, own, part: solver.estimate(self.a, own, part, floor), columns, extract))

    def _each(
        self, task: Callable[[ColumnSolver, np.ndarray, Extract], Result], columns: np.ndarray, extract: Extract
    ) -> list[Result]:
        if len(self.solvers) == 1:
            return [task(self.solvers[0], columns, extract)]

        def panel(lane: int, start: int) -> Result:
            span = slice(start, start + WIDTH)
            return task(self.solvers[lane], columns[span], Extract(extract.targets, extract.out[span]))

        return self.threads.each(panel, range(0, len(columns), WIDTH))
