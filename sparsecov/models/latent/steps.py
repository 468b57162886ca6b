"""The next U to try, from those that were tried.

Fitting A to S − U Uᵀ and taking the U of its best L is a fixed-point iteration with two faults. It overshoots where it
turns U, the more so at variables with many edges; those steps are damped, row by row. And it creeps where A can
imitate a factor; Anderson's extrapolation, on the matrices U Uᵀ, makes up for that.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.models.latent.factors import Eigenpairs
from sparsecov.models.latent.signed import SignedGram, combination, difference

_MEMORY = 10
_RIDGE = 1e-8
# An extrapolation may at first be this many times as long as the plain step, and in the end this many.
_FIRST_REACH, _LONGEST_REACH = 4.0, 1024.0
# Directions of U that are weaker than this, beside its strongest, count as absent.
_WEAKEST = 1e-3
_POWER_STEPS = 15
# A step that is too long is cut to this share of what is allowed.
_MARGIN = 0.9


class _Trial(NamedTuple):
    a: sp.csr_array
    u: np.ndarray
    target: np.ndarray
    step: SignedGram


class Stepper:
    """`unit` is the scale on which steps are measured."""

    def __init__(self, mu: float, unit: np.ndarray) -> None:
        self._mu, self._unit = mu, unit
        self._trials: deque[_Trial] = deque(maxlen=_MEMORY)
        self._reach, self._length = _FIRST_REACH, 1.0

    def accept(self, u: np.ndarray, a: sp.csr_array, best: Eigenpairs) -> None:
        """`a` was fitted to S − U Uᵀ, and has these `best` factors."""
        target = _damped(u, a, best, self._mu)
        self._reach = min(_LONGEST_REACH, self._reach * (2 if len(self._trials) > 1 else 1))
        self._length = min(1.0, 2 * self._length)
        self._trials.append(_Trial(a, u, target, difference(target, u, self._unit)))

    def reject(self) -> None:
        """The last U was worse than those before. Go back to the plain step, or to a part of it."""
        if len(self._trials) == 1:
            self._length /= 4
        self._trials, self._reach = deque([self._trials[-1]], _MEMORY), max(1.0, self._reach / 8)

    def propose(self) -> np.ndarray:
        trials, last = self._trials, self._trials[-1]
        rank, targets = max(last.u.shape[1], last.target.shape[1]), [trial.target for trial in trials]
        gram = np.array([[one.step.inner(other.step) for one in trials] for other in trials])
        weights = plain = np.eye(len(trials))[-1]
        if gram.diagonal().all():
            weights = np.linalg.solve(gram + _RIDGE * np.diag(gram.diagonal()), np.ones(len(trials)))
            weights /= weights.sum()
            leap = combination([target * self._unit[:, None] for target in targets], weights - plain).diagonalised()
            allowed, length = self._reach * math.sqrt(gram[-1, -1]), float(np.linalg.norm(leap.weights))
            weights = plain + (weights - plain) * (allowed / length if length > allowed else 1.0)
        factors, length = [factor * self._unit[:, None] for factor in (*targets, last.u)], self._length
        while True:
            u = combination(factors, np.r_[length * weights, 1 - length]).root(rank) / self._unit[:, None]
            if (size := _size_of_step(last.a, u, last.u)) <= 1:
                return u
            length *= _MARGIN / size


def _size_of_step(a: sp.csr_array, new: np.ndarray, old: np.ndarray) -> float:
    """The spectral radius of A·Δ, by the power method, where Δ is the step in U Uᵀ on the pattern of A.

    There W must follow the step. Below 1 it can do so and stay definite, and A is a good start for the next fit.
    """
    (columns, signs), rows = combination([new, old], [1, -1]), np.repeat(np.arange(a.shape[0]), np.diff(a.indptr))
    step = sp.csr_array((np.zeros(a.nnz), a.indices, a.indptr), a.shape)
    for sign, column in zip(signs, columns.T, strict=True):
        step.data += sign * column[rows] * column[a.indices]
    x, radius = np.random.default_rng(0).standard_normal(a.shape[0]), 0.0
    for _ in range(_POWER_STEPS):
        weighted = a @ x
        if not (radius := math.sqrt(x @ weighted)):
            break
        x = step @ weighted / radius
    return radius


def _damped(u: np.ndarray, a: sp.csr_array, best: Eigenpairs, mu: float) -> np.ndarray:
    """Go from `u` towards `best.u`: in full within the span of `u`, and out of it by a step of Jacobi's method.

    A change in row i of U moves that row of A U by about Aii·Σ Ajj·Uj² times as much, over its edges j, but by no more
    than Aii·(c − 1) times, as it would with every edge. The best U answers with μ / (c + μ·Aii) times that.
    """
    new, width = best.u, max(u.shape[1], best.rank)
    if not u.size or not new.size:
        return new
    c = np.r_[best.values[: best.rank], np.ones(width - best.rank)]
    u, new = (np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in (u, new))
    diagonal = a.diagonal()[:, None]
    left, _, right = np.linalg.svd(u.T @ (diagonal * new))
    u, root = u @ left @ right, np.sqrt(diagonal)
    within = u @ np.linalg.lstsq(root * u, root * new, rcond=_WEAKEST)[0]
    load = diagonal * new**2
    by_edges = (a != 0) @ load + load
    moved = by_edges * (c - 1) / np.maximum(by_edges + c - 1, np.finfo(float).tiny)
    answer = mu * diagonal / (c + mu * diagonal) * moved
    return (within + (new - within) / (1 + answer))[:, : best.rank]
