"""GLMNET's quadratic model of the objective.

With D the samples' curvature and δ = v − w, the model is gᵀδ + δᵀHδ/2 + λ‖v‖₁. The intercept is minimised out,
which centres each column at its D-weighted mean without touching its zeros: H = XᵀDX − c cᵀ/ΣD, where c = XᵀD1.
Coordinate descent would otherwise crawl on features whose mean is far from zero.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparsecov.models.logistic.columns import Features, share
from sparsecov.models.logistic.loss import TINY, Losses
from sparsecov.models.logistic.settings import LogisticSettings
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.executor import Threads

# The relative rounding error of a diagonal entry, which is a difference of two sums.
_ROUNDING = 1e-14
# The lengths at which a step that crosses zero is tried, before it is cut at its first crossing.
_LENGTHS = (1.0, 0.25)


class Quadratic(NamedTuple):
    """The model on the columns `chosen`, around `weights`.

    `sums` is c and `means` is c/ΣD. `shift` is the intercept's Newton step at δ = 0, which `gradient` allows for.
    Without an intercept, `means` and `shift` are zero. `diagonal` is that of H, kept above its rounding error.
    """

    x: Features
    chosen: np.ndarray
    weights: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray
    diagonal: np.ndarray
    sums: np.ndarray
    means: np.ndarray
    shift: float
    lam: float

    def intercept_step(self, goal: np.ndarray) -> float:
        return self.shift - float(self.means @ (goal - self.weights))


def expand(
    x: Features,
    chosen: np.ndarray,
    weights: np.ndarray,
    gradient: np.ndarray,
    samples: Losses,
    settings: LogisticSettings,
    threads: Threads,
) -> Quadratic:
    sums, squares = np.empty((2, len(chosen)))
    share(x, chosen, threads, lambda part: _moments(x, chosen[part], samples.curvature, sums[part], squares[part]))
    inverse = 1 / (float(samples.curvature.sum()) + TINY) if settings.intercept else 0.0
    means = inverse * sums
    shift = -inverse * float(samples.slope.sum())
    diagonal = np.maximum(squares - means * sums, 0) + _ROUNDING * squares + TINY
    return Quadratic(
        x, chosen, weights, gradient + shift * sums, samples.curvature, diagonal, sums, means, shift, settings.lam
    )


def sign_keeping(values: np.ndarray, step: np.ndarray) -> Iterator[np.ndarray]:
    """Versions of a descent step that stop at zero where it would change a sign. The last is sure to descend."""
    crossing = np.sign(values + step) == -np.sign(values)
    zero_at = np.divide(-values, step, out=np.full(len(step), np.inf), where=crossing)
    first = min(1.0, zero_at.min())
    for length in [*(length for length in _LENGTHS if length > first), first]:
        yield np.where(zero_at <= length, -values, length * step)


@kernel
def _moments(x: Features, chosen: np.ndarray, curvature: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> None:
    for place in range(len(chosen)):
        j = chosen[place]
        first = second = 0.0
        for k in range(x.starts[j], x.starts[j + 1]):
            term = x.values[k] * curvature[x.rows[k]]
            first += term
            second += term * x.values[k]
        sums[place], squares[place] = first, second
