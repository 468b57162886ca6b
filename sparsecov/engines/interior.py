"""A primal-dual interior-point method, for small components whose W is nearly singular.

It maximises log det W over W = S + U with |U| ≤ Λ, along the central path of the box, with Nesterov and Todd's
scaling N (N W N = A). A step solves N ΔU N + D∘ΔU = b by CG. That system stays well conditioned where the primal
Hessian W ⊗ W does not: the box lifts all the small eigenvalues of W to about the same level.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sparsecov.runtime.control import Control

_MOST_STEPS = 120
# Below this product of a slack and its multiplier, rounding hides any further progress.
_LOWEST_MU = 1e-28
# A step goes this share of the way to the boundary, and aims at no less than this share of μ.
_TO_BOUNDARY, _LEAST_CENTRING = 0.9, 0.1
_SHORTEST_STEP = 1e-4
_CG_TOLERANCE, _MOST_CG = 1e-3, 2000
# A narrower box is lost in the rounding of S, and counts as a point.
_NARROWEST = 1e-15
_LEAST_LIFT = 1e-10
# Slacks and multipliers come in two layers: for U ≤ Λ, and for −U ≤ Λ.
_SIDES = np.array([1.0, -1.0])[:, None, None]


class PathPoint(NamedTuple):
    """`a` is definite and dense; `support` marks the entries that do not tend to 0.

    `dual` is p + log det W, a lower bound on the objective, or −∞ while W is outside the box.
    """

    a: np.ndarray
    support: np.ndarray
    dual: float


class _Unknowns(NamedTuple):
    """The unknowns, or a step in them. On the path A = W⁻¹, A = Σ side·multiplier and slack·multiplier = μ."""

    a: np.ndarray
    u: np.ndarray
    slack: np.ndarray
    multiplier: np.ndarray


def size_in_bytes(size: int) -> int:
    return 40 * 8 * size * size


def central_path(s: np.ndarray, weights: np.ndarray, control: Control) -> Iterator[PathPoint]:
    """Points that tend to the optimum, until rounding stops them. `s` has a unit diagonal, and `weights` 0 there.

    If there is no minimiser, A grows along a ray on which the objective falls.
    """
    boxed = weights > _NARROWEST
    width = np.where(boxed, np.minimum(weights, abs(s) + 2), 1.0)  # A definite W has |Wij| < 1 in any case.
    now = _start(s, np.where(boxed, width, 0.0), np.array([width, width]))
    length = 0.5
    for _ in range(_MOST_STEPS):
        control.check()
        mu = (now.slack * now.multiplier)[:, boxed].mean() if boxed.any() else 1.0
        try:
            step, length = _step(s, now, boxed, mu * max(_LEAST_CENTRING, 1 - length), control)
        except linalg.LinAlgError:
            return
        now = _Unknowns(*(value + length * change for value, change in zip(now, step, strict=True)))
        # Of a pair's slack and its multiplier, in units of the box, one tends to 0.
        support = ~boxed | (now.multiplier * width > now.slack / width).any(axis=0)
        inside = not now.u[~boxed].any()
        yield PathPoint(now.a, support, len(s) + np.linalg.slogdet(s + now.u)[1] if inside else -math.inf)
        if mu < _LOWEST_MU or length < _SHORTEST_STEP:
            return


def _start(s: np.ndarray, weights: np.ndarray, slack: np.ndarray) -> _Unknowns:
    """The centre of the box, with the diagonal lifted until W is definite. The first full step takes the lift away."""
    deficit = max(0.0, -linalg.eigvalsh(s)[0])
    u = np.diag(2 * deficit + np.maximum(np.minimum(weights, 1).mean(axis=1), _LEAST_LIFT))
    return _Unknowns(_symmetric(np.linalg.inv(s + u)), u, slack, 1 / slack)


def _step(s: np.ndarray, now: _Unknowns, boxed: np.ndarray, mu: float, control: Control) -> tuple[_Unknowns, float]:
    """The Newton step towards the point of the path at `mu`, and how much of it can be taken."""
    g, d = _scaling(now.a, s + now.u)
    n = g @ g.T
    stiffness = now.multiplier / now.slack
    forced = np.where(boxed, 0.0, -now.u)
    b = _symmetric((g / d) @ g.T - n @ forced @ n) - (_SIDES * mu / now.slack).sum(axis=0)
    chosen = _solve(n, stiffness.sum(axis=0), boxed, b, control)
    slack = -_SIDES * chosen
    multiplier = boxed * (mu / now.slack - now.multiplier - stiffness * slack)

    scaled_w = g.T @ (forced + chosen) @ g
    scaled_a = np.diag(1 / d - d) - scaled_w
    relative = [linalg.eigvalsh(scaled / np.sqrt(np.outer(d, d))) for scaled in (scaled_w, scaled_a)]
    fall = -min(change.min() for change in (*relative, slack / now.slack, multiplier / now.multiplier))
    step = _Unknowns(_symmetric(g @ scaled_a @ g.T), forced + chosen, slack, multiplier)
    return step, _TO_BOUNDARY / max(fall, _TO_BOUNDARY)


def _scaling(a: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """G and d with A = G diag(d) Gᵀ and Gᵀ W G = diag(d), so that N = G Gᵀ."""
    root = linalg.cholesky(a, lower=True)
    _, d, right = linalg.svd(linalg.cholesky(w) @ root)
    return root @ right.T / np.sqrt(d), d


def _solve(n: np.ndarray, stiffness: np.ndarray, boxed: np.ndarray, b: np.ndarray, control: Control) -> np.ndarray:
    """X with N X N + stiffness∘X = b where `boxed`, and 0 elsewhere, by CG with the diagonal as preconditioner."""
    preconditioner = boxed / (np.outer(n.diagonal(), n.diagonal()) + n * n + stiffness)
    x, residual = np.zeros_like(b), b.copy()
    direction = preconditioner * residual
    square = np.vdot(residual, direction)
    enough = _CG_TOLERANCE**2 * square
    for _ in range(_MOST_CG):
        if not square > enough:
            break
        control.check()
        image = _symmetric(n @ direction @ n) + stiffness * direction
        length = square / np.vdot(direction, image)
        x += length * direction
        residual -= length * image
        preconditioned = preconditioner * residual
        before, square = square, np.vdot(residual, preconditioned)
        direction = preconditioned + square / before * direction
    return x


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2
