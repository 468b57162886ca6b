"""The z of a pair. With Z the standardised samples, A a penalised fit to them, and Y = Z A,

    T = 2A − YᵀY / n,    z = √n·Tij / √v

T undoes the shrinkage of A, so z is about standard normal where the true entry is 0. v is the largest of

    Aii·Ajj + Aij², which is right for Gaussian samples;
    the sample variance of Yi·Yj, for heavy tails;
    that of (Yi − Aij·Zj)(Yj − Aij·Zi), since an edge of A absorbs a coincidence of two outliers.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sparsecov.problem.covariance import Covariance
from sparsecov.problem.data import Samples
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.memory import MIB
from sparsecov.selection.autocorrelation import autocorrelations, bartlett_factors

# A variable whose variance lies in two or three samples cannot be tested. (Σz²)² / Σz⁴ counts those samples.
_FEWEST_CARRYING_SAMPLES = 3.5
_VALUES_AT_ONCE = 2**16
_WORKING_BYTES = 8 * MIB


@dataclass(frozen=True)
class Standardised:
    """Z, of which a few variables are made at a time. `covariance` must be the standardised one of `samples`."""

    samples: Samples
    covariance: Covariance

    def __getitem__(self, variables: np.ndarray | slice) -> np.ndarray:
        centred = self.samples.values[variables] - self.covariance.mean[variables, None]
        centred /= self.covariance.scale[variables, None]
        return centred

    def chunks(self, count: int) -> list[slice]:
        """`count` variables or pairs, cut so that the samples of each part stay in the cache."""
        step = max(1, _VALUES_AT_ONCE // self.samples.values.shape[1])
        return [slice(start, start + step) for start in range(0, count, step)]

    def testable(self) -> np.ndarray:
        """Which variables vary, and in enough of the samples."""
        n, kurtosis = self.samples.values.shape[1], np.empty(self.samples.n_variables)
        for rows in self.chunks(len(kurtosis)):
            squares = np.square(self[rows])
            kurtosis[rows] = _mean_products(squares, squares)
        return ~self.covariance.constant & (_FEWEST_CARRYING_SAMPLES * kurtosis < n)


@dataclass(frozen=True)
class Statistic:
    """Row i of `residuals` is Yi / √Aii, or 0 if i is not `testable`. `independent` is the n of the formula.

    So off the support of A, |z| is at most √n times the covariance of two rows. For a time series, `lagged` has the
    rows' autocorrelations.
    """

    standardised: Standardised
    precision: sp.csr_array
    root_diagonal: np.ndarray
    residuals: np.ndarray
    testable: np.ndarray
    independent: int
    lagged: np.ndarray | None

    def on_support(self, first: np.ndarray, second: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """z of the pairs (first[k], second[k]), whose `entries` of A are not 0."""
        z = np.empty(len(first))
        for part in self.standardised.chunks(len(z)):
            i, j = first[part], second[part]
            entry = entries[part] / (self.root_diagonal[i] * self.root_diagonal[j])
            left, right = self.residuals[i].astype(float), self.residuals[j].astype(float)
            product, variance = _moments(left * right)
            left -= (entry * self.root_diagonal[j])[:, None] * self.standardised[j]
            right -= (entry * self.root_diagonal[i])[:, None] * self.standardised[i]
            variance = np.maximum.reduce([1 + entry**2, variance, _moments(left * right)[1]])
            z[part] = (2 * entry - product) * np.sqrt(self.worth(i, j) / variance)
        return z

    def off_support(self, first: np.ndarray, second: np.ndarray, products: np.ndarray, level: float) -> np.ndarray:
        """z of pairs whose rows of `residuals` have the covariances `products`. Within ±`level` it is only a bound."""
        z = np.empty(len(first))
        for part in self.standardised.chunks(len(z)):
            z[part] = -products[part] * np.sqrt(self.worth(first[part], second[part]))
        large = np.flatnonzero(abs(z) >= level)
        for part in self.standardised.chunks(len(large)):
            pairs = large[part]
            variance = _moments(np.multiply(self.residuals[first[pairs]], self.residuals[second[pairs]], dtype=float))[
                1
            ]
            z[pairs] /= np.sqrt(np.maximum(1.0, variance))
        return z

    def worth(self, first: np.ndarray, second: np.ndarray) -> np.ndarray | int:
        """How many independent samples each of these pairs has."""
        if self.lagged is None:
            return self.independent
        return self.independent / bartlett_factors(self.lagged[first], self.lagged[second])


def statistic_of(
    standardised: Standardised, precision: sp.csr_array, independent: int, runtime: Runtime, *, time_series: bool
) -> Statistic:
    """A variable that the covariance of `standardised` calls constant is not tested."""
    values = standardised.samples.values
    runtime.budget.require(values.nbytes + _WORKING_BYTES * runtime.threads.workers, "the residuals of the first fit")
    testable, root_diagonal = ~standardised.covariance.constant, np.sqrt(precision.diagonal())
    residuals = np.empty_like(values)

    def fill(_: int, rows: slice) -> None:
        runtime.control.check()
        residuals[rows] = _times(precision[rows], standardised) * (testable[rows] / root_diagonal[rows])[:, None]

    runtime.threads.each(fill, standardised.chunks(len(values)))
    lagged = autocorrelations(residuals, runtime) if time_series else None
    return Statistic(standardised, precision, root_diagonal, residuals, testable, independent, lagged)


def _times(rows: sp.csr_array, standardised: Standardised) -> np.ndarray:
    """Some rows of A times Zᵀ, of which only their neighbours are made."""
    neighbours, columns = np.unique(rows.indices, return_inverse=True)
    compact = sp.csr_array((rows.data, columns, rows.indptr), (rows.shape[0], len(neighbours))).tocsc()
    product = np.zeros((rows.shape[0], standardised.samples.values.shape[1]))
    for part in standardised.chunks(len(neighbours)):
        product += compact[:, part] @ standardised[neighbours[part]]
    return product


def _moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of each row."""
    mean = rows.mean(axis=1)
    return mean, _mean_products(rows, rows) - mean**2


def _mean_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", left, right) / left.shape[1]
