"""`--transform rank` and `--transform nonparanormal`: each value by its place among those of its variable."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparsecov.problem.preparation.pieces import FLOAT64, changed_densely, piece_size, spans, whole_variables
from sparsecov.problem.preparation.step import TO_LEARN, PreparationStep
from sparsecov.problem.source import Block, Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.memory import MIB

# New samples are placed among quantiles: so many in all, but no fewer than so many of each variable.
_MOST_QUANTILES, _FEWEST_QUANTILES = 2**21, 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Ranks(PreparationStep):
    """Ranks from 1 over the `known` values of each variable. Ties share their mean rank.

    `quantiles` has a sorted row for each variable. It holds all the values where they are few enough, and then ends in
    NaN for those that are missing.
    """

    name = "rank"
    flag = "--transform"
    transforms = True

    quantiles: np.ndarray = TO_LEARN
    known: np.ndarray = TO_LEARN

    def scores(self, ranks: np.ndarray, known: np.ndarray) -> np.ndarray:
        return ranks

    def learn(self, source: Source, runtime: Runtime) -> Self:
        step, ranked = self.learn_and_apply(source, runtime)
        for _ in ranked.blocks(piece_size(runtime)):
            pass
        return step

    def learn_and_apply(self, source: Source, runtime: Runtime) -> tuple[Self, Source]:
        """The step is filled in as the source is read, so that nothing is sorted twice."""
        n, p = source.shape
        return self._ranking(source, runtime, min(n, max(_FEWEST_QUANTILES, _MOST_QUANTILES // max(p, 1))))

    def apply(self, source: Source, runtime: Runtime) -> Source:
        def change(block: Block) -> Block:
            columns, ranks = spans(block)[1], np.empty(block.values.shape)
            known = self.known[columns]
            for k, (values, quantiles) in enumerate(zip(block.values.T, self.quantiles[columns], strict=True)):
                below = (quantiles.searchsorted(values, "left") + quantiles.searchsorted(values, "right")) / 2
                ranks[:, k] = below * max(1, known[k] / len(quantiles)) + 0.5
            return block._replace(values=np.where(np.isfinite(block.values), self.scores(ranks, known), block.values))

        return changed_densely(source, change, dtype=FLOAT64)

    def split(self, train: Source, test: Source, runtime: Runtime) -> tuple[Source, Source]:
        """Ranks among a part are stretched over the range of all the ranks, so that λ means the same in their units."""
        step, ranked = self._ranking(train, runtime, train.shape[0] if test.shape[0] else 1)
        stretch = self.known.max() / train.shape[0]

        def stretched(block: Block) -> Block:
            return block._replace(values=block.values * stretch)

        return changed_densely(ranked, stretched), changed_densely(step.apply(test, runtime), stretched)

    def summary(self, before: Source, after: Source) -> str:
        return "the ranks within each variable"

    def _ranking(self, source: Source, runtime: Runtime, quantiles: int) -> tuple[Self, Source]:
        """Ranks need whole variables, so the source is read once for each group of them that the budget holds."""
        n, p = source.shape
        runtime.budget.require((quantiles * source.dtype.itemsize + 8) * p, f"the quantiles of {p:,} variables")
        step = replace(self, quantiles=np.full((p, quantiles), np.nan, source.dtype), known=np.zeros(p, np.int64))

        def blocks(size: int) -> Iterator[Block]:
            runtime.budget.require(64 * n, f"ranking {n:,} samples")
            spare = runtime.budget.available()
            if 8 * n * p < spare:  # The scores may be being collected meanwhile.
                spare -= 8 * n * p
            group = int(np.clip(max(size, spare // 2) // (n * source.dtype.itemsize), 1, p))
            width = max(1, min(size, 4 * MIB) // (8 * n))
            for first in range(0, p, group):
                held = whole_variables(source, first, min(p, first + group), min(size, piece_size(runtime)))
                for start in range(0, len(held), width):
                    runtime.control.check()
                    yield Block(0, first + start, step._rank(held[start : start + width], first + start).T)
                del held

        facts: dict = {"dtype": FLOAT64, "by_rows": False, "sparse": None, "sparse_blocks": None}
        return step, replace(source, blocks=blocks, **facts) if n * p else source

    def _rank(self, variables: np.ndarray, first: int) -> np.ndarray:
        """The scores along each row. Fills in `quantiles` and `known`, from variable `first` on."""
        n, own = variables.shape[1], slice(first, first + len(variables))
        order = np.argsort(variables, axis=1)  # NaN sorts last.
        ordered = np.take_along_axis(variables, order, axis=1)
        self.known[own] = known = n - np.isnan(variables).sum(axis=1)
        self.quantiles[own] = _evenly_spaced(ordered, known, self.quantiles.shape[1])
        opens = np.ones(variables.shape, bool)
        opens[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
        starts = np.flatnonzero(opens)
        lengths = np.diff(starts, append=opens.size)
        shared = self.scores(starts % n + (lengths + 1) / 2, known[starts // n])
        scores = np.empty(variables.shape)
        np.put_along_axis(scores, order, np.repeat(shared, lengths).reshape(variables.shape), axis=1)
        return np.where(np.isfinite(variables), scores, variables)


@dataclass(frozen=True, eq=False, kw_only=True)
class NormalScores(Ranks):
    """Φ⁻¹(rank / (m + 1)) over the m known values. Folds share the scores of all the samples."""

    name = "nonparanormal"

    def scores(self, ranks: np.ndarray, known: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri  # scipy.stats ranks too, but takes half a second to import.

        return ndtri(ranks / (known + 1))

    def split(self, train: Source, test: Source, runtime: Runtime) -> tuple[Source, Source]:
        return train, test

    def summary(self, before: Source, after: Source) -> str:
        return "the normal scores of the ranks within each variable"


def _evenly_spaced(ordered: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
    """`count` of the known values of each sorted row; or all of them, and then NaN."""
    spacing = np.maximum(known / count, 1)
    return np.take_along_axis(ordered, ((np.arange(count) + 0.5) * spacing[:, None]).astype(np.intp), axis=1)
