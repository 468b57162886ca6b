"""The greedy stage: adding the pairs that lower the objective most."""

import heapq
from collections import defaultdict
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sparsecov.models.exact_edges.blocks import Edge
from sparsecov.models.exact_edges.graph import Cluster, Graph
from sparsecov.models.exact_edges.moves import pair_gain
from sparsecov.runtime.control import Control

SHORTLIST = 128
# A pair that gains less is fitted already, up to rounding.
_LEAST_GAIN = 1e-12
# Between two refits, one more cycle may be closed for each this many edges that the graph has.
_EDGES_PER_CYCLE = 50
_ENTRIES_AT_ONCE = 2**15


class Offer(NamedTuple):
    """A pair, its correlation, and the least that adding it gains."""

    gain: float
    pair: Edge
    s: float


def edge_of(i: int, j: int) -> Edge:
    return int(min(i, j)), int(max(i, j))


class Pursuit:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._inside: WeakKeyDictionary[Cluster, list[Offer]] = WeakKeyDictionary()

    def between(self, count: int) -> list[Offer]:
        """The best pairs that would join two components. Their gains are exact."""
        first, second, s = self._graph.pairs.strongest(count)
        return _offers(-np.log1p(-s * s), first, second, s)

    def inside(self, cluster: Cluster) -> list[Offer]:
        """The best pairs that would close a cycle."""
        if cluster not in self._inside:
            control = self._graph.runtime.control
            self._inside[cluster] = _best_inside(cluster, control) if len(cluster.variables) > 2 else []
        return self._inside[cluster]

    def shortlist(self) -> list[Offer]:
        """The best pairs of all, by falling gain."""
        lists = [self.between(SHORTLIST), *map(self.inside, self._graph.clusters.values())]
        leading = heapq.nlargest(SHORTLIST, filter(None, lists), key=lambda offers: offers[0])
        return heapq.nlargest(SHORTLIST, (offer for offers in leading for offer in offers))

    def grow(self, most: int) -> int:
        """Add up to `most` edges and refit. Returns their number, which is 0 only if no pair gains anything."""
        graph, offers = self._graph, self.shortlist()
        if not offers:
            return 0
        unlisted = max(offers[-1].gain * (len(offers) == SHORTLIST), -np.log1p(-(graph.pairs.floor**2)), _LEAST_GAIN)
        added = self._choose(offers, most, unlisted)
        graph.apply(graph.change(added))
        return len(added)

    def _choose(self, offers: list[Offer], most: int, unlisted: float) -> list[Edge]:
        """One pair after another, each allowing for those before it, while they gain more than any `unlisted` did."""
        variables, ends = np.unique([offer.pair for offer in offers], return_inverse=True)
        first, second = ends.reshape(-1, 2).T
        w = self._w_among(variables)
        s = np.array([offer.s for offer in offers])
        chosen: list[int] = []
        cycles = 1 + len(self._graph.values) // _EDGES_PER_CYCLE
        while len(chosen) < most and cycles:
            gain = pair_gain(s, w[first, second], w[first, first], w[second, second])
            gain[chosen] = -np.inf
            k = int(gain.argmax())
            if chosen and not gain[k] >= unlisted:
                break
            chosen.append(k)
            pair = [first[k], second[k]]
            corner = w[pair][:, pair]
            cycles -= bool(corner[0, 1])
            regression = np.linalg.solve(corner, w[pair])
            w += regression.T @ ((np.array([[1, s[k]], [s[k], 1]]) - corner) @ regression)
        return [offers[k].pair for k in chosen]

    def _w_among(self, variables: np.ndarray) -> np.ndarray:
        w = np.eye(len(variables))
        members = defaultdict(list)
        for k, label in enumerate(self._graph.label[variables].tolist()):
            members[label].append(k)
        for label, own in members.items():
            if len(own) > 1:
                cluster = self._graph.clusters[label]
                at = [cluster.position[v] for v in variables[own].tolist()]
                w[np.ix_(own, own)] = cluster.dense.w[np.ix_(at, at)]
        return w


def _best_inside(cluster: Cluster, control: Control) -> list[Offer]:
    s, w, variables = cluster.dense.s, cluster.dense.w, cluster.variables
    gains, found = np.empty(0), np.empty((2, 0), np.int64)
    bar = _LEAST_GAIN
    step = max(1, _ENTRIES_AT_ONCE // len(s))
    for top in range(0, len(s), step):
        control.check()
        part = np.s_[top : top + step, : top + step]
        with np.errstate(all="ignore"):  # On the diagonal.
            gain = pair_gain(s[part], w[part], 1.0, 1.0)
        i, j = np.nonzero(gain > bar)
        i, j = i[j < i + top], j[j < i + top]
        gains, found = np.concatenate([gains, gain[i, j]]), np.hstack([found, [i + top, j]])
        if len(gains) > SHORTLIST:
            kept = np.argpartition(gains, -SHORTLIST)[-SHORTLIST:]
            bar = gains[kept[0]]
            gains, found = gains[kept], found[:, kept]
    return _offers(gains, variables[found[0]], variables[found[1]], s[found[0], found[1]])


def _offers(gains: np.ndarray, first: np.ndarray, second: np.ndarray, s: np.ndarray) -> list[Offer]:
    rows = zip(gains.tolist(), first.tolist(), second.tolist(), s.tolist(), strict=True)
    return sorted((Offer(gain, edge_of(i, j), value) for gain, i, j, value in rows if gain > _LEAST_GAIN), reverse=True)
