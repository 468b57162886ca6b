"""The Cholesky factor and the inverse of a dense matrix, in place, tile by tile.

One call of LAPACK on a large matrix could not be stopped for minutes. Every matrix here is C-contiguous and
held as its lower triangle, with zeros above it.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np
from scipy.linalg import lapack

from sparsecov.linalg.definite import Indefinite
from sparsecov.runtime import blas
from sparsecov.runtime.context import Runtime

_TILE = 256
# One thread takes under a second up to this size, so it goes to LAPACK whole, which is quicker.
_UNTILED = 3000


def scratch_bytes(size: int) -> int:
    return 2 * 8 * _TILE * size if size > _UNTILED else 0


def cholesky(a: np.ndarray, runtime: Runtime) -> None:
    """Overwrite A with L, where A = L Lᵀ. Raises `Indefinite` if there is none."""
    if len(a) <= _UNTILED:
        with _all_threads(len(a), runtime):
            _factor_whole(a)
        return
    tiles = _tiles(len(a))
    for k, column in enumerate(tiles):
        _factor_column(a, column, tiles[k + 1 :], runtime)


def invert(lower: np.ndarray, runtime: Runtime) -> None:
    """Overwrite L with (L Lᵀ)⁻¹ = Mᵀ M, where M = L⁻¹."""
    if len(lower) <= _UNTILED:
        with _all_threads(len(lower), runtime):
            lapack.dpotri(lower.T, overwrite_c=True)
        return
    tiles = _tiles(len(lower))
    for replace_row in _invert_row, _square_row:
        for k, row in enumerate(tiles):
            replace_row(lower, row, tiles[:k], runtime)


def _all_threads(size: int, runtime: Runtime) -> AbstractContextManager[None]:
    return blas.threads(runtime.threads.workers) if size > 1000 and runtime.threads.workers > 1 else nullcontext()


def _tiles(size: int) -> list[slice]:
    return [slice(start, min(start + _TILE, size)) for start in range(0, size, _TILE)]


def _each(product: Callable[[slice], np.ndarray], tiles: list[slice], runtime: Runtime) -> list[np.ndarray]:
    def task(_: int, tile: slice) -> np.ndarray:
        runtime.control.check()
        return product(tile)

    return runtime.threads.each(task, tiles)


def _triangular_inverse(lower: np.ndarray) -> np.ndarray:
    return lapack.dtrtri(lower.T)[0].T


def _factor_whole(a: np.ndarray) -> None:
    if lapack.dpotrf(a.T, overwrite_a=True)[1] or not np.isfinite(a.diagonal()).all():
        raise Indefinite


def _factor_column(a: np.ndarray, column: slice, below: list[slice], runtime: Runtime) -> None:
    done = a[column, : column.start]
    corner = a[column, column] - done @ done.T
    _factor_whole(corner)
    a[column, column] = corner
    if below:
        inverse = _triangular_inverse(corner).T
        parts = _each(lambda row: (a[row, column] - a[row, : column.start] @ done.T) @ inverse, below, runtime)
        np.concatenate(parts, out=a[column.stop :, column])


def _invert_row(a: np.ndarray, row: slice, left: list[slice], runtime: Runtime) -> None:
    """The rows above are those of M already."""
    inverse = _triangular_inverse(a[row, row])

    def product(column: slice) -> np.ndarray:
        between = slice(column.start, row.start)
        return -inverse @ (a[row, between] @ a[between, column])

    np.concatenate([*_each(product, left, runtime), inverse], axis=1, out=a[row, : row.stop])


def _square_row(a: np.ndarray, row: slice, left: list[slice], runtime: Runtime) -> None:
    """This row and those below are still those of M."""
    *parts, corner = _each(lambda column: a[row.start :, row].T @ a[row.start :, column], [*left, row], runtime)
    np.concatenate([*parts, np.tril(corner)], axis=1, out=a[row, : row.stop])
