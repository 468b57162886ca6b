"""The elimination tree and its supernodes, in time that is nearly linear in the entries of A.

Positions count in the order of elimination. The parent of a column of L is its first row below the diagonal.
"""

from typing import NamedTuple

import numpy as np

from sparsecov.linalg.sparse import Sparse
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.simd import signed

ROOT = -1
# What it costs, in multiplications by BLAS, to add one entry to a panel by index, and to visit a panel at all.
_SCATTER_COST, _VISIT_COST = 24, 30_000
# Merging may make no more than this share of a supernode's entries zeros, beyond a few.
_MOST_ZEROS, _FEW_ZEROS = 0.15, 256


class Tree(NamedTuple):
    """Supernodes, with children before parents and each subtree consecutive.

    `order` lists the variables. Supernode s has the next `width[s]` of them, and `height[s]` rows below those.
    """

    order: np.ndarray
    parent: np.ndarray
    width: np.ndarray
    height: np.ndarray

    @property
    def entries(self) -> float:
        return float(self.width @ (self.height + (self.width + 1) / 2))

    @property
    def work(self) -> np.ndarray:
        """For each supernode, the multiplications of a factorisation, with the other costs counted in that unit."""
        width, height = self.width.astype(float), self.height.astype(float)
        return width**3 / 6 + width * width * height / 2 + height * height * (width + _SCATTER_COST) / 2 + _VISIT_COST


def supernodes(graph: Sparse, order: np.ndarray) -> Tree:
    """The tree of a symmetric pattern, eliminated in `order` or in one with the same fill."""
    size = graph.size
    parent = np.empty(size, np.int64)
    _find_parents(graph, order, _inverse(order), parent, np.empty(size, np.int64))
    columns, parent = _postordered(parent)
    order = order[columns]
    height = np.empty(size, np.int64)
    _count_rows(graph, order, _inverse(order), parent, height, np.full((4, size), -1))
    joins = np.zeros(size, bool)
    _amalgamate(parent, height, np.ones(size, np.int64), height + 1, joins)
    return merged(Tree(order, parent, np.ones(size, np.int64), height), joins)


def merged(tree: Tree, joins: np.ndarray) -> Tree:
    """The tree in which each supernode that `joins` is a part of its parent."""
    kept = np.flatnonzero(~joins)
    group = np.empty(len(joins), np.int64)
    group[kept] = np.arange(len(kept))
    _inherit(tree.parent, joins, group)
    # Those that are kept are still in postorder, since each comes after all that it absorbs.
    parent = np.where(tree.parent[kept] == ROOT, ROOT, group[tree.parent[kept]])
    of_column = np.repeat(group, tree.width)
    return Tree(tree.order[np.argsort(of_column, kind="stable")], parent, np.bincount(of_column), tree.height[kept])


def subtree_sums(parent: np.ndarray, values: np.ndarray) -> np.ndarray:
    sums = values.astype(float)
    _add_to_parents(parent, sums)
    return sums


def _inverse(order: np.ndarray) -> np.ndarray:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position


