"""“Converged” holds over all pairs, whatever the screening did and whichever options meet."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import (
    METHODS,
    assert_gap_holds,
    assert_optimal,
    correlated,
    covariance_matrix,
    judge,
    pairs_of,
    posed,
    solved,
    uniform,
)

from sparsecov.certificate import between
from sparsecov.linalg import sparse
from sparsecov.models.lasso import check
from sparsecov.models.lasso.solve import solve
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.settings import Settings
from sparsecov.results.checkpoint import Checkpoint
from sparsecov.runtime.launch import start
from sparsecov.screening import screen


def two_groups(n, p, rng):
    """A common factor, and one each for the even and the odd variables."""
    own = rng.standard_normal((n, 2))[:, np.arange(p) % 2]
    return 0.8 * rng.standard_normal((n, 1)) + 0.45 * own + 0.4 * rng.standard_normal((n, p))


def cap_candidates(monkeypatch, per_variable):
    monkeypatch.setattr(screen, "_capacity", lambda p, _: per_variable * p)


@pytest.mark.parametrize("evidence", ["candidates", "floors", "listed pairs", "none"])
def test_a_wrong_split_is_seen_by_the_solve_and_by_check(evidence, runtime, monkeypatch):
    samples, weights = two_groups(80, 30, np.random.default_rng(0)), uniform(30, 0.5)
    s, covariance, penalty = covariance_matrix(samples), posed(samples, runtime), Penalty(0.5)
    if evidence == "listed pairs":
        weights[::2, 1::2] = weights[1::2, ::2] = 0.1
        penalty = Penalty(0.5, overrides=pairs_of(weights == 0.1, weights))
    screened = screen.screen(covariance, penalty.weights(30, runtime.budget), runtime)
    if evidence != "none":
        monkeypatch.setattr(between, "_READ_WHOLE", 0)
    if evidence != "candidates":
        screened = replace(screened, candidates=sparse.empty(30), floor=np.full(30, 0.45 + (evidence == "floors")))
    monkeypatch.setattr(screen.Screen, "components", lambda *_: np.arange(30, dtype=np.uint32))
    monkeypatch.setattr(check, "screen", lambda *_: screened)

    answer = solve(covariance, penalty, Settings(), runtime, screened=screened)
    kkt = judge(s, weights, answer.precision)[0]
    assert answer.status == "stalled" and kkt > 0.1
    for certificate in answer.certificate, check.certify(covariance, penalty, answer.precision, runtime, 1e-4):
        assert certificate.kkt == pytest.approx(kkt) and np.isnan(certificate.gap)


def test_a_path_through_the_value_of_an_override(runtime, monkeypatch):
    cap_candidates(monkeypatch, 6)
    samples = two_groups(200, 60, np.random.default_rng(0))
    across = np.add.outer(np.arange(60), np.arange(60)) % 2 == 1
    covariance, penalty = posed(samples, runtime), Penalty(0.58, overrides=pairs_of(across, np.full((60, 60), 0.6)))
    screened = screen.screen(covariance, penalty.weights(60, runtime.budget), runtime)
    answer = solve(covariance, penalty.with_lambda(0.6), Settings(), runtime, screened=screened)
    assert_optimal(answer, covariance_matrix(samples), uniform(60, 0.6))


def test_a_checkpoints_screen_does_not_serve_other_listed_pairs(runtime):
    samples = correlated(60, 12)
    covariance, everything = posed(samples, runtime), np.triu(np.ones((12, 12), bool), 1)
    runtime.journal.attach(Checkpoint("run.ck", {}, runtime.budget), 0)
    assert solve(covariance, Penalty(0.2, zeros=pairs_of(everything)), Settings(), runtime).edges == 0
    assert_optimal(solve(covariance, Penalty(0.2), Settings(), runtime), covariance_matrix(samples), uniform(12, 0.2))


@pytest.mark.parametrize("distance", [1e-3, 1e-7, 1e-10])
def test_the_rounding_of_a_pair_is_counted(distance, runtime):
    rng = np.random.default_rng(0)
    for _ in range(20):
        scale, rho = rng.uniform(0.5, 2, 2), 1 - distance * rng.uniform(1, 2)
        s = np.array([[1, rho], [rho, 1]]) * np.outer(scale, scale)
        answer = solved(s, 0.0, runtime, covariance=True, standardize=False)
        (a, b), (_, c) = ([Fraction(entry) for entry in row] for row in answer.precision.toarray())
        w = np.array([[c, -b], [-b, a]]) / (a * c - b * b)
        assert answer.status == "converged"
        assert (abs(s - w.astype(float)) / np.outer(scale, scale)).max() <= answer.certificate.kkt
        least = 2 + np.log(float(Fraction(s[0, 0]) * Fraction(s[1, 1]) - Fraction(s[0, 1]) ** 2))
        assert abs(answer.certificate.objective - least) <= answer.certificate.gap


def random_penalty(p, lambdas, rng):
    """A penalty, and a function that gives its dense Λ at any λ. Some overrides equal a λ of the path."""
    diagonal, upper = rng.random() < 0.5, np.triu(np.ones((p, p), bool), 1)
    across = np.add.outer(np.arange(p), np.arange(p)) % 2 == 1
    listed = upper & [np.zeros((p, p), bool), across, rng.random((p, p)) < 0.2][rng.integers(3)]
    values = np.broadcast_to(rng.choice([*lambdas, 0.15, 0.9], (p, p) if rng.random() < 0.5 else 1), (p, p))
    zeros = upper & (rng.random((p, p)) < rng.choice([0, 0.3]))
    support = upper & (rng.random((p, p)) < 0.3) if rng.random() < 0.15 else None

    def dense(lam):
        weights = np.where(zeros | (upper & ~support if support is not None else False), np.inf, lam)
        weights = np.triu(np.where(listed & np.isfinite(weights), values, weights), 1)
        return weights + weights.T + diagonal * lam * np.eye(p)

    allowed = None if support is None else pairs_of(support)
    return Penalty(0.0, diagonal, pairs_of(listed, values), pairs_of(zeros), allowed), dense


@pytest.mark.parametrize("seed", range(30))
def test_paths_overrides_zeros_capped_candidates_and_resumes(seed, monkeypatch):
    """The first run is cut short, and the second goes on from its checkpoint by another method."""
    rng = np.random.default_rng(seed)
    n, p = int(rng.choice([15, 100])), int(rng.integers(10, 50))
    samples = two_groups(n, p, rng) if seed % 2 else correlated(n, p, seed)
    lambdas = np.sort(rng.uniform(0.3, 0.75, 3))[::-1].tolist()
    s, (penalty, dense) = covariance_matrix(samples), random_penalty(p, lambdas, rng)
    cap_candidates(monkeypatch, int(rng.choice([2, 6, 100])))
    monkeypatch.setattr(between, "_READ_WHOLE", 0)
    for max_iter in int(rng.integers(1, 4)), 5000:
        settings = Settings(method=str(rng.choice(["auto", *METHODS])), max_iter=max_iter)
        with start(threads=1) as runtime:
            runtime.journal.attach(Checkpoint("run.ck", {}, runtime.budget), 3600)
            covariance, warm = posed(samples, runtime), sp.eye_array(p, format="csr")
            screened = screen.screen(covariance, penalty.with_lambda(lambdas[-1]).weights(p, runtime.budget), runtime)
            for lam in lambdas:
                at = penalty.with_lambda(lam)
                answer = solve(covariance, at, settings, runtime, warm_start=warm, screened=screened)
                warm = answer.precision
                if answer.status == "converged" or max_iter > 3:
                    assert_optimal(answer, s, dense(lam))
                for certificate in answer.certificate, check.certify(covariance, at, warm, runtime, 1e-4):
                    assert certificate.kkt == pytest.approx(judge(s, dense(lam), warm)[0], abs=1e-9)
                    assert_gap_holds(certificate, s, dense(lam), warm)
