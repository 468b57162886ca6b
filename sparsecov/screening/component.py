"""A part of the problem, rescaled so that every engine and the certificate meet the same simple form.

With uᵢ = (Sii + Λii)^(−1/2), the problem for Aij / (uᵢuⱼ) has Sij·uᵢuⱼ and Λij·uᵢuⱼ. The diagonal of A is
positive, so its penalty merges into S. That leaves Sii = 1, Λii = 0 and, at the optimum, Wii = 1; kkt becomes
the plain largest |gij|, and float32 is as good in one unit as in another.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparsecov.linalg import sparse
from sparsecov.linalg.sparse import INDEX, Sparse
from sparsecov.problem.covariance import Covariance, Entries
from sparsecov.problem.penalty import Weights
from sparsecov.runtime.compilation import kernel, subroutine
from sparsecov.runtime.memory import Budget
from sparsecov.runtime.simd import signed
from sparsecov.screening.screen import Screen


class Component(NamedTuple):
    """`entries` (off the diagonal), `exceptions` (sorted) and `candidates` are rescaled.

    The weight of a pair is lam·unit[i]·unit[j] unless it is an exception, and a pair that is no candidate has
    |Sij| ≤ min(floor[i], floor[j])·unit[i]·unit[j].
    """

    entries: Entries
    unit: np.ndarray
    lam: float
    exceptions: Sparse
    candidates: Sparse
    floor: np.ndarray

    @property
    def size(self) -> int:
        return len(self.unit)

    def thresholded(self) -> tuple[np.ndarray, np.ndarray]:
        """The candidates and exceptions with |Sij| > Λij, each once, as rows (i, j), and Sij shrunk by Λij."""
        ends, values = self.candidates.upper(self.lam, self.unit)
        weights = self.lam * self.unit[ends[:, 0]] * self.unit[ends[:, 1]]
        if self.exceptions.nnz:
            listed, own = self.exceptions.upper()
            weights[np.isin(ends.view(np.uint64).ravel(), listed.view(np.uint64).ravel())] = np.inf
            ends, weights = np.concatenate([ends, listed]), np.r_[weights, own]
            values = np.r_[values, self.entries.at(*listed.T)]
        kept = np.flatnonzero(abs(values) > weights)
        return ends.take(kept, axis=0), values[kept] - np.copysign(weights[kept], values[kept])

    def part(self, variables: np.ndarray) -> "Component":
        """The problem on `variables`, in that order."""
        entries, candidates = self.entries.subset(variables), self.candidates.submatrix(variables)
        exceptions = _sorted(self.exceptions.submatrix(variables))
        return Component(entries, self.unit[variables], self.lam, exceptions, candidates, self.floor[variables])

    def weights_at(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Λ at these pairs, which are off the diagonal."""
        weights = np.empty(len(first))
        _fill_weights(self, np.ascontiguousarray(first, INDEX), np.ascontiguousarray(second, INDEX), weights)
        return weights

    def weight_rows(self, rows: slice) -> np.ndarray:
        """Dense rows of Λ."""
        block = np.outer(self.lam * self.unit[rows], self.unit)
        listed = self.exceptions.to_scipy()[rows].tocoo()
        block[listed.row, listed.col] = listed.data
        np.fill_diagonal(block[:, rows], 0.0)
        return block

    def covariance_rows(self, rows: slice) -> np.ndarray:
        """Dense rows of S."""
        block = self.entries.block(rows, slice(None))
        np.fill_diagonal(block[:, rows], 1.0)
        return block

    def dense(self) -> tuple[np.ndarray, np.ndarray]:
        """S and Λ."""
        return self.covariance_rows(slice(None)), self.weight_rows(slice(None))


@dataclass(frozen=True)
class ScreenedProblem:
    """The whole problem after its screening, from which components are cut."""

    covariance: Covariance
    weights: Weights
    screen: Screen

    @cached_property
    def unit(self) -> np.ndarray:
        return (self.covariance.diagonal + self.weights.diagonal) ** -0.5

    @cached_property
    def exceptions(self) -> Sparse:
        return sparse.from_scipy(self.weights.exceptions)

    @cached_property
    def peaks(self) -> np.ndarray:
        """For each variable i, a bound on |Sij| off the diagonal."""
        pairs, peaks = self.screen.candidates, self.screen.floor.copy()
        filled = np.flatnonzero(pairs.degrees())
        starts = pairs.indptr[filled].astype(np.int64)
        largest = np.maximum(np.maximum.reduceat(pairs.data, starts), -np.minimum.reduceat(pairs.data, starts))
        peaks[filled] = np.maximum(peaks[filled], largest)
        return peaks

    def objective_offset(self, variables: np.ndarray) -> float:
        """What to add to the objective of the rescaled problem on `variables`."""
        return -2 * float(np.log(self.unit[variables]).sum())

    def component(self, variables: np.ndarray, budget: Budget) -> Component:
        """The problem on `variables`, in that order."""
        pair_entries, listed_entries = (
            int((matrix.indptr[variables + 1] - matrix.indptr[variables]).sum())
            for matrix in (self.screen.candidates, self.exceptions)
        )
        # The exceptions are copied twice more as they are sorted.
        budget.require(sparse.BYTES_PER_ENTRY * (1.2 * pair_entries + 3 * listed_entries), "a component")
        unit = self.unit[variables]
        exceptions = _sorted(self.exceptions.submatrix(variables, unit))
        entries = self.covariance.entries.subset(variables, unit)
        candidates = self.screen.candidates.submatrix(variables, unit)
        return Component(entries, unit, self.weights.default, exceptions, candidates, self.screen.floor[variables])


def _sorted(matrix: Sparse) -> Sparse:
    return sparse.from_scipy(matrix.to_scipy().sorted_indices()) if matrix.nnz else matrix


def stripes(size: int, entries: int = 2**19) -> list[slice]:
    """Ranges of rows of a square matrix, each of about `entries` entries."""
    step = max(16, entries // size)
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


@subroutine
def exception_at(component: Component, i: int, j: int) -> int:
    """Where the pair is among the exceptions, or −1."""
    exceptions = component.exceptions
    low, high = signed(exceptions.indptr[j]), signed(exceptions.indptr[j + 1])
    while low < high:
        middle = (low + high) >> 1
        if exceptions.indices[middle] == i:
            return middle
        low, high = (middle + 1, high) if exceptions.indices[middle] < i else (low, middle)
    return -1


@subroutine
def weight_of(component: Component, i: int, j: int) -> float:
    """Λij, for i ≠ j."""
    at = exception_at(component, i, j)
    return component.lam * (component.unit[i] * component.unit[j]) if at < 0 else component.exceptions.data[at]


@kernel
def _fill_weights(component: Component, first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> None:
    for k in range(len(weights)):
        weights[k] = weight_of(component, first[k], second[k])


@subroutine
def soft_threshold(value: float, weight: float) -> float:
    return value - max(-weight, min(weight, value))
