"""The Gaussian likelihood of a fit. Its determinant comes from the objective, so nothing is factored again."""

import math

import numpy as np
import scipy.sparse as sp

from sparsecov.linalg import sparse
from sparsecov.problem.covariance import Entries
from sparsecov.selection.indefinite import is_unsound
from sparsecov.selection.path import Step, Walk


def ebic(walk: Walk, step: Step, gamma: float) -> float:
    """n·(tr(S A) − log det A) + E·log n + 4γ·E·log p, for E edges (Foygel and Drton).

    A variable without edges counts at its own variance, as in R's huge. Otherwise the penalty on the diagonal
    alone would favour a small λ, even for independent variables. Constant variables do not count.
    It is NaN where n is unknown, or the fit unsound.
    """
    covariance = walk.covariance
    if covariance.n_samples is None or is_unsound(covariance, step.solution.precision):
        return math.nan
    n, constants = walk.independent_samples, int(covariance.constant.sum())
    per_edge = math.log(n) + 4 * gamma * math.log(max(1, covariance.n_variables - constants))
    return n * (_misfit(walk, step) - _isolation_gain(walk, step) - constants) + step.solution.edges * per_edge


def shrinkage(walk: Walk, step: Step) -> float:
    """λ·Σ|Aij| over the variables that have edges: the scale of what a smaller λ takes off tr(S A) − log det A.

    Where pairs have weights of their own, the mean weight of the edges stands for λ.
    """
    a = step.solution.precision
    ends, values = sparse.from_scipy(a).upper()
    if len(values) == 0:
        return 0.0
    weights = walk.penalty.with_lambda(step.lam).weights(a.shape[0], walk.runtime.budget)
    return float(weights.at(*ends.T).mean() * (2 * abs(values).sum() + a.diagonal()[step.linked].sum()))


def log_determinant(walk: Walk, step: Step) -> float:
    covariance, a = walk.covariance, step.solution.precision
    constants = float(a.diagonal()[covariance.constant].sum())  # Their Sii is 1 in the objective, and 0 in `entries`.
    return trace(covariance.entries, a) + constants - _misfit(walk, step)


def trace(entries: Entries, precision: sp.csr_array) -> float:
    """tr(S A)."""
    a = sparse.from_scipy(precision)
    return float(entries.at(a.rows(), a.indices) @ a.data)


def _isolation_gain(walk: Walk, step: Step) -> float:
    """How much tr(S A) − log det A falls when the variables without edges are given their own variances."""
    ratio = (step.solution.precision.diagonal() * walk.covariance.diagonal)[~step.linked]
    return float((ratio - np.log(ratio) - 1).sum())


def _misfit(walk: Walk, step: Step) -> float:
    """tr(S A) − log det A: the objective less its penalty."""
    solution, a = step.solution, step.solution.precision
    if solution.support is not None:
        return solution.certificate.objective
    walk.runtime.budget.require(24 * a.nnz, "the likelihood of a fit")
    weights = (solution.penalty or walk.penalty.with_lambda(step.lam)).weights(a.shape[0], walk.runtime.budget)
    ends, values = sparse.from_scipy(a).upper()
    penalty = 2 * weights.at(*ends.T) @ abs(values) + weights.diagonal @ a.diagonal()
    return solution.certificate.objective - float(penalty)