def _postordered(parent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes in postorder, with the largest tree last, and their parents in that numbering."""
    sizes = subtree_sums(parent, np.ones(len(parent))).astype(np.int64)
    roots = np.flatnonzero(parent == ROOT)
    roots = roots[np.argsort(sizes[roots], kind="stable")]
    position = np.empty(len(parent), np.int64)
    position[roots] = np.cumsum(sizes[roots]) - 1
    _place_subtrees(parent, sizes, position, np.empty(len(parent), np.int64))
    nodes = _inverse(position)
    return nodes, np.where(parent[nodes] == ROOT, ROOT, position[parent[nodes]])


@kernel
def _add_to_parents(parent: np.ndarray, sums: np.ndarray) -> None:
    for node in range(len(parent)):
        if parent[node] != ROOT:
            sums[parent[node]] += sums[node]


@kernel
def _inherit(parent: np.ndarray, joins: np.ndarray, group: np.ndarray) -> None:
    for node in range(len(parent) - 1, -1, -1):
        if joins[node]:
            group[node] = group[parent[node]]


@kernel
def _place_subtrees(parent: np.ndarray, sizes: np.ndarray, position: np.ndarray, free: np.ndarray) -> None:
    """The roots have their `position`. `free[node]` is the last place under the node that no child has taken."""
    for node in range(len(parent) - 1, -1, -1):
        if parent[node] != ROOT:
            position[node] = free[parent[node]]
            free[parent[node]] -= sizes[node]
        free[node] = position[node] - 1


@kernel
def _find_parents(graph: Sparse, order: np.ndarray, position: np.ndarray, parent: np.ndarray, top: np.ndarray) -> None:
    """Liu's algorithm. `top` is a shortcut towards the root of the tree so far."""
    for j in range(len(order)):
        parent[j] = top[j] = ROOT
        for k in range(graph.indptr[order[j]], graph.indptr[order[j] + 1]):
            i = signed(position[graph.indices[k]])
            while i != ROOT and i < j:
                above, top[i] = top[i], j
                if above == ROOT:
                    parent[i] = j
                i = above


@subroutine
def _representative(sets: np.ndarray, node: int) -> int:
    root = node
    while sets[root] >= 0:
        root = sets[root]
    while node != root:
        above, sets[node] = sets[node], root
        node = above
    return root


@kernel
def _count_rows(
    graph: Sparse, order: np.ndarray, position: np.ndarray, parent: np.ndarray, height: np.ndarray, scratch: np.ndarray
) -> None:
    """The entries below the diagonal in each column of L, after Gilbert, Ng and Peyton. `scratch` is all −1.

    Row i of L is a subtree under i. It is counted as +1 at each of its leaves, and −1 at i and at the common
    ancestor of each leaf with the one before, so that the sum under any of its nodes is 1.
    """
    lowest, last_seen, last_leaf, sets = scratch[0], scratch[1], scratch[2], scratch[3]
    for j in range(len(order)):
        height[j] = 0
        lowest[j] = j if lowest[j] < 0 else lowest[j]
        if parent[j] != ROOT and lowest[parent[j]] < 0:
            lowest[parent[j]] = lowest[j]
    for j in range(len(order)):
        for k in range(graph.indptr[order[j]], graph.indptr[order[j] + 1]):
            i = signed(position[graph.indices[k]])
            if i <= j:
                continue
            if last_seen[i] < lowest[j]:
                height[j] += 1
                height[i if last_leaf[i] < 0 else _representative(sets, last_leaf[i])] -= 1
                last_leaf[i] = j
            last_seen[i] = j
        sets[j] = parent[j]
    for j in range(len(order)):
        if parent[j] != ROOT:
            height[parent[j]] += height[j]


@subroutine
def _cost(width: float, height: float) -> float:
    """As `Tree.work`."""
    return width**3 / 6 + width * width * height / 2 + height * height * (width + _SCATTER_COST) / 2 + _VISIT_COST


@kernel
def _amalgamate(parent: np.ndarray, height: np.ndarray, width: np.ndarray, true: np.ndarray, joins: np.ndarray) -> None:
    """Merge each node into its parent where that saves time. `true` counts the entries that are not padding."""
    for node in range(len(parent)):
        above = parent[node]
        if above == ROOT:
            continue
        both = float(width[node] + width[above])
        apart = _cost(float(width[node]), float(height[node])) + _cost(float(width[above]), float(height[above]))
        entries = both * (height[above] + (both + 1) / 2)
        zeros = entries - true[node] - true[above]
        if _cost(both, float(height[above])) <= apart and zeros <= _MOST_ZEROS * entries + _FEW_ZEROS:
            joins[node] = True
            width[above] += width[node]
            true[above] += true[node]
