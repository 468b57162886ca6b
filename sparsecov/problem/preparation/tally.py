"""The mean and the variance of each variable, added up piece by piece."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.preparation.pieces import Piece, each_piece, entries, spans, sums, with_entries
from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime

# A sum of squares that is this small a share of those that it is the difference of is only their rounding.
ROUNDING = 1e-12


class VariableTally:
    """Sums over the known values, about an `origin` among them, so that little cancels. Sparse values keep origin 0."""

    def __init__(self, p: int, runtime: Runtime) -> None:
        runtime.budget.require(64 * p, f"the means of {p:,} variables")
        self.origin, self.count, self.total, self.squares = np.zeros((4, p))

    @classmethod
    def of(cls, source: Source, runtime: Runtime) -> "VariableTally":
        tally = cls(source.shape[1], runtime)
        for piece in each_piece(source, runtime):
            tally.add(piece)
        return tally

    def add(self, piece: Piece) -> Any:
        """Returns the piece's values less the origin, with 0 for those that are missing."""
        values, columns = piece.values, spans(piece)[1]
        absent = np.isnan(entries(values))
        if sp.issparse(values):
            shifted = entries(values).astype(float)
        else:
            if (unseen := self.count[columns] == 0).any():
                first_known = values[absent.argmin(axis=0), np.arange(values.shape[1])]
                self.origin[columns][unseen] = np.nan_to_num(first_known[unseen])
            shifted = values - self.origin[columns]
        self.count[columns] += values.shape[0]
        if absent.any():
            shifted[absent] = 0
            self.count[columns] -= sums(with_entries(values, absent), axis=0)
        self.total[columns] += sums(with_entries(values, shifted), axis=0)
        self.squares[columns] += sums(with_entries(values, shifted**2), axis=0)
        return with_entries(values, shifted)

    @property
    def mean(self) -> np.ndarray:
        return self.origin + self.total / np.maximum(self.count, 1)

    @property
    def variance(self) -> np.ndarray:
        """With the count as the divisor. It is exactly 0 for a constant variable."""
        count = np.maximum(self.count, 1)
        scatter = self.squares - self.total**2 / count
        return np.where(scatter > ROUNDING * self.squares, scatter / count, 0.0)
