"""The part of a graph that its picture shows: the core of each large module, and the edges among those."""

import heapq
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree

from sparsecov.report.graph import partial_correlations_of
from sparsecov.report.layout import layout_by_group
from sparsecov.results.network.nodes import Nodes
from sparsecov.results.network.parts import among
from sparsecov.results.stripes import EdgeList, edge_stripes
from sparsecov.runtime.memory import Budget

# More would not be told apart on a page.
MOST_VARIABLES, MOST_MODULES, MOST_EDGES = 600, 40, 2500
# The layout of a module costs the cube of its size.
_MOST_OF_ONE = 200


class Scene(NamedTuple):
    """`variables`, and for each its module, degree and point. The ends of `edges` are positions in `variables`."""

    variables: np.ndarray
    modules: np.ndarray
    degrees: np.ndarray
    points: np.ndarray
    edges: EdgeList


def scene_of(precision: sp.csr_array, nodes: Nodes, budget: Budget) -> Scene:
    """The graph must have an edge."""
    sizes = np.bincount(nodes.module)[:MOST_MODULES]
    # Modules of one variable come last.
    quotas = _quotas(sizes[: max(1, np.count_nonzero(sizes > 1))])
    diagonal = precision.diagonal()
    cores = [_core(precision, diagonal, nodes, module, quota) for module, quota in enumerate(quotas)]
    variables = np.concatenate(cores)
    modules = nodes.module[variables]
    edges = EdgeList(*map(np.concatenate, zip(*edge_stripes(among(precision, variables, budget)), strict=True)))
    strength = abs(edges.partial_correlation)
    points = layout_by_group(modules, edges.source, edges.target, strength)
    drawn = _drawn(edges, modules)
    return Scene(variables, modules, nodes.degree[variables], points, EdgeList(*(column[drawn] for column in edges)))


def _drawn(edges: EdgeList, modules: np.ndarray) -> np.ndarray:
    """The strongest edges, but first a tree of each module, so that no node looks as if it had none."""
    order = np.argsort(-abs(edges.partial_correlation), kind="stable")
    first, second = edges.source[order].astype(np.int32), edges.target[order].astype(np.int32)
    inside = np.flatnonzero(modules[first] == modules[second])
    # An edge weighs its rank, counted from 1, so the weights of the tree tell its edges.
    ranks = sp.csr_array((inside + 1.0, (first[inside], second[inside])), shape=(len(modules), len(modules)))
    is_spare = np.ones(len(order), bool)
    is_spare[minimum_spanning_tree(ranks).data.astype(int) - 1] = False
    return order[np.argsort(is_spare, kind="stable")[:MOST_EDGES]]


def _quotas(sizes: np.ndarray) -> np.ndarray:
    """How many variables of each module are shown. Where not all can be, it goes by the root of the size."""
    best = np.minimum(sizes, 2)
    for factor in np.geomspace(1e-3, _MOST_OF_ONE, 400):
        quotas = np.clip(factor * np.sqrt(sizes), best, np.minimum(sizes, _MOST_OF_ONE)).astype(int)
        if quotas.sum() > MOST_VARIABLES:
            break
        best = quotas
    return best


def _core(precision: sp.csr_array, diagonal: np.ndarray, nodes: Nodes, module: int, size: int) -> list[int]:
    """From the module's hub, along the strongest edge that leads to a new member, so that it stays connected."""
    members = np.flatnonzero(nodes.module == module)
    waiting = [(0.0, int(members[np.argmax(nodes.degree[members])]))]
    core: dict[int, None] = {}
    while waiting and len(core) < size:
        if (variable := heapq.heappop(waiting)[1]) in core:
            continue
        core[variable] = None
        others, partial = partial_correlations_of(precision, diagonal, variable)
        inside = np.flatnonzero(nodes.module[others] == module)
        for k in inside[np.argsort(-abs(partial[inside]), kind="stable")[:size]]:
            heapq.heappush(waiting, (-abs(partial[k]), int(others[k])))
    return [*core]
