"""What a λ will lead to, judged from a sample of S before any real work."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sparsecov.engines.registry import ENGINES
from sparsecov.engines.traits import Cost, Outline
from sparsecov.models.lasso import routing
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.settings import Settings
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Notice
from sparsecov.runtime.memory import committed_bytes
from sparsecov.screening import int8
from sparsecov.screening.candidates import BYTES_PER_PAIR
from sparsecov.screening.component import Whole
from sparsecov.screening.screen import THRESHOLD_SHARE, screen

# A pass over S that takes no more multiplications than this is made in full.
_QUICK_PASS = 5e10
_SAMPLED_ROWS = 256
# This many pairs above λ by chance alone, in all and for each variable, make a graph that is huge and mostly noise.
_HUGE, _HUGE_DEGREE = 2e6, 200


class Forecast(NamedTuple):
    """`pairs` have |Sij| > λ; they are a share `density` of all, and usually several times the answer's edges."""

    density: float
    pairs: int
    largest_component: int
    method: str
    memory_bytes: int


def forecast(covariance: Covariance, penalty: Penalty, settings: Settings, runtime: Runtime) -> Forecast:
    p, n = covariance.n_variables, covariance.entries.samples.shape[1]
    weights = penalty.weights(p, runtime.budget)
    base, listed = committed_bytes(), int(np.isfinite(weights.exceptions.data).sum()) // 2
    degrees, near = _sampled_degrees(covariance, weights.default, runtime, settings.seed)
    pairs = round(p * degrees.mean() / 2) + listed * math.isinf(weights.default)
    outline = None
    if p * p * n <= _QUICK_PASS or math.isinf(weights.default):
        whole = Whole(covariance, weights, screen(covariance, weights, runtime))
        parts = routing.split(whole.screen.components(covariance, weights))
        largest = parts.largest
        if parts.groups:
            graph = routing.graph_of(whole, parts.groups[0], runtime.budget)
            outline = routing.outline_of(whole, parts.groups[0], graph, settings, runtime, warm=False)
    else:
        # Where pairs outnumber the variables that have any, most of those hang together.
        connected = degrees[degrees > 0]
        largest = round(p * np.mean(degrees > 1)) if connected.size and connected.mean() > 2 else int(degrees.max()) + 1
        outline = Outline(largest, pairs, None, covariance.n_samples, settings, runtime.budget, runtime.threads.workers)
    method, cost = _first_choice(outline, settings)
    candidates = BYTES_PER_PAIR * p * min(near / 2, 256)
    memory = base + candidates + max(int8.size_in_bytes(p, n), cost.bytes)
    return Forecast(pairs / max(1, p * (p - 1) // 2), pairs, largest, method, int(memory))


def _first_choice(outline: Outline | None, settings: Settings) -> tuple[str, Cost]:
    if outline is None:
        return routing.CLOSED_FORM if settings.method == "auto" else settings.method, Cost(0, 0)
    if settings.method == "auto":
        return next(iter(routing.ranked(outline).items()))
    return settings.method, ENGINES[settings.method].cost(outline)


def _sampled_degrees(covariance: Covariance, lam: float, runtime: Runtime, seed: int) -> tuple[np.ndarray, float]:
    """For some variables, how many others have |Sij| > λ; and on average how many are candidates."""
    p, entries = covariance.n_variables, covariance.entries
    rows = np.random.default_rng(seed).choice(p, min(p, _SAMPLED_ROWS), replace=False)
    step = max(64, min(2048, 2**20 // max(1, entries.samples.shape[1])))

    def count(_: int, start: int) -> np.ndarray:
        size = abs(entries.block(rows, slice(start, start + step)))
        size[rows[:, None] == np.arange(start, start + size.shape[1])] = 0
        return np.array([(size > lam).sum(axis=1), (size > THRESHOLD_SHARE * lam).sum(axis=1)])

    degrees, near = np.sum(runtime.threads.each(count, range(0, p, step)), axis=0)
    return degrees, float(near.mean())


def noise_level(covariance: Covariance, degree: float) -> float:
    """The |Sij| that `degree` of a variable's pairs would exceed if all variables were independent."""
    n, p = covariance.n_samples or 0, covariance.n_variables
    if n < 4 or degree >= p:
        return 0.0
    fisher = -NormalDist().inv_cdf(degree / (2 * p)) / math.sqrt(n - 3)
    return math.tanh(fisher) * float(np.median(covariance.diagonal))


def warn_if_dense(covariance: Covariance, lam: float, runtime: Runtime) -> None:
    p = covariance.n_variables
    degree = max(_HUGE_DEGREE, 2 * _HUGE / p)
    if degree < p and lam < noise_level(covariance, degree):
        text = (
            f"lambda = {lam:g} is far below the noise level of {covariance.n_samples:,} samples of {p:,} variables: "
            f"over {p * degree / 2:,.0f} pairs exceed it by chance alone, so the graph will be huge and slow to fit; "
            f"try --lambda {noise_level(covariance, 1.0):.2g}"
        )
        runtime.emit(Notice(text))
