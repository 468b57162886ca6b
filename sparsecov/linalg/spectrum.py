"""The lowest eigenvalue of a sparse matrix at a unit diagonal, by a few steps of Lanczos's method.

The estimate is from above. In measured data that eigenvalue belongs to the strongest common factor.
"""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.compilation import kernel

_STEPS = 20
# The share of noise in a start from an earlier eigenvector, which lets another one take over.
_NOISE = 0.3
# A Lanczos vector that is shorter than this is rounding.
_EXHAUSTED = 1e-5


class LowestMode:
    """Follows the lowest eigenvector through a sequence of similar matrices."""

    def __init__(self, size: int) -> None:
        noise = np.random.default_rng(0).standard_normal(size).astype(np.float32)
        self._noise = _NOISE * noise / np.linalg.norm(noise)
        self._vector = np.zeros(size, np.float32)
        self._basis = np.empty((_STEPS + 1, size), np.float32)
        self._weights = np.zeros(0, np.float32)

    def eigenvalue(self, a: Sparse, diagonal: np.ndarray) -> float:
        """Of `a`, whose `diagonal` is positive."""
        basis, scale = self._basis, diagonal.astype(np.float32) ** -0.5
        single = a.with_data(a.data.astype(np.float32, copy=False))
        basis[0] = self._vector + self._noise
        basis[0] /= np.linalg.norm(basis[0])
        on, beside = np.zeros(_STEPS), np.zeros(_STEPS)
        steps = _lanczos(single, scale, basis, np.empty_like(scale), on, beside)
        if not np.isfinite(on + beside).all():
            return -np.inf
        values, vectors = eigh_tridiagonal(on[:steps], beside[: steps - 1])
        self._weights = vectors[:, 0].astype(np.float32)
        return float(values[0])

    def vector(self) -> np.ndarray:
        """The eigenvector of the last matrix, at its unit diagonal."""
        return self._weights @ self._basis[: len(self._weights)]

    def follow(self) -> None:
        """Start from that eigenvector from now on."""
        self._vector = self.vector()


@kernel
def _lanczos(a: Sparse, scale: np.ndarray, basis: np.ndarray, x: np.ndarray, on: np.ndarray, beside: np.ndarray) -> int:
    """Fill in `basis` after its first row, and the tridiagonal matrix. Returns the number of steps."""
    for step in range(len(on)):
        last, new, before = basis[step], basis[step + 1], basis[max(step - 1, 0)]
        for i in range(len(x)):
            x[i] = scale[i] * last[i]
        product, square = 0.0, 0.0
        for i in range(len(x)):
            total = np.float32(0)
            for k in range(a.indptr[i], a.indptr[i + 1]):
                total += a.data[k] * x[a.indices[k]]
            new[i] = scale[i] * total
            product += new[i] * last[i]
        earlier = beside[step - 1] if step else 0.0
        for i in range(len(x)):
            new[i] -= product * last[i] + earlier * before[i]
            square += new[i] * new[i]
        on[step], beside[step] = product, np.sqrt(square)
        if not beside[step] > _EXHAUSTED:
            return step + 1
        for i in range(len(x)):
            new[i] /= beside[step]
    return len(on)
