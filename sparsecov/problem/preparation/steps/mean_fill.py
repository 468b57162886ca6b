"""`--missing mean`: fill in the mean of the variable."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparsecov.problem.preparation.pieces import changed_densely, piece_size, position, spans
from sparsecov.problem.preparation.step import TO_LEARN, PreparationStep
from sparsecov.problem.source import Block, Source, variable_label
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanFill(PreparationStep):
    """Folds share the means of all the samples."""

    name = "mean_fill"
    flag = "--missing"
    transforms = True

    mean: np.ndarray = TO_LEARN
    gaps: int = TO_LEARN

    def learn(self, source: Source, runtime: Runtime) -> Self:
        n, p = source.shape
        runtime.budget.require(48 * p + n, f"the means of {p:,} variables")
        total, count, blank = np.zeros(p), np.zeros(p, np.int64), np.ones(n, bool)
        lowest, highest = np.full(p, np.inf), np.full(p, -np.inf)
        for block in source.blocks(piece_size(runtime)):
            (rows, columns), values = spans(block), block.values
            if (infinite := np.isinf(values)).any():
                raise InputError(f"{source.label} has {position(source, block, infinite)}; correct or remove it")
            total[columns] += np.nansum(values, axis=0, dtype=float)
            absent = np.isnan(values)
            count[columns] += len(values) - absent.sum(axis=0)
            blank[rows] &= absent.all(axis=1)
            lowest[columns] = np.fmin(lowest[columns], np.fmin.reduce(values, axis=0))
            highest[columns] = np.fmax(highest[columns], np.fmax.reduce(values, axis=0))
        # Clipping keeps a constant variable constant, whatever the rounding of its sum.
        mean = np.where(count > 0, np.clip(total / np.maximum(count, 1), lowest, highest), 0).astype(source.dtype)
        if gaps := n * p - int(count.sum()):
            runtime.emit(Notice(_warning(source, gaps, np.flatnonzero(count == 0), np.flatnonzero(blank))))
        return replace(self, mean=mean, gaps=gaps)

    def apply(self, source: Source, runtime: Runtime) -> Source:
        def change(block: Block) -> Block:
            return block._replace(values=np.where(np.isnan(block.values), self.mean[spans(block)[1]], block.values))

        return changed_densely(source, change, dtype=np.promote_types(source.dtype, self.mean.dtype))

    def learn_and_apply(self, source: Source, runtime: Runtime) -> tuple[Self, Source]:
        step = self.learn(source, runtime)
        return step, step.apply(source, runtime) if step.gaps else source

    def summary(self, before: Source, after: Source) -> str:
        return f"filled in {self.gaps:,} of {before.shape[0] * before.shape[1]:,} values"


def _warning(source: Source, gaps: int, empty: np.ndarray, blank: np.ndarray) -> str:
    text = f"filled {gaps:,} missing value{'s' * (gaps != 1)} with the mean of the variable"
    if empty.size:
        first = variable_label(source.names, int(empty[0]))
        text += f"; variables with no value at all become constant ({empty.size:,}, the first being {first})"
    if blank.size:
        first = source.sample_label(int(blank[0]))
        text += f"; samples with no value at all are better removed ({blank.size:,}, the first being {first})"
    return text
