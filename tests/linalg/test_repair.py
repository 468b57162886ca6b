"""Making a matrix definite by a small rise of its diagonal."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from sparsecov.linalg import repair, sparse
from sparsecov.linalg.supernodal.planner import Planner
from sparsecov.runtime.control import Control
from sparsecov.runtime.errors import SparsecovError


def band(size, lowest):
    """A chain on a wide range of scales. At a unit diagonal, its eigenvalues crowd down to `lowest`."""
    off = (1 - lowest) / (2 * np.cos(np.pi / (size + 1)))
    scale = sp.diags_array(np.geomspace(0.1, 10, size))
    matrix = scale @ sp.diags_array([off, 1, off], offsets=[-1, 0, 1], shape=(size, size)) @ scale
    return sp.csr_array((matrix + matrix.T) / 2)


def rise_of(matrix, runtime):
    found = repair.repaired(sparse.from_scipy(matrix), Planner(), runtime).to_scipy()
    np.linalg.cholesky(found.toarray())
    assert (sp.triu(found, 1) != sp.triu(matrix, 1)).nnz == 0
    return (found.diagonal() / matrix.diagonal()).max() - 1


@pytest.mark.parametrize("size", [200, 700])
@pytest.mark.parametrize("lowest", [0.5, 1e-4, 1e-7])
def test_a_definite_matrix_is_left_as_it_is(size, lowest, runtime):
    assert rise_of(band(size, lowest), runtime) == 0


@pytest.mark.parametrize("size", [200, 700])
@pytest.mark.parametrize("lowest", [-1e-5, -0.02, -3])
def test_an_indefinite_one_gains_little_more_than_it_lacks(size, lowest, runtime):
    assert -lowest < rise_of(band(size, lowest), runtime) < -1.11 * lowest + 1 / size


@pytest.mark.parametrize("lowest", [1e-4, -1e-5, -0.02])
def test_without_a_factor_the_rise_covers_what_lanczos_may_miss(lowest, runtime, monkeypatch):
    monkeypatch.setattr(repair, "_MOST_STEPS", 100)
    monkeypatch.setattr(repair, "_ORDERING_BYTES", 1e30)
    assert rise_of(band(2000, lowest), runtime) < 0.1


def test_few_distinct_eigenvalues_end_the_search(runtime):
    blocks = sp.block_diag([np.array([[1, 1.25], [1.25, 1]])] * 300, format="csr")
    assert rise_of(blocks, runtime) == pytest.approx(0.275)


def test_long_after_a_stop_the_matrix_is_still_made_definite(runtime):
    found = repair.repaired(sparse.from_scipy(band(700, -0.02)), Planner(), replace(runtime, control=Control(-60)))
    assert np.linalg.eigvalsh(found.to_scipy().toarray())[0] > 0


def test_too_many_entries_are_refused_before_an_index_overflows():
    ends = np.broadcast_to(np.uint32(0), 2**30)
    with pytest.raises(SparsecovError, match="2,147,483,648 stored entries"):
        sparse.symmetric(10, ends, ends, np.broadcast_to(1.0, 2**30))
