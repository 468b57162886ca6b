"""The vector operations that kernels are written in."""

import numba
import numpy as np
import pytest

from sparsecov.runtime.simd import LANES, load, storable, store, transpose


@numba.njit
def stored_both_ways(values, by_vector, by_scalar):
    store(by_vector, 0, load(values, 0))
    for k in range(LANES):
        by_scalar[k] = storable(by_scalar, values[k])


@numba.njit
def transposed(source, source_stride, target, target_stride):
    transpose(source, source_stride, target, target_stride)


@pytest.mark.parametrize("dtype", [np.int8, np.int16])
def test_short_integers_round_and_stop_at_their_ends(dtype):
    values = np.resize(np.float32([0.4, -0.6, 2.5, 126.7, -128, 4e4, -4e4, np.inf, -np.inf]), LANES)
    results = np.zeros((2, LANES), dtype)
    stored_both_ways(values, *results)
    end = np.iinfo(dtype).max
    assert (results == np.rint(values).clip(-end, end)).all()


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.float32, np.float64])
def test_transpose_moves_one_square_and_nothing_else(dtype):
    source = np.random.default_rng(0).integers(1, 100, (LANES, LANES + 3)).astype(dtype)
    target = np.zeros((LANES, LANES + 5), dtype)
    transposed(source.ravel(), source.shape[1], target.ravel(), target.shape[1])
    assert (target[:, :LANES] == source[:, :LANES].T).all()
    assert not target[:, LANES:].any()
