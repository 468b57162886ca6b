"""A given S may be indefinite. Its likelihood then grows without bound as λ falls towards the last solvable value."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from sparsecov.problem.covariance import Covariance
from sparsecov.runtime.memory import Budget
from sparsecov.screening.component import stripes

# An eigenvalue of the correlations that is no further below 0 than this may come from writing them in few digits.
_ROUNDING = 1e-3


def is_indefinite(covariance: Covariance, budget: Budget) -> bool:
    """False also where there is no memory to find out."""
    p = covariance.n_variables
    if covariance.semidefinite or not budget.allows(8 * p * p):
        return False
    matrix = covariance.entries.block(slice(None), slice(None))
    np.fill_diagonal(matrix, (1 + _ROUNDING) * covariance.diagonal)
    return bool(lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)[1])


def is_unsound(covariance: Covariance, precision: sp.csr_array) -> bool:
    """Whether the fit owes its likelihood to the negative eigenvalues of S.

    (A S A)ii / Aii is the variance that S gives to what is left of variable i after the regression on its
    neighbours, over the variance that A expects. No samples could make the sum of those negative.
    """
    if covariance.semidefinite:
        return False
    total, weighted = 0.0, sp.diags_array(precision.diagonal() ** -0.5) @ precision
    for part in stripes(covariance.n_variables):
        total += (weighted[:, part] * (weighted @ covariance.entries.block(slice(None), part))).sum()
    return bool(total < 0)
