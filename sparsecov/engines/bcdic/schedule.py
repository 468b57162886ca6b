"""The blocks of a sweep, in waves whose blocks are far enough apart to be updated side by side."""

import numpy as np

from sparsecov.linalg import metis, ordering
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import kernel

# METIS is given clusters in place of variables while that leaves it this many vertices, in all and for each part.
_FEWEST_VERTICES, _VERTICES_PER_PART = 3000, 5
_COLOURS = 63


def waves(graph: Sparse, block_size: int, rng: np.random.Generator) -> list[list[np.ndarray]]:
    """A fresh cut of a graph with positive weights. No two blocks of a wave touch the same variable."""
    parts = -(-graph.size // block_size)
    levels = ordering.hierarchy(graph, block_size // 2, rng)
    cluster, chosen = levels[0].parent, levels[0]
    for level in levels[1:]:
        if level.graph.size >= max(_FEWEST_VERTICES, _VERTICES_PER_PART * parts):
            cluster, chosen = level.parent[cluster], level
    part = metis.partition(chosen.graph, chosen.sizes, parts, int(rng.integers(2**31)))[cluster]
    order = ordering.order_of(levels)
    order = order[np.argsort(part[order], kind="stable")].astype(INDEX)
    cuts = np.flatnonzero(np.diff(part[order])) + 1
    bounds = np.unique(
        np.concatenate([np.arange(a, b, 2 * block_size) for a, b in zip([0, *cuts], [*cuts, graph.size], strict=True)])
    )
    colours = np.empty(len(bounds), np.int64)
    _colour(graph, order, np.r_[bounds, graph.size], np.zeros(graph.size, np.int64), colours)
    grouped: dict[int, list[np.ndarray]] = {}
    for colour, block in zip(colours.tolist(), np.split(order, bounds[1:]), strict=True):
        grouped.setdefault(colour, []).append(block)
    return list(grouped.values())


@kernel
def _colour(graph: Sparse, order: np.ndarray, bounds: np.ndarray, taken: np.ndarray, colours: np.ndarray) -> None:
    """Greedily. `taken` has a bit for each colour that touches a variable. A block that finds none is on its own."""
    for block in range(len(colours)):
        members, used = order[bounds[block] : bounds[block + 1]], 0
        for v in members:
            used |= taken[v]
            for k in range(graph.indptr[v], graph.indptr[v + 1]):
                used |= taken[graph.indices[k]]
        colour = 0
        while colour < _COLOURS and used >> colour & 1:
            colour += 1
        colours[block] = colour if colour < _COLOURS else _COLOURS + block
        for v in members:
            taken[v] |= 1 << colour
            for k in range(graph.indptr[v], graph.indptr[v + 1]):
                taken[graph.indices[k]] |= 1 << colour
