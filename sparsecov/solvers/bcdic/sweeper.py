"""Running a sweep's waves on the threads."""

from typing import NamedTuple

import numpy as np

from sparsecov.problem import sparse
from sparsecov.problem.sparse import ABSENT, INDEX, Sparse
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Progress
from sparsecov.solvers import free_set
from sparsecov.solvers.bcdic.block import Pass, Update, step_block
from sparsecov.solvers.columns import LARGER_LAMBDA, ColumnSolver, Extract
from sparsecov.solvers.component import Component
from sparsecov.solvers.free_set import Free, Scope
from sparsecov.solvers.panel_cg import WIDTH

# What a nonzero of A takes in all its copies: earlier iterates, the graph that is cut, and the final assembly.
BYTES_PER_NONZERO = 100


class Violators(NamedTuple):
    """Zero pairs that violate optimality, each once, with |gij|."""

    ends: np.ndarray
    strength: np.ndarray

    def strongest(self, count: int) -> "Violators":
        if len(self.strength) <= count:
            return self
        kept = np.sort(np.argpartition(-self.strength, count)[:count])
        return Violators(self.ends[kept], self.strength[kept])


class Swept(NamedTuple):
    """The new matrix, and what the blocks saw on the way. `violation[i]` is the largest |g| of variable i's block."""

    a: Sparse
    objective_change: float
    violation: np.ndarray
    violators: Violators


class Sweeper:
    """Each thread's buffers, in one precision."""

    def __init__(self, component: Component, dtype: type, runtime: Runtime) -> None:
        self.dtype, self._runtime = dtype, runtime
        budget, lanes = runtime.budget.shared(runtime.threads.workers), range(runtime.threads.workers)
        self._solvers = [ColumnSolver(component, dtype, budget) for _ in lanes]
        self._positions = [np.full(component.size, ABSENT, INDEX) for _ in lanes]

    @property
    def norm(self) -> float:
        """The largest 2-norm of a column of W in the last sweep."""
        return max(1.0, *(solver.norm for solver in self._solvers))

    def sweep(self, component: Component, a: Sparse, waves: list[list[np.ndarray]], rules: Pass) -> Swept:
        runtime, change, violation, done = self._runtime, 0.0, np.zeros(a.size), 0
        violators, room = (
            Violators(np.empty((0, 2), INDEX), np.empty(0)),
            runtime.budget.available() // (8 * BYTES_PER_NONZERO),
        )
        total = sum(len(block) for wave in waves for block in wave)
        for solver in self._solvers:
            solver.forget_norms()
        for wave in waves:
            updates = self._run_wave(component, a, wave, rules)
            ends, step, _, _, found, strength = (list(parts) for parts in zip(*updates, strict=True))
            for block, update in zip(wave, updates, strict=True):
                violation[block], change, done = update.violation, change + update.objective_change, done + len(block)
            violators = Violators(
                np.concatenate([violators.ends, *found]), np.concatenate([violators.strength, *strength])
            ).strongest(room)
            pairs = np.concatenate(ends)
            runtime.budget.require(2 * sparse.BYTES_PER_ENTRY * (a.nnz + 4 * len(pairs)), "the answer", LARGER_LAMBDA)
            if len(pairs):
                a = a.plus(sparse.symmetric(a.size, pairs[:, 0], pairs[:, 1], np.concatenate(step)))
            runtime.emit(Progress("sweeping", done, total))
        return Swept(a, change, violation, violators)

    def _run_wave(self, component: Component, a: Sparse, wave: list[np.ndarray], rules: Pass) -> list[Update]:
        """Blocks side by side, or, where they are too few for that, the panels of one block after another."""
        threads = self._runtime.threads

        def step(lane: int, block: np.ndarray) -> Update:
            def solve(a: Sparse, columns: np.ndarray, tolerance: float, scope: Scope | None, extract: Extract) -> Free:
                def part(own: int, span: slice) -> Free:
                    self._runtime.control.check()
                    request = Extract(extract.targets, extract.out[span])
                    return self._solvers[own].solve(
                        a, columns[span], tolerance, scope=scope, extract=request, component=component
                    )

                if side_by_side and a.nnz < 16 * a.size:
                    return part(lane, slice(None))
                spans = [slice(start, start + WIDTH) for start in range(0, len(columns), WIDTH)]
                return free_set.concatenate(
                    [part(lane, span) for span in spans] if side_by_side else threads.each(part, spans)
                )

            return step_block(a, block, rules, self._positions[lane], solve)

        side_by_side = len(wave) >= 2 * threads.workers
        return threads.each(step, wave) if side_by_side else [step(0, block) for block in wave]
