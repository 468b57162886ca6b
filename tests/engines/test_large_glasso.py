"""What `glasso` does only on large components, here switched on for small ones: W in integers, and extrapolation."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_optimal, covariance_matrix, solved, uniform

from benchmarks import stress
from sparsecov.engines.driver import given
from sparsecov.engines.glasso import dual, engine, estimate, warm
from sparsecov.engines.glasso.descent import Descent
from sparsecov.engines.glasso.extrapolation import Extrapolation
from sparsecov.linalg import sparse
from sparsecov.runtime.events import Iteration

SIZE, LAMBDA = 203, 0.3


@pytest.fixture
def stored_as(monkeypatch):
    """The type of W in each sweep."""
    monkeypatch.setattr(dual, "_LEAST_COARSE_SIZE", 0)
    types, sweep = [], Descent.sweep

    def watched(descent, *arguments):
        types.append(descent.w.dtype.name)
        return sweep(descent, *arguments)

    monkeypatch.setattr(Descent, "sweep", watched)
    return types


def factors(seed=0):
    return stress.factors(50, SIZE, np.random.default_rng(seed))


def optimum(samples, runtime, tol=1e-4, **options):
    answer = solved(samples, LAMBDA, runtime, method="glasso", tol=tol, **options)
    assert answer.status == "converged"
    assert_optimal(answer, covariance_matrix(samples), uniform(SIZE, LAMBDA), tol)
    return answer


def test_integers_do_for_a_loose_tolerance(stored_as, runtime):
    optimum(factors(), runtime, tol=1e-2)
    assert set(stored_as) == {"int16"}


def test_a_tight_tolerance_raises_the_precision_twice(stored_as, runtime):
    optimum(factors(), runtime, tol=1e-9)
    assert list(dict.fromkeys(stored_as)) == ["int16", "float32", "float64"]


def test_entries_beyond_the_reach_of_the_integers_end_in_floats(stored_as, runtime, monkeypatch):
    monkeypatch.setattr(dual, "_HEADROOM", 0.9)
    optimum(factors(), runtime)
    assert stored_as[0] == "int16"
    assert stored_as[-1] != "int16"


def test_a_warm_start_in_integers_saves_sweeps(stored_as, runtime):
    cold = optimum(factors(), runtime, tol=1e-2)
    again = optimum(factors(), runtime, tol=1e-2, warm_start=optimum(factors(), runtime).precision)
    assert stored_as[-1] == "int16"
    assert again.iterations < cold.iterations / 2


@pytest.mark.parametrize("kind", stress.KINDS)
def test_integers_and_extrapolation_reach_the_optimum(kind, stored_as, runtime, monkeypatch):
    monkeypatch.setattr(engine, "_EXTRAPOLATED_SIZE", 0)
    optimum(stress.KINDS[kind](50, SIZE, np.random.default_rng(1)), runtime)
    assert stored_as[0] == "int16"


def test_extrapolation_cancels_an_error_that_keeps_its_shape(runtime):
    answer = optimum(factors(), runtime).precision
    w = np.linalg.inv(answer.toarray())
    exact = dual.Dual(w.ravel(), 1.0, 0.0, np.empty(0), 1.0, SIZE, answer.diagonal(), np.zeros(SIZE))
    extrapolation = Extrapolation(runtime.threads, seed=0)
    for error in 0.04, 0.02, 0.01:
        extrapolation.add(given(sparse.from_scipy(answer * (1 + error))))
    best = extrapolation.best(exact, change=1e-4)
    assert best.kkt < 1e-5
    assert abs(best.a.to_scipy() - answer).max() < 1e-5


def test_w_is_rebuilt_once_however_often_the_certificate_fails(runtime, monkeypatch):
    begun, begin = [], engine._begin
    monkeypatch.setattr(engine, "_begin", lambda *arguments: begun.append(1) or begin(*arguments))
    monkeypatch.setattr(engine, "_FREED_BYTES", 0)
    monkeypatch.setattr(engine, "estimate_kkt", lambda task, dual, a, moved: moved.max() / 1000)
    optimum(factors(), runtime)
    assert len(begun) == 2


@pytest.mark.parametrize(("start_at", "is_inverted"), [(LAMBDA, True), (1.1 * LAMBDA, False)])
def test_a_costly_inverse_is_taken_only_of_a_start_that_is_near(start_at, is_inverted, runtime, monkeypatch):
    start = solved(factors(), start_at, runtime).precision
    inverted, start_warm = [], engine.start_warm
    monkeypatch.setattr(engine, "start_warm", lambda *arguments: inverted.append(1) or start_warm(*arguments))
    monkeypatch.setattr(warm, "_INVERSE_WORK", np.inf)
    optimum(factors(), runtime, warm_start=start)
    assert bool(inverted) == is_inverted


def test_further_looks_bring_the_estimate_near_the_certificate(runtime, monkeypatch):
    monkeypatch.setattr(estimate, "_CHECKED_SIZE", 0)
    estimates = []
    answer = optimum(factors(), replace(runtime, emit=estimates.append))
    last = [event for event in estimates if isinstance(event, Iteration)][-1]
    assert last.kkt == pytest.approx(answer.certificate.kkt, rel=0.1)
