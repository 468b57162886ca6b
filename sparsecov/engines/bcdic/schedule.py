"""The blocks of a sweep, in waves whose blocks are far enough apart to be updated side by side."""

from itertools import pairwise

import numpy as np

from sparsecov.linalg import metis, ordering
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.runtime.compilation import kernel

# What a nonzero of A takes in the copies that a sweep adds: the next iterate, and the graph that is cut.
BYTES_PER_NONZERO = 44
# METIS is given clusters in place of variables while that leaves it this many vertices, in all and for each part.
_FEWEST_VERTICES, _VERTICES_PER_PART = 3000, 5
# A part of over this many times the block size is cut again.
_OVERSIZE = 2
# The colours are the bits of an int64, but for its sign.
_COLOURS = 63


def waves(graph: Sparse, block_size: int, rng: np.random.Generator) -> list[list[np.ndarray]]:
    """A fresh cut of a graph with positive weights. No two blocks of a wave touch the same variable."""
    levels = ordering.hierarchy(graph, block_size // 2, rng)
    part = _partition(levels, -(-graph.size // block_size), rng)
    order = ordering.order_of(levels)
    order = order[np.argsort(part[order], kind="stable")].astype(INDEX)
    bounds = _block_bounds(part[order], _OVERSIZE * block_size)
    colours = np.empty(len(bounds) - 1, np.int64)
    _colour(graph, order, bounds, np.zeros(graph.size, np.int64), colours)
    by_colour: dict[int, list[np.ndarray]] = {}
    for colour, block in zip(colours.tolist(), np.split(order, bounds[1:-1]), strict=True):
        by_colour.setdefault(colour, []).append(block)
    return list(by_colour.values())


def _partition(levels: list[ordering.Level], parts: int, rng: np.random.Generator) -> np.ndarray:
    """Each variable's part, from a cut of the coarsest level that has enough vertices."""
    fewest = max(_FEWEST_VERTICES, _VERTICES_PER_PART * parts)
    chosen = levels[0]
    cluster = chosen.parent
    for level in levels[1:]:
        if level.graph.size >= fewest:
            chosen = level
            cluster = level.parent[cluster]
    seed = int(rng.integers(2**31))
    return metis.partition(chosen.graph, chosen.sizes, parts, seed)[cluster]


def _block_bounds(sorted_parts: np.ndarray, largest: int) -> np.ndarray:
    """Where each block begins, and where the last one ends."""
    size = len(sorted_parts)
    cuts = [0, *(np.flatnonzero(np.diff(sorted_parts)) + 1), size]
    starts = [np.arange(start, stop, largest) for start, stop in pairwise(cuts)]
    return np.concatenate([*starts, [size]])


@kernel
def _colour(graph: Sparse, order: np.ndarray, bounds: np.ndarray, taken: np.ndarray, colours: np.ndarray) -> None:
    """Greedily. `taken` has a bit for each colour that touches a variable. A block that finds none is on its own."""
    for block in range(len(colours)):
        members = order[bounds[block] : bounds[block + 1]]
        used = 0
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
