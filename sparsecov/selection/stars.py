"""StARS (Liu, Roeder and Wasserman): the smallest λ down to which the graphs of subsamples agree with each other."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from sparsecov.runtime.errors import InputError
from sparsecov.selection.path import Step, Walk
from sparsecov.selection.resamples import Measured, Resampling, resample
from sparsecov.selection.rule import Rule


class Stars(Rule):
    """The subsamples' size and the variability are those of R's huge. `pairs` is the number of possible edges."""

    score: ClassVar[str] = "variability"
    empty: ClassVar[str] = "even the first edges differ too much between subsamples; try a larger --stars-threshold"
    stride: ClassVar[int] = 3

    def __init__(self, work: Resampling, subsamples: int, threshold: float, pairs: int) -> None:
        n, rng = work.samples.n_samples, np.random.default_rng(work.settings.seed)
        if (size := math.isqrt(100 * n) if n > 144 else 4 * n // 5) < 2:
            raise InputError(f"{n} samples are too few to draw subsamples from; use --select ebic")
        self._work, self._threshold, self._pairs = work, threshold, max(1, pairs)
        self._subsamples = [np.sort(rng.choice(n, size, replace=False)) for _ in range(subsamples)]
        self._counts: dict[float, sp.csr_array] = {}

    def pilot(self) -> Walk:
        return self._work.walk(self._subsamples[0])

    def scores(self, steps: Sequence[Step]) -> list[float]:
        """The mean of 4θ(1 − θ) over all pairs, where θ is the share of the subsamples in which a pair is an edge."""
        work, p = replace(self._work, lambdas=[step.lam for step in steps]), self._work.samples.n_variables
        counts = [sp.csr_array((p, p), dtype=np.int32) for _ in steps]
        for graphs in resample(graphs_of, work, self._subsamples, "subsamples"):
            for k, graph in enumerate(graphs):
                work.runtime.budget.require(12 * (counts[k].nnz + graph.nnz), "the edges of all subsamples")
                counts[k] = counts[k] + graph
        self._counts.update(zip(work.lambdas, counts, strict=True))
        shares = (count.data / len(self._subsamples) for count in counts)
        return [4 * float(share @ (1 - share)) / self._pairs for share in shares]

    def best(self, scores: np.ndarray) -> int:
        unstable = np.flatnonzero(scores >= self._threshold)
        return max(0, int(unstable[0]) - 1) if unstable.size else len(scores) - 1

    def is_settled(self, scores: np.ndarray) -> bool:
        return bool((scores >= self._threshold).any())

    def stability(self, lam: float, precision: sp.csr_array) -> sp.csr_array:
        """θ of each edge of `precision`, even where it is 0, and 1 on the diagonal."""
        self._work.runtime.budget.require(48 * precision.nnz, "the stability of the edges")
        rows, columns = precision.tocoo().coords
        counts = self._counts[lam][np.minimum(rows, columns), np.maximum(rows, columns)]
        shares = np.where(rows == columns, 1.0, counts / len(self._subsamples))
        return sp.csr_array((shares, precision.indices, precision.indptr), precision.shape, copy=True)


def graphs_of(work: Resampling, subsample: np.ndarray) -> Measured[sp.csr_array]:
    """The edges of the fits to `subsample`, above the diagonal."""
    return work.measure(work.walk(subsample), lambda step: sp.triu(step.solution.precision != 0, k=1, format="csr"))
