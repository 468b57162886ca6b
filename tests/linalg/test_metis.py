"""Orders and partitions, from METIS and from what stands in for it."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import assert_optimal, correlated, covariance_matrix, solved, uniform

from sparsecov.linalg import metis, sparse


@pytest.fixture(params=["installed", "absent"])
def either(request, monkeypatch):
    if request.param == "absent":
        monkeypatch.setitem(sys.modules, "pymetis", None)


def shuffled_grid(side):
    line = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    order = np.random.default_rng(0).permutation(side * side)
    return sp.csr_array(sp.kronsum(line, line))[order][:, order]


def fill(graph, order):
    return np.count_nonzero(np.linalg.cholesky((5 * np.eye(len(order)) - graph)[order][:, order]))


def test_the_order_keeps_the_factor_of_a_grid_small(either):
    grid = shuffled_grid(24)
    order = metis.dissection(sparse.from_scipy(grid))
    assert fill(grid, order) < 0.4 * fill(grid, np.arange(24 * 24))
    assert np.array_equal(order, metis.dissection(sparse.from_scipy(grid)))


@pytest.mark.parametrize("sizes", [[], [1], [2], [1, 1, 1], [3, 1, 2, 40]])
def test_empty_tiny_and_disconnected_graphs_are_ordered(either, sizes):
    cliques = sp.block_diag([np.ones((size, size)) for size in sizes], format="csr") if sizes else None
    order = metis.dissection(sparse.empty(0) if cliques is None else sparse.from_scipy(cliques))
    assert order.dtype == np.int64
    assert sorted(order) == list(range(sum(sizes)))


def test_parts_are_even_and_cut_few_edges(either):
    grid = shuffled_grid(24).tocoo()
    part = metis.partition(sparse.from_scipy(grid.tocsr()), np.ones(24 * 24, np.int64), 4, 0)
    assert np.bincount(part).max() <= 1.25 * 24 * 24 / 4
    assert np.mean(part[grid.row] != part[grid.col]) < 0.15


def test_bcd_ic_converges_without_metis(runtime, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    samples = correlated(80, 300)
    answer = solved(samples, 0.4, runtime, method="bcd-ic", block_size=32)
    assert_optimal(answer, covariance_matrix(samples), uniform(300, 0.4))
