"""What a λ will lead to, judged from a sample of S before any real work."""

import math
from collections.abc import Iterable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sparsecov.engines.loaded import ENGINES
from sparsecov.engines.traits import Cost, Outline
from sparsecov.models.lasso import routing
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Penalty, Weights
from sparsecov.problem.settings import Settings
from sparsecov.runtime import blas
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Notice
from sparsecov.runtime.memory import committed_bytes
from sparsecov.screening import int8
from sparsecov.screening.candidates import BYTES_PER_PAIR
from sparsecov.screening.component import ScreenedProblem
from sparsecov.screening.screen import THRESHOLD_SHARE, screen

# A pass over S that takes no more multiplications than this is made in full.
_QUICK_PASS = 5e10
_SAMPLED_ROWS = 256
# They are computed for this many columns at a time, and for fewer where those would hold more values than the last.
_FEWEST_COLUMNS, _MOST_COLUMNS, _MOST_VALUES = 64, 2048, 2**20
# The screening's products of bytes are about this many times as fast as those of float32.
_SCREENING_SPEED = 2
# The screening keeps about this many pairs for each variable, at most.
_MOST_CANDIDATES = 256
# This many pairs above λ by chance alone, in all and for each variable, make a graph that is dense with noise.
_HUGE, _HUGE_DEGREE = 2e6, 200
# A λ that is advised leaves a variable at most this many pairs above it, on average, and the second by chance.
_PRACTICAL_DEGREE, _CHANCE_DEGREE = 50, 1


class Forecast(NamedTuple):
    """`pairs` have |Sij| > λ; they are a share `density` of all, and usually several times the answer's edges."""

    density: float
    pairs: int
    largest_component: int
    method: str
    memory_bytes: int
    seconds: float


class _Sample(NamedTuple):
    """Of some rows of S: how many pairs of each exceed λ, and how many are candidates.

    Above `practical`, a row has _PRACTICAL_DEGREE pairs on average.
    """

    degrees: np.ndarray
    candidates: np.ndarray
    practical: float


def forecast(covariance: Covariance, penalty: Penalty, settings: Settings, runtime: Runtime) -> Forecast:
    p, n = covariance.n_variables, covariance.entries.samples.shape[1]
    weights = penalty.weights(p, runtime.budget)
    memory_so_far = committed_bytes()
    sample = _sample(covariance, weights.default, runtime, settings.seed)
    if math.isinf(weights.default):
        pairs, screening = int(np.isfinite(weights.exceptions.data).sum()) // 2, 0.0
    else:
        pairs, screening = round(p * sample.degrees.mean() / 2), p * p * n / 2 / _SCREENING_SPEED
    if p * p * n <= _QUICK_PASS or math.isinf(weights.default):
        largest, outlines = _screened_outlines(covariance, weights, settings, runtime)
    else:
        largest, outlines = _guessed_outlines(covariance, sample.degrees, settings, runtime)

    choices = [_first_choice(outline) for outline in outlines]
    direct = routing.CLOSED_FORM if settings.method == "auto" else settings.method
    solving_bytes = max((cost.bytes for _, cost in choices), default=0)
    candidate_bytes = BYTES_PER_PAIR * p * min(sample.candidates.mean() / 2, _MOST_CANDIDATES)
    multiplications = screening + sum(cost.multiplications for _, cost in choices)
    return Forecast(
        density=pairs / max(1, p * (p - 1) // 2),
        pairs=pairs,
        largest_component=largest,
        method=choices[0][0] if choices else direct,
        memory_bytes=int(memory_so_far + candidate_bytes + max(int8.size_in_bytes(p, n), solving_bytes)),
        seconds=multiplications / blas.rate(runtime.threads.workers),
    )


def _screened_outlines(
    covariance: Covariance, weights: Weights, settings: Settings, runtime: Runtime
) -> tuple[int, Iterable[Outline]]:
    """The size of the largest component, and the outline of each job, largest first."""
    whole = ScreenedProblem(covariance, weights, screen(covariance, weights, runtime))
    parts = routing.split(whole.screen.components(covariance, weights))

    def outline(variables: np.ndarray) -> Outline:
        graph = routing.graph_of(whole, variables, runtime.budget)
        return routing.outline_of(whole, variables, graph, settings, runtime, warm=False)

    return parts.largest, map(outline, parts.groups)


def _guessed_outlines(
    covariance: Covariance, degrees: np.ndarray, settings: Settings, runtime: Runtime
) -> tuple[int, Iterable[Outline]]:
    """The same from a sample. Where pairs outnumber the variables that have any, most of those hang together."""
    p, connected = covariance.n_variables, degrees[degrees > 0]
    if not connected.size:
        return 1, []
    in_jobs = max(1, round(p * np.mean(degrees > 1)))
    largest = in_jobs if connected.mean() > 2 else int(degrees.max()) + 1
    size = max(largest, routing.BUNDLE)
    jobs = max(1, round(in_jobs / size))
    pairs = round(p * degrees.mean() / 2 / jobs)
    outline = Outline(size, pairs, None, covariance.n_samples, settings, runtime.budget, runtime.threads.workers)
    return largest, [outline] * jobs


def _first_choice(outline: Outline) -> tuple[str, Cost]:
    method = outline.settings.method
    if method == "auto":
        return next(iter(routing.ranked(outline).items()))
    return method, ENGINES[method].cost(outline)


def _sample(covariance: Covariance, lam: float, runtime: Runtime, seed: int) -> _Sample:
    p, entries = covariance.n_variables, covariance.entries
    rows = np.random.default_rng(seed).choice(p, min(p, _SAMPLED_ROWS), replace=False)
    step = int(np.clip(_MOST_VALUES // max(1, entries.samples.shape[1]), _FEWEST_COLUMNS, _MOST_COLUMNS))
    # Each lane keeps the largest sizes that it has seen.
    largest = [np.zeros(_PRACTICAL_DEGREE * len(rows)) for _ in range(runtime.threads.workers)]

    def count(lane: int, start: int) -> np.ndarray:
        size = abs(entries.block(rows, slice(start, start + step)))
        size[rows[:, None] == np.arange(start, start + size.shape[1])] = 0
        largest[lane] = _with_larger(largest[lane], size)
        return np.array([(size > lam).sum(axis=1), (size > THRESHOLD_SHARE * lam).sum(axis=1)])

    degrees, candidates = np.sum(runtime.threads.each(count, range(0, p, step)), axis=0)
    return _Sample(degrees, candidates, float(_with_larger(largest[0], np.array(largest[1:])).min()))


def _with_larger(kept: np.ndarray, offered: np.ndarray) -> np.ndarray:
    """The largest values of both, as many as `kept` has."""
    return np.partition(np.r_[kept, offered[offered > kept.min()]], -len(kept))[-len(kept) :]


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
    if degree >= p or lam >= noise_level(covariance, degree):
        return
    sample = _sample(covariance, lam, runtime, seed=0)
    advised = max(sample.practical, noise_level(covariance, _CHANCE_DEGREE))
    text = (
        f"lambda = {lam:g} is below the noise level of {covariance.n_samples:,} samples of {p:,} variables: "
        f"about {100 * sample.degrees.mean() / (p - 1):.3g}% of all pairs exceed it, so expect a dense graph with "
        f"many edges by chance. --dry-run forecasts the time; for a sparse graph, try --lambda {advised:.2g}"
    )
    runtime.emit(Notice(text))
