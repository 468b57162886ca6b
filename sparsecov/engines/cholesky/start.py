"""A definite matrix near the answer, from a few sweeps of `glasso` on overlapping blocks.

From far away, steps on A keep meeting the edge of the cone, while steps on W do not. And a row of A depends mostly on
the variables near it, so each block is solved with a halo of those that it is most tied to.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecov.certificate.columns import LARGER_LAMBDA
from sparsecov.engines.glasso.descent import Descent
from sparsecov.engines.glasso.dual import dtype_for
from sparsecov.engines.glasso.engine import least_schur
from sparsecov.engines.glasso.pace import SweepPace
from sparsecov.engines.task import Task
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.spectrum import LowestMode
from sparsecov.runtime.compilation import kernel
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import BudgetError
from sparsecov.runtime.events import Progress
from sparsecov.runtime.executor import Threads
from sparsecov.screening.component import Component, soft_threshold, weight_of

_SWEEPS = 4
_FIRST_CHANGE = 0.3
# A halo holds this share of a block's ties to the outside. A block is about as large as its halo, within limits.
_HALO_SHARE = 0.98
_SMALLEST, _LARGEST = 640, 3000
# For each entry of a block's W, with S and the sweeps' buffers and its part of the candidates.
_BYTES_PER_ENTRY = 16
# Of two estimates of an entry, each counts by this power of the share of its row's ties that its block held.
_TRUST, _LEAST_COVERAGE = 8, 1e-3
# The strongest factor is taken to hold at most this share of what neighbours explain of each variable.
_FACTOR_SHARE = 0.5
_MOST_REPAIRS = 20
_TINY = 1e-30


class _BlockRows(NamedTuple):
    """Entries off the diagonal, in the rows of one block, and the share of each of those rows' ties that it held."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    coverage: np.ndarray


