import numpy as np
import pytest
import scipy.sparse as sp

from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import Samples
from sparsecov.problem.penalty import Pairs
from sparsecov.runtime.launch import start
from sparsecov.selection.refit_start import refit_start

STAR, CLIQUE = [(0, 1), (0, 2), (0, 3), (0, 4)], [(i, j) for i in range(5, 9) for j in range(i + 1, 9)]


def start_of(x, edges):
    with start() as runtime:
        covariance = covariance_of(Samples(x), runtime, standardize=False)
    first, second = np.array(edges, np.int32).reshape(-1, 2).T.copy()
    return refit_start(covariance, Pairs(first, second), sp.csr_array(np.eye(len(x)) + 0.1)).toarray()


@pytest.fixture
def x():
    rng = np.random.default_rng(0)
    return (rng.standard_normal((9, 50)) + 2 * rng.standard_normal(50)) * np.arange(1, 10)[:, None]


def test_a_tree_gets_its_answer_and_a_tight_cycle_keeps_the_other_start(x):
    a = start_of(x, STAR + CLIQUE)
    w, s = np.linalg.inv(a), np.cov(x, bias=True)
    np.testing.assert_allclose(w[0, :5], s[0, :5])
    np.testing.assert_allclose(w.diagonal()[:5], s.diagonal()[:5])
    np.testing.assert_array_equal(a[5:, 5:], np.eye(4) + 0.1)
    assert np.count_nonzero(a[:5]) == 5 + 2 * len(STAR)


def test_duplicates_keep_the_other_start(x):
    x[1] = x[0]
    np.testing.assert_array_equal(start_of(x, STAR)[:5, :5], np.eye(5) + 0.1)


def test_no_edges_give_the_diagonal(x):
    np.testing.assert_allclose(start_of(x, []), np.diag(1 / x.var(axis=1)))
