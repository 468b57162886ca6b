"""Which engine solves which variables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsecov.certificate.columns import LARGER_LAMBDA
from sparsecov.engines import bcgd, quic
from sparsecov.engines.bcdic.engine import bcdic
from sparsecov.engines.glasso import descent
from sparsecov.engines.glasso.engine import LARGE, glasso
from sparsecov.engines.task import Engine
from sparsecov.linalg import ordering, sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.models.lasso import closed_forms
from sparsecov.problem.settings import Settings
from sparsecov.runtime.memory import Budget
from sparsecov.screening.component import Whole

CLOSED_FORM = "closed-form"
# Small components are solved together, as one block-diagonal problem of about this many variables.
BUNDLE = 256
_FEW_UNKNOWNS = 2000
_WINDOW = 400
# The cost model. For the same density, a variable costs glasso in proportion to the size of its component, and
# BCD-IC in proportion to _FIXED_REACH + _REACH_COST·(the variables within _HOPS edges of it).
_FIXED_REACH, _REACH_COST, _HOPS = 2000, 4, 4


class Method(NamedTuple):
    """An engine, and the bytes that it needs for the dense arrays of a component of some size."""

    engine: Engine
    dense_bytes: Callable[[int], int]


METHODS = {
    "bcd-ic": Method(bcdic, lambda size: 0),
    "glasso": Method(glasso, lambda size: descent.size_in_bytes(size, np.float32)),
    "quic": Method(quic.quic, quic.size_in_bytes),
    "bcgd": Method(bcgd.bcgd, bcgd.size_in_bytes),
    CLOSED_FORM: Method(closed_forms.inverse, closed_forms.inverse_bytes),
}


class Job(NamedTuple):
    """One component, or a bundle of small ones, and the name of its engine."""

    variables: np.ndarray
    method: str


class Parts(NamedTuple):
    """The variables by component: isolated ones, pairs as rows, and groups of the rest, largest first."""

    singles: np.ndarray
    pairs: np.ndarray
    groups: list[np.ndarray]
    components: int
    largest: int


def split(labels: np.ndarray, *, closed_forms: bool = True) -> Parts:
    sizes = np.bincount(labels)
    order = np.lexsort((labels, -sizes[labels]))
    size = sizes[labels[order]]
    smallest = 3 if closed_forms else 1
    rest = order[size >= smallest]
    starts = np.flatnonzero(np.diff(labels[rest].astype(np.int64), prepend=-1))
    opens = (size[starts] > BUNDLE // 2) | (np.diff(starts // BUNDLE, prepend=-1) > 0)
    opens[1:] |= size[starts[:-1]] > BUNDLE // 2
    groups = np.split(rest, starts[opens][1:]) if len(rest) else []
    singles, pairs = (order[(size == count) & (count < smallest)] for count in (1, 2))
    return Parts(singles, pairs.reshape(-1, 2), groups, int(np.count_nonzero(sizes)), int(size[0]))


def route(whole: Whole, variables: np.ndarray, settings: Settings, budget: Budget) -> Job:
    """Choose the engine, and order the variables as it likes them. A forced one that cannot fit is refused."""
    size, method, graph = len(variables), settings.method, None
    if method == "auto":
        plain = whole.weights.default == 0 and not whole.weights.exceptions.nnz
        method = CLOSED_FORM if plain else "quic" if _is_small_likelihood(whole, variables) else "glasso"
        if not fits(method, size, settings, budget):
            method = "bcd-ic"
        elif size > _FIXED_REACH and method == "glasso":
            graph = strong_graph(whole, variables, budget)
            method = method if prefers_dense(size, _reach(graph)) else "bcd-ic"
    budget.require(
        METHODS[method].dense_bytes(size),
        f"--method {method} on a component of {size:,} variables",
        "use --method bcd-ic",
    )
    rng = np.random.default_rng(settings.seed)
    if method != "bcd-ic" and (method != "glasso" or size < LARGE):
        # Shuffled, the columns that threads update at the same time are unlikely to be neighbours.
        return Job(rng.permutation(variables), method)
    variables = variables[ordering.locality_order(graph or strong_graph(whole, variables, budget))]
    if method == "glasso":
        # Shuffled only locally and dealt to two lanes, neighbours find each other's rows of W in the cache.
        variables = variables[np.argsort(np.arange(size) + _WINDOW * rng.random(size))]
        variables = np.r_[variables[::2], variables[1::2]]
    return Job(variables, method)


def _is_small_likelihood(whole: Whole, variables: np.ndarray) -> bool:
    """Whether there is no penalty, and so few unknowns that exact Newton steps are cheap, however singular W is."""
    if not np.isinf(whole.weights.default):
        return False
    listed = whole.exceptions.submatrix(variables)
    return not listed.data.any() and len(variables) + listed.nnz // 2 <= _FEW_UNKNOWNS


def prefers_dense(size: int, reach: float) -> bool:
    return size <= _FIXED_REACH + _REACH_COST * reach


def fits(method: str, size: int, settings: Settings, budget: Budget) -> bool:
    """Whether a dense engine has room, with some to spare for the answer and its certificate."""
    doubled = settings.tol < 1e-5 or settings.refit
    return budget.allows(METHODS[method].dense_bytes(size) * (2.4 if doubled else 1.1) + 8000 * size)


def strong_graph(whole: Whole, variables: np.ndarray, budget: Budget) -> Sparse:
    """The pairs that are likely to be edges, weighted by how far |Sij| exceeds λ."""
    lam, exceptions = whole.weights.default, whole.exceptions.submatrix(variables)
    if np.isinf(lam):
        return exceptions.with_data(np.ones(exceptions.nnz))
    budget.require(28 * int(whole.screen.candidates.degrees()[variables].sum()), "ordering a component", LARGER_LAMBDA)
    ends, values = whole.screen.candidates.submatrix(variables).upper(lam)
    return sparse.symmetric(len(variables), ends[:, 0], ends[:, 1], abs(values) - lam)


def _reach(graph: Sparse) -> float:
    """How many variables lie within _HOPS edges of one, on average over a few."""
    near = np.zeros((graph.size, 8), np.float32)
    near[np.linspace(0, graph.size - 1, 8).astype(int), np.arange(8)] = 1
    links = graph.with_data(np.ones(graph.nnz, np.float32)).to_scipy()
    for _ in range(_HOPS):
        near = np.minimum(near + links @ near, 1)
    return float(near.sum() / 8)
