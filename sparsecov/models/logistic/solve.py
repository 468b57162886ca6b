"""Solving a logistic regression with the driver and the multilevel cycle that the covariance engines use."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sparsecov.engines.driver import drive
from sparsecov.engines.multilevel import cycles
from sparsecov.models.logistic.cdn import Cdn
from sparsecov.models.logistic.certificate import Certificate, certify
from sparsecov.models.logistic.columns import Columns, columns_of
from sparsecov.models.logistic.descent import Descent, Point
from sparsecov.models.logistic.examples import Examples
from sparsecov.models.logistic.glmnet import Glmnet
from sparsecov.models.logistic.settings import LogisticSettings
from sparsecov.problem.settings import Settings
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Status
from sparsecov.runtime.events import Iteration
from sparsecov.runtime.memory import MIB

_METHODS: dict[str, type[Descent]] = {"glmnet": Glmnet, "cdn": Cdn}
_COMPILING_BYTES = 16 * MIB


@dataclass(frozen=True)
class Solution:
    """`weights` has an entry for every feature. `certificate` is theirs, whatever the `status`."""

    weights: np.ndarray
    intercept: float
    status: Status
    certificate: Certificate
    history: list[Iteration]
    seconds: float


def solve(examples: Examples, settings: LogisticSettings, runtime: Runtime) -> Solution:
    clock, x = Stopwatch(), _columns(examples, runtime)
    descent = _METHODS[settings.method](x, examples.signs, settings, runtime)
    judge = partial(certify, x, examples.signs, descent.live, settings=settings, threads=runtime.threads)
    stopping = Settings(tol=settings.tol, max_iter=settings.max_iter)
    outcome = drive(cycles(descent, multilevel=settings.multilevel), judge, stopping, runtime, clock)
    # The iterate is valid after every step, so a run that is stopped within an iteration keeps what it has gained.
    point, certificate = outcome.point, outcome.verdict
    if point is None or certificate is None or outcome.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
        point = descent.point()
        certificate = judge(point)
    weights = np.zeros(examples.features.shape[1])
    weights[point.support] = point.weights
    status = Status.CONVERGED if certificate.kkt <= settings.tol else outcome.status
    return Solution(weights, point.intercept, status, certificate, outcome.history, clock.seconds())


def certificate_of(
    examples: Examples, weights: np.ndarray, intercept: float, settings: LogisticSettings, runtime: Runtime
) -> Certificate:
    """The certificate of stored weights."""
    x, support = _columns(examples, runtime), np.flatnonzero(weights)
    runtime.budget.require(64 * len(weights), "the certificate")
    point = Point(support, weights[support], intercept)
    return certify(x, examples.signs, np.arange(len(weights)), point, settings, runtime.threads)


def _columns(examples: Examples, runtime: Runtime) -> Columns:
    features = examples.features
    n, p = features.shape
    narrowed = 0 if features.indices.dtype == np.int32 else 4 * features.nnz
    vectors = 8 * n * (16 + runtime.threads.workers) + 24 * p
    runtime.budget.require(_COMPILING_BYTES + narrowed + vectors, f"a solve with {n:,} samples of {p:,} features")
    return columns_of(features)
