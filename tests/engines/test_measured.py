"""The engines on data with strong factors, smooth fields and near-duplicates."""

import numpy as np
import pytest
from oracle import assert_optimal, covariance_matrix, solved, uniform

from benchmarks import stress
from sparsecov.certificate import survey
from sparsecov.engines.glasso import pace


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", stress.KINDS)
@pytest.mark.parametrize("method", stress.CAPS)
def test_converges_within_a_cap_cold_and_warm(kind, method):
    trials = list(stress.trials(kind, method, 12 if method == "bcgd" else 48, seed=0))
    assert len(trials) == 5
    assert [trial for trial in trials if not trial.passed] == []


@pytest.mark.parametrize("method", ["glasso", "cholesky"])
def test_a_warm_start_from_a_larger_lambda_is_no_slower_than_a_cold_one(method, runtime):
    samples = stress.factors(40, 300, np.random.default_rng(0))
    cold = solved(samples, 0.25, runtime, method=method)
    warm = solved(samples, 0.25, runtime, method=method, warm_start=solved(samples, 0.5, runtime).precision)
    assert_optimal(warm, covariance_matrix(samples), uniform(300, 0.25))
    assert warm.iterations <= cold.iterations + 2


def test_glasso_converges_however_much_it_over_relaxes(runtime, monkeypatch):
    for name, value in ("_OMEGA", 1.9), ("_OMEGA_BY_DEGREE", np.inf), ("_adapted", lambda omega, rate: omega):
        monkeypatch.setattr(pace, name, value)
    samples = stress.factors(30, 150, np.random.default_rng(1))
    answer = solved(samples, 0.05, runtime, method="glasso")
    assert_optimal(answer, covariance_matrix(samples), uniform(150, 0.05))
    assert max(row.kkt for row in answer.history[5:]) < answer.history[0].kkt


def test_glasso_goes_on_if_the_certificate_fails_after_it_has_freed_w(runtime, monkeypatch):
    monkeypatch.setattr("sparsecov.engines.glasso.engine._FREED_BYTES", 0)
    monkeypatch.setattr("sparsecov.engines.glasso.engine.estimate_kkt", lambda task, dual, a, moved: moved.max() / 20)
    monkeypatch.setattr("sparsecov.linalg.inversion.LARGEST_CORED", 0)
    samples = stress.factors(60, 120, np.random.default_rng(2))
    assert_optimal(solved(samples, 0.3, runtime, method="glasso"), covariance_matrix(samples), uniform(120, 0.3))


@pytest.mark.parametrize("by_cg", [False, True])
@pytest.mark.parametrize("multilevel", [False, True])
def test_cholesky_from_many_blocks(by_cg, multilevel, runtime, monkeypatch):
    monkeypatch.setattr("sparsecov.engines.cholesky.start._LARGEST", 60)
    if by_cg:
        monkeypatch.setattr(survey, "plan_blocks", lambda a, tree, *_: (tree, np.inf))
    samples = stress.smooth(100, 400, np.random.default_rng(3))
    answer = solved(samples, 0.35, runtime, method="cholesky", multilevel=multilevel)
    assert_optimal(answer, covariance_matrix(samples), uniform(400, 0.35))
    assert 1 < answer.iterations < 60
