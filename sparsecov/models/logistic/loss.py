"""The logistic loss and the ℓ1 optimality conditions, in forms that hold for margins of any size."""

from typing import NamedTuple

import numpy as np

from sparsecov.runtime.compilation import kernel, subroutine

# A step must gain this share of what its first-order model promises.
ARMIJO = 0.01
HALVINGS = 60
# Keeps a curvature above zero.
TINY = 1e-300
# A sample far on the wrong side has a slope and almost no curvature, so Newton's step would have no bound.
_LEAST_CURVATURE = 1e-4
# (eʳ − 1 − r) / r² is at most 1/2 + this·r, for r up to 1.
_THIRD_ORDER = 0.22


class Losses(NamedTuple):
    """For each sample: y = ±1, the score w·x + b, and the first two derivatives of its loss by the score."""

    signs: np.ndarray
    scores: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


def samples_at(signs: np.ndarray, scores: np.ndarray) -> Losses:
    samples = Losses(signs, scores, np.empty_like(scores), np.exp(-np.abs(scores)))
    _differentiate_all(samples)
    return samples


def total_loss(signs: np.ndarray, scores: np.ndarray) -> float:
    return float(np.log1p(np.exp(-np.abs(scores))).sum() - np.minimum(signs * scores, 0.0).sum())


def violations(weights: np.ndarray, gradient: np.ndarray, lam: float) -> np.ndarray:
    """The size of each entry of the minimum-norm subgradient."""
    return np.where(weights == 0, np.maximum(np.abs(gradient) - lam, 0), np.abs(gradient + lam * np.sign(weights)))


@subroutine
def violation(weight: float, gradient: float, lam: float) -> float:
    """One entry of `violations`."""
    if weight == 0.0:
        return max(abs(gradient) - lam, 0.0)
    return abs(gradient + lam if weight > 0.0 else gradient - lam)


@subroutine
def newton_point(weight: float, gradient: float, curvature: float, lam: float) -> float:
    """The v that minimises gradient·(v − weight) + curvature·(v − weight)²/2 + λ|v|."""
    if gradient + lam < curvature * weight:
        return weight - (gradient + lam) / curvature
    if gradient - lam > curvature * weight:
        return weight - (gradient - lam) / curvature
    return 0.0


@subroutine
def differentiate(samples: Losses, i: int, odds: float) -> None:
    """Overwrite the derivatives of sample i, given odds = exp(−|score|)."""
    likelier = 1.0 / (1.0 + odds)
    rarer = odds * likelier
    right = samples.signs[i] * samples.scores[i] > 0.0
    samples.slope[i] = -samples.signs[i] * (rarer if right else likelier)
    samples.curvature[i] = likelier * (rarer if right else max(rarer, _LEAST_CURVATURE))


@kernel
def _differentiate_all(samples: Losses) -> None:
    """`curvature` holds exp(−|score|) on entry: numpy's exp is vectorised and numba's is not."""
    for i in range(len(samples.scores)):
        differentiate(samples, i, samples.curvature[i])


@kernel
def remainder_bound(square: float, reach: float) -> float:
    """A bound on the change of the loss beyond its linear term, or infinity for a long step.

    `square` is Σ curvature·Δscore² and `reach` is max |Δscore|. The bound holds because the third derivative of
    the loss is no larger than the second. It accepts steps whose gain would be lost in the rounding of the loss.
    """
    return square * (0.5 + _THIRD_ORDER * reach) if reach <= 1.0 else np.inf
