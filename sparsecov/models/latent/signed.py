"""Sums of matrices ± U Uᵀ, which are held as their factors and never formed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class SignedGram(NamedTuple):
    """Σ weights[k]·x xᵀ over the columns x of `columns`."""

    columns: np.ndarray
    weights: np.ndarray

    def diagonalised(self) -> "SignedGram":
        """The same matrix from its eigenpairs, by rising eigenvalue. Here a small difference does not cancel."""
        q, r = np.linalg.qr(self.columns)
        values, vectors = np.linalg.eigh(r * self.weights @ r.T)
        return SignedGram(q @ vectors, values)

    def inner(self, other: "SignedGram") -> float:
        """The sum of the products of the entries."""
        return float(self.weights @ (self.columns.T @ other.columns) ** 2 @ other.weights)

    def peak(self) -> float:
        """A bound on every entry, which is close once the matrix is diagonalised."""
        return float((self.columns**2 @ abs(self.weights)).max())

    def root(self, rank: int) -> np.ndarray:
        """The U of at most `rank` columns whose U Uᵀ is nearest."""
        vectors, values = self.diagonalised()
        kept = np.flatnonzero(values > 0)[::-1][:rank]
        return vectors[:, kept] * np.sqrt(values[kept])


def combination(factors: Sequence[np.ndarray], weights: Sequence[float] | np.ndarray) -> SignedGram:
    """Σ weights[k]·U Uᵀ over the `factors` U."""
    return SignedGram(np.hstack(factors), np.repeat(weights, [u.shape[1] for u in factors]).astype(float))


def difference(new: np.ndarray, old: np.ndarray, unit: np.ndarray) -> SignedGram:
    """new·newᵀ − old·oldᵀ, with entry (i, j) times unit[i]·unit[j]."""
    return combination([new * unit[:, None], old * unit[:, None]], [1, -1]).diagonalised()
