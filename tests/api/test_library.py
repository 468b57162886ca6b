import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import sparsecov
from sparsecov.api.inputs import warm_start_of
from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import Samples

NAMES = list("abcdefghijkl")


def dense(*arguments, **options):
    return sparsecov.fit(*arguments, tol=1e-8, **options).precision.toarray()


def test_every_container_gives_the_same_fit_in_silence(samples, capsys):
    expected = dense(samples, 0.3)
    for given in (pd.DataFrame(samples, columns=NAMES), sp.csr_array(samples), samples.tolist(), "x.h5"):
        np.testing.assert_allclose(dense(given, 0.3), expected, atol=1e-6)
    np.testing.assert_allclose(dense(samples.T, 0.3, transpose=True), expected, atol=1e-6)
    assert capsys.readouterr() == ("", "")


def test_names_edges_and_units(samples, cli):
    fit = sparsecov.fit(pd.DataFrame(samples, columns=NAMES), 0, tol=1e-9)
    assert isinstance(fit.precision, sp.csr_array) and (fit.variable_names, fit.edges) == (NAMES, 66)
    inverse = np.linalg.inv(np.cov(samples.T, bias=True))
    np.testing.assert_allclose(fit.precision_in_data_units().toarray(), inverse, atol=1e-6)
    partial = 2 * np.eye(12) - inverse / np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal()))
    np.testing.assert_allclose(fit.partial_correlations().toarray(), partial, atol=1e-6)
    first = pd.DataFrame(fit.edge_list()._asdict()).iloc[0]
    assert (first.source, first.target, first.partial_correlation) == ("a", "b", pytest.approx(partial[0, 1]))
    fit.save("fit.h5")
    assert sparsecov.load("fit.h5").variable_names == NAMES
    assert cli("check fit.h5 x.h5").code == cli("info fit.h5").code == 0


def test_pairs_by_name_by_index_and_as_matrices(samples):
    table, weights = pd.DataFrame(samples, columns=NAMES), np.full((12, 12), 0.3)
    weights[0, 1] = weights[1, 0] = 5
    expected = dense(table, 0.3, zeros=[("a", "b")])
    assert expected[0, 1] == 0 != dense(table, 0.3)[0, 1]
    for options in (
        {"zeros": np.array([[1, 0]])},
        {"zeros": weights > 1},
        {"support": sp.csr_array(weights < 1)},
        {"penalties": weights},
        {"penalties": pd.DataFrame([("b", "a", 5.0)])},
    ):
        np.testing.assert_allclose(dense(table, 0.3, **options), expected, atol=1e-6)
    numbered = pd.DataFrame(samples, columns=range(1, 13))
    np.testing.assert_allclose(dense(numbered, 0.3, zeros=[(1, 2)]), expected, atol=1e-6)
    with pytest.raises(ValueError, match="variable '0'"):
        dense(numbered, 0.3, zeros=[(0, 1)])
    with pytest.raises(ValueError, match="same order"):
        dense(table, 0.3, penalties=pd.DataFrame(weights, columns=NAMES[::-1]))


@pytest.mark.parametrize(
    ("lam", "options", "error", "message"),
    [
        (-1, {}, ValueError, "lam must be"),
        (None, {}, ValueError, "lam must be"),
        (0.3, {"maxiter": 5}, TypeError, "the nearest is 'max_iter'"),
        (0.3, {"zeros": [("a", "b")]}, ValueError, "does not have"),
        (0.3, {"zeros": [(0, 12)]}, ValueError, "from 0 to 11"),
        (0.3, {"penalties": [(0, 1)]}, ValueError, "list of"),
        (0.3, {"memory": "1M"}, MemoryError, "too small"),
    ],
)
def test_mistakes_raise_the_usual_errors(samples, lam, options, error, message):
    with pytest.raises(error, match=message):
        sparsecov.fit(samples, lam, **options)


def test_warnings_point_at_the_caller(samples):
    samples[:, 3] = 1
    with pytest.warns(UserWarning) as caught:
        fit = sparsecov.fit(samples, 0.02, max_iter=1, tol=1e-9)
    text = " ".join(str(each.message) for each in caught)
    assert fit.status == "max_iter" and "constant" in text and "stopped early" in text
    assert {each.filename for each in caught} == {__file__}


def test_a_warm_start_is_reordered_and_rescaled(samples, make_fit, runtime):
    earlier = make_fit(12, NAMES[::-1])
    covariance = covariance_of(Samples(samples.T.copy(), NAMES), runtime, standardize=False)
    start = warm_start_of(earlier, covariance, False, runtime)
    np.testing.assert_allclose(start.toarray(), earlier.precision_in_data_units().toarray()[::-1, ::-1])
    with pytest.raises(ValueError, match="has 5 variables"):
        warm_start_of(make_fit(5), covariance, True, runtime)
