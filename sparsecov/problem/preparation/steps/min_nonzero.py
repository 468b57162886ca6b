"""`--min-nonzero`: keep the variables that are nonzero in enough samples."""

from dataclasses import dataclass

import numpy as np

from sparsecov.problem.preparation.filters import VariableFilter
from sparsecov.problem.preparation.pieces import each_piece, nonzeros, spans
from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime


@dataclass(frozen=True, eq=False, kw_only=True)
class MinNonzero(VariableFilter):
    name = "min_nonzero"
    flag = "--min-nonzero"

    least: int

    def wanted(self, source: Source, runtime: Runtime) -> np.ndarray:
        counts = np.zeros(source.shape[1])
        for piece in each_piece(source, runtime):
            counts[spans(piece)[1]] += nonzeros(piece.values)
        return counts >= self.least
