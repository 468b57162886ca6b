"""What `cholesky` costs. Most of it is the factor, which is sized on a sample of the strong graph."""

import math

import numpy as np

from sparsecov.engines.cholesky.working_set import BYTES_PER_PAIR
from sparsecov.engines.task import States, Task
from sparsecov.engines.traits import Cost, Engine, Outline, by_locality
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.supernodal.planner import Planner

# For each nonzero, apart from the factor: the start, the products of the steps, and the orderings.
_MULTIPLICATIONS = 1_000_000
# The gradients, the surveys and the certificate take as long as this many factorisations.
_FACTORISATIONS = 150
# A symbolic factor is made between these sizes, and above this mean degree. Elsewhere it would take a good part of
# the time of a quicker engine, and could hardly change the choice.
_ANALYSED_SIZES, _ANALYSED_DEGREE = range(8000, 200_000), 16
# Without one, L is taken to have this many entries for each nonzero, as where the graph has some locality.
_FILL = 12
# For each entry of L: the certificate's is in float64, with its buffers.
_BYTES_PER_ENTRY = 12


def _cost(outline: Outline) -> Cost:
    size, nonzeros = outline.size, outline.nonzeros
    entries = min(_FILL * nonzeros, size * size / 2)
    work = entries * entries / size
    if outline.graph and size in _ANALYSED_SIZES and outline.degree > _ANALYSED_DEGREE:
        tree = Planner().tree(_likely_support(outline.graph(), nonzeros, outline.settings.seed), 1)
        entries, work = tree.entries, tree.work.sum()
    multiplications = (_MULTIPLICATIONS * nonzeros + _FACTORISATIONS * work) * outline.slowdown * outline.crowding
    bytes_needed = _BYTES_PER_ENTRY * entries + BYTES_PER_PAIR * nonzeros / 2
    # Without a definite start it needs many rounds to find the support, unless that is given.
    is_lost = outline.near_singular and not (outline.warm or outline.unpenalised)
    return Cost(math.inf if is_lost else multiplications, bytes_needed)


def _likely_support(graph: Sparse, nonzeros: int, seed: int) -> Sparse:
    """About that many entries of the graph, drawn in proportion to the squares of their weights.

    The strongest alone would be too local, since the answer keeps some weak edges between distant variables.
    """
    ends, excess = graph.upper()
    weights = excess * excess
    chances = weights * (nonzeros / 2 / max(weights.sum(), np.finfo(float).tiny))
    kept = np.random.default_rng(seed).random(len(weights)) < chances if graph.nnz > nonzeros else weights > 0
    return sparse.symmetric(graph.size, ends[kept, 0], ends[kept, 1], weights[kept])


def _run(task: Task) -> States:
    from sparsecov.engines.cholesky.engine import cholesky  # Every fit reads the cost, and few need the engine.

    return cholesky(task)


CHOLESKY = Engine(
    name="cholesky", run=_run, cost=_cost, order=by_locality, dense=False, primal=True, options=("multilevel",)
)
