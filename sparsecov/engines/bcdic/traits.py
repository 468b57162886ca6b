"""What `bcd-ic` costs. That depends on how far a column of W reaches, and not on the size of the component."""

import numpy as np

from sparsecov.engines.bcdic.schedule import BYTES_PER_NONZERO
from sparsecov.engines.task import States, Task
from sparsecov.engines.traits import Cost, Engine, Outline, by_locality
from sparsecov.linalg.sparse import Sparse

# For each nonzero: a fixed part, and a part for each variable within _HOPS edges of it.
_FIXED_MULTIPLICATIONS, _MULTIPLICATIONS_PER_REACHED = 400_000, 800
_HOPS = 4
# Without a penalty the entries of A are not shrunk, so W dies out far more slowly.
_UNPENALISED_HOPS = 16
_PROBES = 8
# Up to this size, a column is taken to reach every variable.
_ALL_REACHED = 2000
# Without the graph, the reach is taken for this many times the square of the mean degree.
_REACH_PER_SQUARED_DEGREE = 4


def _cost(outline: Outline) -> Cost:
    per_nonzero = _FIXED_MULTIPLICATIONS + _MULTIPLICATIONS_PER_REACHED * _reach(outline)
    return Cost(
        per_nonzero * outline.nonzeros * outline.slowdown * outline.crowding, 2 * BYTES_PER_NONZERO * outline.nonzeros
    )


def _reach(outline: Outline) -> float:
    if outline.size <= _ALL_REACHED:
        return outline.size
    if outline.graph is None:
        degree = 2 * outline.pairs / outline.size
        return min(outline.size, _REACH_PER_SQUARED_DEGREE * degree**2)
    graph = outline.graph()
    if outline.unpenalised:
        return _measured_reach(graph, _UNPENALISED_HOPS)
    # In a plane, twice the hops reach four times as many. Where they reach far more, the tails of W dominate.
    return max(_measured_reach(graph, _HOPS), _measured_reach(graph, 2 * _HOPS) / 4)


def _measured_reach(graph: Sparse, hops: int) -> float:
    """How many variables lie within `hops` edges of one, on average over a few."""
    near = np.zeros((graph.size, _PROBES), np.float32)
    near[np.linspace(0, graph.size - 1, _PROBES).astype(int), np.arange(_PROBES)] = 1
    links = graph.with_data(np.ones(graph.nnz, np.float32)).to_scipy()
    for _ in range(hops):
        near = np.minimum(near + links @ near, 1)
    return float(near.sum() / _PROBES)


def _run(task: Task) -> States:
    from sparsecov.engines.bcdic.engine import bcdic  # Every fit reads the cost, and few need the engine.

    return bcdic(task)


BCD_IC = Engine(
    name="bcd-ic",
    run=_run,
    cost=_cost,
    order=by_locality,
    dense=False,
    primal=True,
    options=("block_size", "multilevel"),
    last_resort=True,
)
