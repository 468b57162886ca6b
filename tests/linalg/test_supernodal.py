"""The supernodal factor against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

from sparsecov.linalg import metis, sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.spectrum import LowestMode
from sparsecov.linalg.supernodal import blocks, layout, tree
from sparsecov.linalg.supernodal.factor import Factor, size_in_bytes
from sparsecov.runtime.launch import start

# One variable; a forest; a tree with many small supernodes; a top of several panels.
SHAPES = (1, 1.0), (60, 0.01), (500, 0.003), (700, 0.02)


def definite(size, density):
    links = sp.random_array((size, size), density=density, random_state=np.random.default_rng(size))
    links = sp.triu(links, 1) + sp.triu(links, 1).T
    return sparse.from_scipy((sp.diags_array(links.sum(axis=1) + 0.1) - links).tocsr())


def factorised(a, shape, dtype, runtime):
    factor = Factor(a, shape, dtype, runtime)
    slots = factor.slots(a.rows(), a.indices)
    return factor, slots, factor.factorise(slots, a.data)


@pytest.fixture(autouse=True)
def many_tasks(monkeypatch):
    monkeypatch.setattr(layout, "_TASK_WORK", 1e4)


@pytest.mark.parametrize(("dtype", "accuracy"), [(np.float32, 1e-4), (np.float64, 1e-11)])
@pytest.mark.parametrize(("size", "density"), SHAPES)
def test_log_det_solves_and_the_selected_inverse(size, density, dtype, accuracy, runtime):
    a = definite(size, density)
    shape, w = tree.supernodes(a, metis.dissection(a)), np.linalg.inv(a.to_scipy().toarray())
    factor, slots, log_det = factorised(a, shape, dtype, runtime)
    assert log_det == pytest.approx(-np.linalg.slogdet(w)[1], abs=accuracy * size)
    assert factor.values.nbytes <= size_in_bytes(shape, dtype, 2)
    np.testing.assert_allclose(factor.solve(np.eye(size)[:, :20]), w[:, :20], atol=accuracy)
    factor.invert()
    np.testing.assert_allclose(factor.values[slots], w[a.rows(), a.indices], atol=accuracy)


@pytest.mark.parametrize(("size", "density"), [*SHAPES, (1500, 0.002)])
def test_blocks_hold_each_pair_once(size, density, runtime, monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_KEPT_BYTES", 0)
    a = definite(size, density)
    shape = blocks.with_dense_top(tree.supernodes(a, metis.dissection(a)), np.inf)[0]
    factor, seen = factorised(a, shape, np.float64, runtime)[0], []

    def visit(_, block):
        seen.append((block.w.copy(), block.top, block.left))
        block.w[:] = np.nan  # As the certificate's scan does.

    blocks.each_block(factor, shape.width[-1], visit, runtime)
    total = np.zeros((size, size))
    for w, top, left in seen:
        total[top : top + len(w), left : left + w.shape[1]] += np.tril(w) if top == left else w
    expected = np.linalg.inv(a.to_scipy().toarray())[np.ix_(factor.order, factor.order)]
    np.testing.assert_allclose(total + total.T - np.diag(total.diagonal()), expected, atol=1e-11)


def test_the_count_of_entries_is_that_of_a_dense_factor_or_a_little_more():
    a = definite(500, 0.006)
    shape = tree.supernodes(a, metis.dissection(a))
    entries = np.count_nonzero(np.linalg.cholesky(a.to_scipy().toarray()[np.ix_(shape.order, shape.order)]))
    assert entries <= shape.entries < 3 * entries


def test_threads_change_no_digit():
    a = definite(*SHAPES[-1])
    shape, inverses = tree.supernodes(a, metis.dissection(a)), []
    for threads in 1, 3:
        with start(threads=threads) as runtime:
            factor, slots, _ = factorised(a, shape, np.float32, runtime)
            factor.invert()
            inverses.append(factor.values[slots])
    np.testing.assert_array_equal(*inverses)


@pytest.mark.parametrize("spoil", [0.11, np.nan])
def test_a_matrix_that_is_not_definite_is_refused(spoil, runtime):
    a = definite(*SHAPES[-1])
    spoilt = a.with_data(a.data - spoil * (a.rows() == a.indices))
    with pytest.raises(Indefinite):
        factorised(spoilt, tree.supernodes(a, metis.dissection(a)), np.float64, runtime)


def test_lanczos_finds_an_isolated_lowest_eigenvalue():
    a = definite(*SHAPES[-1])
    dense = a.to_scipy().toarray()
    lowest = np.linalg.eigvalsh(dense / np.sqrt(np.outer(dense.diagonal(), dense.diagonal())))[0]
    assert LowestMode(a.size).eigenvalue(a, dense.diagonal()) == pytest.approx(lowest, rel=1e-3)
