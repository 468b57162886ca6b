"""`--transform lognorm`: log(1 + 10,000·x / the sample's total)."""

from dataclasses import dataclass

import numpy as np

from sparsecov.problem.preparation.columns import annotation
from sparsecov.problem.preparation.pieces import FLOAT64, Piece, changed, spans, with_entries
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.preparation.steps.totals import SIZE
from sparsecov.problem.source import Block, Source
from sparsecov.runtime.context import Runtime

_COMMON_TOTAL = 10_000


@dataclass(frozen=True, eq=False, kw_only=True)
class LogNorm(PreparationStep):
    name = "lognorm"
    flag = "--transform"
    transforms = True

    def apply(self, source: Source, runtime: Runtime) -> Source:
        totals = annotation(source, SIZE)
        factors = _COMMON_TOTAL / np.where(totals > 0, totals, 1)

        def change(piece: Piece) -> Piece:
            values, own = piece.values, factors[spans(piece)[0]]
            if isinstance(piece, Block):
                scaled = piece.values * own[:, None]
            else:
                stored = piece.values
                each = np.repeat(own, np.diff(stored.indptr)) if stored.format == "csr" else own[stored.indices]
                scaled = stored.data * each
            return piece._replace(values=with_entries(values, np.log1p(scaled, out=scaled)))

        return changed(source, change, dtype=FLOAT64)

    def summary(self, before: Source, after: Source) -> str:
        median = np.median(annotation(before, SIZE))
        return f"log(1 + {_COMMON_TOTAL:,}·x / the sample's total), whose median is {median:,.6g}"
