"""An order of the variables in which neighbours in the graph are close, from repeated heavy-edge matching."""

from typing import NamedTuple

import numpy as np

from sparsecov.linalg.sparse import ABSENT, INDEX, Sparse
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.simd import signed


class Level(NamedTuple):
    """A graph of clusters without self loops, the size of each, and the cluster of each one of the level below."""

    graph: Sparse
    sizes: np.ndarray
    parent: np.ndarray


def hierarchy(graph: Sparse, largest: int, rng: np.random.Generator) -> list[Level]:
    """Ever coarser clusterings of a graph with positive weights, up to clusters of about `largest` variables."""
    levels = [Level(graph, np.ones(graph.size, np.int64), np.arange(graph.size, dtype=INDEX))]
    while levels[-1].graph.size > max(1, graph.size // largest):
        fine, sizes, _ = levels[-1]
        parent, totals = np.full(fine.size, ABSENT, INDEX), np.zeros(fine.size, np.int64)
        # Shuffling within windows varies the clusters, and keeps most of the locality that the order has.
        visits = np.argsort(np.arange(fine.size) + 64 * rng.random(fine.size), kind="stable").astype(INDEX)
        count = _match(fine, sizes, visits, 4 * graph.size // fine.size, parent, totals)
        coarse = Sparse(np.zeros(count + 1, INDEX), np.empty(fine.nnz + 1, INDEX), np.empty(fine.nnz))
        _contract(fine, parent, np.argsort(parent, kind="stable").astype(INDEX), np.zeros(count), coarse)
        nnz = coarse.indptr[-1]
        levels.append(Level(Sparse(coarse.indptr, coarse.indices[:nnz], coarse.data[:nnz]), totals[:count], parent))
    return levels


def order_of(levels: list[Level]) -> np.ndarray:
    """The variables, with those of each cluster of each level together."""
    order = np.arange(levels[-1].graph.size)
    for level in reversed(levels[1:]):
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        order = np.argsort(rank[level.parent], kind="stable")
    return order


def locality_order(graph: Sparse) -> np.ndarray:
    return order_of(hierarchy(graph, graph.size, np.random.default_rng(0)))


@kernel
def _match(
    graph: Sparse, sizes: np.ndarray, visits: np.ndarray, limit: int, parent: np.ndarray, totals: np.ndarray
) -> int:
    """Pair each vertex with its best free neighbour, or else add it to the best cluster with room.

    Vertices that have neither are paired among themselves, so the graph always halves. Returns the cluster count.
    """
    count, waiting = 0, -1
    for v in visits:
        if parent[v] != ABSENT:
            continue
        best, partner = 0.0, -1
        for k in range(graph.indptr[v], graph.indptr[v + 1]):
            u = graph.indices[k]
            size = sizes[u] if parent[u] == ABSENT else 2 * totals[parent[u]]
            if (
                u != v
                and graph.data[k] > best * size
                and (parent[u] == ABSENT or totals[parent[u]] + sizes[v] <= limit)
            ):
                best, partner = graph.data[k] / size, signed(u)
        if partner < 0:
            partner, waiting = (waiting, -1) if waiting >= 0 else (signed(v), signed(v))
        if parent[partner] == ABSENT:
            parent[partner], totals[count] = count, sizes[partner]
            count += 1
        if partner != v:
            parent[v] = parent[partner]
            totals[parent[v]] += sizes[v]
    return count


@kernel
def _contract(fine: Sparse, parent: np.ndarray, members: np.ndarray, row: np.ndarray, coarse: Sparse) -> None:
    """Sum the weights between clusters. `members` lists the vertices by cluster; `row` is all 0 before and after."""
    end, next_member = 0, 0
    for cluster in range(len(row)):
        start = end
        while next_member < len(members) and parent[members[next_member]] == cluster:
            v = members[next_member]
            next_member += 1
            for k in range(fine.indptr[v], fine.indptr[v + 1]):
                other = parent[fine.indices[k]]
                if other != cluster and fine.data[k] > 0:
                    coarse.indices[end] = other
                    end += row[other] == 0
                    row[other] += fine.data[k]
        for k in range(start, end):
            coarse.data[k], row[coarse.indices[k]] = row[coarse.indices[k]], 0.0
        coarse.indptr[cluster + 1] = end
