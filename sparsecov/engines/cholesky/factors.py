"""The strong factors: the few eigenvectors of W whose eigenvalues dwarf the rest.

With u and v among them, A is stiff along u vᵀ + v uᵀ by the product of their eigenvalues, which can pass a million.
No local product sees that. So a change of W is first fitted by these directions, whose effect on A is known exactly.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sparsecov.engines.cholesky.pattern import Pattern
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.simd import LANES, like, load, store, total

# One of each direction's two eigenvectors is among the first so many, and the other among the first LANES.
_LEADING = 3
# The local metric is about this multiple of the identity.
_LOCAL_SCALE = 0.5
# Keeps the fit definite where directions coincide on the pattern.
_RIDGE = 1e-5


class StrongFactors(NamedTuple):
    """LANES eigenvalues of W, falling, and their eigenvectors as columns of float32."""

    values: np.ndarray
    vectors: np.ndarray


def refined(vectors: np.ndarray, solve: Callable[[np.ndarray], np.ndarray], steps: int) -> StrongFactors | None:
    """Inverse iteration, where `solve` multiplies by W. None if the vectors have become dependent."""
    for _ in range(steps):
        images = solve(vectors).astype(float)
        energies = images.T @ vectors
        try:
            values, rotation = linalg.eigh(images.T @ images, (energies + energies.T) / 2)
        except (linalg.LinAlgError, ValueError):
            return None
        if not values[0] > 0:
            return None
        vectors = (images @ (rotation / np.sqrt(values))[:, ::-1]).astype(np.float32)
    return StrongFactors(values[::-1], vectors)


class StiffDirections:
    """The matrices u vᵀ + v uᵀ on the `free` entries. The first is that of the strongest factor with itself."""

    def __init__(self, pattern: Pattern, modes: StrongFactors, free: np.ndarray) -> None:
        self._pattern, self._vectors, self._free = pattern, modes.vectors, free
        left, right = np.triu_indices(_LEADING, m=LANES)
        gram = self._gram(left, right)
        energy = np.where(left == right, 4, 2) / (modes.values[left] * modes.values[right])
        stiff = gram.diagonal() > energy
        stiff[0] = True
        self._left, self._right, self._energy = left[stiff], right[stiff], energy[stiff]
        gram = gram[np.ix_(stiff, stiff)]
        self._inverse = np.linalg.inv(gram + np.diag(_RIDGE * gram.diagonal() + self._energy / _LOCAL_SCALE))

    def components(self, y: np.ndarray) -> np.ndarray:
        """The product of each direction with `y`, which is 0 outside the free entries."""
        products = self._vectors.T @ _times(self._pattern.matrix(y, np.float32), self._vectors).astype(float)
        return 2 * products[self._left, self._right]

    def fit(self, components: np.ndarray) -> np.ndarray:
        """The coefficients of the least combination that has about these components."""
        return self._inverse @ components

    def combination(self, coefficients: np.ndarray) -> np.ndarray:
        """On all of the pattern."""
        middle = np.zeros((LANES, LANES), np.float32)
        middle[self._left, self._right] = coefficients
        pattern, out = self._pattern, np.empty(len(self._free))
        _pair_products(pattern.first, pattern.second, self._vectors @ (middle + middle.T), self._vectors, out)
        return out

    def around(self, local: Callable[[np.ndarray], np.ndarray], y: np.ndarray) -> np.ndarray:
        """The inverse Hessian times `y`: exact on these directions, and `local` on the rest."""
        coefficients = self.fit(self.components(y))
        image = local(y - self.combination(coefficients) * self._free)
        missing = self._energy * coefficients - self.components(image)
        return image + self.combination(self.fit(missing)) * self._free

    def _gram(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """With F the free pattern, ⟨u vᵀ + v uᵀ, x yᵀ + y xᵀ⟩ = 2 (u∘x)ᵀF(v∘y) + 2 (u∘y)ᵀF(v∘x)."""
        links, vectors = self._pattern.matrix(self._free, np.float32), self._vectors
        exact = vectors.astype(float)
        straight, crossed = np.empty((2, _LEADING, LANES, _LEADING, LANES))
        for u in range(_LEADING):
            spread = _times(links, vectors * vectors[:, [u]]).astype(float)
            for x in range(_LEADING):
                straight[u, :, x] = exact.T @ (exact * spread[:, [x]])
                crossed[u, :, x] = (exact * exact[:, [x]]).T @ spread
        return 2 * (straight + crossed)[left, right][:, left, right]


def _times(matrix: Sparse, vectors: np.ndarray) -> np.ndarray:
    image = np.empty_like(vectors)
    _multiply(matrix, vectors, image)
    return image


@kernel
def _multiply(matrix: Sparse, vectors: np.ndarray, image: np.ndarray) -> None:
    for i in range(len(vectors)):
        row = like(image, 0)
        for k in range(matrix.indptr[i], matrix.indptr[i + 1]):
            row += load(vectors, matrix.indices[k] * LANES) * matrix.data[k]
        store(image, i * LANES, row)


@kernel
def _pair_products(first: np.ndarray, second: np.ndarray, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = total(load(left, first[k] * LANES) * load(right, second[k] * LANES))
