"""The lowest eigenvectors of Â, which are the strong factors of W and what holds CG back.

They are found by subspace iteration with a Chebyshev filter. Any approximation keeps CG right, so those of one
matrix, filtered once more, serve for the next.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sparsecov.linalg import gauss_seidel
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.gauss_seidel import BETA, Halves, Vectors
from sparsecov.linalg.panel_cg import WIDTH
from sparsecov.runtime.control import Control

# A mode above this eigenvalue costs more in each iteration than it saves in their number.
_SLOW = 0.75
# What one filter gains on the lowest modes. Much more, and the others would be lost to rounding.
_GAIN = 30
_HIGHEST_DEGREE = 12


class Modes(NamedTuple):
    """Columns Z with Zᵀ Â Z = Id; `image` is Â Z, `correction` is Z − Â Z, and `factors` are Z as vectors of A.

    The preconditioner plus `missed`·`missed`ᵀ is W to within about a factor `floor`, the lowest eigenvalue left.
    """

    z: np.ndarray
    image: np.ndarray
    correction: np.ndarray
    factors: np.ndarray
    missed: np.ndarray
    floor: float


class Subspace(NamedTuple):
    """WIDTH orthonormal vectors, with their rising Rayleigh quotients."""

    basis: np.ndarray
    values: np.ndarray


def no_modes(size: int, dtype: type) -> Modes:
    empty: np.ndarray = np.empty((size, 0), dtype)
    return Modes(empty, empty, empty, empty, empty, 0.0)


def random_subspace(size: int, dtype: type) -> Subspace:
    basis = np.random.default_rng(0).standard_normal((size, WIDTH), np.float32)
    return Subspace(basis.astype(dtype), np.ones(WIDTH))


def improved(subspace: Subspace, halves: Halves, vectors: Vectors, control: Control) -> Subspace:
    """Filter the basis, and rotate it into Ritz vectors. `vectors` is overwritten."""
    basis = subspace.basis.copy()
    for root in _filter_roots(min(subspace.values[-1], _SLOW)):
        control.check()
        basis -= _product(halves, basis, vectors) / root
    basis /= np.sqrt(np.einsum("ij,ij->j", basis, basis))
    projected = basis.T @ _product(halves, basis, vectors)
    try:
        values, rotation = linalg.eigh(projected.astype(float), (basis.T @ basis).astype(float))
    except ValueError:  # Only a negative eigenvalue grows enough to overflow, or to make the basis dependent.
        raise Indefinite from None
    if values[0] <= 0:
        raise Indefinite
    return Subspace(basis @ rotation.astype(basis.dtype), values)


def modes_of(subspace: Subspace, halves: Halves, vectors: Vectors) -> Modes:
    """The slow ones among the subspace's vectors. `vectors` is overwritten."""
    dtype = subspace.basis.dtype
    slow = slice(np.count_nonzero(subspace.values < _SLOW))
    z = subspace.basis * (subspace.values**-0.5).astype(dtype)
    image = _product(halves, z, vectors)[:, slow].copy()
    factors = vectors.t * halves.scale.astype(dtype)[:, None]
    missed = factors * np.sqrt(np.maximum(1 - subspace.values, 0)).astype(dtype)
    z = z[:, slow].copy()
    floor = min(float(subspace.values[-1]), _SLOW)
    return Modes(z, image, z - image, factors[:, slow].copy(), missed, floor)


def _filter_roots(low: float) -> list[float]:
    """Those of the polynomial that is least from `low` to 1, for its value at 0."""
    growth = math.acosh((1 + low) / (1 - low))
    degree = math.ceil(math.acosh(_GAIN) / max(growth, math.acosh(_GAIN) / _HIGHEST_DEGREE))
    angles = math.pi * (np.arange(degree) + 0.5) / degree
    return ((1 + low) / 2 + (1 - low) / 2 * np.cos(angles)).tolist()


def _product(halves: Halves, basis: np.ndarray, vectors: Vectors) -> np.ndarray:
    """Â·`basis`, in the place of `vectors.w`."""
    nothing = np.empty((0, 0), basis.dtype)
    vectors.sums[BETA] = 0
    vectors.d[:] = 0
    gauss_seidel.multiply(halves, vectors._replace(r=basis), nothing, nothing, 0)
    return np.add(vectors.t, vectors.w, out=vectors.w)
