"""`--transform clr`: log(1 + x), less its mean within the sample."""

from dataclasses import dataclass

import numpy as np

from sparsecov.problem.preparation.columns import annotation
from sparsecov.problem.preparation.pieces import FLOAT64, changed_densely, spans
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.preparation.steps.totals import SIZE
from sparsecov.problem.source import Block, Source
from sparsecov.runtime.context import Runtime


@dataclass(frozen=True, eq=False, kw_only=True)
class CentredLogRatio(PreparationStep):
    name = "clr"
    flag = "--transform"
    transforms = True

    def apply(self, source: Source, runtime: Runtime) -> Source:
        means = annotation(source, SIZE)

        def change(block: Block) -> Block:
            return block._replace(values=np.log1p(block.values, dtype=float) - means[spans(block)[0], None])

        return changed_densely(source, change, dtype=FLOAT64)

    def summary(self, before: Source, after: Source) -> str:
        return "log(1 + x), less its mean within the sample"
