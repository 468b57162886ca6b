"""The certificate of A and the loadings V, from those alone.

With L = V Vᵀ, write (A − L)⁻¹ = A⁻¹ + U Uᵀ. A is optimal for this L exactly when it is the lasso's answer for S − U Uᵀ.
L is optimal for this A when no eigenvalue of S − (A − L)⁻¹ exceeds μ, and V spans a part of the space where one equals
it; that is, when U Uᵀ is that of the best L. kkt is the larger of the two violations.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import cg

from sparsecov.certificate.certify import NOT_DEFINITE
from sparsecov.certificate.evidence import Certificate
from sparsecov.models.lasso.check import certify
from sparsecov.models.latent.factors import best_factors, times
from sparsecov.models.latent.signed import difference
from sparsecov.problem.covariance import Covariance
from sparsecov.problem.penalty import Penalty
from sparsecov.runtime.context import Runtime

_RESIDUAL = 1e-14
# The best L is found to this share of the tolerance.
ACCURACY_SHARE = 0.02


def hidden_part(a: sp.csr_array, loadings: np.ndarray) -> tuple[np.ndarray, float] | None:
    """U, and log det(A − L) − log det A; None if it shows that A − L is not definite."""
    if not np.isfinite(loadings).all() or not (a.diagonal() > 0).all():
        return None
    y, jacobi = np.empty_like(loadings), sp.diags_array(1 / a.diagonal())
    for k, column in enumerate(loadings.T):
        y[:, k], unfinished = cg(a, column, rtol=_RESIDUAL, M=jacobi, maxiter=max(1000, 10 * len(column)))
        if unfinished:
            return None
    try:
        root = np.linalg.cholesky(np.eye(y.shape[1]) - loadings.T @ y)
    except np.linalg.LinAlgError:
        return None
    u = solve_triangular(root, y.T, lower=True).T if y.size else y
    return u, 2 * float(np.log(root.diagonal()).sum())


def certify_latent(
    covariance: Covariance,
    penalty: Penalty,
    mu: float,
    a: sp.csr_array,
    loadings: np.ndarray,
    runtime: Runtime,
    tol: float,
) -> Certificate:
    """The gap is unknown, since the lasso's dual point need not meet the condition on the eigenvalues."""
    if (hidden := hidden_part(a, loadings)) is None:
        return NOT_DEFINITE
    (u, log_det), own = hidden, penalty.weights(covariance.n_variables, runtime.budget).diagonal
    rest, variance = covariance.less(u), covariance.diagonal + own
    # Far from the optimum U may take more than all of a variance. The lasso then judges a larger one.
    added = np.where(rest.diagonal + own > 0, 0.0, covariance.diagonal - rest.diagonal)
    sparse_part = certify(replace(rest, diagonal=rest.diagonal + added), penalty, a, runtime, tol)
    if math.isinf(sparse_part.objective):
        return NOT_DEFINITE
    best = best_factors(covariance, a, mu, ACCURACY_SHARE * tol, runtime)
    kkt = max(sparse_part.kkt + (added / variance).max(), difference(best.u, u, variance**-0.5).peak() + best.error)
    explained = np.vdot(loadings, times(covariance.entries, loadings)) + (loadings[covariance.constant] ** 2).sum()
    plain = sparse_part.objective + np.vdot(u, a @ u) - added @ a.diagonal()
    return Certificate(float(kkt), float(plain - log_det - explained + mu * np.vdot(loadings, loadings)), math.nan)
