"""A better A than the last sweep's, from the last few (Anderson's method, with the true residual).

Under strong factors, the A that is read off from W is ten to a hundred times further from optimal than W is: a small
smooth error of A is multiplied by two large eigenvalues of W. That error keeps its shape from sweep to sweep, so a
combination of the iterates cancels it. On the support, the gradient at any A near the answer is W A W − W to first
order. That is linear in A, so least squares on a sample of the columns gives the combination.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsecov.engines.driver import given
from sparsecov.engines.glasso.dual import Dual
from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.executor import Threads

# Older iterates differ too much in their support.
_ITERATES = 5
_SAMPLED_COLUMNS = 32
# A sampled column is judged on at most so many of its entries.
_MOST_ROWS = 64
# What a sample cannot show, such as a pair that has just left the support, is taken to be this share of the last
# change of W in each iterate. That keeps the coefficients small.
_UNSEEN_SHARE = 0.02


class Extrapolated(NamedTuple):
    """`kkt` is that of the sample, so the true one is hardly smaller. `moved` is how far each row of `a` last moved."""

    a: Sparse
    kkt: float
    moved: np.ndarray


class Extrapolation:
    def __init__(self, threads: Threads, seed: int) -> None:
        self._iterates: deque[Callable[[], Sparse]] = deque(maxlen=_ITERATES)
        self._threads, self._rng = threads, np.random.default_rng(seed)

    def add(self, iterate: Callable[[], Sparse]) -> None:
        self._iterates.append(iterate)

    def best(self, dual: Dual, change: float) -> Extrapolated:
        """It has the signs of the last iterate, or zeros. `change` is the largest of W in the last sweep."""
        *earlier, a = self._threads.each(lambda _, iterate: iterate(), self._iterates)
        self._iterates = deque(map(given, (*earlier, a)), _ITERATES)  # Frees what they were built from.
        differences = np.empty((len(earlier), a.nnz), np.float32)
        for other, difference in zip(earlier, differences, strict=True):
            _subtract_on_pattern(other, a, np.zeros(a.size), difference)
        gradient, *effects = self._gradients(dual, a, differences)
        moved = np.add.reduceat(abs(differences[-1:]).sum(axis=0), a.indptr[:-1])
        if not (earlier and np.isfinite(effects).all()):
            return Extrapolated(a, float(abs(gradient).max()), moved)
        ridge = _UNSEEN_SHARE * change * np.sqrt(len(gradient)) * np.eye(len(earlier))
        system = np.vstack([np.transpose(effects), ridge])
        coefficients = np.linalg.lstsq(system, np.r_[-gradient, np.zeros(len(earlier))])[0]
        data = a.data.copy()
        for coefficient, difference in zip(coefficients, differences, strict=True):
            data += coefficient * difference  # Entry by entry, so that the result is exactly symmetric.
        kept = (data * a.data > 0) | (a.rows() == a.indices)
        return Extrapolated(a.with_data(data).where(kept), float(abs(gradient + coefficients @ effects).max()), moved)

    def _gradients(self, dual: Dual, a: Sparse, differences: np.ndarray) -> np.ndarray:
        """A row for the gradient at `a` on a sample of its entries, and one for what each difference adds to it."""
        columns = self._rng.choice(a.indices, _SAMPLED_COLUMNS)
        w = dual.columns(columns)
        products: np.ndarray = np.empty((1 + len(differences), *w.shape), dual.real)
        residual = a.to_scipy() @ w
        residual[columns, np.arange(len(columns))] -= 1
        products[0], w = residual, w.astype(np.float32)
        for product, difference in zip(products[1:], differences, strict=True):
            product[:] = a.with_data(difference).to_scipy() @ w

        def on_support(_: int, k: int) -> np.ndarray:
            rows = a.indices[a.indptr[columns[k]] : a.indptr[columns[k] + 1]][:_MOST_ROWS]
            own = products[:, :, k].copy()
            return dual.grain * (own @ dual.rows[rows, : a.size].astype(dual.real).T) + dual.lift * own[:, rows]

        return np.hstack(self._threads.each(on_support, range(len(columns)))).astype(float)


@kernel
def _subtract_on_pattern(other: Sparse, a: Sparse, row: np.ndarray, difference: np.ndarray) -> None:
    """`other` − `a`, at the entries of `a`. `row` is all 0 before and after."""
    for i in range(len(row)):
        for k in range(other.indptr[i], other.indptr[i + 1]):
            row[other.indices[k]] = other.data[k]
        for k in range(a.indptr[i], a.indptr[i + 1]):
            difference[k] = row[a.indices[k]] - a.data[k]
        for k in range(other.indptr[i], other.indptr[i + 1]):
            row[other.indices[k]] = 0.0
