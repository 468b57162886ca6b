import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

from sparsecov.estimators import SparseLogisticRegression


@pytest.fixture(scope="module")
def cancer():
    x, y = load_breast_cancer(return_X_y=True)
    return scale(x), np.array(["malignant", "benign"])[y]


def test_it_passes_the_checks_of_scikit_learn(check_estimator):
    check_estimator(SparseLogisticRegression(), on_skip=None)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix, sp.csc_array])
def test_it_agrees_with_liblinear_and_leaves_the_data_alone(cancer, form):
    x, y = cancer
    given = form(x.copy())
    ours = SparseLogisticRegression(4, fit_intercept=False, tol=1e-8).fit(given, y)
    theirs = LogisticRegression(C=0.25, solver="liblinear", fit_intercept=False, tol=1e-10, random_state=0)
    # Before version 1.8, `penalty` asks for the ℓ1 norm.
    lasso = {"penalty": "l1"} if theirs.get_params().get("penalty") == "l2" else {"l1_ratio": 1}
    theirs.set_params(max_iter=10_000, **lasso)
    np.testing.assert_allclose(ours.coef_, theirs.fit(x, y).coef_, atol=1e-5)
    np.testing.assert_allclose(ours.predict_proba(given), theirs.predict_proba(x), atol=1e-5)
    assert np.array_equal(ours.predict(given), theirs.predict(x))
    assert np.array_equal(sp.csr_array(given).toarray(), x)


def test_an_early_stop_warns(cancer):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = SparseLogisticRegression(max_iter=1).fit(*cancer)
    assert (model.status_, model.n_iter_) == ("max_iter", 1) and model.kkt_ > model.tol


@pytest.mark.parametrize("options", [{"lam": 0}, {"lam": None}, {"method": "saga"}, {"tol": -1}])
def test_a_bad_parameter_is_named(cancer, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        SparseLogisticRegression(**options).fit(*cancer)
