"""Running a sweep's waves on the threads."""

from typing import NamedTuple

import numpy as np

from sparsecov.certificate.columns import LARGER_LAMBDA, column_solvers
from sparsecov.engines.bcdic.block import Pass, Update, ValuedPairs, step_block
from sparsecov.engines.bcdic.inverse import Inverse
from sparsecov.engines.bcdic.schedule import BYTES_PER_NONZERO
from sparsecov.linalg import sparse
from sparsecov.linalg.deflated_cg import Deflator
from sparsecov.linalg.sparse import ABSENT, INDEX, Sparse
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Progress
from sparsecov.screening.component import Component

# The violators that are remembered may take this share of the free memory, once they have entered A.
_VIOLATORS_SHARE = 1 / 8
# With fewer blocks in a wave, threads would wait too long for the last one.
_BLOCKS_PER_THREAD = 2


class Swept(NamedTuple):
    """The new matrix, and what the blocks saw on the way: the largest |gij|, and the free pairs that stayed zero."""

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
    """Each thread's buffers, in one precision.

    `trusted` is the latest matrix that a whole wave has solved with, and not found to be indefinite.
    """

    def __init__(self, component: Component, dtype: type, runtime: Runtime) -> None:
        self.dtype, self._runtime = dtype, runtime
        self._solvers = column_solvers(component, dtype, Deflator(dtype, runtime.control), runtime)
        self.trusted: Sparse | None = None
        self._positions = [np.full(component.size, ABSENT, INDEX) for _ in self._solvers]

    @property
    def norm(self) -> float:
        """The largest 2-norm of a column of W in the last sweep."""
        return max(1.0, *(solver.norm for solver in self._solvers))

    def sweep(self, component: Component, a: Sparse, waves: list[list[np.ndarray]], rules: Pass) -> Swept:
        runtime = self._runtime
        violation, done = 0.0, 0
        violators: list[ValuedPairs] = []
        room = int(_VIOLATORS_SHARE * runtime.budget.available() / BYTES_PER_NONZERO)
        for solver in self._solvers:
            solver.forget_norms()
        for wave in waves:
            updates = self._run_wave(component, a, wave, rules)
            self.trusted = a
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
        threads, control = self._runtime.threads, self._runtime.control
        if len(wave) < _BLOCKS_PER_THREAD * threads.workers:
            inverse = Inverse(component, a, self._solvers, threads)
            return [step_block(inverse, block, rules, self._positions[0], control) for block in wave]

        def step(lane: int, block: np.ndarray) -> Update:
            inverse = Inverse(component, a, [self._solvers[lane]], threads)
            return step_block(inverse, block, rules, self._positions[lane], control)

        return threads.each(step, wave)
