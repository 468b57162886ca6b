"""The problem in plain dense NumPy, and a short way to the solver. Nothing here that judges uses sparsecov."""

import numpy as np

from sparsecov.models.lasso.solve import solve
from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import gather
from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.problem.settings import Settings
from sparsecov.problem.source import from_array

METHODS = ["glasso", "bcd-ic", "quic", "bcgd"]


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


def judge(s, weights, precision):
    """kkt and the objective, of a matrix that must be exactly symmetric and positive definite."""
    a = precision.toarray()
    assert np.array_equal(a, a.T)
    unit = (np.diag(s) + np.diag(weights)) ** -0.5
    root = np.linalg.cholesky(a / np.outer(unit, unit))
    gradient = s - np.linalg.inv(root @ root.T) / np.outer(unit, unit)
    held = np.where(a != 0, weights, 0)
    g = np.where(a != 0, abs(gradient + held * np.sign(a)), np.maximum(abs(gradient) - weights, 0))
    log_det = 2 * np.log(np.diag(root) * unit).sum()
    return (g * np.outer(unit, unit)).max(), (s * a + held * abs(a)).sum() - log_det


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
