"""The whole solve for exactly K edges: pursuit and swaps under the driver, then the certificate."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.certificate.evidence import UNKNOWN
from sparsecov.engines.driver import LastIterate, State, drive, given
from sparsecov.linalg import sparse
from sparsecov.models.exact_edges.graph import Graph
from sparsecov.models.exact_edges.pairs import FEWER_EDGES
from sparsecov.models.exact_edges.pursuit import Pursuit
from sparsecov.models.exact_edges.refit import Unbounded
from sparsecov.models.exact_edges.swaps import Swaps
from sparsecov.models.lasso.check import certify
from sparsecov.models.solution import Solution
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.data import variable_label
from sparsecov.problem.penalty import Penalty, unpenalised_on
from sparsecov.problem.settings import Settings
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Status, Stopped
from sparsecov.runtime.errors import NoMinimiserError, SettingError
from sparsecov.runtime.events import Iteration, Notice

# An iteration makes one move for each this many edges that are asked for, so their number does not grow with K.
_EDGES_PER_MOVE = 100
# How many pairs a pass over S keeps, for each edge and besides.
_PAIRS_PER_EDGE, _SPARE_PAIRS = 16, 20_000
_BYTES_PER_EDGE = 4000
_BYTES_PER_VARIABLE = 200
_NAMES_SHOWN = 8
_RECORD = "cwoa"


class _SearchEnd(NamedTuple):
    """Every iterate is optimal on its own graph, so what the driver judges is whether the search has ended."""

    kkt: float


def solve_exact(
    covariance: Covariance,
    penalty: Penalty,
    edges: int,
    settings: Settings,
    runtime: Runtime,
    warm_start: sp.csr_array | None = None,
) -> Solution:
    """Minimise the unpenalised objective over graphs of `edges` edges. Of `penalty`, only the known zeros count."""
    p = covariance.n_variables
    unit = covariance.diagonal**-0.5
    if edges > (pairs := p * (p - 1) // 2):
        raise SettingError(f"--edges is {edges:,}, but {p:,} variables have only {pairs:,} pairs")
    runtime.budget.require(_BYTES_PER_EDGE * edges + _BYTES_PER_VARIABLE * p, "the graph", FEWER_EDGES)
    correlation = replace(covariance, entries=covariance.entries.subset(slice(None), unit), diagonal=np.ones(p))
    room = min(pairs, _PAIRS_PER_EDGE * edges + _SPARE_PAIRS)
    graph = Graph(correlation, penalty.weights(p, runtime.budget), room, settings.tol, runtime)
    try:
        outcome = _search(graph, edges, warm_start, p + float(np.log(covariance.diagonal).sum()), settings)
    except Unbounded as failure:
        raise _dependent(covariance, failure.variables, edges) from None

    # A stop leaves the graph whole, and perhaps further on than the last iteration.
    precision = sparse.from_scipy(graph.precision(graph.clusters.values())).submatrix(np.arange(p), unit).to_scipy()
    precision.sort_indices()
    del graph
    solution = _certified(covariance, precision, outcome, settings.tol, runtime)
    if outcome.status == Status.CONVERGED and solution.edges < edges:
        text = f"the result has {solution.edges:,} edges, not {edges:,}: no other pair is allowed and improves the fit"
        runtime.emit(Notice(text))
    return solution


def _certified(
    covariance: Covariance,
    precision: sp.csr_array,
    outcome: LastIterate[_SearchEnd, _SearchEnd],
    tol: float,
    runtime: Runtime,
) -> Solution:
    held = unpenalised_on(precision)
    history, status = outcome.history, outcome.status
    certificate = UNKNOWN
    try:
        certificate = certify(covariance, held, precision, replace(runtime, control=runtime.control.grace()), tol)
    except Stopped as stop:
        status = stop.status
    if status == Status.CONVERGED and not certificate.kkt <= tol:
        status = Status.STALLED
    engines = {"cwoa": covariance.n_variables}
    solution = Solution(precision, status, certificate, len(history), history, engines, held.support)
    if history and math.isfinite(certificate.kkt):
        history[-1] = history[-1]._replace(objective=certificate.objective, kkt=certificate.kkt, edges=solution.edges)
    return solution


def _search(
    graph: Graph, edges: int, warm_start: sp.csr_array | None, empty: float, settings: Settings
) -> LastIterate[_SearchEnd, _SearchEnd]:
    """Drive `graph` to its end, from a checkpoint's edges or else a warm start's."""
    runtime, clock = graph.runtime, Stopwatch()
    earlier = runtime.journal.recall(_RECORD)

    def keep(_: State[_SearchEnd], history: list[Iteration]) -> None:
        chosen = list(graph.values)
        runtime.journal.keep(_RECORD, lambda: {"ends": np.array(chosen, np.int64).ravel(), "history": history})

    if earlier is not None:
        start, history = earlier["ends"].reshape(-1, 2), [Iteration(*row) for row in earlier["history"]]
    else:
        start, history = None if warm_start is None else _by_strength(warm_start), []
    states = _states(graph, edges, start, empty)
    return drive(states, lambda search: search, settings, runtime, clock, earlier=history, keep=keep)


def _states(graph: Graph, edges: int, start: np.ndarray | None, empty: float) -> Iterator[State[_SearchEnd]]:
    """`empty` is the objective of the graph without edges."""
    if start is not None:
        graph.pairs.strongest(1)  # Finds the duplicated variables.
        graph.apply(graph.change([(i, j) for i, j in start[graph.pairs.allowed(*start.T)][:edges].tolist()]))
    pursuit = Pursuit(graph)
    swaps = Swaps(graph, pursuit)
    quota = max(1, math.ceil(edges / _EDGES_PER_MOVE))
    ended = False
    while not ended:
        moves = 0
        while moves < quota and not ended:
            missing = edges - len(graph.values)
            made = (missing and pursuit.grow(missing)) or (edges and swaps.improve())
            moves += made
            ended = not made
        kkt = 0.0 if ended else math.nan
        yield State(given(_SearchEnd(kkt)), kkt, empty - graph.gain, len(graph.values))


def _by_strength(precision: sp.csr_array) -> np.ndarray:
    """The edges as rows (i, j), by falling size of partial correlation."""
    ends, values = sparse.from_scipy(precision).upper()
    root = np.sqrt(precision.diagonal())
    return ends[np.argsort(-abs(values) / root[ends].prod(axis=1), kind="stable")]


def _dependent(covariance: Covariance, variables: np.ndarray, edges: int) -> NoMinimiserError:
    listed = ", ".join(variable_label(covariance.names, v) for v in variables[:_NAMES_SHOWN])
    listed += ", …" * (len(variables) > _NAMES_SHOWN)
    cause = "are linearly dependent" + ("" if covariance.semidefinite else ", or S is not positive definite on them")
    return NoMinimiserError(
        f"the objective is unbounded with {edges:,} edges, because variables {listed} {cause}; "
        f"remove one of them, or {FEWER_EDGES}"
    )
