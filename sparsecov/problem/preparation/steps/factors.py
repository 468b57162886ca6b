"""`--remove-factors`: remove the first principal components of the standardised variables."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.linalg

from sparsecov.problem.data import Moments, Samples, gather
from sparsecov.problem.preparation.pairwise import pairwise_moments
from sparsecov.problem.preparation.pieces import FLOAT64, changed_densely, piece_size, spans
from sparsecov.problem.preparation.step import TO_LEARN, PreparationStep
from sparsecov.problem.source import Block, Source
from sparsecov.runtime import blas
from sparsecov.runtime.context import Runtime, ignore
from sparsecov.runtime.errors import InputError

# Past this size Lanczos iterations are quicker than a whole reduction to tridiagonal form.
_LARGEST_DIRECT, _LANCZOS_VECTORS = 1000, 24
# A variable with less than this share of its variance left is all factor.
_NOTHING_LEFT = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True)
class Factors(PreparationStep):
    """With z = (x − mean) / scale and the orthonormal `loadings` V, x becomes (z − V Vᵀ z)·scale: it keeps its units.

    `scale` is 0 for a variable of which nothing is left. `share` is the factors' share of all the variance. With
    `gaps`, V is from the pairwise correlations, and a sample's scores are fitted to the values that it has.
    """

    name = "factors"
    flag = "--remove-factors"
    transforms = needs_its_input = True

    count: int
    gaps: bool = False
    mean: np.ndarray = TO_LEARN
    deviation: np.ndarray = TO_LEARN
    scale: np.ndarray = TO_LEARN
    loadings: np.ndarray = TO_LEARN
    share: float = TO_LEARN

    @property
    def spent_samples(self) -> int:
        return self.count

    def learn(self, source: Source, runtime: Runtime) -> Self:
        n, p = source.shape
        if self.count >= min(n - 1, p):
            raise self._too_many(source)
        quiet = replace(runtime, emit=ignore)
        pairwise = pairwise_moments(source, quiet, correlations=True) if self.gaps else None
        data = pairwise or gather(replace(source, dtype=FLOAT64), quiet, hashed=False)
        sides = (n, p) if isinstance(data, Samples) else (p,)
        gram = 3 * min(sides) ** 2 if _is_direct(min(sides), self.count) else _LANCZOS_VECTORS * min(sides)
        runtime.budget.require(8 * (gram + (4 * self.count + 8) * sum(sides)), "the factors")
        with blas.threads(runtime.threads.workers):
            of_data = _of_samples(data, self.count) if isinstance(data, Samples) else _of_moments(data, self.count)
        mean, deviation, variances, loadings = of_data
        left = np.where(deviation > 0, 1 - loadings**2 @ variances, 0)
        # Pairwise correlations need not be semidefinite, and then a variable may seem more than explained.
        varies = abs(left) > _NOTHING_LEFT
        if not varies.any():
            raise self._too_many(source)
        share = float(variances.sum() / np.count_nonzero(deviation))
        learnt_parts = {"mean": mean, "deviation": deviation, "scale": deviation * varies, "loadings": loadings}
        return replace(self, share=share, **learnt_parts)

    def apply(self, source: Source, runtime: Runtime) -> Source:
        n = source.shape[0]
        if not source.by_rows:
            runtime.budget.require(8 * n * self.count * (1 + 4 * self.count * self.gaps), "the factors' scores")
            all_scores = self._scores(source.blocks(piece_size(runtime)), n)

        def change(block: Block) -> Block:
            rows, columns = spans(block)
            scores = self._scores([block._replace(row=0)], len(block.values)) if source.by_rows else all_scores[rows]
            residuals = self._standardised(block)
            residuals -= scores @ self.loadings[columns].T
            residuals *= self.scale[columns]
            return block._replace(values=residuals)

        return changed_densely(source, change, dtype=FLOAT64)

    def split(self, train: Source, test: Source, runtime: Runtime) -> tuple[Source, Source]:
        step, train = self.learn_and_apply(train, runtime)
        return train, step.apply(test, runtime)

    def summary(self, before: Source, after: Source) -> str:
        return f"removed {self.count:,} factor{'s' * (self.count != 1)}, with {self.share:.1%} of the variance"

    def _standardised(self, block: Block) -> np.ndarray:
        columns = spans(block)[1]
        return (block.values - self.mean[columns]) * _inverse(self.deviation[columns])

    def _scores(self, blocks: Iterable[Block], n: int) -> np.ndarray:
        scores = np.zeros((n, self.count))
        grams = np.zeros((n * self.gaps, self.count, self.count))
        for block in blocks:
            (rows, columns), z = spans(block), self._standardised(block)
            loadings = self.loadings[columns]
            if self.gaps:
                known = ~np.isnan(z)
                z[~known] = 0
                grams[rows] += np.tensordot(known, loadings[:, :, None] * loadings[:, None, :], 1)
            scores[rows] += z @ loadings
        return (
            (np.linalg.pinv(grams, _NOTHING_LEFT, hermitian=True) @ scores[..., None])[..., 0] if self.gaps else scores
        )

    def _too_many(self, source: Source) -> InputError:
        n, p = source.shape
        values = f"the {n:,} samples of {p:,} variables in {source.label}"
        return InputError(f"--remove-factors {self.count} leaves nothing of {values}; remove fewer")


def _of_moments(data: Moments, count: int) -> tuple[np.ndarray, ...]:
    """The means and deviations, and the variances and loadings of the factors. Overwrites the data."""
    correlation, deviation = data.matrix, np.sqrt(data.matrix.diagonal())
    correlation *= _inverse(deviation)
    correlation *= _inverse(deviation)[:, None]
    return data.mean, deviation, *_leading(correlation, count)


def _of_samples(data: Samples, count: int) -> tuple[np.ndarray, ...]:
    """As `_of_moments`, from the smaller of the two Gram matrices."""
    from scipy.sparse.linalg import aslinearoperator

    z, (p, n) = data.values, data.values.shape
    origin = z[:, 0].copy()  # About it, a constant variable is exactly 0.
    z -= origin[:, None]
    shift = z.mean(axis=1)
    z -= shift[:, None]
    lengths = np.sqrt(np.einsum("ij,ij->i", z, z))
    z *= _inverse(lengths)[:, None]
    wide = z if p <= n else z.T
    gram = wide @ wide.T if _is_direct(len(wide), count) else aslinearoperator(wide) @ aslinearoperator(wide.T)
    variances, vectors = _leading(gram, count)
    loadings = vectors if p <= n else np.linalg.qr(z @ vectors)[0]
    return origin + shift, lengths / np.sqrt(n), variances, loadings


def _leading(symmetric: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` largest eigenvalues, from the top, and their vectors."""
    from scipy.sparse.linalg import eigsh

    size = symmetric.shape[0]
    if _is_direct(size, count):
        values, vectors = scipy.linalg.eigh(symmetric.T, overwrite_a=True, subset_by_index=(size - count, size - 1))
    else:
        values, vectors = eigsh(symmetric, count, which="LA", v0=np.random.default_rng(0).standard_normal(size))
    return values[::-1], np.ascontiguousarray(vectors[:, ::-1])


def _is_direct(size: int, count: int) -> bool:
    return size <= max(_LARGEST_DIRECT, 2 * count + 1)


def _inverse(deviation: np.ndarray) -> np.ndarray:
    """0 for a constant variable."""
    return np.divide(1, deviation, out=np.zeros(len(deviation)), where=deviation > 0)
