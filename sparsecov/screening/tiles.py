"""The upper triangle of S, cut into tiles that are searched as pure tasks."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from sparsecov.linalg.sparse import INDEX
from sparsecov.problem.covariance import Covariance, Entries
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.memory import MIB
from sparsecov.screening import float32, int8
from sparsecov.screening.microtile import INSTRUCTION_SETS, PANEL

# The side of the smallest tile. No tile yields more hits than this one has entries.
SMALLEST = 8 * PANEL
MOST_HITS = SMALLEST**2
# Past this share of suspects, computing a whole tile in float64 is quicker than recomputing them one by one.
_CROWDED = 0.1


class Tile(NamedTuple):
    rows: range
    columns: range

    @property
    def side(self) -> int:
        return max(len(self.rows), len(self.columns))


class Hits(NamedTuple):
    """Pairs first < second, and their entries of S in float64."""

    first: np.ndarray
    second: np.ndarray
    values: np.ndarray


class Search(NamedTuple):
    """What every tile's task needs. Without `quantised`, suspects are found in float32."""

    entries: Entries
    norm: np.ndarray
    quantised: int8.Quantised | None
    threshold: float


def best_kernel() -> str:
    return next((name for name, unit in INSTRUCTION_SETS.items() if unit.is_available()), "float32")


@cache
def _levels_here() -> set[int]:
    """The roundings that this processor can search. A worker's may not be the one that rounded the samples."""
    return {unit.levels for unit in INSTRUCTION_SETS.values() if unit.is_available()}


def prepare(covariance: Covariance, threshold: float, runtime: Runtime, kernel: str | None = None) -> Search:
    """Round the samples for `kernel`, by default the fastest that the processor and the budget allow."""
    entries, kernel = covariance.entries, kernel or best_kernel()
    p, n = covariance.n_variables, entries.samples.shape[1]
    rounds = kernel != "float32" and not entries.is_dense and n <= int8.MOST_SAMPLES
    fits = rounds and runtime.budget.allows(2 * int8.size_in_bytes(p, n))
    norm = np.sqrt(covariance.diagonal + 2 * (entries.removed_factor() ** 2).sum(axis=1))
    return Search(entries, norm, int8.quantise(entries, kernel, runtime) if fits else None, threshold)


def grid(covariance: Covariance) -> list[Tile]:
    """The tiles of a whole pass. They depend on the shape of the data alone, so a checkpoint can count them."""
    p, n = covariance.n_variables, covariance.entries.samples.shape[1]
    widest = min(8192, p / 4, 8 * MIB / (4 * max(n, 1)))
    whole = Tile(range(p), range(p))
    return list(_split(whole, SMALLEST * 2 ** max(0, int(math.log2(widest / SMALLEST)))))


def _split(tile: Tile, side: int) -> Iterator[Tile]:
    for top in range(0, len(tile.rows), side):
        for left in range(0, len(tile.columns), side):
            part = Tile(tile.rows[top : top + side], tile.columns[left : left + side])
            if part.rows.start < part.columns.stop - 1:
                yield part


def hits(search: Search, tiles: list[Tile], runtime: Runtime) -> Iterator[Iterator[Hits]]:
    """For each tile in turn, its hits, in pieces of bounded size. A crowded tile is searched again in quarters."""

    def pieces(tile: Tile, found: Hits | None) -> Iterator[Hits]:
        if found is not None:
            yield found
            return
        side = SMALLEST * 2 ** math.ceil(math.log2(tile.side / SMALLEST) - 1)
        for quarter in hits(search, list(_split(tile, side)), runtime):
            yield from quarter

    return map(pieces, tiles, runtime.executor.map(search_tile, search, tiles))


def search_tile(search: Search, tile: Tile) -> Hits | None:
    """Every pair of the tile with |Sij| > threshold; None if the tile should be split."""
    entries, norm, quantised, threshold = search
    most = min(MOST_HITS, int(_CROWDED * len(tile.rows) * len(tile.columns)))
    if entries.is_dense:
        pairs = None
    elif quantised is not None and quantised.levels in _levels_here():
        pairs = int8.suspects(quantised, *tile, threshold, most)
    else:
        pairs = float32.suspects(entries, norm, *tile, threshold, most)
    if pairs is None:
        return _in_float64(search, tile) if tile.side <= SMALLEST else None
    values = entries.at(pairs[0], pairs[1])
    kept = abs(values) > threshold
    return Hits(pairs[0, kept], pairs[1, kept], values[kept])


def _in_float64(search: Search, tile: Tile) -> Hits:
    rows, columns = tile
    block = search.entries.block(slice(rows.start, rows.stop), slice(columns.start, columns.stop))
    large = abs(block) > search.threshold
    found = np.flatnonzero(np.triu(large, 1) if rows.start == columns.start else large).astype(INDEX)
    i, j = np.divmod(found, INDEX(len(columns)))
    return Hits(i + INDEX(rows.start), j + INDEX(columns.start), block.ravel()[found])
