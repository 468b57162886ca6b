"""Running a sweep's waves on the threads."""

from typing import NamedTuple

import numpy as np

from sparsecov.certificate import free_set
from sparsecov.certificate.columns import LARGER_LAMBDA, ColumnSolver, Extract
from sparsecov.certificate.free_set import Free, Scope
from sparsecov.engines.bcdic.block import Pass, Update, ValuedPairs, step_block
from sparsecov.linalg import sparse
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.linalg.sparse import ABSENT, INDEX, Sparse
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Progress
from sparsecov.screening.component import Component

# What a nonzero of A takes in the copies that a sweep adds: the next iterate, and the graph that is cut.
BYTES_PER_NONZERO = 44


class Swept(NamedTuple):
    """The new matrix, and what the blocks saw on the way: the largest |gij|, and the zero pairs that were free."""

    a: Sparse
    violation: float
    violators: ValuedPairs


def joined(parts: list[ValuedPairs]) -> ValuedPairs:
    return ValuedPairs(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def split_strongest(entries: ValuedPairs, count: int) -> tuple[ValuedPairs, ValuedPairs]:
    """At most `count` of the largest in size, and the rest."""
    size = abs(entries.values)
    strong = size > np.partition(size, -count - 1)[-count - 1] if len(size) > count else size >= 0
    first, rest = (ValuedPairs(*(part.compress(kept, axis=0) for part in entries)) for kept in (strong, ~strong))
    return first, rest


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
        runtime, violation, done = self._runtime, 0.0, 0
        violators: list[ValuedPairs] = []
        room = runtime.budget.available() // (8 * BYTES_PER_NONZERO)
        for solver in self._solvers:
            solver.forget_norms()
        for wave in waves:
            updates = self._run_wave(component, a, wave, rules)
            violation = max(violation, *(update.violation for update in updates))
            violators = [joined(violators + [update.violators for update in updates])]
            if len(violators[0].values) > room:
                violators = [split_strongest(violators[0], room // 2)[0]]
            ends, step = joined([update.step for update in updates])
            runtime.budget.require(2 * sparse.BYTES_PER_ENTRY * (a.nnz + 4 * len(step)), "the answer", LARGER_LAMBDA)
            if len(step):
                a = a.plus(sparse.symmetric(a.size, ends[:, 0], ends[:, 1], step))
            done += sum(map(len, wave))
            runtime.emit(Progress("sweeping", done, a.size))
        return Swept(a, violation, violators[0])

    def _run_wave(self, component: Component, a: Sparse, wave: list[np.ndarray], rules: Pass) -> list[Update]:
        """Blocks side by side, or, where they are too few for that, the panels of one block after another."""
        threads = self._runtime.threads
        side_by_side = len(wave) >= 2 * threads.workers

        def step(lane: int, block: np.ndarray) -> Update:
            def solve(a: Sparse, columns: np.ndarray, tolerance: float, scope: Scope | None, extract: Extract) -> Free:
                def part(own: int, span: slice) -> Free:
                    self._runtime.control.check()
                    request = Extract(extract.targets, extract.out[span])
                    return self._solvers[own].solve(
                        a, columns[span], tolerance, scope=scope, extract=request, component=component
                    )

                if side_by_side:
                    return part(lane, slice(None))
                spans = [slice(start, start + WIDTH) for start in range(0, len(columns), WIDTH)]
                return free_set.concatenate(threads.each(part, spans))

            return step_block(a, block, rules, self._positions[lane], solve)

        return threads.each(step, wave) if side_by_side else [step(0, block) for block in wave]
