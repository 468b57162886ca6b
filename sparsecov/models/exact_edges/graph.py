"""The chosen edges and the maximum-likelihood matrix on them.

The likelihood factorises over the graph's biconnected blocks, so a change refits only the blocks that it alters,
and a bridge has a closed form. W is zero between components, and is held only inside each.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.models.exact_edges import blocks
from sparsecov.models.exact_edges.blocks import Edge
from sparsecov.models.exact_edges.pairs import FEWER_EDGES, OpenPairs
from sparsecov.models.exact_edges.refit import Refit, Unbounded, refit, single_edge
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Weights
from sparsecov.runtime.context import Runtime

# Dense matrices of up to this many variables are within the budget's headroom.
_NEGLIGIBLE = 200
# How many dense matrices are needed for a component's S and W, and for the refit of a block.
_HELD_MATRICES = 3
_REFIT_MATRICES = 8


class FittedBlock(NamedTuple):
    """`variables` and `edges` are sorted, and `fit` is in their order."""

    variables: list[int]
    edges: list[Edge]
    fit: Refit


class Dense(NamedTuple):
    """A component's matrices, and its edges as positions in them. `s` is NaN at a pair that cannot be added."""

    s: np.ndarray
    w: np.ndarray
    ends: np.ndarray
    values: np.ndarray


class Cluster:
    """A component that has edges. It never changes, so what is worked out from it holds as long as it lives."""

    def __init__(self, hung: list[tuple[int, FittedBlock]], pairs: OpenPairs, runtime: Runtime) -> None:
        self.hung, self._pairs, self._runtime = hung, pairs, runtime
        self.gain = math.fsum(block.fit.gain for _, block in hung)
        self.edges = [edge for _, block in hung for edge in block.edges]
        self.variables = np.array([hung[0][0], *(v for joint, block in hung for v in block.variables if v != joint)])

    @cached_property
    def position(self) -> dict[int, int]:
        return {v: k for k, v in enumerate(self.variables.tolist())}

    @cached_property
    def values(self) -> np.ndarray:
        return np.concatenate([block.fit.values for _, block in self.hung])

    @cached_property
    def dense(self) -> Dense:
        _require(self._runtime, len(self.variables), _HELD_MATRICES)
        ends = np.array([(self.position[i], self.position[j]) for i, j in self.edges])
        s = self._pairs.among(self.variables)
        s[ends[:, 0], ends[:, 1]] = s[ends[:, 1], ends[:, 0]] = np.nan
        return Dense(s, self._inverse(), ends, self.values)

    def _inverse(self) -> np.ndarray:
        """Given its joint, a block is independent of those before it, so correlations multiply through the joint."""
        w = np.eye(len(self.variables))
        done = 1
        for joint, block in self.hung:
            self._runtime.control.check()
            own = block.fit.w
            at = block.variables.index(joint)
            new = slice(done, done + len(own) - 1)
            if len(own) == 2:
                w[done, :done] = own[0, 1] * w[self.position[joint], :done]
            else:
                others = np.flatnonzero(np.arange(len(own)) != at)
                w[new, :done] = np.outer(own[at, others], w[self.position[joint], :done])
                w[new, new] = own[others][:, others]
            w[:done, new] = w[new, :done].T
            done = new.stop
        return w


class Change(NamedTuple):
    """Clusters that could take the place of others."""

    old: list[Cluster]
    new: list[Cluster]

    @property
    def gain(self) -> float:
        return math.fsum([*(cluster.gain for cluster in self.new), *(-cluster.gain for cluster in self.old)])


class Graph:
    """`label` names each variable's component by one of its variables, and `clusters` are under those names."""

    def __init__(self, correlation: Covariance, weights: Weights, room: int, tol: float, runtime: Runtime) -> None:
        self.correlation, self.runtime, self._tol = correlation, runtime, tol
        self.label = np.arange(correlation.n_variables)
        self.pairs = OpenPairs(correlation, weights, self.label, room, runtime)
        self.clusters: dict[int, Cluster] = {}
        self.values: dict[Edge, float] = {}
        self.gain = 0.0

    def change(self, added: Sequence[Edge] = (), removed: Edge | None = None) -> Change:
        """Refit with these edges added and removed. The graph itself stays as it is."""
        self.runtime.control.check()
        touched = dict.fromkeys(int(self.label[v]) for edge in [*added, removed or ()] for v in edge)
        old = [self.clusters[label] for label in touched if label in self.clusters]
        known = {frozenset(block.edges): block for cluster in old for _, block in cluster.hung}
        edges = [edge for cluster in old for edge in cluster.edges if edge != removed]
        fitted = [
            [(joint, known.get(part) or self._block(sorted(part))) for joint, part in component]
            for component in blocks.split([*edges, *added])
        ]
        return Change(old, [Cluster(hung, self.pairs, self.runtime) for hung in fitted])

    def apply(self, change: Change) -> None:
        for cluster in change.old:
            del self.clusters[int(cluster.variables[0])]
            self.label[cluster.variables] = cluster.variables
            for edge in cluster.edges:
                del self.values[edge]
        for cluster in change.new:
            self.clusters[int(cluster.variables[0])] = cluster
            self.label[cluster.variables] = cluster.variables[0]
            self.values.update(zip(cluster.edges, cluster.values.tolist(), strict=True))
        self.gain += change.gain
        for cluster in change.old:
            if np.ptp(self.label[cluster.variables]):
                _require(self.runtime, len(cluster.variables), _HELD_MATRICES)
                self.pairs.reopen(cluster.variables)

    def precision(self, clusters: Iterable[Cluster]) -> sp.csr_array:
        """A for these clusters, with all other variables isolated."""
        p = len(self.label)
        fitted = [block for cluster in clusters for _, block in cluster.hung]
        ends = np.array([edge for block in fitted for edge in block.edges], np.int32).reshape(-1, 2)
        diagonal = np.ones(p)
        for block in fitted:
            diagonal[block.variables] += block.fit.diagonal - 1
        upper = sp.csr_array((np.concatenate([[], *(block.fit.values for block in fitted)]), tuple(ends.T)), (p, p))
        return sp.csr_array(upper + upper.T + sp.diags_array(diagonal))

    def _block(self, edges: list[Edge]) -> FittedBlock:
        ends = np.array(edges)
        s = self.correlation.entries.at(ends[:, 0], ends[:, 1])
        if len(edges) == 1:
            return FittedBlock(list(edges[0]), edges, single_edge(s[0]))
        variables = np.unique(ends)
        _require(self.runtime, len(variables), _REFIT_MATRICES)
        start = np.array([self.values.get(edge, 0.0) for edge in edges])
        try:
            fit = refit(len(variables), np.searchsorted(variables, ends), s, start, self._tol, self.runtime)
        except Unbounded as failure:
            raise Unbounded(variables[failure.variables]) from None
        return FittedBlock(variables.tolist(), edges, fit)


def _require(runtime: Runtime, size: int, matrices: int) -> None:
    if size > _NEGLIGIBLE:
        runtime.budget.require(8 * matrices * size * size, f"a component of {size:,} variables", FEWER_EDGES)