def from_blocks(task: Task) -> Sparse:
    """Needs a `task.shrink`. The result is definite as far as Lanczos's method can tell."""
    component, runtime = task.component, task.runtime
    runtime.budget.require(4 * component.candidates.nnz, "a first guess", LARGER_LAMBDA)
    ties = _ties(component)
    largest = int(min(_LARGEST, np.sqrt(runtime.budget.available() / (4 * _BYTES_PER_ENTRY * runtime.threads.workers))))
    size = max(1, min(largest, max(_SMALLEST, _typical_halo(ties))))
    try:
        parts = _solve_blocks(task, ties, size)
    except BudgetError:  # What the threads have freed may not have gone back to the system.
        parts = _solve_blocks(task, ties, -(-size // 2))
    del ties
    return repaired(_assembled(component, _BlockRows(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))))


def _solve_blocks(task: Task, ties: sp.csr_array, size: int) -> list[_BlockRows]:
    """Side by side, each on one thread. A component that is no larger than a block and its halo is solved whole."""
    runtime, everyone = task.runtime, np.arange(task.component.size)
    if len(everyone) <= 2 * size:
        return [_solve_block(task, ties, everyone, everyone[:0], runtime)]
    alone = replace(runtime, threads=Threads(1))

    def solve(lane: int, block: np.ndarray) -> _BlockRows:
        if lane == 0:
            runtime.emit(Progress("starting", int(block[0]), len(everyone)))
        return _solve_block(task, ties, block, _halo(ties, block)[:size], alone)

    parts = runtime.threads.each(solve, np.array_split(everyone, -(-len(everyone) // size)))
    runtime.emit(Progress("starting", len(everyone), len(everyone)))
    return parts


def _ties(component: Component) -> sp.csr_array:
    """The squares of the thresholded S, with each row scaled to a sum of 1."""
    candidates = component.candidates
    ties = candidates.with_data(np.empty(candidates.nnz, np.float32))
    _fill_ties(component, ties.data)
    return ties.to_scipy()


@kernel
def _fill_ties(component: Component, ties: np.ndarray) -> None:
    candidates = component.candidates
    for i in range(len(component.unit)):
        total = _TINY
        for k in range(candidates.indptr[i], candidates.indptr[i + 1]):
            ties[k] = soft_threshold(candidates.data[k], weight_of(component, candidates.indices[k], i)) ** 2
            total += ties[k]
        for k in range(candidates.indptr[i], candidates.indptr[i + 1]):
            ties[k] /= total


def _halo(ties: sp.csr_array, block: np.ndarray) -> np.ndarray:
    """For a block of consecutive variables, the most tied first."""
    span = slice(ties.indptr[block[0]], ties.indptr[block[-1] + 1])
    outside = (ties.indices[span] < block[0]) | (ties.indices[span] > block[-1])
    others, which = np.unique(ties.indices[span][outside], return_inverse=True)
    strength = np.bincount(which, ties.data[span][outside], len(others))
    ranked = np.argsort(-strength, kind="stable")
    before = np.cumsum(strength[ranked]) - strength[ranked]
    return others[ranked[before < _HALO_SHARE * strength.sum()]]


def _typical_halo(ties: sp.csr_array) -> int:
    size = ties.shape[0]
    starts = np.linspace(0, max(0, size - _SMALLEST), 5).astype(int)
    return int(np.median([len(_halo(ties, np.arange(start, min(size, start + _SMALLEST)))) for start in starts]))


def _solve_block(task: Task, ties: sp.csr_array, block: np.ndarray, halo: np.ndarray, runtime: Runtime) -> _BlockRows:
    members = np.random.default_rng(task.settings.seed).permutation(np.r_[block, halo])
    part = task.component.part(members)
    floor = least_schur(replace(task, component=part))
    descent = Descent(part, dtype_for(part.size, floor), task.shrink or 0.0, runtime)
    pace = SweepPace(part.size, floor, _FIRST_CHANGE, cautious=False)
    a = sparse.identity(part.size)
    for _ in range(_SWEEPS):
        moved = descent.sweep(pace.next_sweep(descent.dual.resolution))
        if not pace.note(moved, descent.regressions()):
            break
    else:
        a = descent.regressions().precision()
    rows, columns = members[a.rows()], members[a.indices]
    kept = (rows >= block[0]) & (rows <= block[-1]) & (rows != columns)
    held = np.zeros(task.component.size, np.float32)
    held[members] = 1
    return _BlockRows(rows[kept], columns[kept], a.data[kept], ties[block[0] : block[-1] + 1] @ held)


def _assembled(component: Component, solved: _BlockRows) -> Sparse:
    """The diagonal follows from (A W)ii = 1, since W is known on the support."""
    trust = np.maximum(solved.coverage, _LEAST_COVERAGE, dtype=float) ** _TRUST
    shares = trust[solved.rows] / (trust[solved.rows] + trust[solved.columns])
    halves = sparse.symmetric(component.size, solved.rows, solved.columns, solved.values * shares)
    ends, values = sparse.empty(component.size).plus(halves).upper()
    first, second = ends.T
    products = values * component.entries.at(first, second) + abs(values) * component.weights_at(first, second)
    diagonal = 1 - np.bincount(first, products, component.size) - np.bincount(second, products, component.size)
    off = sparse.symmetric(component.size, first, second, values)
    return sparse.identity(component.size).with_data(np.maximum(diagonal, 1)).plus(off)


def repaired(a: Sparse) -> Sparse:
    """`a` with its diagonal raised under the eigenvectors whose eigenvalues are too low for a unit diagonal of W."""
    lowest, on_diagonal = LowestMode(a.size), np.flatnonzero(a.rows() == a.indices)
    a = a.with_data(a.data.copy())
    for _ in range(_MOST_REPAIRS):
        diagonal = a.data[on_diagonal]
        value = lowest.eigenvalue(a, diagonal)
        squares = np.square(lowest.vector(), dtype=float)
        concentration = squares @ squares
        wanted = concentration / (_FACTOR_SHARE * (squares @ (1 - 1 / diagonal)) + concentration)
        if value > wanted / 2 or not np.isfinite(value):
            break
        lowest.follow()
        a.data[on_diagonal] *= 1 + squares * (wanted - value) / concentration
    return a
