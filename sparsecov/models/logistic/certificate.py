"""The evidence for a set of weights, computed from them and the data alone."""

from typing import NamedTuple

import numpy as np

from sparsecov.models.logistic.columns import Columns, combine, correlate
from sparsecov.models.logistic.descent import Point
from sparsecov.models.logistic.loss import samples_at, total_loss, violations
from sparsecov.models.logistic.settings import LogisticSettings
from sparsecov.runtime.executor import Threads


class Certificate(NamedTuple):
    """`kkt` is the largest entry of the minimum-norm subgradient, the intercept's included, divided by λ."""

    kkt: float
    objective: float


def certify(
    x: Columns, signs: np.ndarray, live: np.ndarray, point: Point, settings: LogisticSettings, threads: Threads
) -> Certificate:
    """`live` must hold every feature whose column has a 1-norm above λ; at zero, the others cannot violate."""
    lam = settings.lam
    samples = samples_at(signs, combine(x, point.support, point.weights, len(signs), threads) + point.intercept)
    zeros = np.setdiff1d(live, point.support, assume_unique=True)
    worst = np.max(
        [
            violations(point.weights, correlate(x, point.support, samples.slope, threads), lam).max(initial=0.0),
            np.abs(correlate(x, zeros, samples.slope, threads)).max(initial=0.0) - lam,
            abs(samples.slope.sum()) if settings.intercept else 0.0,
        ]
    )
    return Certificate(float(worst) / lam, total_loss(signs, samples.scores) + lam * float(np.abs(point.weights).sum()))
