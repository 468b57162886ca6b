"""Which engine solves which variables."""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sparsecov.certificate.columns import LARGER_LAMBDA
from sparsecov.engines.inverse import INVERSE
from sparsecov.engines.loaded import ENGINES
from sparsecov.engines.traits import Cost, Graph, Outline
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.problem.settings import Settings
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Notice
from sparsecov.runtime.memory import Budget
from sparsecov.screening.component import ScreenedProblem

CLOSED_FORM = INVERSE.name
# Small components are solved together, as one block-diagonal problem of about this many variables.
BUNDLE = 256
# Up to this size, costs are estimated without the graph, which would take a good part of the time of a solve.
_SMALL = 1000
# The pairs above λ are counted in at most this many rows of a small component, and of a large one.
_COUNTED_ROWS_OF_SMALL, _COUNTED_ROWS = 16, 1024
# W counts as nearly singular if the penalties do not keep its eigenvalues above this.
_NEAR_SINGULAR = 1e-3
# What building the strong graph takes, for each stored entry of the candidates.
_BYTES_PER_CANDIDATE = 28


class ComponentGroups(NamedTuple):
    """The variables by component: isolated ones, pairs as rows, and groups of the rest, largest first."""

    singles: np.ndarray
    pairs: np.ndarray
    groups: list[np.ndarray]
    components: int
    largest: int


def split(labels: np.ndarray, *, closed_forms: bool = True) -> ComponentGroups:
    sizes = np.bincount(labels)
    order = np.lexsort((labels, -sizes[labels]))
    size = sizes[labels[order]]
    smallest = 3 if closed_forms else 1
    rest = order[size >= smallest]
    # Each component begins at one of `starts`. A large one is a group alone, and small ones share a stretch of BUNDLE.
    starts = np.flatnonzero(np.diff(labels[rest].astype(np.int64), prepend=-1))
    is_large = size[starts] > BUNDLE // 2
    opens_group = is_large | (np.diff(starts // BUNDLE, prepend=-1) > 0)
    opens_group[1:] |= is_large[:-1]
    groups = np.split(rest, starts[opens_group][1:]) if len(rest) else []
    singles, pairs = (order[(size == count) & (count < smallest)] for count in (1, 2))
    return ComponentGroups(singles, pairs.reshape(-1, 2), groups, int(np.count_nonzero(sizes)), int(size[0]))


def route(
    whole: ScreenedProblem, variables: np.ndarray, settings: Settings, runtime: Runtime, *, warm: bool
) -> tuple[dict[str, float], np.ndarray]:
    """The engines to try in turn, with their multiplications, and the variables as the first one likes them."""
    graph = graph_of(whole, variables, runtime.budget)
    if settings.method == "auto":
        costs = ranked(outline_of(whole, variables, graph, settings, runtime, warm=warm))
        engines = {name: cost.multiplications for name, cost in costs.items()}
    else:
        purpose = f"--method {settings.method} on a component of {len(variables):,} variables"
        runtime.budget.require(ENGINES[settings.method].least_bytes(len(variables)), purpose, "use --method bcd-ic")
        engines = {settings.method: math.nan}
    return engines, arranged(variables, next(iter(engines)), graph, settings)


def ranked(outline: Outline) -> dict[str, Cost]:
    """The engines that `auto` may use within the budget, cheapest first."""
    usable = {}
    for name, engine in ENGINES.items():
        if engine.automatic and outline.budget.allows(engine.least_bytes(outline.size)):
            cost = engine.cost(outline)
            if engine.last_resort or (math.isfinite(cost.multiplications) and outline.budget.allows(cost.bytes)):
                usable[name] = cost
    return dict(sorted(usable.items(), key=lambda each: each[1].multiplications))


def arranged(variables: np.ndarray, method: str, graph: Graph, settings: Settings) -> np.ndarray:
    return variables[ENGINES[method].order(len(variables), graph, np.random.default_rng(settings.seed))]


def outline_of(
    whole: ScreenedProblem, variables: np.ndarray, graph: Graph, settings: Settings, runtime: Runtime, *, warm: bool
) -> Outline:
    lam, size = whole.weights.default, len(variables)
    listed = whole.exceptions.submatrix(variables).data if whole.exceptions.nnz else np.empty(0)
    allowed = listed[np.isfinite(listed)]
    return Outline(
        size=size,
        pairs=len(allowed) // 2 if math.isinf(lam) else _pairs_above(whole, variables),
        graph=graph if size > _SMALL else None,
        samples=whole.covariance.n_samples,
        settings=settings,
        budget=runtime.budget,
        threads=runtime.threads.workers,
        warm=warm,
        near_singular=_eigenvalue_floor(whole, variables, allowed.min(initial=lam)) < _NEAR_SINGULAR,
        unpenalised=lam in (0, math.inf) and not allowed.any(),
        uniform=math.isfinite(lam) and not len(listed),
    )


def _pairs_above(whole: ScreenedProblem, variables: np.ndarray) -> int:
    """An estimate from some of the rows."""
    candidates, size = whole.screen.candidates, len(variables)
    if whole.weights.default == 0:
        return size * (size - 1) // 2
    rows = variables[:: -(-size // (_COUNTED_ROWS if size > _SMALL else _COUNTED_ROWS_OF_SMALL))]
    values = np.concatenate([candidates.data[candidates.indptr[i] : candidates.indptr[i + 1]] for i in rows])
    return round(np.count_nonzero(abs(values) > whole.weights.default) * size / len(rows) / 2)


def _eigenvalue_floor(whole: ScreenedProblem, variables: np.ndarray, least_weight: float) -> float:
    """Of the rescaled W in which a semidefinite S is shrunk towards its diagonal as far as the penalties allow."""
    peak = whole.peaks[variables].max()
    shrink = 1 - least_weight / peak if peak > least_weight else float(least_weight == 0)
    variance = (whole.covariance.diagonal[variables] * whole.unit[variables] ** 2).max()
    return float(1 - shrink * variance)


def graph_of(whole: ScreenedProblem, variables: np.ndarray, budget: Budget) -> Graph:
    return cache(partial(_strong_graph, whole, variables, budget))


def _strong_graph(whole: ScreenedProblem, variables: np.ndarray, budget: Budget) -> Sparse:
    """The pairs that are likely to be edges, weighted by how far |Sij| exceeds λ."""
    lam, candidates = whole.weights.default, whole.screen.candidates
    if np.isinf(lam):
        exceptions = whole.exceptions.submatrix(variables)
        return exceptions.with_data(np.ones(exceptions.nnz))
    stored = int(candidates.degrees()[variables].sum())
    budget.require(_BYTES_PER_CANDIDATE * stored, "ordering a component", LARGER_LAMBDA)
    ends, values = candidates.submatrix(variables).upper(lam)
    return sparse.symmetric(len(variables), ends[:, 0], ends[:, 1], abs(values) - lam)


def warn_of_unused_options(methods: set[str], settings: Settings, runtime: Runtime) -> None:
    """Once in a run, of each option that was set and that none of these engines reads."""
    names = {name for engine in ENGINES.values() for name in engine.options}
    for each in settings.options(*names) if methods else ():
        users = [engine.name for engine in ENGINES.values() if each.name in engine.options]
        if getattr(settings, each.name) == each.default or methods.intersection(users):
            continue
        flag = f"--no-{each.key}" if each.default is True else f"--{each.key}"
        text = f"{flag} has no effect on {' or '.join(sorted(methods))}: it is for --method {' or '.join(users)}"
        if text not in runtime.warnings:
            runtime.emit(Notice(text))
