"""The problem in plain dense NumPy, and a short way to the solver. Nothing here that judges uses sparsecov."""

import numpy as np
import scipy.sparse as sp

from sparsecov.models.lasso.solve import solve
from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import gather
from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.problem.settings import Settings
from sparsecov.problem.source import from_array

METHODS = ["glasso", "cholesky", "bcd-ic", "quic", "bcgd"]


def correlated(n, p, seed=0, factors=3):
    """Samples with a few common factors on top of a chain."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((n, p + 1))
    loadings = rng.standard_normal((factors, p)) * (rng.random((factors, p)) < 0.3)
    return noise[:, 1:] + 0.7 * noise[:, :-1] + rng.standard_normal((n, factors)) @ loadings


def covariance_matrix(samples, standardize=True):
    centred = samples - samples.mean(axis=0, dtype=float)
    if standardize:
        centred /= centred.std(axis=0)
    return centred.T @ centred / len(samples)


def uniform(p, lam, diagonal=True):
    return lam * (np.ones((p, p)) - (not diagonal) * np.eye(p))


def pairs_of(mask, values=None):
    first, second = np.nonzero(np.triu(mask))
    return Pairs(first, second, None if values is None else values[first, second])


def subgradient(s, weights, a, w):
    gradient = s - w
    return gradient + np.where(a != 0, np.copysign(weights, a), -np.clip(gradient, -weights, weights))


def objective_of(s, weights, a):
    """Infinite outside the cone."""
    root = np.sqrt(abs(np.diag(a)))
    try:
        log_det = 2 * np.log(np.diag(np.linalg.cholesky(a / np.outer(root, root))) * root).sum()
    except np.linalg.LinAlgError:
        return np.inf
    return (s * a + np.where(a != 0, weights, 0) * abs(a)).sum() - log_det


def inverse(a):
    scale = np.outer(*[np.sqrt(np.diag(a))] * 2)
    return np.linalg.inv(a / scale) / scale


def judge(s, weights, precision):
    """kkt and the objective, of a matrix that must be exactly symmetric and positive definite."""
    a = precision.toarray()
    assert np.array_equal(a, a.T)
    objective = objective_of(s, weights, a)
    assert np.isfinite(objective)
    unit = (np.diag(s) + np.diag(weights)) ** -0.5
    return abs(subgradient(s, weights, a, inverse(a)) * np.outer(unit, unit)).max(), objective


def assert_gap_holds(certificate, s, weights, precision):
    """objective − gap is below the objective of a better matrix, and the gap is known close to the optimum.

    The better matrix is a step along A g A, which is the Newton step where A is dense.
    """
    a = precision.toarray()
    w = inverse(a)
    g = subgradient(s, weights, a, w)
    newton = precision @ g @ precision
    if np.isnan(certificate.gap):
        scaled = abs(a) * np.outer(*[np.sqrt(np.diag(w))] * 2)
        assert np.vdot(g, newton) > 0.01 or certificate.kkt * scaled.sum() > 1
        return
    step = np.where((a != 0) | (g * newton > 0), (newton + newton.T) / 2, 0)
    product = sp.csr_array(step) @ w
    length = np.vdot(g, step) / max(np.vdot(product, product.T), 1e-300)
    better = objective_of(s, weights, a - length * step)
    rounding = 1e-14 * (abs(s * a).sum() + len(s) + abs(certificate.objective))
    assert certificate.gap >= 0
    assert certificate.objective - certificate.gap <= better + rounding


def posed(matrix, runtime, *, standardize=True, covariance=False):
    return covariance_of(gather(from_array(matrix), runtime, covariance=covariance), runtime, standardize=standardize)


def solved(matrix, penalty, runtime, *, covariance=False, warm_start=None, **options):
    settings = Settings(**options)
    if not isinstance(penalty, Penalty):
        penalty = Penalty(penalty, settings.penalize_diagonal)
    problem = posed(matrix, runtime, standardize=settings.standardize, covariance=covariance)
    return solve(problem, penalty, settings, runtime, warm_start=warm_start)


def assert_optimal(solution, s, weights, tol=1e-4):
    """The answer is optimal, and its certificate tells the truth."""
    kkt, objective = judge(s, weights, solution.precision)
    assert solution.status == "converged"
    assert kkt <= tol
    assert kkt - 0.05 * tol <= solution.certificate.kkt <= tol
    assert abs(solution.certificate.objective - objective) <= 1e-7 * (len(s) + abs(objective))
    assert_gap_holds(solution.certificate, s, weights, solution.precision)
