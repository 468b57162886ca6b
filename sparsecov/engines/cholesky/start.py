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
from sparsecov.engines.glasso.engine import dtype_for, least_schur
from sparsecov.engines.glasso.pace import Pace
from sparsecov.engines.task import Task
from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import Sparse
from sparsecov.linalg.spectrum import LowestMode
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Progress
from sparsecov.runtime.executor import Threads
from sparsecov.screening.component import Component

SWEEPS = 4
_FIRST_CHANGE = 0.3
# A halo holds this share of a block's ties to the outside. A block is about as large as its halo, within limits.
_HALO_SHARE = 0.98
_SMALLEST, LARGEST = 640, 3000
# For each entry of a block's W, with S and the sweeps' buffers; and for each candidate, while they are thresholded.
_BYTES_PER_ENTRY, _BYTES_PER_CANDIDATE = 16, 24
# Of two estimates of an entry, each counts by this power of the share of its row's ties that its block held.
_TRUST = 8
# The strongest factor is taken to hold at most this share of what neighbours explain of each variable.
_FACTOR_SHARE = 0.5
_MOST_REPAIRS = 20


class _Solved(NamedTuple):
    """Entries off the diagonal, in the rows of one block, and the share of each of those rows' ties that it held."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    coverage: np.ndarray


def from_blocks(task: Task) -> Sparse:
    """Needs a `task.shrink`. The result is definite as far as Lanczos's method can tell."""
    component, runtime = task.component, task.runtime
    runtime.budget.require(_BYTES_PER_CANDIDATE * component.candidates.nnz, "a first guess", LARGER_LAMBDA)
    ties = _ties(component)
    largest = int(min(LARGEST, np.sqrt(runtime.budget.available() / (4 * _BYTES_PER_ENTRY * runtime.threads.workers))))
    size = max(1, min(largest, max(_SMALLEST, _typical_halo(ties))))
    whole = component.size <= 2 * size
    blocks = np.array_split(np.arange(component.size), 1 if whole else -(-component.size // size))
    alone = replace(runtime, threads=Threads(1), budget=runtime.budget.shared(runtime.threads.workers))

    def solve(lane: int, block: np.ndarray) -> _Solved:
        if lane == 0:
            runtime.emit(Progress("starting", int(block[0]), component.size))
        return _solve_block(task, ties, block, _halo(ties, block)[:size], alone)

    solved = (
        [_solve_block(task, ties, blocks[0], blocks[0][:0], runtime)] if whole else runtime.threads.each(solve, blocks)
    )
    runtime.emit(Progress("starting", component.size, component.size))
    return repaired(_assembled(component, _Solved(*(np.concatenate(parts) for parts in zip(*solved, strict=True)))))


def _ties(component: Component) -> sp.csr_array:
    """The squares of the thresholded S, with each row scaled to a sum of 1."""
    ends, values = component.thresholded()
    ties = sparse.symmetric(component.size, ends[:, 0], ends[:, 1], values * values).to_scipy()
    ties.data /= np.repeat(ties.sum(axis=1), np.diff(ties.indptr))
    return ties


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


def _solve_block(task: Task, ties: sp.csr_array, block: np.ndarray, halo: np.ndarray, runtime: Runtime) -> _Solved:
    members = np.random.default_rng(task.settings.seed).permutation(np.r_[block, halo])
    part = task.component.part(members)
    floor = least_schur(replace(task, component=part))
    descent = Descent(part, dtype_for(floor), task.shrink or 0.0, runtime)
    pace = Pace(part.size, floor, _FIRST_CHANGE, cautious=False)
    a = sparse.identity(part.size)
    for _ in range(SWEEPS):
        moved = descent.sweep(pace.next_sweep(descent.is_single))
        if not pace.note(moved, descent.regressions().diagonal.max()):
            break
    else:
        a = descent.regressions().precision()
    rows, columns = members[a.rows()], members[a.indices]
    kept = (rows >= block[0]) & (rows <= block[-1]) & (rows != columns)
    held = np.zeros(task.component.size)
    held[members] = 1
    return _Solved(rows[kept], columns[kept], a.data[kept], ties[block[0] : block[-1] + 1] @ held)


def _assembled(component: Component, solved: _Solved) -> Sparse:
    """The diagonal follows from (A W)ii = 1, since W is known on the support."""
    trust = np.maximum(solved.coverage, 1e-3) ** _TRUST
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
