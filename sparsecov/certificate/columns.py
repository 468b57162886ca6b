"""One thread's means of getting columns of W by CG, with buffers that grow inside the budget."""

from typing import NamedTuple

import numpy as np

from sparsecov.certificate import free_set
from sparsecov.certificate.free_set import Free, Scope, Scratch, scan_panel
from sparsecov.linalg import panel_cg
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.panel_cg import INDEFINITE, OUT_OF_ROWS, SOLVED, WIDTH, Panel, solve_panel
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.memory import Budget
from sparsecov.runtime.simd import signed
from sparsecov.screening.component import Component

LARGER_LAMBDA = "choose a larger --lambda, which gives a sparser answer"
_OUT_OF_PAIRS = 3
_NO_SCOPE = Scope(np.empty(0, INDEX), False, 0.0)


class Extract(NamedTuple):
    """Asks for out[c, t] = W[targets[t], columns[c]].

    With `trailing`, each panel is solved without the variables before it, and is its own targets.
    """

    targets: np.ndarray
    out: np.ndarray
    trailing: bool = False


class ColumnSolver:
    """`residual` and `norm` are the largest 2-norms of a residual and of a column that it has met."""

    def __init__(self, component: Component, dtype: type, budget: Budget) -> None:
        self.dtype, self._component, self._budget = dtype, component, budget
        budget.require(
            free_set.SCRATCH_BYTES_PER_VARIABLE * component.size, "a thread's buffers", "use fewer --threads"
        )
        self._scratch = free_set.allocate_scratch(component.size)
        self._free = free_set.allocate(8192)
        self._panel = self._allocate_panel(4096)
        self._nothing = Extract(np.empty(0, INDEX), np.empty((0, 0), dtype))
        self._norms = np.zeros(3)

    @property
    def residual(self) -> float:
        return float(self._norms[0])

    @property
    def norm(self) -> float:
        return float(self._norms[1])

    @property
    def work(self) -> float:
        """The multiplications of its solves."""
        return WIDTH * float(self._norms[2])

    def forget_norms(self) -> None:
        self._norms[:] = 0

    def solve(
        self,
        a: Sparse,
        columns: np.ndarray,
        tolerance: float,
        *,
        scope: Scope | None = None,
        extract: Extract | None = None,
        component: Component | None = None,
    ) -> Free:
        """Solve for `columns`. Return their free pairs within `scope`, and fill in `extract`.

        `component` stands in for the solver's own, to offer other candidates.
        """
        request, found, done = extract or self._nothing, [], 0
        while True:
            buffers = self._panel, self._scratch, self._free, self._norms
            code, done, count = _solve_panels(
                component or self._component, a, columns, done, tolerance, scope or _NO_SCOPE, request, *buffers
            )
            found.append(self._free.head(count))
            if code == SOLVED:
                return free_set.concatenate(found)
            if code == INDEFINITE:
                raise Indefinite
            if code == OUT_OF_ROWS:
                rows = 2 * len(self._panel.rows)
                del buffers, self._panel
                self._panel = self._allocate_panel(rows)
            else:
                self._budget.require(6 * free_set.BYTES_PER_PAIR * len(self._free.ends), "the free set", LARGER_LAMBDA)
                self._free = free_set.allocate(2 * len(self._free.ends))

    def _allocate_panel(self, rows: int) -> Panel:
        rows = min(rows, self._component.size)
        self._budget.require(panel_cg.size_in_bytes(rows, self.dtype), "columns of W", LARGER_LAMBDA)
        return panel_cg.allocate(self._component.size, rows, self.dtype)


@kernel
def _solve_panels(
    component: Component,
    a: Sparse,
    columns: np.ndarray,
    start: int,
    tolerance: float,
    scope: Scope,
    extract: Extract,
    panel: Panel,
    scratch: Scratch,
    free: Free,
    norms: np.ndarray,
) -> tuple[int, int, int]:
    """Work on `columns` from `start`. Returns a code, the first column that is not done, and the pairs written."""
    count = 0
    for done in range(start, len(columns), WIDTH):
        own = columns[done : done + WIDTH]
        code = solve_panel(a, panel, own, tolerance, signed(own[0]) if extract.trailing else 0)
        if code != SOLVED:
            return code, done, count
        norms[0], norms[1] = max(norms[0], panel.norms[0]), max(norms[1], panel.norms[1])
        norms[2] += panel.norms[2]
        if len(scope.rank):
            rows = panel.rows[1 : panel.used[0]]
            end = scan_panel(component, a, panel.x, panel.slot, rows, own, scope, scratch, free, count)
            if end > len(free.ends):
                return _OUT_OF_PAIRS, done, count
            count = end
        targets = own if extract.trailing else extract.targets
        for t in range(len(targets)):
            row = panel.x[panel.slot[targets[t]] * WIDTH :]
            for c in range(len(own)):
                extract.out[done + c, t] = row[c]
    return SOLVED, len(columns), count
