import numpy as np
import pytest

import sparsecov
from sparsecov.api.checking import recovery_of
from sparsecov.problem import gallery
from sparsecov.selection import cv, grid, stars

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RAW = {"standardize": False, "penalize_diagonal": False}


def draw(kind, p, n):
    return np.vstack([*gallery.simulate(kind, p, n, 1)[1]])


def test_the_ebic_of_the_refit_finds_a_chain_in_few_samples():
    x = draw("chain", 300, 200)
    fit = sparsecov.fit(x, select="ebic-refit")
    found = recovery_of(fit.precision, gallery.chain(300, None))
    assert min(found.true_positive_rate, found.found / fit.edges) > 0.95
    a = fit.precision.toarray()
    misfit = np.vdot(np.corrcoef(x.T), a) - np.linalg.slogdet(a)[1]
    assert misfit == pytest.approx(fit.objective)
    assert fit.selection["ebic"].min() == pytest.approx(200 * misfit + fit.edges * np.log(200 * 300**2))


def test_a_graph_that_lasts_over_many_values_does_not_end_the_search():
    s = np.eye(6)
    s[[0, 1, 1, 2, 0, 2], [1, 0, 2, 1, 2, 0]], s[[3, 4], [4, 3]] = 0.9, 0.1
    curve = sparsecov.fit(s, select="ebic-refit", covariance=True, n_samples=10_000).selection
    assert len({*curve["ebic"][curve["edges"] == 3]}) == 1 and curve["edges"][curve["ebic"].argmin()] == 4


@pytest.mark.parametrize("penalize_diagonal", [True, False])
def test_the_grid_goes_past_a_hump(penalize_diagonal):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 30)) + 1.7 * rng.normal(size=(200, 1))
    options = {"select": "ebic", "penalize_diagonal": penalize_diagonal}
    scores = sparsecov.fit(x, **options).selection["ebic"]
    everywhere = sparsecov.fit(x, lambdas=np.geomspace(0.9, 0.003, 30), **options).selection["ebic"]
    assert scores[9] > scores[0] > 2 * scores.min() and scores.min() < 1.02 * everywhere.min()


def test_the_grid_stops_once_the_score_keeps_worsening():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 300)) + rng.normal(size=(30, 3)) @ rng.normal(size=(3, 300))
    curve = sparsecov.fit(x, select="ebic").selection
    assert (np.diff(curve["ebic"][-3:]) > 0).all() and len(curve["ebic"]) < 10


def test_the_grid_reaches_the_small_variables_of_mixed_units():
    x = draw("chain", 8, 200) * [1000, 500, 1, 1, 1, 1, 1, 1]
    with pytest.warns(UserWarning, match="variances differ"):
        fit = sparsecov.fit(x, select="cv", folds=2, threads=1, **RAW)
    assert fit.lam < 0.2 and fit.precision.diagonal(1).all()


def indefinite():
    rng = np.random.default_rng(0)
    noise = np.triu(rng.normal(0, 0.2, (20, 20)), 1)
    return np.clip(np.corrcoef(rng.normal(size=(20, 8))) + noise + noise.T, -0.9, 0.9) + 0.1 * np.eye(20)


@pytest.mark.parametrize("lambdas", [None, np.geomspace(0.9, 0.01, 40)])
def test_an_indefinite_matrix_is_named_and_its_plunge_is_not_chosen(lambdas):
    s, options = indefinite(), {"covariance": True, "n_samples": 25, "penalize_diagonal": False}
    with pytest.warns(UserWarning, match="S is indefinite"):
        fit = sparsecov.fit(s, select="ebic", lambdas=lambdas, **options)
    last = sparsecov.fit(s, fit.selection["lambda"][-1], **options)
    assert fit.status == "converged" and last.edges > 20 and np.vdot(s, last.precision.toarray()) > 0


def test_a_value_that_some_fold_cannot_solve_ends_the_grid():
    with pytest.warns(UserWarning, match="no minimiser"):
        fit = sparsecov.fit(draw("chain", 10, 12), select="cv", folds=3, lambdas=[0.5, 0.2, 0])
    assert fit.selection["lambda"].tolist() == [0.5, 0.2]


def test_ties_are_named_where_a_number_of_edges_is_out_of_reach():
    pair = np.array([[1, 0.5], [0.5, 1]])
    with pytest.warns(UserWarning, match="5 pairs become edges together .* tied"):
        sparsecov.fit(np.kron(np.eye(5), pair), edges=3, covariance=True)


def test_cv_says_what_it_aims_at_and_is_not_advised_for_edges(cli, samples):
    assert "aims at prediction" in cli("fit x.h5 --select cv --lambdas 0.3").err
    np.save("noise.npy", np.random.default_rng(0).normal(size=(50, 10)))
    advice = cli("fit noise.npy --select ebic").err
    assert "empty graph" in advice and "cv" not in advice


def test_stars_draws_all_its_subsamples_only_where_they_decide(monkeypatch):
    x, options = draw("chain", 80, 200), {"select": "stars", "subsamples": 10}
    whole = sparsecov.fit(x, **options)
    monkeypatch.setattr(stars, "MANY_PAIRS", 0)
    quick = sparsecov.fit(x, **options)
    seen, variability = quick.selection["subsamples"], quick.selection["variability"]
    assert quick.lam == whole.lam and seen[-2] == 10 and seen.mean() < 5
    same = np.isin(whole.selection["lambda"], quick.selection["lambda"])
    np.testing.assert_allclose(variability, whole.selection["variability"][same], atol=0.015)
    assert abs(quick.stability - whole.stability).max() <= 0.1 + 1e-12


@pytest.mark.parametrize(("rule", "module", "options"), [("cv", cv, {"folds": 2}), ("stars", stars, {"subsamples": 4})])
def test_leaps_pass_over_values_without_changing_the_choice(monkeypatch, rule, module, options):
    x, options = draw("chain", 30, 400), {"threads": 1, **options}
    monkeypatch.setattr(grid, "_PARTNERS", 2)
    whole = sparsecov.fit(x, select=rule, **options)
    monkeypatch.setattr(module, "MANY_PAIRS", 0)
    quick = sparsecov.fit(x, select=rule, **options)
    assert quick.lam == whole.lam
    assert np.sum(quick.selection["lambda"] > quick.lam) < np.sum(whole.selection["lambda"] > whole.lam)


def test_a_time_series_is_resampled_in_blocks(monkeypatch, samples):
    subsamples, graphs_of, gaps, held_out = [], stars.graphs_of, [], cv.held_out
    monkeypatch.setattr(stars, "graphs_of", lambda work, part: subsamples.append(part) or graphs_of(work, part))
    sparsecov.fit(samples, select="stars", lambdas=[0.4], subsamples=3, time_series=True)
    assert len(subsamples) == 3 and all(np.mean(np.diff(part) == 1) > 0.9 for part in subsamples)

    def measure_gap(work, fold):
        gaps.append(abs(cv._others(work, fold)[:, None] - fold).min())
        return held_out(work, fold)

    monkeypatch.setattr(cv, "held_out", measure_gap)
    sparsecov.fit(samples, select="cv", lambdas=[0.4], time_series=True)
    assert len(gaps) == 5 and min(gaps) > 5
