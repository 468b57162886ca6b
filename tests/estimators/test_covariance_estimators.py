"""Code that was written for scikit-learn gives the same answers once its import is changed."""

import numpy as np
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose
from sklearn import covariance as theirs
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, GroupKFold, LeaveOneOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from sparsecov import estimators as ours
from sparsecov.estimators.alphas import best_of, finer_grid
from sparsecov.problem import gallery
from sparsecov.runtime.errors import BudgetError
from sparsecov.selection.path import Walk

X = np.vstack([*gallery.simulate("chain", 6, 90, 1)[1]]).astype(float) + 0.3
GROUPS = np.arange(90) % 3
TIGHT = {"tol": 1e-8, "enet_tol": 1e-12, "max_iter": 1000}
ALPHAS = [0.03, 0.3, 0.1]


def assert_same_search(mine, other):
    assert mine.cv_results_.keys() == other.cv_results_.keys()
    for name, column in other.cv_results_.items():
        assert_allclose(mine.cv_results_[name], column, atol=1e-5, err_msg=name)
    assert mine.alpha_ == pytest.approx(other.alpha_)
    assert_allclose(mine.precision_, other.precision_, atol=1e-5)
    assert_allclose(mine.location_, other.location_, atol=1e-12)


def test_the_function_returns_what_scikit_learns_does():
    s, asked = theirs.empirical_covariance(X), {"return_costs": True, "return_n_iter": True, **TIGHT}
    *matrices, costs, iterations = ours.graphical_lasso(s, 0.1, **asked)
    *expected, their_costs, _ = theirs.graphical_lasso(s, 0.1, **asked)
    assert_allclose(matrices, expected, atol=1e-6)
    assert_allclose(costs[-1], their_costs[-1], atol=1e-6)
    assert iterations >= 1 and len(ours.graphical_lasso(s, 0.1)) == 2


@pytest.mark.parametrize(("alphas", "rounds", "centered"), [(4, 3, False), (3, 2, True)])
def test_the_refined_grids_and_their_scores_are_scikit_learns(alphas, rounds, centered):
    """The middle of an odd grid repeats the best value of the round before."""
    options = {"alphas": alphas, "n_refinements": rounds, "cv": 2, "assume_centered": centered, **TIGHT}
    assert_same_search(ours.GraphicalLassoCV(**options).fit(X), theirs.GraphicalLassoCV(**options).fit(X))


def test_groups_reach_the_splitter_with_or_without_routing():
    options = {"alphas": ALPHAS, "cv": GroupKFold(3), **TIGHT}
    with sklearn.config_context(enable_metadata_routing=True):
        expected = theirs.GraphicalLassoCV(**options).fit(scale(X), groups=GROUPS)
        routed = make_pipeline(StandardScaler(), ours.GraphicalLassoCV(**options)).fit(X, groups=GROUPS)
    assert_same_search(routed[-1], expected)
    assert_same_search(ours.GraphicalLassoCV(**options).fit(sp.csr_array(scale(X)), groups=GROUPS), expected)


def test_a_grid_search_scores_a_pipeline():
    def scores(module):
        pipeline = make_pipeline(StandardScaler(), module.GraphicalLasso(**TIGHT))
        return GridSearchCV(pipeline, {"graphicallasso__alpha": ALPHAS}, cv=2).fit(X).cv_results_["mean_test_score"]

    assert_allclose(scores(ours), scores(theirs), atol=1e-5)


@pytest.mark.parametrize(
    ("means", "between"),
    [([3, 2, 1], (16, 4)), ([1, 3, 2], (16, 1)), ([1, 2, 3], (1, 0.01)), ([1, 2, -np.inf], (4, 1))],
)
def test_a_finer_grid_surrounds_the_best(means, between):
    scores = dict(zip([16.0, 4.0, 1.0], np.array(means, float)[:, None], strict=True))
    assert_allclose(finer_grid(scores, 2), np.geomspace(*between, 4)[1:3])


def test_the_sparsest_graph_is_chosen_where_nothing_has_a_score():
    assert best_of({0.1: np.array([-np.inf]), 0.2: np.array([-np.inf])}) == 0.2


def test_an_alpha_that_outgrows_the_memory_is_passed_over(monkeypatch):
    def step(walk, alpha, real=Walk.step):
        if alpha < 0.2:
            raise BudgetError("too dense")
        return real(walk, alpha)

    monkeypatch.setattr(Walk, "step", step)
    with pytest.warns(UserWarning, match="2 of the alphas, from 0.1 down"):
        model = ours.GraphicalLassoCV(alphas=ALPHAS, cv=2).fit(X[:10])
    assert model.alpha_ == 0.3
    assert np.isneginf(model.cv_results_["mean_test_score"]).tolist() == [False, True, True, True]


def test_folds_of_one_sample_and_an_early_stop_warn():
    with pytest.warns(UserWarning, match="fold of one sample"):
        ours.GraphicalLassoCV(alphas=[0.3], cv=LeaveOneOut()).fit(X[:5])
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        ours.GraphicalLassoCV(alphas=[0.05], cv=2, max_iter=1, tol=1e-12).fit(X)


@pytest.mark.parametrize(
    "options",
    [{"alphas": 1}, {"alphas": []}, {"alphas": [0, 1]}, {"alphas": [np.nan]}, {"n_refinements": 0}, {"cv": []}],
)
def test_a_bad_parameter_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options)).removesuffix("s")):
        ours.GraphicalLassoCV(**options).fit(X)
