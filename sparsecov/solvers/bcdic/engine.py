"""BCD-IC (Treister and Turek) as a relaxation for the multilevel cycle.

A sweep cuts the columns into blocks and takes one Newton step on each. Its accuracy follows the current kkt.
"""

import math

import numpy as np

from sparsecov.problem import sparse
from sparsecov.problem.sparse import Sparse
from sparsecov.solvers import multilevel
from sparsecov.solvers.bcdic import schedule
from sparsecov.solvers.bcdic.block import Pass
from sparsecov.solvers.bcdic.sweeper import BYTES_PER_NONZERO, Sweeper, Swept, Violators
from sparsecov.solvers.columns import LARGER_LAMBDA, Indefinite
from sparsecov.solvers.component import Component
from sparsecov.solvers.driver import State, given
from sparsecov.solvers.task import States, Task

_HUB_DEGREE = 2000
_MOST_MEMBERS = 4096
# Bytes for each entry of a block's W, with the line search's products.
_BYTES_PER_LOCAL_ENTRY = 16
_SINGLE_RESOLUTION = 2e-6


def bcdic(task: Task) -> States:
    return multilevel.cycles(BlockDescent(task), multilevel=task.settings.multilevel)


class BlockDescent:
    def __init__(self, task: Task) -> None:
        self._task, component = task, task.component
        self._rng = np.random.default_rng(task.settings.seed)
        self._sweeper = Sweeper(component, np.float32, task.runtime)
        cold = sparse.identity(component.size), float(component.size)
        self._a, self._objective = cold if task.start is None else (task.start, math.nan)
        # Iterates to go back to, the latest last, should a step turn out to have lost definiteness.
        self._earlier = [cold]
        self._violators = Violators(*component.thresholded())
        if task.start is not None:
            self._violators = self._violators.strongest(0)
        self._seen = [0.01 if task.start else float(self._violators.strength.max(initial=0.01))]
        self._goal, self._caution, self._passes = task.settings.tol, 1.0, 10

    def candidates(self) -> multilevel.Candidates:
        return multilevel.Candidates(
            self._a.size + self._a.edges, np.arange(len(self._violators.strength)), self._violators.strength
        )

    def relax_on(self, keys: np.ndarray) -> None:
        if len(keys) == 0 and self._a.edges == 0:
            return
        component, allowed = self._task.component, Violators(*(part[keys] for part in self._violators))
        first, second = allowed.ends.T
        offered = sparse.symmetric(component.size, first, second, component.entries.at(first, second))
        self._sweep(component._replace(candidates=offered), allowed, every_pair=False)

    def relax_all(self) -> State[Sparse]:
        swept = self._sweep(self._task.component, self._violators, every_pair=True)
        self._violators = swept.violators
        seen = self._seen
        seen.append(float(swept.violation.max()))
        # The blocks saw the matrix before their steps, so the last rate of progress is applied once more.
        kkt = seen[-1] * (min(1.0, max(0.05, seen[-1] / seen[-2])) if len(seen) > 2 and seen[-2] > 0 else 1)
        slow = len(seen) > 4 and seen[-1] > 0.5 * seen[-3]
        if slow:
            self._passes = min(2 * self._passes, 1000)
        if kkt <= self._goal or (slow and len(seen) % 4 == 0):
            # If the engine is asked to go on, it was not accurate enough.
            self._goal, self._caution = max(self._goal / 2, 1e-14), max(self._caution / 2, 1e-3)
        return State(given(self._a), kkt, self._objective, self._a.edges)

    def _sweep(self, component: Component, violators: Violators, *, every_pair: bool) -> Swept:
        task, a = self._task, self._a
        task.runtime.budget.require(
            BYTES_PER_NONZERO * (a.nnz + 2 * len(violators.strength)), "the answer", LARGER_LAMBDA
        )
        graph = a.with_data(abs(a.data)).plus(sparse.symmetric(a.size, *violators.ends.T, violators.strength))
        rules = self._rules(graph, every_pair)
        waves = schedule.waves(graph, self._block_size(graph, rules), self._rng)
        del graph
        if self._caution < 0.01:
            waves = [[block] for wave in waves for block in wave]
        try:
            swept = self._sweeper.sweep(component, a, waves, rules)
        except Indefinite:
            if self._caution < 1e-6:
                raise
            self._a, self._objective = self._earlier.pop() if len(self._earlier) > 1 else self._earlier[0]
            self._caution /= 20
            return self._sweep(component, violators, every_pair=every_pair)
        self._earlier[1:] = [(a, self._objective)]
        self._a, self._objective = swept.a, self._objective + swept.objective_change
        return swept

    def _block_size(self, graph: Sparse, rules: Pass) -> int:
        wanted = self._task.settings.block_size or (128 if graph.nnz < 16 * graph.size else 256)
        return max(2, min(wanted, rules.most_outside // 2))

    def _rules(self, graph: Sparse, every_pair: bool) -> Pass:
        task, norm, kkt = self._task, self._sweeper.norm, self._seen[-1]
        tolerance = self._caution * max(min(0.02, kkt) * kkt / 2, 0.2 * task.settings.tol) / math.sqrt(norm)
        if self._sweeper.dtype == np.float32 and (tolerance < _SINGLE_RESOLUTION or self._caution < 0.1):
            del self._sweeper
            self._sweeper = Sweeper(task.component, np.float64, task.runtime)
        share = task.runtime.budget.available() / (2 * task.runtime.threads.workers * _BYTES_PER_LOCAL_ENTRY)
        outside = int(min(_MOST_MEMBERS, max(128, math.sqrt(share))) / 2)
        is_hub = graph.degrees() > min(_HUB_DEGREE, outside)
        loose = max(tolerance, 0.02 * self._caution / norm)
        return Pass(
            every_pair,
            self._sweeper.dtype,
            max(tolerance, 1e-15),
            loose,
            0.4 * self._goal,
            self._passes,
            is_hub,
            outside,
        )
