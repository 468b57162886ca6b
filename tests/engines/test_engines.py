"""Every ℓ1 engine against the optimality conditions, each other, scikit-learn and the problem's invariants."""

import numpy as np
import pytest
from oracle import METHODS, assert_optimal, correlated, covariance_matrix, judge, pairs_of, solved, uniform

from sparsecov.engines.glasso import sweep as sweeping
from sparsecov.problem.penalty import Penalty
from sparsecov.runtime.launch import start

every_method = pytest.mark.parametrize("method", METHODS)


def weighted_problem(seed):
    rng = np.random.default_rng(seed)
    p, lam = int(rng.integers(5, 60)), rng.uniform(0.1, 0.5)
    samples = correlated(int(rng.integers(10, 100)), p, seed) * rng.uniform(0.5, 2, p)
    listed, zeros = np.triu(rng.random((p, p)) < 0.2), np.triu(rng.random((p, p)) < 0.1, 1)
    weights = np.where(listed, rng.uniform(0.01, 0.6, (p, p)), uniform(p, lam, seed % 2))
    penalty = Penalty(lam, bool(seed % 2), pairs_of(listed, weights), pairs_of(zeros))
    weights[zeros] = np.inf
    return samples, penalty, np.triu(weights) + np.triu(weights, 1).T


@pytest.mark.parametrize("seed", range(12))
def test_methods_agree_on_weighted_problems(seed, runtime):
    samples, penalty, weights = weighted_problem(seed)
    standardize = seed % 3 > 0
    answers = [solved(samples, penalty, runtime, method=m, tol=1e-7, standardize=standardize) for m in METHODS]
    for method, answer in zip(METHODS, answers, strict=True):
        assert_optimal(answer, covariance_matrix(samples, standardize), weights, 1e-7)
        assert abs(answer.precision - answers[0].precision).max() < 1e-4
        assert set(answer.engines) - {"closed-form"} == {method}


@every_method
def test_agrees_with_scikit_learn(method, runtime):
    graphical_lasso = pytest.importorskip("sklearn.covariance").graphical_lasso
    samples = correlated(200, 25)
    theirs = graphical_lasso(covariance_matrix(samples, False), 0.2, tol=1e-9, enet_tol=1e-10, max_iter=1000)[1]
    ours = solved(samples, 0.2, runtime, method=method, standardize=False, penalize_diagonal=False, tol=1e-8)
    np.testing.assert_allclose(ours.precision.toarray(), theirs, atol=1e-6)


@every_method
def test_reaches_a_tolerance_of_1e_10(method, runtime):
    samples = correlated(80, 100 if method == "bcgd" else 600)
    answer = solved(samples, 0.45, runtime, method=method, tol=1e-10)
    assert_optimal(answer, covariance_matrix(samples), uniform(samples.shape[1], 0.45), 1e-10)


@every_method
def test_reaches_a_tolerance_of_1e_10_with_unequal_variances(method, runtime):
    samples = correlated(300, 20) * np.linspace(0.5, 2, 20)
    answer = solved(samples, 0.05, runtime, method=method, standardize=False, tol=1e-10)
    assert_optimal(answer, covariance_matrix(samples, False), uniform(20, 0.05), 1e-10)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize(("method", "multilevel"), [("glasso", True), ("bcd-ic", True), ("bcd-ic", False)])
def test_threads_and_multilevel_on_many_blocks(method, multilevel, threads):
    samples = correlated(50, 1100, factors=8).astype(np.float32)
    with start(threads=threads) as runtime:
        answer = solved(samples, 0.5, runtime, method=method, multilevel=multilevel, block_size=48)
    assert_optimal(answer, covariance_matrix(samples), uniform(1100, 0.5))


@pytest.mark.parametrize("method", ["glasso", "bcd-ic"])
def test_the_same_run_gives_the_same_matrix(method, runtime):
    samples = correlated(50, 700, factors=8)
    first, second = (solved(samples, 0.5, runtime, method=method).precision for _ in range(2))
    assert (first != second).nnz == 0


