"""`--missing-value`: numbers that stand for a missing value."""

from dataclasses import dataclass

import numpy as np

from sparsecov.problem.preparation.pieces import Piece, changed, changed_densely, entries, with_entries
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime


@dataclass(frozen=True, eq=False, kw_only=True)
class MissingCodes(PreparationStep):
    name = "missing_codes"
    flag = "--missing-value"

    codes: tuple[float, ...]

    def apply(self, source: Source, runtime: Runtime) -> Source:
        def change(piece: Piece) -> Piece:
            values = entries(piece.values).astype(source.dtype, copy=False)
            return piece._replace(values=with_entries(piece.values, without_codes(values, self.codes)))

        return (changed_densely if 0 in self.codes else changed)(source, change)

    def summary(self, before: Source, after: Source) -> str:
        return f"read {', '.join(f'{code:.15g}' for code in self.codes)} as missing"


def without_codes(values: np.ndarray, codes: tuple[float, ...]) -> np.ndarray:
    """NaN for each code, and for its rounding to float32, which a file may have been through."""
    with np.errstate(over="ignore"):
        rounded = np.array(codes, np.float32)
    return np.where(np.isin(values, [*codes, *rounded[np.isfinite(rounded)]]), np.nan, values)
