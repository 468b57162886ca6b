"""The one pass over S.

The answer splits exactly along the connected components of the graph |Sij| > Λij (Mazumder and Hastie; Witten,
Friedman and Simon). The pass finds them, and keeps the pairs above a threshold τ a little below λ: any other
pair can violate optimality only where |Wij| > λ − τ.
"""

import math
from dataclasses import dataclass

import numpy as np

from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Weights
from sparsecov.problem.sparse import Sparse
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Progress
from sparsecov.runtime.memory import MIB
from sparsecov.screening import components, tiles
from sparsecov.screening.candidates import BYTES_PER_PAIR, Candidates

THRESHOLD_SHARE = 0.9
_MOST_PER_VARIABLE = 256
_WORKER_BYTES = 24 * MIB


@dataclass(frozen=True)
class Screen:
    """What is known of S after the pass. It serves `lam` and every larger default weight.

    `candidates` holds entries of S, and |Sij| ≤ min(floor[i], floor[j]) for every other pair. `roots` are the
    components of the pairs that have the default weight and exceed `lam`.
    """

    lam: float
    candidates: Sparse
    floor: np.ndarray
    roots: np.ndarray

    def components(self, covariance: Covariance, weights: Weights) -> np.ndarray:
        """A label for each variable, such that no edge of the answer joins two labels."""
        if weights.default < self.lam:
            raise ValueError(f"a screen at {self.lam} cannot serve lambda = {weights.default}")
        parent = self.roots.copy() if weights.default == self.lam else self._forest_above(weights.default)
        listed = weights.exceptions.tocoo()
        strong = abs(covariance.entries.at(listed.row, listed.col)) > listed.data
        components.join(parent, listed.row[strong], listed.col[strong])
        return components.roots(parent)

    def _forest_above(self, lam: float) -> np.ndarray:
        parent = components.forest(len(self.floor))
        strong = self.candidates.where(abs(self.candidates.data) > lam)
        components.join(parent, strong.rows(), strong.indices)
        # Pairs above λ may have been dropped between variables whose floors are above it, so those stay together.
        capped = np.flatnonzero(self.floor > lam)
        _, first, group = np.unique(self.roots[capped], return_index=True, return_inverse=True)
        components.join(parent, capped, capped[first][group])
        return parent


def screen(covariance: Covariance, weights: Weights, runtime: Runtime, kernel: str | None = None) -> Screen:
    """Make the pass. `kernel` forces "vnni", "avx2" or "float32"."""
    p, lam = covariance.n_variables, weights.default
    threshold, parent = THRESHOLD_SHARE * lam, components.forest(p)
    grid = [] if math.isinf(lam) else tiles.grid(covariance)
    search = tiles.prepare(covariance, threshold, runtime, kernel if grid else "float32")
    found = Candidates(p, threshold if grid else np.finfo(float).max, _capacity(p, runtime) if grid else 0)
    for done, pieces in enumerate(tiles.hits(search, grid, runtime), 1):
        for hits in pieces:
            strong = np.flatnonzero(abs(hits.values) > lam)
            first, second = hits.first[strong], hits.second[strong]
            plain = weights.at(first, second) == lam
            components.join(parent, first[plain], second[plain])
            found.offer(hits)
        runtime.emit(Progress("screening", done, len(grid)))
        runtime.control.check()
    del search
    return Screen(lam, found.matrix(), found.floor, components.roots(parent))


def _capacity(p: int, runtime: Runtime) -> int:
    """How many candidates to keep: what half of the free memory holds."""
    working = _WORKER_BYTES * runtime.threads.workers if p > 4 * tiles.SMALLEST else 0
    runtime.budget.require(working + 2 * BYTES_PER_PAIR * p, "screening", "use fewer --threads")
    affordable = (runtime.budget.available() - working) // (2 * BYTES_PER_PAIR)
    return min(affordable, max(_MOST_PER_VARIABLE * p, tiles.MOST_HITS * 4), p * p // 2, 2**29)
