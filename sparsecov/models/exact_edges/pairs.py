"""The pairs that may become edges, and the strongest of those whose ends the graph does not yet connect."""

import math

import numpy as np

from sparsecov.problem.covariance import Covariance
from sparsecov.problem.data import variable_label
from sparsecov.problem.penalty import Weights
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice, Progress
from sparsecov.screening import tiles
from sparsecov.screening.tiles import Hits

# A variable of whose variance others leave less than this share unexplained is taken to be determined by them.
DETERMINED = 1e-8
FEWER_EDGES = "ask for fewer --edges"
# The threshold of a pass is judged from the pairs of as many variables as hold this many values, within bounds.
_SAMPLE_VALUES = 2**19
_FEWEST_SAMPLED, _MOST_SAMPLED = 64, 1024
# At least this many of the sampled pairs exceed it, even if they are tied.
_LEAST_RANK = 16
_BELOW_TIES = 1 - 1e-9
# A squared correlation further than this above 1 is not from rounding.
_ROUNDING = 1e-6
_NAMES_SHOWN = 5
_BYTES_PER_PAIR = 96
_WORKER_BYTES = 96 * tiles.MOST_HITS
_NONE = Hits(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


class OpenPairs:
    """Holds every allowed pair between two components whose correlation exceeds `floor` in size.

    `label` gives each variable's component, and is the graph's own array. Of duplicated variables only the first
    is allowed any pair.
    """

    def __init__(self, correlation: Covariance, weights: Weights, label: np.ndarray, room: int, runtime: Runtime):
        self._correlation, self._weights, self._label = correlation, weights, label
        self._room, self._runtime = room, runtime
        self._original = np.full(len(label), -1)
        self._held, self.floor = _NONE, 1.0

    def strongest(self, count: int) -> Hits:
        """Up to `count` pairs between components, by falling size. None only if no such pair is correlated."""
        self._held = self._open(self._held)
        while not len(self._held.values) and self.floor > 0:
            self._refill()
        return _chosen(self._held, slice(count))

    def among(self, variables: np.ndarray) -> np.ndarray:
        """The correlations of `variables`, with NaN on the diagonal and for the pairs that are not allowed."""
        s = self._correlation.entries.block(variables, variables)
        if self._weights.exceptions.nnz:
            listed = self._weights.exceptions[variables][:, variables].tocoo()
            barred = np.full(s.shape, math.isinf(self._weights.default))
            barred[listed.row, listed.col] = np.isinf(listed.data)
            s[barred] = np.nan
        np.fill_diagonal(s, np.nan)
        return s

    def reopen(self, variables: np.ndarray) -> None:
        """Take in the pairs of a component that has fallen apart."""
        s, label = self.among(variables), self._label[variables]
        i, j = np.nonzero((abs(s) > self.floor) & (label[:, None] != label) & (variables[:, None] < variables))
        both = _joined([self._held, Hits(variables[i], variables[j], s[i, j])])
        self._keep([_chosen(both, np.unique(both.first * len(self._label) + both.second, return_index=True)[1])])

    def allowed(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        usable = (self._original < 0) & ~self._correlation.constant
        return usable[first] & usable[second] & np.isfinite(self._weights.at(first, second))

    def _open(self, hits: Hits) -> Hits:
        apart = _chosen(hits, self._label[hits.first] != self._label[hits.second])
        return _chosen(apart, self.allowed(apart.first, apart.second))

    def _keep(self, parts: list[Hits]) -> None:
        hits = self._open(_joined(parts))
        order = np.argsort(-abs(hits.values), kind="stable")
        if len(order) > self._room:
            self.floor = max(self.floor, abs(hits.values[order[self._room]]))
        self._held = _chosen(hits, order[: self._room])

    def _refill(self) -> None:
        runtime = self._runtime
        first_pass = self.floor == 1
        working = _WORKER_BYTES * runtime.threads.workers * (len(self._label) > tiles.SMALLEST)
        runtime.budget.require(working + 2 * _BYTES_PER_PAIR * self._room, "screening", FEWER_EDGES)
        if math.isinf(self._weights.default):
            listed = self._weights.exceptions.tocoo()
            ends = listed.row[listed.row < listed.col], listed.col[listed.row < listed.col]
            self.floor = 0.0
            self._keep([self._without_copies(Hits(*ends, self._correlation.entries.at(*ends)))])
        else:
            self.floor = self._threshold()
            self._screen()
        if first_pass and (self._original >= 0).any():
            runtime.emit(Notice(self._copies_warning()))

    def _screen(self) -> None:
        runtime, grid = self._runtime, tiles.grid(self._correlation)
        search = tiles.prepare(self._correlation, self.floor, runtime)
        parts, count = [_NONE], 0
        for done, pieces in enumerate(tiles.hits(search, grid, runtime), 1):
            for hits in pieces:
                parts.append(self._without_copies(_chosen(hits, abs(hits.values) > self.floor)))
                if (count := count + len(parts[-1].values)) > self._room:
                    self._keep(parts)
                    parts, count = [self._held], 0
                runtime.control.check()
            runtime.emit(Progress("screening", done, len(grid)))
        self._keep(parts)

    def _threshold(self) -> float:
        """A size that about `room` open pairs exceed, judged from a sample. It decides only how soon they run out."""
        p = len(self._label)
        side = min(
            p, _MOST_SAMPLED, max(_FEWEST_SAMPLED, _SAMPLE_VALUES // max(1, self._correlation.entries.samples.shape[1]))
        )
        sample = np.arange(side) * p // side
        size = abs(self.among(sample))
        label = self._label[sample]
        usable = self._original[sample] < 0
        size = size[(label[:, None] < label) & usable[:, None] & usable & (1 - size * size > DETERMINED)]
        rank = max(_LEAST_RANK, int(self._room * (side / p) ** 2))
        return 0.0 if rank >= len(size) else float(np.partition(size, -rank)[-rank]) * _BELOW_TIES

    def _without_copies(self, hits: Hits) -> Hits:
        hits = _chosen(hits, np.isfinite(self._weights.at(hits.first, hits.second)))
        unexplained = 1 - hits.values**2
        if unexplained.min(initial=0) < -_ROUNDING:
            first, second, value = _chosen(hits, unexplained.argmin())
            raise InputError(
                f"variables {self._name(int(first))} and {self._name(int(second))} have a correlation of {value:.7g}, "
                "so the input is not a covariance matrix; correct it, or hold that pair at zero with --zeros"
            )
        same = unexplained < DETERMINED
        self._original[hits.second[same]] = hits.first[same]
        return _chosen(hits, ~same)

    def _copies_warning(self) -> str:
        found = np.flatnonzero(self._original >= 0)
        listed = ", ".join(
            f"{self._name(copy)} (of {self._name(self._original[copy])})" for copy in found[:_NAMES_SHOWN]
        )
        who = "1 variable is a duplicate and stays"
        if len(found) > 1:
            who = f"{len(found):,} variables are duplicates and stay"
        return (
            f"{who} in the result without edges, since an edge at a correlation of ±1 makes the objective "
            f"unbounded: {listed}{', …' * (len(found) > _NAMES_SHOWN)}"
        )

    def _name(self, variable: int) -> str:
        return variable_label(self._correlation.names, variable)


def _chosen(hits: Hits, which: np.ndarray | np.intp | slice) -> Hits:
    return Hits(*(part[which] for part in hits))


def _joined(parts: list[Hits]) -> Hits:
    return Hits(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
