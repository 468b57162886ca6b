"""Small problems whose W is nearly singular, in scikit-learn's conventions."""

import numpy as np
import pytest
from oracle import assert_optimal, covariance_matrix, inverse, judge, pairs_of, solved, uniform
from scipy.linalg import block_diag

from sparsecov.engines import newton
from sparsecov.problem.penalty import Penalty

CONVENTIONS = {"covariance": True, "standardize": False, "penalize_diagonal": False}
pytestmark = pytest.mark.parametrize("method", ["auto", "quic"])


def with_spectrum(p, lowest, highest, seed=0):
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((p, p)))[0]
    s = (basis * np.geomspace(lowest, highest, p)) @ basis.T
    return (s + s.T) / 2


def lower_bound(s, weights, a):
    """p + log det W for a dual feasible W, whose entries at the zeros of `a` come from Newton's method."""
    u = np.where(a != 0, np.copysign(weights, a), np.clip(inverse(a) - s, -weights, weights))
    i, j = np.nonzero(np.triu(a == 0))
    for _ in range(5):
        b = inverse(s + u)
        u[i, j] += np.linalg.solve(b[i][:, i] * b[j][:, j] + b[i][:, j] * b[j][:, i], b[i, j])
        u[j, i] = u[i, j]
    return len(s) + 2 * np.log(np.diag(np.linalg.cholesky(s + np.clip(u, -weights, weights)))).sum()


def assert_solved(s, penalty, weights, method, runtime):
    """kkt says little here, so the objective is checked too."""
    answer = solved(s, penalty, runtime, method=method, **CONVENTIONS)
    assert_optimal(answer, s, weights)
    assert judge(s, weights, answer.precision)[1] - lower_bound(s, weights, answer.precision.toarray()) < 1e-5


@pytest.mark.parametrize(("lowest", "highest"), [(1e-2, 1e4), (1, 1e8), (1e-2, 1e6), (1e-4, 1e4)])
@pytest.mark.parametrize(("p", "seed"), [(4, 0), (10, 1), (10, 2), (30, 3)])
def test_condition_numbers_to_1e8(method, p, seed, lowest, highest, runtime):
    assert_solved(with_spectrum(p, lowest, highest, seed), 0.01, uniform(p, 0.01, False), method, runtime)


@pytest.mark.parametrize("n", [10, 60])
def test_strong_factors_with_variances_over_ten_decades(method, n, runtime):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((n, 3)) @ rng.standard_normal((3, 20)) + 0.05 * rng.standard_normal((n, 20))
    s = covariance_matrix(samples * np.geomspace(1e-3, 1e2, 20), standardize=False)
    assert_solved(s, 0.01, uniform(20, 0.01, False), method, runtime)


def test_hard_and_easy_blocks_with_zeros_and_unpenalised_pairs(method, runtime):
    s = block_diag(with_spectrum(8, 1e-3, 1e3), with_spectrum(5, 1, 3), with_spectrum(6, 1e-2, 1e4))
    zeros, free, weights = np.eye(19, k=3, dtype=bool), np.eye(19, k=2, dtype=bool), uniform(19, 0.01, False)
    weights[zeros | zeros.T], weights[free | free.T] = np.inf, 0.0
    penalty = Penalty(0.01, False, overrides=pairs_of(free, weights), zeros=pairs_of(zeros))
    assert_solved(s, penalty, weights, method, runtime)


def test_a_descent_that_pauses_after_each_panel_takes_the_same_steps(method, runtime, monkeypatch):
    s = with_spectrum(30, 0.3, 3)
    whole = solved(s, 0.05, runtime, method=method, **CONVENTIONS)
    monkeypatch.setattr(newton, "_WORK_PER_CALL", 1.0)
    assert (solved(s, 0.05, runtime, method=method, **CONVENTIONS).precision != whole.precision).nnz == 0
