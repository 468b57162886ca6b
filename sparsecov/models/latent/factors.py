"""The best L for a given A, from products with A and the samples alone.

Take the eigenpairs (S − μ·Id)·A·u = c·u with c > 1, scaled so that uᵀA u = 1. Then L = V Vᵀ, where V has the columns
√(1 − 1/c)·A u, and (A − L)⁻¹ = A⁻¹ + U Uᵀ, where U has the columns √(c − 1)·u. The operator is symmetric in the inner
product of A, so a restarted block Lanczos iteration finds them without a factorisation.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.covariance import Covariance, Entries
from sparsecov.runtime.context import Runtime

# The block has this many vectors beyond the factors, which watch for the next one.
_GUARDS = 3
# Blocks between restarts. More take fewer products and more memory.
_DEPTH = 6
_MOST_RESTARTS = 500
# The first eigenvalue below 1 is found to this share of its distance from 1.
_GUARD_SHARE = 0.02
# A unit vector of which less is left, squared, lies in the basis.
_DEPENDENT = 1e-14
# No residual gets below this share of the operator's norm.
_ROUNDING = 1e-13
_VALUES_AT_ONCE = 2**17


class Eigenpairs(NamedTuple):
    """The leading eigenvalues c and vectors u, with a few below 1. `error` bounds the residuals of those above."""

    values: np.ndarray
    vectors: np.ndarray
    error: float

    @property
    def rank(self) -> int:
        return int((self.values > 1).sum())

    @property
    def u(self) -> np.ndarray:
        return self.vectors[:, : self.rank] * np.sqrt(self.values[: self.rank] - 1)

    @property
    def gain(self) -> float:
        """How far L lowers the objective of A."""
        c = self.values[: self.rank]
        return float((c - 1 - np.log(c)).sum())

    def loadings(self, a: sp.csr_array) -> np.ndarray:
        """V, with its columns orthogonal, the longest first, and each with its largest entry positive."""
        left, lengths, _ = np.linalg.svd(a @ self.u / np.sqrt(self.values[: self.rank]), full_matrices=False)
        return left * lengths * np.sign(left[abs(left).argmax(axis=0), np.arange(self.rank)])


class _Basis(NamedTuple):
    """Vectors X that are orthonormal under A, with A X and (S − μ·Id)·A X."""

    x: np.ndarray
    weighted: np.ndarray
    image: np.ndarray


def times(entries: Entries, x: np.ndarray) -> np.ndarray:
    """S X, for the whole of S."""
    if entries.is_dense:
        return entries.weight[:, None] * (entries.dense @ (entries.weight[:, None] * x))
    step = max(1, _VALUES_AT_ONCE // entries.samples.shape[1])
    stripes = [slice(start, start + step) for start in range(0, len(x), step)]
    scores = sum(entries.factor(rows).T @ x[rows] for rows in stripes)
    return np.vstack([entries.factor(rows) @ scores for rows in stripes])


def best_factors(
    covariance: Covariance,
    a: sp.csr_array,
    mu: float,
    accuracy: float,
    runtime: Runtime,
    near: Eigenpairs | None = None,
) -> Eigenpairs:
    """`a` is definite. The entries of U Uᵀ are right to about `accuracy`. The search starts from `near`."""
    p, rng = covariance.n_variables, np.random.default_rng(0)
    spread = ~covariance.constant / np.sqrt(a.diagonal())
    basis, block = _Basis(*np.empty((3, p, 0))), np.empty((p, 0)) if near is None else near.vectors
    width = fresh = max(_GUARDS, block.shape[1])
    fresh -= block.shape[1]
    for _ in range(_MOST_RESTARTS):
        block = np.hstack([block, spread[:, None] * rng.standard_normal((p, fresh))])
        runtime.budget.require(56 * p * min(p, (_DEPTH + 2) * width), f"{width:,} factors", "raise --latent")
        for _ in range(_DEPTH):
            runtime.control.check()
            x, weighted = _orthonormal(block, basis, a)
            block = times(covariance.entries, weighted) - mu * weighted
            basis = _Basis(*map(np.hstack, zip(basis, (x, weighted, block), strict=True)))
        values, rotation = np.linalg.eigh(basis.weighted.T @ basis.image)
        floor = _ROUNDING * abs(values).max(initial=0)
        values, rank = values[::-1], int((values > 1).sum())
        basis = _Basis(*(part @ rotation[:, ::-1][:, : 2 * max(width, rank + _GUARDS)] for part in basis))
        # Each vector of the block can bring out only one eigenvector of a repeated eigenvalue.
        fresh = max(0, min(p, rank + _GUARDS) - width)
        width, values = width + fresh, values[: rank + _GUARDS]
        residual = basis.image[:, : len(values)] - basis.x[:, : len(values)] * values
        norms = np.sqrt(abs(np.einsum("ij,ij->j", residual, a @ residual)))
        unsettled = norms > np.maximum(max(accuracy, floor), _GUARD_SHARE * (1 - values))
        if not fresh and not unsettled[: rank + 1].any():
            break
        block = residual[:, unsettled]
    return Eigenpairs(values, basis.x[:, : len(values)].copy(), float(norms[values + norms > 1].max(initial=0)))


def _orthonormal(block: np.ndarray, basis: _Basis, a: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal vectors for what `block` adds to the basis, and A times them. The second pass mends the rounding."""
    weighted = a @ block
    block = block / np.sqrt(np.maximum(np.einsum("ij,ij->j", block, weighted), np.finfo(float).tiny))
    for least in _DEPENDENT, 0.25:
        block = block - basis.x @ (basis.weighted.T @ block)
        weighted = a @ block
        squares, axes = np.linalg.eigh(block.T @ weighted)
        axes = axes[:, squares > least] / np.sqrt(squares[squares > least])
        block, weighted = block @ axes, weighted @ axes
    return block, weighted
