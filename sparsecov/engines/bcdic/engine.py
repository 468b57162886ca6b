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
from sparsecov.engines.bcdic.pace import Pace
from sparsecov.engines.bcdic.schedule import BYTES_PER_NONZERO
from sparsecov.engines.bcdic.sweeper import Sweeper, Swept, split_strongest
from sparsecov.engines.driver import State, given
from sparsecov.engines.first_guess import first_guess
from sparsecov.engines.task import States, Task
from sparsecov.linalg import sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.control import Stopped
from sparsecov.screening.component import Component

_FIRST_EDGES_PER_VARIABLE = 8
# The most that thresholding takes, for each stored entry of the candidates.
_BYTES_PER_CANDIDATE = 36
# A variable with more neighbours leaves its edges to the blocks of their other ends.
_HUB_DEGREE = 2000
# The variables of a block's W, which may take this share of the free memory over all threads.
_FEWEST_MEMBERS, _MOST_MEMBERS, _LOCAL_SHARE = 128, 4096, 0.5
# Bytes for each entry of a block's W, with the line search's products.
_BYTES_PER_LOCAL_ENTRY = 16
# Below each mean degree, a size of block. The denser the graph, the larger N is for any block, and the fewer blocks
# there should be to solve it for.
_BLOCK_SIZES = ((16, 128), (36, 256), (math.inf, 512))


def bcdic(task: Task) -> States:
    """Ends, as stalled, if no caution keeps A definite: the problem is then singular to working precision."""
    descent = BlockDescent(task)
    try:
        with suppress(Indefinite):
            yield from multilevel.cycles(descent, multilevel=task.settings.multilevel)
    except Stopped:
        if (a := descent.unreported) is not None:
            yield State(given(a), math.inf, math.nan, a.edges)
        raise


class BlockDescent:
    def __init__(self, task: Task) -> None:
        self._task = task
        component = task.component
        self._rng = np.random.default_rng(task.settings.seed)
        self._sweeper = Sweeper(component, np.float32, task.runtime)
        # Iterates to go back to, the latest last.
        self._earlier = [sparse.identity(component.size)]
        task.runtime.budget.require(_BYTES_PER_CANDIDATE * component.candidates.nnz, "a first guess", LARGER_LAMBDA)
        strong, weak = split_strongest(
            ValuedPairs(*component.thresholded()), _FIRST_EDGES_PER_VARIABLE * component.size
        )
        self._a = task.start or first_guess(component.size, *strong)
        waiting = slice(0 if task.start else None)
        self._violators = ValuedPairs(weak.ends[waiting], abs(weak.values[waiting]))
        self._reported: Sparse | None = None
        self._pace = Pace(task.settings.tol, warm=task.start is not None, crowded=len(weak.values) > 0)

    @property
    def unreported(self) -> Sparse | None:
        """The latest matrix that looks definite, if it is later than that of the last whole cycle."""
        trusted = self._sweeper.trusted
        return None if trusted is self._reported else trusted

    def candidates(self) -> multilevel.Candidates:
        strength = self._violators.values
        return multilevel.Candidates(self._a.size + self._a.edges, np.arange(len(strength)), strength)

    def relax_on(self, keys: np.ndarray) -> None:
        component = self._task.component
        allowed = ValuedPairs(self._violators.ends[keys], self._violators.values[keys])
        first, second = allowed.ends.T
        offered = sparse.symmetric(component.size, first, second, component.entries.at(first, second))
        self._sweep(component._replace(candidates=offered), allowed, every_pair=False)

    def relax_all(self) -> State[Sparse]:
        swept = self._sweep(self._task.component, self._violators, every_pair=True)
        self._violators = swept.violators
        self._reported = self._sweeper.trusted = self._a
        return State(given(self._a), self._pace.record(swept.violation), math.nan, self._a.edges)

    def _sweep(self, component: Component, violators: ValuedPairs, *, every_pair: bool) -> Swept:
        """If A turns out not to be definite, it starts again from an earlier iterate, with more caution."""
        while True:
            a = self._a
            waves, rules = self._plan(violators, every_pair)
            try:
                swept = self._sweeper.sweep(component, a, waves, rules)
            except Indefinite:
                if self._pace.is_hopeless:
                    raise
                self._a = self._earlier.pop() if len(self._earlier) > 1 else self._earlier[0]
                self._sweeper.trusted = None
                self._pace.set_back()
            else:
                self._earlier[1:] = [a]
                self._a = swept.a
                return swept

    def _plan(self, violators: ValuedPairs, every_pair: bool) -> tuple[list[list[np.ndarray]], Pass]:
        task, a = self._task, self._a
        nonzeros = a.nnz + 2 * len(violators.values)
        task.runtime.budget.require(BYTES_PER_NONZERO * nonzeros, "the answer", LARGER_LAMBDA)
        graph = a.with_data(abs(a.data))
        if len(violators.values):
            graph = graph.plus(sparse.symmetric(a.size, violators.ends[:, 0], violators.ends[:, 1], violators.values))
        rules = self._rules(graph, every_pair)
        block_size = min(task.settings.block_size or _block_size(a), rules.most_outside // 2)
        waves = schedule.waves(graph, max(2, block_size), self._rng)
        if not self._pace.allows_side_by_side:
            waves = [[block] for wave in waves for block in wave]
        return waves, rules

    def _rules(self, graph: Sparse, every_pair: bool) -> Pass:
        runtime, pace, norm = self._task.runtime, self._pace, self._sweeper.norm
        if self._sweeper.dtype == np.float32 and pace.needs_double(norm):
            del self._sweeper
            self._sweeper = Sweeper(self._task.component, np.float64, runtime)
        entries = _LOCAL_SHARE * runtime.budget.available() / (runtime.threads.workers * _BYTES_PER_LOCAL_ENTRY)
        members = min(_MOST_MEMBERS, max(_FEWEST_MEMBERS, int(math.sqrt(entries))))
        most_outside = members // 2
        return Pass(
            every_pair=every_pair,
            dtype=self._sweeper.dtype,
            tolerance=pace.tolerance(norm),
            loose=pace.loose_tolerance(norm),
            floor=pace.floor,
            enough=pace.enough,
            passes=pace.passes,
            is_hub=graph.degrees() > min(_HUB_DEGREE, most_outside),
            most_outside=most_outside,
        )


def _block_size(a: Sparse) -> int:
    return next(size for degree, size in _BLOCK_SIZES if a.nnz < degree * a.size)
