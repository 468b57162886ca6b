"""The joint problem, and the parts that are cut from it.

    minimise Σk wk·(−log det Ak + tr(Sk Ak) + Σij Λij |Ak,ij|) + μ·Σ(i≠j) P(A1,ij … AK,ij)

A part is rescaled by one unit for each variable, the same in all groups, since P would not survive any other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sparsecov.models.joint.coupling import Coupling
from sparsecov.problem.covariance import Covariance, Entries, Index
from sparsecov.problem.penalty import Weights

# A matrix for each group.
Matrices = list[sp.csr_array]


@dataclass(frozen=True)
class JointPart:
    """The problem for Aij / (uᵢuⱼ) on some variables, in which the penalty of the diagonal has joined `variance`.

    A pair has the strength μ·uᵢuⱼ, and the weight lam·uᵢuⱼ unless it is among the `exceptions`.
    """

    coupling: Coupling
    entries: list[Entries]
    variance: np.ndarray
    unit: np.ndarray
    lam: float
    exceptions: sp.csr_array
    semidefinite: bool

    @property
    def size(self) -> int:
        return len(self.unit)

    @property
    def objective_offset(self) -> float:
        """What to add to the objective of the rescaled problem."""
        return -2 * float(self.coupling.shares.sum() * np.log(self.unit).sum())

    @property
    def least_weight(self) -> float:
        return float(self.exceptions.data.min(initial=self.lam * self.unit.min() ** 2))

    def weight_block(self, rows: Index, columns: slice) -> np.ndarray:
        """A dense part of Λ, whose entries on the diagonal mean nothing."""
        block = np.outer(self.lam * self.unit[rows], self.unit[columns])
        if self.exceptions.nnz:
            listed = self.exceptions[rows, columns].tocoo()
            block[listed.row, listed.col] = listed.data
        return block

    def diagonal_answer(self) -> Matrices:
        return [sp.diags_array(1 / variance, format="csr") for variance in self.variance]


@dataclass(frozen=True)
class JointProblem:
    covariances: Sequence[Covariance]
    weights: Weights
    coupling: Coupling

    @cached_property
    def variance(self) -> np.ndarray:
        """Sii + Λii, as groups × variables."""
        return np.array([covariance.diagonal for covariance in self.covariances]) + self.weights.diagonal

    @cached_property
    def unit(self) -> np.ndarray:
        return self.variance.mean(axis=0) ** -0.5

    def part(self, variables: np.ndarray) -> JointPart:
        unit = self.unit[variables]
        return JointPart(
            self.coupling,
            [covariance.entries.subset(variables, unit) for covariance in self.covariances],
            self.variance[:, variables] * unit**2,
            unit,
            self.weights.default,
            rescaled(self.weights.exceptions[variables][:, variables], unit),
            all(covariance.semidefinite for covariance in self.covariances),
        )

    def cut(self, matrices: Matrices, variables: np.ndarray) -> Matrices:
        """Matrices on the original scale, as those of the part on `variables`."""
        return [rescaled(a[variables][:, variables], 1 / self.unit[variables]) for a in matrices]


def rescaled(matrix: sp.csr_array, unit: np.ndarray) -> sp.csr_array:
    """Each entry times uᵢuⱼ, in a way that keeps symmetry and the ties between groups exact."""
    matrix = matrix.sorted_indices()
    matrix.data *= np.repeat(unit, np.diff(matrix.indptr)) * unit[matrix.indices]
    return matrix
