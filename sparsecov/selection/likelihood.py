"""The Gaussian likelihood of a fit. Its determinant comes from the objective, so nothing is factored again."""

import math

import numpy as np
import scipy.sparse as sp

from sparsecov.linalg import sparse
from sparsecov.problem.covariance import Entries
from sparsecov.selection.path import Step, Walk


def ebic(walk: Walk, step: Step, gamma: float) -> float:
    """n·(tr(S A) − log det A) + E·log n + 4γ·E·log p, for E edges (Foygel and Drton). NaN where n is unknown.

    A variable without edges counts at its own variance, as in R's huge. Otherwise the penalty on the diagonal
    alone would favour a small λ, even for independent variables. Constant variables do not count.
    """
    covariance = walk.covariance
    if (n := covariance.n_samples) is None:
        return math.nan
    constants = int(covariance.constant.sum())
    per_edge = math.log(n) + 4 * gamma * math.log(max(1, covariance.n_variables - constants))
    return n * (_misfit(walk, step) - isolation_gain(walk, step) - constants) + step.solution.edges * per_edge


def isolation_gain(walk: Walk, step: Step) -> float:
    """How much tr(S A) − log det A falls when the variables without edges are given their own variances."""
    a = step.solution.precision
    ratio = (a.diagonal() * walk.covariance.diagonal)[np.diff(a.indptr) == 1]
    return float((ratio - np.log(ratio) - 1).sum())


def log_determinant(walk: Walk, step: Step) -> float:
    covariance, a = walk.covariance, step.solution.precision
    constants = float(a.diagonal()[covariance.constant].sum())  # Their Sii is 1 in the objective, and 0 in `entries`.
    return trace(covariance.entries, a) + constants - _misfit(walk, step)


def trace(entries: Entries, precision: sp.csr_array) -> float:
    """tr(S A)."""
    a = sparse.from_scipy(precision)
    return float(entries.at(a.rows(), a.indices) @ a.data)


def _misfit(walk: Walk, step: Step) -> float:
    """tr(S A) − log det A: the objective less its penalty."""
    a = step.solution.precision
    walk.runtime.budget.require(24 * a.nnz, "the likelihood of a fit")
    weights = walk.penalty.with_lambda(step.lam).weights(a.shape[0], walk.runtime.budget)
    ends, values = sparse.from_scipy(a).upper()
    penalty = 2 * weights.at(*ends.T) @ abs(values) + weights.diagonal @ a.diagonal()
    return step.solution.certificate.objective - float(penalty)
