"""The swap stage: trading an edge for a pair. Closed forms propose the swaps, and a refit decides each one."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sparsecov.models.exact_edges import moves
from sparsecov.models.exact_edges.blocks import Edge
from sparsecov.models.exact_edges.graph import Cluster, Dense, Graph
from sparsecov.models.exact_edges.moves import OUTSIDE, Best, Removals
from sparsecov.models.exact_edges.pursuit import Pursuit, edge_of
from sparsecov.models.exact_edges.refit import unit_diagonal
from sparsecov.runtime.control import Control

# A swap must lower the objective by more than this.
LEAST_GAIN = 1e-8
# Where there are no more swaps than this, every one is judged by its refit.
EXHAUSTIVE = 2000
# A closed form understates what a swap gains, so a round goes on until this many refits have failed.
_FAILURES = 24
# An edge's replacement is first sought among this many variables, the most correlated with its ends.
_NEAR = 48
_ENTRIES_AT_ONCE = 2**16
_PAIRS_AT_ONCE = 10**8


class Swap(NamedTuple):
    """`change` is an estimate of what the swap adds to the objective."""

    change: float
    edge: Edge
    pair: Edge


class _Prospects(NamedTuple):
    """For each edge of a cluster, the most that removing it loses; and the best swaps close to them."""

    losses: list[tuple[float, Edge]]
    swaps: list[Swap]


class Swaps:
    def __init__(self, graph: Graph, pursuit: Pursuit) -> None:
        self._graph, self._pursuit = graph, pursuit
        self._prospects: WeakKeyDictionary[Cluster, _Prospects] = WeakKeyDictionary()
        self._failed: set[tuple[Edge, Edge]] = set()

    def improve(self) -> int:
        """Make a round of swaps. Returns their number, which is 0 only if no swap of one entry for another helps."""
        made = self._try(self._promising(), _FAILURES) or self._try(self._certain())
        edges = len(self._graph.values)
        pairs = math.comb(len(self._graph.label), 2)
        return made or (self._try(self._possible()) if 0 < edges * (pairs - edges) <= EXHAUSTIVE else 0)

    def _try(self, swaps: Iterable[Swap], failures: float = math.inf) -> int:
        graph, made = self._graph, 0
        for _, edge, pair in swaps:
            if edge not in graph.values or pair in graph.values:
                continue
            change = graph.change([pair], edge)
            if change.gain > LEAST_GAIN:
                graph.apply(change)
                made += 1
            else:
                self._failed.add((edge, pair))
                if (failures := failures - 1) == 0:
                    break
        return made

    def _prospects_of(self, cluster: Cluster) -> _Prospects:
        if cluster not in self._prospects:
            self._graph.runtime.control.check()
            self._prospects[cluster] = _prospects(cluster, self._graph.runtime.control)
        return self._prospects[cluster]

    def _promising(self) -> list[Swap]:
        """The cheapest edges for the best pairs, and each edge for a pair close to it."""
        prospects = [self._prospects_of(cluster) for cluster in self._graph.clusters.values()]
        cheapest = sorted(loss for each in prospects for loss in each.losses)
        swaps = [swap for each in prospects for swap in each.swaps]
        for (loss, edge), offer in zip(cheapest, self._pursuit.shortlist(), strict=False):
            swaps.append(Swap(loss - offer.gain, edge, offer.pair))
        swaps.sort()
        hopeful = sum(swap.change < 0 for swap in swaps) + 2 * _FAILURES
        return [swap for swap in swaps[:hopeful] if swap.change < -LEAST_GAIN or swap[1:] not in self._failed]

    def _certain(self) -> list[Swap]:
        """Swaps that are sure to help: at least one, if any swap of one entry for another does."""
        clusters = list(self._graph.clusters.values())
        joining = self._pursuit.between(1)
        leaders = [(offer, cluster) for cluster in clusters for offer in self._pursuit.inside(cluster)[:1]]
        leaders = sorted(leaders, key=lambda leader: leader[0])[-2:]
        swaps = []
        for cluster in clusters:
            loss, edge = min(self._prospects_of(cluster).losses)
            elsewhere = joining + [offer for offer, owner in leaders if owner is not cluster]
            swaps += [Swap(loss - offer.gain, edge, offer.pair) for offer in elsewhere]
            if len(cluster.edges) > 1:
                # After a refit, no pair that leaves the cluster gains more than the best that joins any two.
                best = self._best_entries(cluster, joining[0].s if joining else math.nan)
                swaps += _swaps(cluster, best, joining[0].pair if joining else None)
        return sorted(swap for swap in swaps if swap.change < -LEAST_GAIN)

    def _best_entries(self, cluster: Cluster, outside: float) -> Best:
        runtime = self._graph.runtime
        s, w, ends, values = cluster.dense
        removed = moves.removals(w[ends[:, 0], ends[:, 1]], values, alone=True)
        every = np.arange(len(w))
        best = _nothing(len(ends))
        step = max(1, _PAIRS_AT_ONCE // w.size)

        def scan(_: int, start: int) -> None:
            runtime.control.check()
            part = slice(start, start + step)
            some = Removals(*(each[part] for each in removed))
            found = Best(*(each[part] for each in best))
            moves.best_entries(
                Dense(s, w, ends[part], values[part]), some, outside, every, np.empty((3, len(w))), found
            )

        runtime.threads.each(scan, range(0, len(ends), step))
        return best

    def _possible(self) -> Iterator[Swap]:
        """Every swap that duality does not rule out, until the graph changes.

        Without the edge, W with the pair's entry moved by δ to Sij is dual feasible for the swapped graph. So the
        pair gains at most −log(1 − δ²·Aii·Ajj).
        """
        graph, before = self._graph, self._graph.gain
        s = graph.pairs.among(np.arange(len(graph.label)))
        first, second = np.triu_indices(len(s), 1)
        allowed = graph.pairs.allowed(first, second)
        first, second = first[allowed], second[allowed]
        for edge in list(graph.values):
            without = graph.change(removed=edge)
            a = graph.precision([*(set(graph.clusters.values()) - set(without.old)), *without.new]).toarray()
            w = unit_diagonal(np.linalg.inv(a))
            needed = LEAST_GAIN - without.gain
            correlation, y = s[first, second], w[first, second]
            reach = np.where(y == 0, correlation**2, (correlation - y) ** 2 * a[first, first] * a[second, second])
            change = needed - moves.pair_gain(correlation, y, 1.0, 1.0)
            for k in sorted(np.flatnonzero(reach > -math.expm1(-needed)), key=change.__getitem__):
                yield Swap(change[k], edge, edge_of(first[k], second[k]))
                if graph.gain != before:
                    return


def _prospects(cluster: Cluster, control: Control) -> _Prospects:
    if len(cluster.edges) == 1:
        return _Prospects([(cluster.gain, cluster.edges[0])], [])
    _, w, ends, values = cluster.dense
    removed = moves.removals(w[ends[:, 0], ends[:, 1]], values, alone=False)
    count = min(_NEAR, len(w))
    step = max(1, _ENTRIES_AT_ONCE // len(w))
    best = _nothing(len(ends))
    near = np.empty((len(ends), count), np.int64)
    for top in range(0, len(ends), step):
        control.check()
        closeness = abs(w[ends[top : top + step]]).sum(axis=1)
        near[top : top + step] = np.argpartition(closeness, -count, axis=1)[:, -count:]
    moves.best_pairs(cluster.dense, removed, near, np.empty((3, count)), best)
    losses = removed.linear - np.log(removed.ratio)
    return _Prospects(list(zip(losses.tolist(), cluster.edges, strict=True)), _swaps(cluster, best, None))


def _nothing(edges: int) -> Best:
    return Best(np.full(edges, np.inf), np.zeros((edges, 2), np.int64))


def _swaps(cluster: Cluster, best: Best, joining: Edge | None) -> list[Swap]:
    swaps = []
    for change, edge, (r, c) in zip(best.change.tolist(), cluster.edges, best.pair.tolist(), strict=True):
        pair = joining if c == OUTSIDE else edge_of(cluster.variables[r], cluster.variables[c])
        if math.isfinite(change) and pair is not None:
            swaps.append(Swap(change, edge, pair))
    return swaps
