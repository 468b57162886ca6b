"""Whether the penalties can repair an indefinite S, whose diagonal is 1 here.

Exactly one of two things exists: a definite W with |W − S| ≤ Λ, or a ray, which is a semidefinite A ≠ 0 with
tr(S A) + Σ Λij |Aij| ≤ 0. Along a ray the objective falls for ever. A ray of some variables is a ray of all.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sparsecov.runtime.context import Runtime
from sparsecov.screening.component import Component, stripes

# The search takes ever more of the variables, up to a size whose eigenvalues take a few seconds.
_SIZES = 300, 800, 2000
_BYTES_PER_ENTRY = 100
# To find a W it needs all the variables, and is quick for this many.
_LARGEST_REPAIRED = 500
# Its steps are limited by number, and by the sum of their sizes cubed.
_MOST_STEPS, _MOST_WORK = 60, 3e10
# It aims at a smallest eigenvalue of this share of the present deficit.
_OVERSHOOT = 0.3
# More variables are tried only where the penalties are within this factor of allowing a ray.
_CLOSE = 2.0
# A ray must beat the penalties by more than rounding could.
_SURE = 1 + 1e-6
_ROUNDING = 1e-12
_KRYLOV_WIDTH, _KRYLOV_DEPTH = 32, 10


class _Finding(NamedTuple):
    """`pull` is the largest −tr(S A) / Σ Λij |Aij| that was met. Above 1, that A is a ray."""

    is_repairable: bool
    pull: float

    @property
    def has_ray(self) -> bool:
        return self.pull > _SURE


def _search(s: np.ndarray, weights: np.ndarray, runtime: Runtime) -> _Finding:
    """Minimise the distance from W to the definite matrices, by accelerated projected gradient steps in the box.

    The negative gradient is semidefinite, and tends to a ray if there is one. Near the border neither may be found.
    """
    weights = np.minimum(weights, abs(s) + 1)  # A definite W has |Wij| < 1 in any case.
    w, ahead, pull = s, s, 0.0
    for step in range(min(_MOST_STEPS, math.ceil(_MOST_WORK / len(s) ** 3))):
        runtime.control.check()
        values, vectors = linalg.eigh(ahead, driver="evd")
        aim = _OVERSHOOT * abs(values[0])
        low = values < aim
        root = vectors[:, low] * np.sqrt(aim - values[low])
        a = root @ root.T
        pull = max(pull, _pull(np.vdot(s, a), np.vdot(weights, abs(a)), a.trace()))
        if pull > _SURE:
            break
        before, w = w, np.clip(ahead + a, s - weights, s + weights)
        if not linalg.lapack.dpotrf(w)[1]:
            return _Finding(True, pull)
        ahead = w + step / (step + 3) * (w - before)
    return _Finding(False, pull)


def is_repairable(component: Component, share: float, runtime: Runtime) -> bool:
    """Whether the component is small, and a definite W is found within a `share` of the penalties."""
    if component.size > _LARGEST_REPAIRED or not runtime.budget.allows(_BYTES_PER_ENTRY * component.size**2):
        return False
    s, weights = component.dense()
    return _search(s, share * weights, runtime).is_repairable


def has_ray(component: Component, runtime: Runtime) -> bool:
    """Search among the variables that weigh most in the negative eigenvectors of S, which must be held."""
    order, whole_pull = np.arange(component.size), 0.0
    if component.size > _SIZES[0] and runtime.budget.allows(40 * _KRYLOV_WIDTH * _KRYLOV_DEPTH * component.size):
        root = _negative_root(component, runtime)
        if (whole_pull := _pull_of_root(component, root, runtime)) > _SURE:
            return True
        order = np.argsort(-(root * root).sum(axis=1))
        # With all the negative eigenvectors, it may grow as the square root of their number.
        whole_pull *= math.sqrt(component.size / (2 * max(1, root.shape[1])))
    for size in _SIZES:
        chosen = np.sort(order[:size])
        if not runtime.budget.allows(_BYTES_PER_ENTRY * len(chosen) ** 2):
            break
        finding = _search(*component.part(chosen).dense(), runtime)
        if finding.has_ray:
            return True
        if size >= component.size or _CLOSE * max(finding.pull, whole_pull) < 1:
            break
    return False


def _pull(covariance: float, penalty: float, trace: float) -> float:
    return -covariance / (penalty + _ROUNDING * trace) if covariance < 0 else 0.0


def _negative_root(component: Component, runtime: Runtime) -> np.ndarray:
    """V such that −V Vᵀ is the negative part of S within a block Krylov space."""
    block = np.random.default_rng(0).standard_normal((component.size, _KRYLOV_WIDTH))
    basis = images = np.empty((component.size, 0))
    for _ in range(min(_KRYLOV_DEPTH, component.size // _KRYLOV_WIDTH)):
        for _twice in range(2):
            block = np.linalg.qr(block - basis @ (basis.T @ block))[0]
        basis = np.hstack([basis, block])
        block = _product(component, block, runtime)
        images = np.hstack([images, block])
    values, vectors = linalg.eigh(basis.T @ images)
    return basis @ (vectors[:, values < 0] * np.sqrt(-values[values < 0]))


def _product(component: Component, block: np.ndarray, runtime: Runtime) -> np.ndarray:
    def part(_: int, rows: slice) -> np.ndarray:
        runtime.control.check()
        return component.covariance_rows(rows) @ block

    return np.vstack(runtime.threads.each(part, stripes(component.size)))


def _pull_of_root(component: Component, root: np.ndarray, runtime: Runtime) -> float:
    """Of A = V Vᵀ, which is never held."""

    def part(_: int, rows: slice) -> tuple[float, float]:
        runtime.control.check()
        a, s = root[rows] @ root.T, component.covariance_rows(rows)
        return np.vdot(s, a), np.vdot(np.minimum(component.weight_rows(rows), abs(s) + 1), abs(a))

    covariance, penalty = np.sum(runtime.threads.each(part, stripes(component.size)), axis=0)
    return _pull(covariance, penalty, np.vdot(root, root))
