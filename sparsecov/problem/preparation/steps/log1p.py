"""`--transform log1p`."""

from dataclasses import dataclass

import numpy as np

from sparsecov.problem.preparation.pieces import FLOAT64, Piece, changed, entries, position, with_entries
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Log1p(PreparationStep):
    """Computed and kept as float64, so that the result does not depend on the type that the file uses."""

    name = "log1p"
    flag = "--transform"
    transforms = True

    def apply(self, source: Source, runtime: Runtime) -> Source:
        def change(piece: Piece) -> Piece:
            values = entries(piece.values)
            if (outside := values <= -1).any():
                raise InputError(
                    f"--transform log1p needs values above -1, but {source.label} has "
                    f"{position(source, piece, outside)}; if it is logged or scaled already, leave out --transform"
                )
            return piece._replace(values=with_entries(piece.values, np.log1p(values, dtype=float)))

        return changed(source, change, dtype=FLOAT64)

    def summary(self, before: Source, after: Source) -> str:
        return "log(1 + x)"
