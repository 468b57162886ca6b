import os
import subprocess
import sys

import numpy as np
import pytest
from oracle import correlated, covariance_matrix, pairs_of, posed
from scipy.sparse.csgraph import connected_components

from sparsecov.problem.penalty import Penalty
from sparsecov.screening import tiles
from sparsecov.screening.candidates import CandidateStore
from sparsecov.screening.microtile import INSTRUCTION_SETS
from sparsecov.screening.screen import Screen, screen


@pytest.fixture(params=["vnni", "avx2", "float32"])
def kernel(request):
    if request.param != "float32" and not INSTRUCTION_SETS[request.param].is_available():
        pytest.skip(f"this processor has no {request.param}")
    return request.param


def same_partition(first, second):
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


def found_by(kernel, samples, threshold, runtime, standardize=True, removed=None):
    """The hits of a whole pass, as a dense upper triangle."""
    covariance = posed(samples, runtime, standardize=standardize)
    covariance = covariance if removed is None else covariance.less(removed)
    search = tiles.prepare(covariance, threshold, runtime, kernel)
    assert not covariance.entries.is_dense
    assert (search.quantised is None) == (kernel == "float32")
    found = np.zeros((samples.shape[1],) * 2)
    for pieces in tiles.hits(search, tiles.grid(covariance), runtime):
        for hits in pieces:
            found[hits.first, hits.second] += hits.values
    return found


def assert_exact(found, s, threshold):
    expected = np.triu(np.where(abs(s) > threshold, s, 0), 1)
    assert np.count_nonzero(expected) > 0
    assert np.array_equal(found != 0, expected != 0)
    np.testing.assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize(("n", "p"), [(3, 1025), (7, 1153), (37, 1103), (200, 1537), (513, 1030)])
@pytest.mark.parametrize("tails", ["normal", "cauchy"])
def test_every_kernel_gives_the_float64_answer(kernel, n, p, tails, runtime):
    rng = np.random.default_rng(n)
    samples = correlated(n, p, n) if tails == "normal" else rng.standard_cauchy((n, p)).astype(np.float32)
    s = covariance_matrix(samples)
    threshold = np.quantile(abs(s), 0.995)
    threshold -= 1e-9 * threshold
    assert_exact(found_by(kernel, samples, threshold, runtime), s, threshold)


def test_factors_that_are_taken_out_count_negatively(kernel, runtime):
    samples, u = correlated(37, 1103), 0.15 * np.random.default_rng(0).standard_normal((1103, 5))
    assert_exact(found_by(kernel, samples, 0.7, runtime, removed=u), covariance_matrix(samples) - u @ u.T, 0.7)


def test_float32_adds_up_parts_of_the_samples(runtime, monkeypatch):
    monkeypatch.setattr("sparsecov.screening.float32._SAMPLES_AT_ONCE", 16)
    samples = correlated(70, 1100)
    assert_exact(found_by("float32", samples, 0.7, runtime), covariance_matrix(samples), 0.7)


def test_pairs_a_hair_above_the_threshold_are_found(kernel, runtime):
    rng = np.random.default_rng(0)
    base, other = rng.standard_t(2, (2, 100, 600))
    base, other = base - base.mean(axis=0), other - other.mean(axis=0)
    other -= base * (base * other).sum(axis=0) / (base * base).sum(axis=0)
    rho = 0.8 + 1e-10 * rng.choice([-1, 1], 600)
    samples = np.hstack([base, rho * base / base.std(axis=0) + np.sqrt(1 - rho**2) * other / other.std(axis=0)])
    found = found_by(kernel, samples, 0.8, runtime)
    assert np.array_equal(found.diagonal(600) != 0, rho > 0.8)


def test_wild_scales_and_crowded_tiles(kernel, runtime):
    samples = correlated(30, 3200) * 10 ** np.random.default_rng(1).uniform(-6, 6, 3200)
    samples[:, 5] = 2.5
    s = covariance_matrix(samples, standardize=False)
    for threshold in 1e10, 1e6:
        assert_exact(found_by(kernel, samples, threshold, runtime, standardize=False), s, threshold)


def test_masking_avx512_selects_the_avx2_kernel():
    if not INSTRUCTION_SETS["avx2"].is_available():
        pytest.skip("this processor has no avx2")
    masked = {**os.environ, "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    code = "from sparsecov.screening.tiles import best_kernel; print(best_kernel())"
    assert subprocess.check_output([sys.executable, "-c", code], env=masked, text=True).strip() == "avx2"


def test_components_honour_overrides_and_zeros(runtime):
    samples, rng = correlated(60, 120), np.random.default_rng(2)
    s, weights = covariance_matrix(samples), np.full((120, 120), 0.62)
    cheap, zeros = np.triu(rng.random((120, 120)) < 0.002, 1), np.triu(rng.random((120, 120)) < 0.5, 1)
    weights[cheap], weights[zeros] = 0.01, np.inf
    penalty = Penalty(0.62, overrides=pairs_of(cheap, np.full_like(s, 0.01)), zeros=pairs_of(zeros))
    covariance = posed(samples, runtime)
    labels = screen(covariance, penalty.weights(120, runtime.budget), runtime).components(
        covariance, penalty.weights(120, runtime.budget)
    )
    assert same_partition(labels, connected_components(np.triu(abs(s) > weights, 1), directed=False)[1])


def test_a_full_store_keeps_the_largest_and_bounds_the_rest(runtime):
    samples = correlated(20, 200)
    s = covariance_matrix(samples)
    first, second = (ends.astype(np.uint32) for ends in np.nonzero(np.triu(abs(s) > 0.1, 1)))
    store = CandidateStore(200, 0.1, capacity=2000)
    for part in np.array_split(np.arange(len(first)), 9):
        store.offer(tiles.Hits(first[part], second[part], s[first[part], second[part]]))
    kept = store.matrix().to_scipy().toarray()
    assert 200 < store.count <= 2000 < len(first)
    assert np.array_equal(kept != 0, (abs(s) > np.minimum.outer(store.floor, store.floor)) & ~np.eye(200, dtype=bool))

    # Such a screen still never separates variables that a larger λ leaves connected.
    capped = Screen(0.1, store.matrix(), store.floor, np.zeros(200, np.uint32))
    for lam in 0.5, 0.7, 0.9:
        labels = capped.components(posed(samples, runtime), Penalty(lam).weights(200, runtime.budget))
        rows, columns = np.nonzero(abs(s) > lam)
        assert np.array_equal(labels[rows], labels[columns])


def test_a_full_store_first_gives_up_the_pairs_below_lambda():
    first, second = (ends.astype(np.uint32) for ends in np.triu_indices(100, 1))
    values = np.random.default_rng(0).uniform(0.45, 0.51, len(first))
    store = CandidateStore(100, 0.45, capacity=3000, ceiling=0.5)
    store.offer(tiles.Hits(first, second, values))
    assert 0.45 < store.floor.min() == store.floor.max() < 0.5
    assert store.count == np.count_nonzero(values > store.floor[0]) <= 3000
