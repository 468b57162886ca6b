"""Maximum likelihood on a fixed graph: Newton's method, with directions from conjugate gradients.

A symmetric matrix on the graph is a vector here: its diagonal, then one value for each edge.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sparsecov.engines.newton import hessian
from sparsecov.linalg import dense
from sparsecov.linalg.definite import Indefinite
from sparsecov.models.exact_edges.pairs import DETERMINED
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.context import Runtime

# Newton's decrement, squared, is about twice the distance from the least objective.
_SETTLED = 1e-13
# Below this, a whole step is sure to descend.
_QUADRATIC = 1e-2
# Below this, a step that does not halve the decrement has met the rounding error.
_NEAR_ROUNDING = 1e-6
# The gradient is brought to this share of the tolerance, so that the certificate's own error still fits.
_MARGIN = 0.1
_MOST_STEPS = 200
_MOST_CG_STEPS = 500
# CG cuts its residual to a share that falls with the decrement, within these bounds.
_LOOSEST, _TIGHTEST = 1e-2, 1e-6
# A step must gain this share of what its slope promises.
_SUFFICIENT = 0.25
_HALVINGS = 60
# The shares of a warm start that are tried, in turn, until one is no worse than the identity.
_SHARES = 1.0, 0.9, 0.7, 0.4, 0.0
# A variable is part of a linear dependence if its diagonal entry has grown to this share of the largest.
_INVOLVED = 1e-4
# With up to this many unknowns, factorising the Hessian costs less than the steps of CG.
_FACTORED = 160


class Unbounded(Exception):
    """The objective falls for ever, because `variables` are linearly dependent."""

    def __init__(self, variables: np.ndarray) -> None:
        self.variables = variables


class Refit(NamedTuple):
    """A's `diagonal` and `values` on the edges, W = A⁻¹, and the objective's fall from that of the empty graph."""

    diagonal: np.ndarray
    values: np.ndarray
    w: np.ndarray
    gain: float


def single_edge(s: float) -> Refit:
    unexplained = (1 - s) * (1 + s)
    a = np.array([1, 1, -s]) / unexplained
    return Refit(a[:2], a[2:], np.array([[1, s], [s, 1]]), -math.log(unexplained))


def refit(size: int, ends: np.ndarray, s: np.ndarray, start: np.ndarray, tol: float, runtime: Runtime) -> Refit:
    """Fit the edges `ends`, whose correlations are `s`, from the values `start`."""
    problem = _Likelihood(size, ends, s, runtime)
    x, objective, root = problem.definite_start(start)
    previous = math.inf
    for _ in range(_MOST_STEPS):
        w = problem.inverse(root)
        gradient = problem.s - w[problem.rows, problem.columns]
        direction, decrement = problem.newton_direction(x, w, gradient)
        at_rounding = previous < _NEAR_ROUNDING and decrement >= previous / 2
        if at_rounding or (decrement < _SETTLED and abs(gradient).max() < _MARGIN * tol):
            return Refit(x[:size], x[size:], unit_diagonal(w), size - objective)
        x, objective, root = problem.line_search(x, objective, direction, decrement)
        previous = decrement
        if x[:size].max() > 10 / DETERMINED:
            break
    raise Unbounded(np.flatnonzero(x[:size] > _INVOLVED * x[:size].max()))


def unit_diagonal(w: np.ndarray) -> np.ndarray:
    """Rescale `w` in place. Its diagonal is 1 only up to an error, which could put a correlation beyond ±1."""
    root = np.sqrt(w.diagonal())
    w /= np.outer(root, root)
    return w


class _Likelihood:
    def __init__(self, size: int, ends: np.ndarray, s: np.ndarray, runtime: Runtime) -> None:
        self.size, self.ends, self._runtime = size, ends, runtime
        self.rows = np.concatenate([np.arange(size), ends[:, 0]])
        self.columns = np.concatenate([np.arange(size), ends[:, 1]])
        self._in_lower = np.maximum(self.rows, self.columns), np.minimum(self.rows, self.columns)
        self.s = np.concatenate([np.ones(size), s])
        self.count = np.where(self.rows == self.columns, 1.0, 2.0)
        self._scratch = np.empty((2, size, size))

    def matrix(self, x: np.ndarray) -> np.ndarray:
        a = np.zeros((self.size, self.size))
        a[self.rows, self.columns] = a[self.columns, self.rows] = x
        return a

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective, infinite unless the matrix is definite, and its Cholesky factor."""
        self._runtime.control.check()
        root = np.zeros((self.size, self.size))
        root[self._in_lower] = x
        try:
            dense.cholesky(root, self._runtime)
        except Indefinite:
            return math.inf, root
        return self.count @ (self.s * x) - 2 * np.log(root.diagonal()).sum(), root

    def inverse(self, root: np.ndarray) -> np.ndarray:
        """W, from the Cholesky factor, which is overwritten."""
        dense.invert(root, self._runtime)
        w = np.add(root, root.T, order="C")
        np.fill_diagonal(w, root.diagonal())
        return w

    def definite_start(self, values: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """At a minimiser Aii = 1 − Σⱼ Aij·Sij. Where that is not definite, it is drawn towards the identity."""
        load = np.bincount(self.ends.ravel(), np.repeat(values * self.s[self.size :], 2), self.size)
        for share in _SHARES:
            x = np.concatenate([1 - share * load, share * values])
            objective, root = self.evaluate(x)
            if objective <= self.size:
                break
        return x, objective, root

    def newton_direction(self, x: np.ndarray, w: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, float]:
        """Solve W D W = −G on the graph, and return D with −tr(G D)."""
        direction = self._by_factor(w, gradient) if len(x) <= _FACTORED else None
        if direction is None:
            direction = self._by_cg(self.matrix(x), w, gradient)
        return direction, -self.count @ (gradient * direction)

    def _by_factor(self, w: np.ndarray, gradient: np.ndarray) -> np.ndarray | None:
        """None if rounding leaves the Hessian indefinite."""
        _, solved, failed = lapack.dposv(hessian(w, self.rows, self.columns), gradient, lower=True)
        return None if failed else -2 * solved / self.count

    def _by_cg(self, a: np.ndarray, w: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """A R A, which would be the Hessian's inverse on a complete graph, preconditions."""
        direction = np.zeros(len(gradient))
        residual = -gradient
        step = self._sandwich(a, residual)
        size = self.count @ (residual * step)
        wanted = size * min(_LOOSEST, max(size, _TIGHTEST))
        for _ in range(_MOST_CG_STEPS):
            self._runtime.control.check()
            image = self._sandwich(w, step)
            if not (curvature := self.count @ (step * image)) > 0:
                break
            direction += size / curvature * step
            residual -= size / curvature * image
            scaled = self._sandwich(a, residual)
            size, before = self.count @ (residual * scaled), size
            if size <= wanted:
                break
            step = scaled + size / before * step
        return direction

    def line_search(
        self, x: np.ndarray, objective: float, direction: np.ndarray, decrement: float
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """Armijo's rule. Near the minimiser the full step is known to pass it, where rounding could hide that."""
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = x + length * direction
            value, root = self.evaluate(trial)
            if value < (math.inf if decrement < _QUADRATIC else objective - _SUFFICIENT * length * decrement):
                return trial, value, root
        return x, *self.evaluate(x)

    def _sandwich(self, outer: np.ndarray, x: np.ndarray) -> np.ndarray:
        result = np.empty(len(x))
        _fill_sandwich(outer, self.rows, self.columns, x, self._scratch, result)
        return result


@kernel
def _fill_sandwich(
    outer: np.ndarray, rows: np.ndarray, columns: np.ndarray, x: np.ndarray, scratch: np.ndarray, result: np.ndarray
) -> None:
    """The entries of M X M on the graph, for the symmetric M = `outer`. Overwrites `scratch`."""
    size, product, turned = len(outer), scratch[0], scratch[1]
    for i in range(size):
        for t in range(size):
            product[i, t] = x[i] * outer[i, t]
    for k in range(size, len(x)):
        for i, j in (rows[k], columns[k]), (columns[k], rows[k]):
            value = x[k]
            for t in range(size):
                product[i, t] += value * outer[j, t]
    for i in range(size):
        for t in range(size):
            turned[i, t] = product[t, i]
    for k in range(len(x)):
        i, j, total = rows[k], columns[k], 0.0
        for t in range(size):
            total += turned[i, t] * outer[j, t]
        result[k] = total
