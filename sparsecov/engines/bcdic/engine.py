"""BCD-IC (Treister and Turek) as a relaxation for the multilevel cycle.

A sweep cuts the columns into blocks and takes one Newton step on each. Its accuracy follows the current kkt.
"""

import math
from contextlib import suppress

import numpy as np

from sparsecov.certificate.columns import LARGER_LAMBDA
from sparsecov.engines import multilevel
from sparsecov.engines.bcdic import schedule
from sparsecov.engines.bcdic.block import Pass, ValuedPairs
from sparsecov.engines.bcdic.sweeper import BYTES_PER_NONZERO, Sweeper, Swept, split_strongest
from sparsecov.engines.driver import State, given
from sparsecov.engines.first_guess import first_guess
from sparsecov.engines.task import States, Task
from sparsecov.linalg import sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.sparse import Sparse
from sparsecov.screening.component import Component

_FIRST_EDGES_PER_VARIABLE = 8
# The most that thresholding takes, for each stored entry of the candidates.
_BYTES_PER_CANDIDATE = 36
_HUB_DEGREE = 2000
_MOST_MEMBERS = 4096
# Bytes for each entry of a block's W, with the line search's products.
_BYTES_PER_LOCAL_ENTRY = 16
_SINGLE_RESOLUTION = 2e-6


def bcdic(task: Task) -> States:
    """Ends, as stalled, if no caution keeps A definite: the problem is then singular to working precision."""
    with suppress(Indefinite):
        yield from multilevel.cycles(BlockDescent(task), multilevel=task.settings.multilevel)


class BlockDescent:
    """`_caution` scales every tolerance down. It falls when a step has lost definiteness, or progress is poor."""

    def __init__(self, task: Task) -> None:
        self._task, size = task, task.component.size
        self._rng = np.random.default_rng(task.settings.seed)
        self._sweeper = Sweeper(task.component, np.float32, task.runtime)
        # Iterates to go back to, the latest last.
        self._earlier = [sparse.identity(size)]
        task.runtime.budget.require(
            _BYTES_PER_CANDIDATE * task.component.candidates.nnz, "a first guess", LARGER_LAMBDA
        )
        strong, weak = split_strongest(ValuedPairs(*task.component.thresholded()), _FIRST_EDGES_PER_VARIABLE * size)
        self._a = task.start or first_guess(size, *strong)
        self._violators = ValuedPairs(*(part[: 0 if task.start else None] for part in (weak.ends, abs(weak.values))))
        self._seen = [0.01 if task.start else 0.3]
        self._goal, self._caution, self._passes = task.settings.tol, 1.0, 10 if len(weak.values) else 5

    def candidates(self) -> multilevel.Candidates:
        strength = self._violators.values
        return multilevel.Candidates(self._a.size + self._a.edges, np.arange(len(strength)), strength)

    def relax_on(self, keys: np.ndarray) -> None:
        component, allowed = self._task.component, ValuedPairs(*(part[keys] for part in self._violators))
        first, second = allowed.ends.T
        offered = sparse.symmetric(component.size, first, second, component.entries.at(first, second))
        self._sweep(component._replace(candidates=offered), allowed, every_pair=False)

    def relax_all(self) -> State[Sparse]:
        swept, seen = self._sweep(self._task.component, self._violators, every_pair=True), self._seen
        self._violators = swept.violators
        seen.append(swept.violation)
        # The blocks saw the matrix before their steps, so the last rate of progress is applied once more.
        kkt = seen[-1] * (min(1.0, max(0.05, seen[-1] / seen[-2])) if len(seen) > 2 and seen[-2] > 0 else 1)
        slow = len(seen) > 4 and seen[-1] > 0.25 * seen[-3]
        if slow:
            self._passes = min(self._passes * 3 // 2, 300)
        if kkt <= self._goal:  # The driver asks for more only if that was too hopeful.
            self._goal, self._caution = max(self._goal / 2, 1e-14), min(self._caution, max(self._caution / 2, 0.02))
        elif slow and len(seen) % 4 == 0:
            self._caution = min(self._caution, max(self._caution / 2, 0.02))
        return State(given(self._a), kkt, math.nan, self._a.edges)

    def _sweep(self, component: Component, violators: ValuedPairs, *, every_pair: bool) -> Swept:
        task, a = self._task, self._a
        nonzeros = a.nnz + 2 * len(violators.values)
        task.runtime.budget.require(BYTES_PER_NONZERO * nonzeros, "the answer", LARGER_LAMBDA)
        graph = a.with_data(abs(a.data))
        if len(violators.values):
            graph = graph.plus(sparse.symmetric(a.size, violators.ends[:, 0], violators.ends[:, 1], violators.values))
        rules = self._rules(graph, every_pair)
        # The denser the graph, the larger N is for any block, and the fewer blocks there should be to solve it for.
        wanted = task.settings.block_size or (128 if a.nnz < 16 * a.size else 256 if a.nnz < 36 * a.size else 512)
        waves = schedule.waves(graph, max(2, min(wanted, rules.most_outside // 2)), self._rng)
        del graph
        if self._caution < 0.01:
            waves = [[block] for wave in waves for block in wave]
        try:
            swept = self._sweeper.sweep(component, a, waves, rules)
        except Indefinite:
            if self._caution < 1e-9:
                raise
            self._a = self._earlier.pop() if len(self._earlier) > 1 else self._earlier[0]
            self._caution /= 20
            return self._sweep(component, violators, every_pair=every_pair)
        self._earlier[1:], self._a = [a], swept.a
        return swept

    def _rules(self, graph: Sparse, every_pair: bool) -> Pass:
        task, norm, kkt = self._task, self._sweeper.norm, self._seen[-1]
        tolerance = self._caution * max(min(0.02, kkt) * kkt / 2, 0.2 * task.settings.tol) / math.sqrt(norm)
        if self._sweeper.dtype == np.float32 and (tolerance < _SINGLE_RESOLUTION or self._caution < 0.1):
            del self._sweeper
            self._sweeper = Sweeper(task.component, np.float64, task.runtime)
        share = task.runtime.budget.available() / (2 * task.runtime.threads.workers * _BYTES_PER_LOCAL_ENTRY)
        outside = int(min(_MOST_MEMBERS, max(128, math.sqrt(share))) / 2)
        is_hub = graph.degrees() > min(_HUB_DEGREE, outside)
        tolerance = max(tolerance, 1e-15)
        loose = max(tolerance, 0.03 * self._caution / norm)
        return Pass(every_pair, self._sweeper.dtype, tolerance, loose, 0.4 * self._goal, self._passes, is_hub, outside)
