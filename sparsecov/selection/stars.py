"""StARS (Liu, Roeder and Wasserman): the smallest λ down to which the graphs of subsamples agree with each other.

The variability is the mean distance between the graphs of two subsamples. Among many pairs of variables, a few
subsamples tell that distance to some per cent. So only a λ near the threshold, and the chosen one, need them all.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.runtime.errors import InputError
from sparsecov.selection.path import Step, Walk
from sparsecov.selection.resamples import Measured, Resampling, resample
from sparsecov.selection.rule import MANY_PAIRS, Rule

# The numbers of subsamples after which the estimate is looked at.
_BATCHES = 2, 6
# An estimate from k of N subsamples is trusted to within this share of itself, times √(1/k − 1/N).
_MARGIN = 0.5
# Even among chance edges, the variability seldom grows faster than this power of 1/λ.
_STEEPEST, _LONGEST_LEAP = 9, 0.6


class _EdgeTally(NamedTuple):
    """For each pair, in how many of the first `seen` subsamples it is an edge."""

    counts: sp.csr_array
    seen: int


class Stars(Rule):
    """The subsamples' size and the variability are those of R's huge. `pairs` is the number of possible edges."""

    score: ClassVar[str] = "variability"
    empty: ClassVar[str] = "even the first edges differ too much between subsamples; try a larger --stars-threshold"

    def __init__(self, work: Resampling, subsamples: int, threshold: float, pairs: int, redundancy: float) -> None:
        n, rng = work.samples.values.shape[1], np.random.default_rng(work.settings.seed)
        if (size := math.isqrt(int(100 * n * redundancy)) if n > 144 * redundancy else 4 * n // 5) < 2:
            raise InputError(f"{n} samples are too few to draw subsamples from; use --select ebic")
        self._work, self._threshold, self._pairs = work, threshold, max(1, pairs)
        self._subsamples = [np.sort(_draw(n, size, work.block, rng)) for _ in range(subsamples)]
        self._estimates = pairs >= MANY_PAIRS
        self._tallies: dict[float, _EdgeTally] = {}

    @property
    def stride(self) -> int:
        return 1 if self._estimates else 3

    def pilot(self) -> Walk:
        return self._work.walk(self._subsamples[0])

    def scores(self, steps: Sequence[Step]) -> list[float]:
        """The mean of 4θ(1 − θ) over all pairs, where θ is the share of the subsamples in which a pair is an edge."""
        lambdas, total = [step.lam for step in steps], len(self._subsamples)
        for count in (*_BATCHES, total) if self._estimates else (total,):
            self._count(lambdas, min(count, total))
            if all(map(self._is_clear, lambdas)):
                break
        return [*map(self._variability, lambdas)]

    def best(self, scores: np.ndarray) -> int:
        unstable = np.flatnonzero(scores >= self._threshold)
        return max(0, int(unstable[0]) - 1) if unstable.size else len(scores) - 1

    def is_settled(self, scores: np.ndarray) -> bool:
        return bool((scores >= self._threshold).any())

    def leap(self, steps: Sequence[Step], scores: np.ndarray) -> float:
        return max(_LONGEST_LEAP, float(scores[-1] / self._threshold) ** (1 / _STEEPEST)) if self._estimates else 1.0

    def confirmed(self, steps: Sequence[Step], scores: np.ndarray) -> np.ndarray:
        """The choice gets all the subsamples. If it then turns out unstable, so does the value before it."""
        scores, total = scores.copy(), len(self._subsamples)
        while self._tallies[lam := steps[best := self.best(scores)].lam].seen < total:
            self._count([lam], total)
            scores[best] = self._variability(lam)
        return scores

    def columns(self, steps: Sequence[Step]) -> dict[str, np.ndarray]:
        return {"subsamples": np.array([self._tallies[step.lam].seen for step in steps])} if self._estimates else {}

    def stability(self, lam: float, precision: sp.csr_array) -> sp.csr_array:
        """θ of each edge of `precision`, even where it is 0, and 1 on the diagonal."""
        self._work.runtime.budget.require(48 * precision.nnz, "the stability of the edges")
        (rows, columns), (counts, seen) = precision.tocoo().coords, self._tallies[lam]
        shares = np.where(rows == columns, 1.0, counts[np.minimum(rows, columns), np.maximum(rows, columns)] / seen)
        return sp.csr_array((shares, precision.indices, precision.indptr), precision.shape, copy=True)

    def _count(self, lambdas: list[float], count: int) -> None:
        """Bring the tallies of `lambdas`, which have all seen the same subsamples, up to the first `count`."""
        work, p = replace(self._work, lambdas=lambdas), self._work.samples.n_variables
        tallies = [self._tallies.get(lam, _EdgeTally(sp.csr_array((p, p), dtype=np.int32), 0)) for lam in lambdas]
        for graphs in resample(graphs_of, work, self._subsamples[tallies[0].seen : count], "subsamples"):
            for k, (graph, (counts, seen)) in enumerate(zip(graphs, tallies, strict=True)):
                work.runtime.budget.require(12 * (counts.nnz + graph.nnz), "the edges of all subsamples")
                tallies[k] = _EdgeTally(counts + graph, seen + 1)
        self._tallies.update(zip(lambdas, tallies, strict=True))

    def _variability(self, lam: float) -> float:
        """Exact once all the subsamples are seen, and an unbiased estimate of that value before."""
        (counts, seen), total = self._tallies[lam], len(self._subsamples)
        shares = counts.data / seen
        return 4 * float(shares @ (1 - shares)) / self._pairs * ((1 - 1 / total) / (1 - 1 / seen))

    def _is_clear(self, lam: float) -> bool:
        """A value that seems stable is let pass, since it is confirmed if it comes to be chosen."""
        margin = _MARGIN * math.sqrt(1 / self._tallies[lam].seen - 1 / len(self._subsamples))
        estimate = self._variability(lam)
        return estimate < self._threshold or estimate * (1 - margin) >= self._threshold


def graphs_of(work: Resampling, subsample: np.ndarray) -> Measured[sp.csr_array]:
    """The edges of the fits to `subsample`, above the diagonal."""
    return work.measure(work.walk(subsample), lambda step: sp.triu(step.solution.precision != 0, k=1, format="csr"))


def _draw(n: int, size: int, block: int, rng: np.random.Generator) -> np.ndarray:
    """`size` of the n samples: one by one, or in runs of `block` on a circle that is cut at a random place."""
    if not block:
        return rng.choice(n, size, replace=False)
    runs = np.split(np.roll(np.arange(n), rng.integers(n)), range(block, n, block))
    return np.concatenate([runs[k] for k in rng.permutation(len(runs))])[:size]
