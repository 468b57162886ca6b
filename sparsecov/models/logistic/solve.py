"""Solving a logistic regression with the driver and the multilevel cycle that the covariance engines use."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sparsecov.engines.driver import drive
from sparsecov.engines.multilevel import cycles
from sparsecov.models.logistic.cdn import Cdn
from sparsecov.models.logistic.columns import Features, columns_of, combine, correlate
from sparsecov.models.logistic.descent import LogisticDescent, Point
from sparsecov.models.logistic.examples import Examples
from sparsecov.models.logistic.glmnet import Glmnet
from sparsecov.models.logistic.loss import samples_at, total_loss, violations
from sparsecov.models.logistic.settings import LogisticSettings
from sparsecov.problem.settings import Settings
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import STOPS, Status
from sparsecov.runtime.events import Iteration
from sparsecov.runtime.executor import Threads
from sparsecov.runtime.memory import MIB

_METHODS: dict[str, type[LogisticDescent]] = {"glmnet": Glmnet, "cdn": Cdn}
_COMPILING_BYTES = 16 * MIB
_CERTIFICATE_BYTES_PER_FEATURE = 64
# How many float64 vectors of each length a solve holds at once, beside one of samples for each thread.
_VECTORS_OF_SAMPLES = 16
_VECTORS_OF_FEATURES = 3


class LogisticCertificate(NamedTuple):
    """`kkt` is the largest entry of the minimum-norm subgradient, the intercept's included, divided by λ."""

    kkt: float
    objective: float


@dataclass(frozen=True)
class LogisticSolution:
    """`weights` has an entry for every feature. `certificate` is theirs, whatever the `status`."""

    weights: np.ndarray
    intercept: float
    status: Status
    certificate: LogisticCertificate
    history: list[Iteration]
    seconds: float


def solve(examples: Examples, settings: LogisticSettings, runtime: Runtime) -> LogisticSolution:
    clock = Stopwatch()
    x = _columns(examples, runtime)
    descent = _METHODS[settings.method](x, examples.signs, settings, runtime)
    judge = partial(_certify, x, examples.signs, descent.live, settings=settings, threads=runtime.threads)
    stopping = Settings(tol=settings.tol, max_iter=settings.max_iter)
    outcome = drive(cycles(descent, multilevel=settings.multilevel), judge, stopping, runtime, clock)
    # The iterate is valid after every step, so a run that is stopped within an iteration keeps what it has gained.
    point, certificate = outcome.point, outcome.verdict
    if point is None or certificate is None or outcome.status in STOPS:
        point = descent.point()
        certificate = judge(point)
    weights = np.zeros(examples.features.shape[1])
    weights[point.support] = point.weights
    status = Status.CONVERGED if certificate.kkt <= settings.tol else outcome.status
    return LogisticSolution(weights, point.intercept, status, certificate, outcome.history, clock.seconds())


def certificate_of(
    examples: Examples, weights: np.ndarray, intercept: float, settings: LogisticSettings, runtime: Runtime
) -> LogisticCertificate:
    """The certificate of stored weights."""
    x = _columns(examples, runtime)
    support = np.flatnonzero(weights)
    runtime.budget.require(_CERTIFICATE_BYTES_PER_FEATURE * len(weights), "the certificate")
    point = Point(support, weights[support], intercept)
    return _certify(x, examples.signs, np.arange(len(weights)), point, settings, runtime.threads)


def _certify(
    x: Features, signs: np.ndarray, live: np.ndarray, point: Point, settings: LogisticSettings, threads: Threads
) -> LogisticCertificate:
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
    objective = total_loss(signs, samples.scores) + lam * float(np.abs(point.weights).sum())
    return LogisticCertificate(float(worst) / lam, objective)


def _columns(examples: Examples, runtime: Runtime) -> Features:
    features = examples.features
    n, p = features.shape
    narrowed = 0 if features.indices.dtype == np.int32 else 4 * features.nnz
    vectors = 8 * n * (_VECTORS_OF_SAMPLES + runtime.threads.workers) + 8 * p * _VECTORS_OF_FEATURES
    runtime.budget.require(_COMPILING_BYTES + narrowed + vectors, f"a solve with {n:,} samples of {p:,} features")
    return columns_of(features)
