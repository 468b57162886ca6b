"""Stop at a value that the later steps would spread, or hide, while its place in the input is still known."""

from dataclasses import dataclass

import numpy as np

from sparsecov.problem.data import not_finite
from sparsecov.problem.preparation.pieces import Piece, entries, first_flagged, watched
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.source import Block, Source
from sparsecov.runtime.context import Runtime


@dataclass(frozen=True, eq=False, kw_only=True)
class Finite(PreparationStep):
    """With `gaps`, a value may be missing, but still not infinite."""

    name = "finite"
    flag = "--missing"

    gaps: bool

    def apply(self, source: Source, runtime: Runtime) -> Source:
        def visit(piece: Piece) -> None:
            values = entries(piece.values)
            if (refused := np.isinf(values) if self.gaps else ~np.isfinite(values)).any():
                if isinstance(piece, Block) and not self.gaps:
                    raise not_finite(source, piece)
                sample, variable, value = first_flagged(piece, refused)
                raise not_finite(source, Block(sample, variable, np.array([[value]])))

        return watched(source, visit)
