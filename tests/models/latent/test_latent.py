from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from oracle import correlated, covariance_matrix, posed, uniform
from scipy.stats import multivariate_normal

import sparsecov
from sparsecov.models.latent.certificate import certify_latent
from sparsecov.models.latent.factors import best_factors
from sparsecov.problem.penalty import Penalty


def with_factors(n, p):
    rng = np.random.default_rng(p)
    return correlated(n, p, factors=0) + 0.6 * rng.standard_normal((n, 2)) @ rng.choice([-1, 1], (2, p))


def judge(s, weights, mu, fit):
    """The largest violation of any condition, and the objective, in plain NumPy."""
    a, low = fit.precision.toarray(), fit.loadings @ fit.loadings.T
    log_det = 2 * np.log(np.linalg.cholesky(a - low).diagonal()).sum()
    gradient, unit = s - np.linalg.inv(a - low), (s.diagonal() + weights.diagonal()) ** -0.5
    g = np.where(a != 0, abs(gradient + weights * np.sign(a)), abs(gradient) - weights) * np.outer(unit, unit)
    slack = mu * np.eye(len(s)) - gradient
    violation = max(g.max(), -np.linalg.eigvalsh(slack)[0], abs(slack @ low).max())
    return violation, (s * (a - low) + weights * abs(a)).sum() + mu * low.trace() - log_det


@pytest.mark.parametrize(
    ("n", "p", "lam", "mu", "options"),
    [
        (200, 25, 0.1, 0.7, {}),
        (15, 30, 0.3, 2.0, {"penalize_diagonal": False, "tol": 1e-7}),
        (100, 12, 0.4, 0.6, {"standardize": False, "method": "quic"}),
        (100, 8, 1.0, 0.2, {"penalize_diagonal": False}),
    ],
)
def test_the_conditions_hold(n, p, lam, mu, options):
    samples = with_factors(n, p)
    fit = sparsecov.fit(samples, lam, latent=mu, **options)
    s = covariance_matrix(samples, options.get("standardize", True))
    violation, objective = judge(s, uniform(p, lam, options.get("penalize_diagonal", True)), mu, fit)
    assert (fit.status, fit.objective) == ("converged", pytest.approx(objective, rel=1e-10))
    assert max(violation, fit.kkt) <= options.get("tol", 1e-4)
    assert fit.figures["rank"] == np.linalg.matrix_rank(fit.loadings) > 0


def test_a_large_mu_gives_the_plain_fit():
    samples = correlated(60, 15)
    fit, plain = sparsecov.fit(samples, 0.2, latent=1e6), sparsecov.fit(samples, 0.2)
    assert (fit.loadings.shape, fit.edges, fit.objective) == ((15, 0), plain.edges, pytest.approx(plain.objective))


def test_repeated_factors_are_all_found(runtime):
    s = np.kron(np.eye(9), np.full((8, 8), 0.5)) + 0.5 * np.eye(72)
    best = best_factors(posed(s, runtime, covariance=True), sp.eye_array(72, format="csr"), 1.0, 1e-9, runtime)
    np.testing.assert_allclose(best.values[: best.rank], [3.5] * 9)


@pytest.mark.filterwarnings("error")
def test_a_strong_factor_among_many_variables():
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((40, 1100)) + rng.standard_normal((40, 2)) @ rng.standard_normal((2, 1100))
    fit = sparsecov.fit(samples, 0.5, latent=60, penalize_diagonal=False)
    assert (fit.status, fit.figures["rank"]) == ("converged", 2)
    assert judge(covariance_matrix(samples), uniform(1100, 0.5, False), 60, fit)[0] <= 1e-4


def test_the_certificate_sees_wrong_loadings(runtime):
    samples = with_factors(200, 25)
    fit, s = sparsecov.fit(samples, 0.1, latent=0.7), covariance_matrix(samples)

    def certified(loadings, mu=0.7):
        return certify_latent(posed(samples, runtime), Penalty(0.1), mu, fit.precision, loadings, runtime, 1e-4)

    for wrong in fit.loadings[:, :-1], 0.99 * fit.loadings:
        objective = judge(s, uniform(25, 0.1), 0.7, replace(fit, arrays={"latent/loadings": wrong}))[1]
        assert certified(wrong).kkt > 1e-3
        assert certified(wrong).objective == pytest.approx(objective)
    assert certified(fit.loadings, mu=0.6).kkt > 1e-3
    assert certified(10 * fit.loadings).kkt == np.inf


def test_the_commands(cli):
    np.save("x.npy", samples := with_factors(200, 25) * np.arange(1, 26))
    np.save("new.npy", others := correlated(20, 25) * np.arange(1, 26))
    line = "fit x.npy --lambda 0.1 --latent 0.7 --checkpoint c.zip --json"
    assert cli(f"{line} --max-iter 2").code == 3
    early = sparsecov.load("x.lambda0.1.latent0.7.h5")
    assert early.objective == pytest.approx(judge(covariance_matrix(samples), uniform(25, 0.1), 0.7, early)[1])
    run, fit = cli(f"{line} -o l.h5"), sparsecov.load("l.h5")
    assert (run.code, fit.history["seconds"][0]) == (0, early.history["seconds"][0])
    with h5py.File("l.h5") as file:
        assert (file["latent/loadings"].shape, file.attrs["format_version"]) == ((25, run.json["rank"]), 2)
    assert cli("check l.h5 x.npy --json").json["objective"] == pytest.approx(fit.objective)
    assert "A − V Vᵀ" in cli("export l.h5 --units data -o l.npz").err
    loadings = np.load("l.npz")["loadings"]
    whole = multivariate_normal(fit.mean, np.linalg.inv(sp.load_npz("l.npz") - loadings @ loadings.T))
    assert cli("score l.h5 new.npy --json").json["log_likelihood"] == pytest.approx(whole.logpdf(others).mean())
    assert "largest loadings" in cli("report l.h5 -o -").out
    assert "--refit cannot go with --latent" in cli(f"{line} --refit").err
    assert "--latent must be a number above 0" in cli("fit x.npy --lambda 0.1 --latent 0").err


def test_a_dry_run_says_where_factors_enter(cli):
    np.save("x.npy", samples := with_factors(300, 25))
    levels = cli("fit x.npy --lambda 0.15 --latent 1 --dry-run --json").json["latent_for_rank"]
    assert levels["1"] > levels["2"] > levels["5"] > 0
    assert sparsecov.fit(samples, 0.15, latent=levels["2"]).figures["rank"] == 2


def test_stocks(shared):
    with h5py.File(shared / "data/stocks.h5") as file:
        fit = sparsecov.fit(file["X"][:, :100], 0.05, latent=0.5, penalize_diagonal=False)
    assert (fit.objective, fit.figures["rank"]) == (pytest.approx(72.3607726, rel=1e-7), 6)
