"""The certificate, by both of its routes, on matrices that are not optimal."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import correlated, covariance_matrix, judge, pairs_of, posed, solved, uniform

from sparsecov.certificate import by_supernodes
from sparsecov.linalg import definite, dense, factor, sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.models.lasso.check import certify
from sparsecov.problem.penalty import Penalty
from sparsecov.runtime.control import Stopped


@pytest.fixture(params=["core", "blocks", "selection", "cg"], autouse=True)
def route(request, monkeypatch):
    """Each way to W, whatever it would cost."""
    if request.param != "core":
        monkeypatch.setattr("sparsecov.linalg.inversion.LARGEST_CORED", 0)
    monkeypatch.setattr(by_supernodes, "_TIGHT_COST", 0 if request.param == "cg" else 1e30)
    if request.param == "blocks":
        monkeypatch.setattr(by_supernodes, "_INVERSION_COST", 1e20)
    if request.param == "selection":
        monkeypatch.setattr(by_supernodes.survey, "plan_blocks", lambda a, tree, *_: (tree, np.inf))


@pytest.mark.parametrize("other", [0.4001, 0.403, 0.3, 0.9])
def test_figures_match_dense_algebra(other, runtime):
    samples = correlated(60, 300, factors=6)
    s, weights = covariance_matrix(samples), uniform(300, 0.4)
    wrong = solved(samples, other, runtime, tol=1e-7).precision
    kkt, objective = judge(s, weights, wrong)
    found = certify(posed(samples, runtime), Penalty(0.4), wrong, runtime, 1e-6)
    assert kkt <= found.kkt <= kkt + 1e-6
    assert found.objective == pytest.approx(objective, abs=1e-5)
    excess = objective - judge(s, weights, solved(samples, 0.4, runtime, tol=1e-9).precision)[1]
    assert excess <= found.gap < 1e3 * excess if abs(other - 0.4) < 0.01 else not found.gap < excess


def test_a_violation_at_a_pair_that_is_no_candidate_is_seen(runtime):
    s = np.array([[1, 0.7, 0], [0.7, 1, 0.7], [0, 0.7, 1]])
    corner = Penalty(0.05, zeros=pairs_of(np.eye(3, k=2)))
    chain = solved(s, corner, runtime, covariance=True, tol=1e-9).precision
    covariance = posed(s, runtime, covariance=True)
    assert certify(covariance, corner, chain, runtime, 1e-4).kkt < 1e-4
    found = certify(covariance, Penalty(0.05), chain, runtime, 1e-4)
    assert found.kkt == pytest.approx(judge(s, uniform(3, 0.05), chain)[0], abs=1e-4)
    assert found.kkt > 0.3


def test_pairs_that_the_screen_dropped_are_seen(runtime, monkeypatch):
    samples = correlated(30, 150)
    wrong = solved(samples, 0.99, runtime).precision
    monkeypatch.setattr("sparsecov.screening.screen._capacity", lambda p, runtime: 10)
    found = certify(posed(samples, runtime), Penalty(0.1), wrong, runtime, 1e-4)
    assert found.kkt == pytest.approx(max(judge(covariance_matrix(samples), uniform(150, 0.1), wrong)[0], 0), abs=1e-4)
    assert found.kkt > 0.82 / 1.1


def test_violators_that_tie_are_seen_when_there_is_no_room_for_them(runtime, monkeypatch):
    monkeypatch.setattr(by_supernodes.survey, "_COLLECTED_SHARE", 0)
    covariance = posed((np.eye(40) + 1) / 2, runtime, covariance=True)
    found = certify(covariance, Penalty(0.2, False), sp.eye_array(40, format="csr"), runtime, 1e-4)
    assert 0.2999 < found.kkt < 0.301


def test_a_violation_is_seen_where_w_has_all_but_decayed(runtime):
    """The chain is optimal but for one pair that is no candidate, and far apart."""
    lam, distance = 1e-7, abs(np.subtract.outer(np.arange(120), np.arange(120)))
    w = 0.3**distance
    chain = sp.csr_array(np.where(distance <= 1, np.linalg.inv(w), 0))
    chain = (chain + chain.T) / 2
    s = np.where(distance == 1, w + lam, w)
    s[31, 42] = s[42, 31] = 0
    found = certify(posed(s, runtime, covariance=True), Penalty(lam, False), chain, runtime, 1e-8)
    assert 1e-6 < judge(s, uniform(120, lam, False), chain)[0] <= found.kkt


def test_matrices_that_are_no_answer(runtime):
    covariance = posed(correlated(60, 200), runtime)
    band = sp.diags_array([0.5005, 1, 0.5005], offsets=[-1, 0, 1], shape=(200, 200), format="csr")
    assert np.linalg.eigvalsh(band.toarray())[0] < 0
    for matrix in band, sp.triu(band, format="csr"), band * np.nan:
        assert certify(covariance, Penalty(0.4), matrix, runtime, 1e-4).kkt == math.inf
    repaired = definite.dominant(sparse.from_scipy(band)).to_scipy()
    assert np.linalg.eigvalsh(repaired.toarray())[0] > 0
    assert certify(covariance, Penalty(0.4, zeros=pairs_of(np.eye(200, k=1))), repaired, runtime, 1e-4).kkt == math.inf


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr("sparsecov.linalg.dense._UNTILED", 100)
    monkeypatch.setattr("sparsecov.linalg.dense._TILE", 32)


def test_a_tiled_factor_sees_an_indefinite_corner_and_a_stop(small_tiles, runtime):
    matrix = np.eye(150) + 1
    matrix[-1, -1] = 0.99
    assert np.linalg.eigvalsh(matrix)[0] < 0
    with pytest.raises(Indefinite):
        dense.cholesky(np.tril(matrix), runtime)
    runtime.control.interrupt()
    for step in dense.cholesky, dense.invert:
        with pytest.raises(Stopped):
            step(np.eye(150), runtime)


@pytest.mark.parametrize(("p", "density"), [(1, 1), (33, 0.05), (257, 0.01), (129, 1), (300, 0.3)])
def test_the_factor_inverts(p, density, small_tiles, runtime):
    half = sp.random_array((p, p), density=density, random_state=np.random.default_rng(p))
    a = sp.csr_array(half + half.T + sp.diags_array((half + half.T).sum(axis=0) + 0.1))
    factors, w = factor.factorise(sparse.from_scipy(a), runtime), np.zeros((p, p))
    assert factors.log_det == pytest.approx(np.linalg.slogdet(a.toarray())[1])
    factors.fill_inverse(w, runtime)
    np.testing.assert_allclose(w, np.linalg.inv(a.toarray()), atol=1e-12)
