"""Splitting a graph into its components, and those into blocks that meet only at single variables."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

# The lower index comes first.
Edge = tuple[int, int]
# A block's edges, after the one variable that it shares with the blocks before it.
Hung = tuple[int, frozenset[Edge]]


def split(edges: Iterable[Edge]) -> Iterator[list[Hung]]:
    """The biconnected blocks of each component, by Hopcroft and Tarjan's search. A bridge is a block of its own."""
    neighbours: dict[int, list[int]] = defaultdict(list)
    for i, j in edges:
        neighbours[i].append(j)
        neighbours[j].append(i)
    depth: dict[int, int] = {}
    for root in neighbours:
        if root not in depth:
            yield _blocks_below(root, neighbours, depth)[::-1]


def _blocks_below(root: int, neighbours: dict[int, list[int]], depth: dict[int, int]) -> list[Hung]:
    """`low[v]` is the least depth that an edge reaches from v or from below it."""
    found: list[Hung] = []
    met: list[Edge] = []
    depth[root], low = 0, {root: 0}
    path = [(root, iter(neighbours[root]), 0)]
    while path:
        v, remaining, mark = path[-1]
        for u in remaining:
            if u not in depth:
                depth[u] = low[u] = len(path)
                path.append((u, iter(neighbours[u]), len(met)))
                met.append((u, v) if u < v else (v, u))
                break
            if depth[u] < depth[v] - 1:
                met.append((u, v) if u < v else (v, u))
                low[v] = min(low[v], depth[u])
        else:
            path.pop()
            if path:
                parent = path[-1][0]
                low[parent] = min(low[parent], low[v])
                if low[v] >= depth[parent]:
                    found.append((parent, frozenset(met[mark:])))
                    del met[mark:]
    return found
