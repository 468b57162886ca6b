"""The inputs that break other solvers, each with an answer that is checked independently."""

import numpy as np
import pytest
from oracle import METHODS, assert_optimal, correlated, covariance_matrix, pairs_of, posed, solved, uniform

from sparsecov.problem.penalty import Penalty
from sparsecov.runtime.errors import NoMinimiserError
from sparsecov.runtime.events import Notice

pytestmark = pytest.mark.parametrize("method", ["auto", *METHODS])


def indefinite(p=30):
    """Like rank correlations from few samples: a correlation matrix with small negative eigenvalues."""
    s = np.sin(np.pi / 2 * covariance_matrix(np.sign(correlated(12, p))))
    assert np.linalg.eigvalsh(s)[0] < -0.3
    return s


@pytest.mark.parametrize("diagonal", [True, False])
def test_far_more_variables_than_samples_at_a_small_lambda(method, diagonal, runtime):
    samples = correlated(8, 40 if method == "bcgd" else 100)
    answer = solved(samples, 0.03, runtime, method=method, penalize_diagonal=diagonal)
    assert_optimal(answer, covariance_matrix(samples), uniform(samples.shape[1], 0.03, diagonal))


@pytest.mark.parametrize("diagonal", [True, False])
def test_variances_from_1e_minus_12_to_1e12(method, diagonal, runtime):
    samples = correlated(100, 25) * np.geomspace(1e-6, 1e6, 25)
    answer = solved(samples, 0.1, runtime, method=method, standardize=False, penalize_diagonal=diagonal)
    assert_optimal(answer, covariance_matrix(samples, False), uniform(25, 0.1, diagonal))


@pytest.mark.parametrize("diagonal", [True, False])
def test_identical_and_opposite_variables(method, diagonal, runtime):
    samples = correlated(50, 20)
    samples[:, 3], samples[:, 9] = samples[:, 2], -samples[:, 8]
    answer = solved(samples, 0.1, runtime, method=method, penalize_diagonal=diagonal)
    assert_optimal(answer, covariance_matrix(samples), uniform(20, 0.1, diagonal))


def test_answers_that_are_diagonal(method, runtime):
    variances = np.array([0.5, 2.0, 7.0])
    for lam in 0.0, 0.1:
        answer = solved(np.diag(variances), lam, runtime, covariance=True, method=method, standardize=False)
        np.testing.assert_allclose(answer.precision.toarray(), np.diag(1 / (variances + lam)))
    for p in 1, 30:
        np.testing.assert_allclose(
            solved(correlated(20, p), 1.0, runtime, method=method).precision.toarray(), np.eye(p) / 2
        )


def test_constant_variables_stay_isolated(method, runtime, events):
    samples = correlated(30, 12)
    samples[:, [0, 7]] = 0.1
    s, varies = np.eye(12), np.ptp(samples, axis=0) > 0
    s[np.ix_(varies, varies)] = covariance_matrix(samples[:, varies])
    assert_optimal(solved(samples, 0.2, runtime, method=method), s, uniform(12, 0.2))
    assert [event.text[:11] for event in events if isinstance(event, Notice) and event.warning] == ["2 variables"]


@pytest.mark.parametrize("rho", [0.81, -0.999])
def test_a_strongly_correlated_pair(method, rho, runtime):
    answer = solved(np.array([[1, rho], [rho, 1]]), 0.01, runtime, covariance=True, method=method)
    w = rho - 0.01 * np.sign(rho)
    np.testing.assert_allclose(answer.precision.toarray(), np.linalg.inv([[1.01, w], [w, 1.01]]))


@pytest.mark.parametrize("diagonal", [True, False])
def test_rank_one(method, diagonal, runtime):
    v = np.random.default_rng(0).standard_normal(15)
    answer = solved(
        np.outer(v, v), 0.1, runtime, covariance=True, method=method, standardize=False, penalize_diagonal=diagonal
    )
    assert_optimal(answer, np.outer(v, v), uniform(15, 0.1, diagonal))


def test_no_penalty_with_enough_samples_is_the_inverse(method, runtime):
    samples = correlated(100, 20)
    answer = solved(samples, 0.0, runtime, method=method, tol=1e-8)
    np.testing.assert_allclose(answer.precision.toarray(), np.linalg.inv(covariance_matrix(samples)), atol=1e-5)


def test_an_indefinite_matrix_that_lambda_repairs(method, runtime):
    answer = solved(indefinite(), 0.18, runtime, covariance=True, method=method, penalize_diagonal=False)
    assert_optimal(answer, indefinite(), uniform(30, 0.18, False))


def test_an_indefinite_matrix_that_lambda_cannot_repair(method, runtime):
    vector = np.linalg.eigh(indefinite())[1][:, 0]
    assert vector @ indefinite() @ vector + 0.005 * abs(vector).sum() ** 2 < 0  # A ray on which f falls for ever.
    with pytest.raises(NoMinimiserError, match="raise --lambda"):
        solved(indefinite(), 0.005, runtime, covariance=True, method=method)


def test_no_penalty_with_a_singular_s(method, runtime):
    duplicated = correlated(100, 10)
    duplicated[:, 1] = duplicated[:, 0]
    for samples in correlated(10, 30), duplicated, duplicated[:, :2]:
        with pytest.raises(NoMinimiserError):
            solved(samples, 0.0, runtime, method=method)


def test_a_band_needs_more_samples_than_its_cliques_have_variables(method, runtime):
    band = abs(np.subtract.outer(np.arange(30), np.arange(30))) <= 5
    with pytest.raises(NoMinimiserError, match="too many for the samples"):
        solved(correlated(6, 30), Penalty(0.0, support=pairs_of(band)), runtime, method=method)
    # With 7 samples W is nearly singular, which only exact Newton steps cope with.
    samples = correlated(7 if method in ("auto", "quic") else 11, 30)
    answer = solved(samples, Penalty(0.0, support=pairs_of(band)), runtime, method=method, max_iter=50_000)
    assert_optimal(answer, covariance_matrix(samples), np.where(band, 0, np.inf))


def test_tall_data_with_means_1e8_times_the_spread(method, runtime):
    spread = np.round(correlated(220_000, 10) * 1024) / 1024  # So that adding the mean rounds nothing.
    assert posed(spread + 1e8, runtime).entries.is_dense
    answer = solved(spread + 1e8, 0.05, runtime, method=method, tol=1e-9)
    assert_optimal(answer, covariance_matrix(spread), uniform(10, 0.05), 1e-9)