@every_method
@pytest.mark.parametrize("lam", [0.02, 0.3])
def test_one_iteration_leaves_a_definite_matrix(method, lam, runtime):
    samples = correlated(15, 80)
    answer = solved(samples, lam, runtime, method=method, max_iter=1)
    kkt, objective = judge(covariance_matrix(samples), uniform(80, lam), answer.precision)
    assert (answer.status, answer.iterations) == ("max_iter", 1)
    assert answer.certificate.kkt == pytest.approx(kkt, rel=1e-6)
    assert answer.certificate.objective == pytest.approx(objective, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_stopped_refit_is_no_worse_than_the_diagonal(seed, runtime):
    samples = correlated(40, 30, seed)
    answer = solved(samples, 0.2, runtime, method="glasso", max_iter=1, refit=True)
    assert judge(covariance_matrix(samples), uniform(30, 0), answer.precision)[1] <= 30 + 1e-9


def test_the_other_lanes_end_if_the_first_never_comes(runtime, monkeypatch):
    def run_lane(component, dual, sweep, team, lane, span):
        if lane.number == 0 and span[1] > span[0]:
            raise KeyboardInterrupt
        return sweeping.run_lane(component, dual, sweep, team, lane, span)

    monkeypatch.setattr("sparsecov.engines.glasso.descent.run_lane", run_lane)
    with pytest.raises(KeyboardInterrupt):
        solved(correlated(40, 500), 0.3, runtime, method="glasso")


@every_method
def test_a_warm_start_at_the_answer_ends_at_once(method, runtime):
    samples = correlated(60, 70)
    exact = solved(samples, 0.25, runtime, tol=1e-8).precision
    assert solved(samples, 0.25, runtime, method=method, warm_start=exact).iterations == 1


@every_method
def test_a_warm_start_from_another_problem_leads_to_this_one(method, runtime):
    samples, penalty, weights = weighted_problem(3)
    other = solved(samples, 0.05, runtime).precision
    assert_optimal(
        solved(samples, penalty, runtime, method=method, warm_start=other), covariance_matrix(samples), weights
    )
    assert_optimal(
        solved(samples, penalty, runtime, method=method, warm_start=-other), covariance_matrix(samples), weights
    )


@every_method
@pytest.mark.parametrize("n", [12, 200])
def test_support_without_a_penalty_is_maximum_likelihood(method, n, runtime):
    samples = correlated(n, 40)
    graph = abs(np.subtract.outer(np.arange(40), np.arange(40))) % 37 <= 2
    answer = solved(samples, Penalty(0.0, support=pairs_of(graph)), runtime, method=method, tol=1e-6, max_iter=50_000)
    assert_optimal(answer, covariance_matrix(samples), np.where(graph, 0, np.inf), 1e-6)


@every_method
def test_refit_keeps_the_graph_and_drops_the_penalty(method, runtime):
    samples = correlated(100, 50)
    graph = solved(samples, 0.4, runtime, method=method).precision.toarray() != 0
    answer = solved(samples, 0.4, runtime, method=method, refit=True)
    assert len(answer.support) == (graph.sum() - 50) // 2
    assert_optimal(answer, covariance_matrix(samples), np.where(graph, 0, np.inf))


def test_permuting_and_rescaling_variables_changes_nothing(runtime):
    samples, order = correlated(40, 90), np.random.default_rng(0).permutation(90)
    plain = solved(samples, 0.3, runtime, tol=1e-9).precision.toarray()
    moved = solved(samples[:, order] * np.geomspace(1e-5, 1e5, 90) + 3, 0.3, runtime, tol=1e-9).precision.toarray()
    np.testing.assert_allclose(moved, plain[np.ix_(order, order)], atol=1e-7)


def test_quic_lowers_the_objective_at_every_step(runtime):
    objectives = [row.objective for row in solved(correlated(40, 60), 0.2, runtime, method="quic").history]
    assert len(objectives) > 3
    assert (np.diff(objectives) < 0).all()


def test_thousands_of_small_components(runtime):
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(700), rng.integers(1, 6, 700))
    samples = rng.standard_normal((200, 700))[:, group] + 0.6 * rng.standard_normal((200, len(group)))
    answer = solved(samples, 0.5, runtime)
    assert_optimal(answer, covariance_matrix(samples), uniform(len(group), 0.5))
    assert len({row.component for row in answer.history}) < 10


def test_bcdic_leaves_a_hubs_edges_to_their_other_ends(runtime, monkeypatch):
    monkeypatch.setattr("sparsecov.engines.bcdic.engine._HUB_DEGREE", 100)
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((200, 700))
    samples[:, 2:400] += samples[:, :1]
    samples[:, 400:] += samples[:, 1:2] + 0.3 * samples[:, :1]
    answer = solved(samples, 0.62, runtime, method="bcd-ic", block_size=64)
    assert np.diff(answer.precision.indptr).max() > 300
    assert_optimal(answer, covariance_matrix(samples), uniform(700, 0.62))


def test_glasso_has_no_cap_on_a_variables_neighbours(runtime):
    samples = np.random.default_rng(0).standard_normal((400, 900))
    samples[:, 1:] += samples[:, :1]
    answer = solved(samples, 0.6, runtime, method="glasso")
    assert np.diff(answer.precision.indptr).max() > 850
    assert_optimal(answer, covariance_matrix(samples), uniform(900, 0.6))
