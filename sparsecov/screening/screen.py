"""The one pass over S.

The answer splits exactly along the connected components of the graph |Sij| > Λij (Mazumder and Hastie; Witten,
Friedman and Simon). The pass finds them, and keeps the pairs above a threshold τ a little below λ: any other
pair can violate optimality only where |Wij| > λ − τ.
"""

import math
import zlib
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Weights
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Stopped
from sparsecov.runtime.errors import SparsecovError
from sparsecov.runtime.events import Notice, Progress
from sparsecov.runtime.journal import Record
from sparsecov.runtime.memory import MIB
from sparsecov.screening import components, tiles
from sparsecov.screening.candidates import BYTES_PER_PAIR, CandidateStore, stored_pairs

THRESHOLD_SHARE = 0.9
_MOST_PER_VARIABLE = 256
_WORKER_BYTES = 24 * MIB


@dataclass(frozen=True)
class Screen:
    """What is known of S after the pass. It serves `lam` and every larger default weight.

    `candidates` holds entries of S, and |Sij| ≤ min(floor[i], floor[j]) for every other pair. `roots` are the
    components of the pairs that exceed `lam`, but for those in `skipped`, which had weights of their own.
    """

    lam: float
    candidates: Sparse
    floor: np.ndarray
    roots: np.ndarray
    skipped: sp.csr_array | None = None

    def components(self, covariance: Covariance, weights: Weights) -> np.ndarray:
        """A label for each variable, such that no edge of the answer joins two labels."""
        if weights.default < self.lam:
            raise ValueError(f"a screen at {self.lam} cannot serve lambda = {weights.default}")
        parent = self.roots.copy() if weights.default == self.lam else self._forest_above(weights.default)
        _join_strong(parent, weights.exceptions, covariance, weights)
        if self.skipped is not None and self.skipped is not weights.exceptions:
            # A pair whose own weight equals the present default is no exception now, yet the roots leave it out.
            _join_strong(parent, self.skipped, covariance, weights)
        return components.roots(parent)

    def _forest_above(self, lam: float) -> np.ndarray:
        parent = components.forest(len(self.floor))
        strong = self.candidates.upper(lam)[0]
        components.join(parent, strong[:, 0], strong[:, 1])
        # Pairs above λ may have been dropped between variables whose floors are above it, so those stay together.
        capped = np.flatnonzero(self.floor > lam)
        _, first, group = np.unique(self.roots[capped], return_index=True, return_inverse=True)
        components.join(parent, capped, capped[first][group])
        return parent


def _join_strong(parent: np.ndarray, listed: sp.csr_array, covariance: Covariance, weights: Weights) -> None:
    """Join the pairs that `listed` stores and that have |Sij| > Λij."""
    for first, second, _ in stored_pairs(sparse.from_scipy(listed)):
        strong = abs(covariance.entries.at(first, second)) > weights.at(first, second)
        components.join(parent, first[strong], second[strong])


def screen(covariance: Covariance, weights: Weights, runtime: Runtime, kernel: str | None = None) -> Screen:
    """Make the pass, or what a checkpoint has left of it. `kernel` forces "vnni", "avx2" or "float32"."""
    p, lam = covariance.n_variables, weights.default
    if math.isinf(lam):
        return Screen(lam, sparse.empty(p), np.full(p, np.finfo(float).max), components.forest(p))
    journal, name = runtime.journal, f"screen/{lam:.12g}"
    earlier, skipped = journal.recall(name), _checksum(weights)
    if earlier is not None and earlier.get("skipped", skipped) != skipped:
        earlier = None
    if earlier is not None and "roots" in earlier:
        candidates = Sparse(*(earlier[part] for part in Sparse._fields))
        return Screen(lam, candidates, earlier["floor"], earlier["roots"], weights.exceptions)
    search = tiles.prepare(covariance, THRESHOLD_SHARE * lam, runtime, kernel)
    sweep = _Screening(
        tiles.grid(covariance), CandidateStore(p, search.threshold, _capacity(p, runtime), weights.default), weights
    )
    if earlier is not None:
        sweep.resume(earlier, runtime)
    del earlier
    try:
        sweep.finish(search, name, runtime)
    except Stopped:
        journal.save()
        raise
    del search
    result = Screen(lam, sweep.found.matrix(), sweep.found.floor, components.roots(sweep.parent), weights.exceptions)
    record = {**result.candidates._asdict(), "floor": result.floor, "roots": result.roots, "skipped": skipped}
    journal.keep(name, record.copy)
    journal.milestone()
    return result


class _Screening:
    """`found` and `parent` hold all of the first `done` tiles, and maybe a part of the next."""

    def __init__(self, grid: list[tiles.Tile], found: CandidateStore, weights: Weights) -> None:
        self.found, self.parent, self.done = found, components.forest(len(found.floor)), 0
        self._grid, self._weights = grid, weights
        self._layout = [len(grid), grid[0].side if grid else 0]

    def finish(self, search: tiles.Search, name: str, runtime: Runtime) -> None:
        for pieces in tiles.hits(search, self._grid[self.done :], runtime):
            runtime.journal.withdraw(name)
            try:
                for hits in pieces:
                    runtime.control.check()
                    self._take(hits)
            except (Stopped, SparsecovError):  # Unlike Ctrl-C, these come between two pieces.
                runtime.journal.keep(name, self._record)
                raise
            self.done += 1
            runtime.journal.keep(name, self._record)
            runtime.emit(Progress("screening", self.done, len(self._grid)))

    def resume(self, record: Record, runtime: Runtime) -> None:
        if record["layout"] != self._layout:
            runtime.emit(Notice("the checkpoint cut S into other tiles than this run, so the screening starts over"))
            return
        self.done, self.parent = record["done"], record["parent"]
        self.found.floor = np.maximum(self.found.floor, record["floor"])
        pairs = tiles.Hits(*(record[part] for part in tiles.Hits._fields))
        # The next tile is searched again, so what was found of it must not be kept twice.
        for rows, columns in self._grid[self.done : self.done + 1]:
            again = (pairs.first >= rows.start) & (pairs.second >= columns.start) & (pairs.second < columns.stop)
            pairs.values[again] = 0
        self.found.offer(pairs)

    def _take(self, hits: tiles.Hits) -> None:
        lam = self._weights.default
        strong = np.flatnonzero(abs(hits.values) > lam)
        first, second = hits.first[strong], hits.second[strong]
        plain = self._weights.at(first, second) == lam
        components.join(self.parent, first[plain], second[plain])
        self.found.offer(hits)

    def _record(self) -> Record:
        state = {"parent": self.parent, "floor": self.found.floor, **self.found.pairs._asdict()}
        return {"layout": self._layout, "done": self.done, "skipped": _checksum(self._weights), **state}


def _checksum(weights: Weights) -> int:
    """Of the pairs that a pass skips. Two solves of one run may have the same λ and skip different pairs."""
    return zlib.crc32(np.concatenate([weights.exceptions.indptr, weights.exceptions.indices]).astype("<i4").data)


def _capacity(p: int, runtime: Runtime) -> int:
    """How many candidates to keep: a share of the free memory that leaves room for the solve."""
    working = _WORKER_BYTES * runtime.threads.workers if p > 4 * tiles.SMALLEST else 0
    runtime.budget.require(working + 2 * BYTES_PER_PAIR * p, "screening", "use fewer --threads")
    affordable = (runtime.budget.available() - working) // (7 * BYTES_PER_PAIR // 2)
    return min(affordable, max(_MOST_PER_VARIABLE * p, tiles.MOST_HITS * 4), p * p // 2, 2**29)
