"""What a run keeps when it is stopped."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import correlated, covariance_matrix, judge, posed, solved, uniform

from sparsecov.engines.driver import given
from sparsecov.engines.glasso.column import Sweep
from sparsecov.engines.glasso.descent import Descent
from sparsecov.engines.loaded import ENGINES
from sparsecov.linalg import factor, sparse
from sparsecov.models.lasso import stopping
from sparsecov.problem.penalty import Penalty
from sparsecov.runtime.control import Stopped
from sparsecov.runtime.errors import SparsecovError
from sparsecov.screening.component import ScreenedProblem
from sparsecov.screening.screen import screen

SAMPLES = correlated(40, 80)


def stopped_after(iterations, method, runtime, monkeypatch, late=0, change=lambda a: a):
    """The answer, and the last iterate of the engine, when a deadline passed `late` seconds before that."""
    engine, seen = ENGINES[method], []

    def run(task):
        state = next(itertools.islice(engine.run(task), iterations - 1, None))
        seen.append(change(state.point()))
        runtime.control.deadline = stopping.time.time() - late
        yield replace(state, point=given(seen[0]))

    monkeypatch.setitem(ENGINES, method, replace(engine, run=run, order=lambda size, *_: np.arange(size)))
    answer = solved(SAMPLES, 0.1, runtime, method=method)
    assert answer.status == "time_limit"
    return answer, seen[0].to_scipy().toarray() / 1.1


def test_the_iterate_of_a_primal_engine_is_written_without_a_test(runtime, monkeypatch):
    answer, last = stopped_after(3, "quic", runtime, monkeypatch, late=60)
    np.testing.assert_allclose(answer.precision.toarray(), last)
    assert np.isnan(answer.certificate.kkt)


@pytest.mark.parametrize("method", ["glasso", "quic"])
def test_an_indefinite_iterate_keeps_its_edges_and_their_values(method, runtime, monkeypatch):
    def spoiled(a):
        matrix = a.to_scipy()
        lowest = np.linalg.eigvalsh(matrix.toarray())[0]
        return sparse.from_scipy(matrix - 1.01 * lowest * sp.eye_array(a.size))

    best, diagonal = solved(SAMPLES, 0.1, runtime).certificate.objective, 80 * (1 + np.log(1.1))
    answer, last = stopped_after(4, method, runtime, monkeypatch, change=spoiled)
    np.testing.assert_allclose(np.triu(answer.precision.toarray(), 1), np.triu(last, 1))
    s, weights = covariance_matrix(SAMPLES), uniform(80, 0.1)
    assert judge(s, weights, answer.precision)[1] - best < 0.1 * (diagonal - best)


@pytest.mark.parametrize(("needed", "iterations"), [(0.1, 100), (50, 95), (1e6, 87)])
def test_a_dual_engine_leaves_time_for_the_test(needed, iterations, monkeypatch):
    """Iterations take 10 s of a limit of 1,000, by a clock that the test moves."""
    clock = SimpleNamespace(now=0.0)
    control = SimpleNamespace(seconds_left=lambda: 1000 - clock.now, check=lambda: None)
    monkeypatch.setattr(stopping, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(stopping, "_factorising_seconds", lambda _: needed)

    def states():
        while True:
            clock.now += 10
            yield None

    with pytest.raises(Stopped):
        list(stopping.leaving_time(states(), SimpleNamespace(runtime=SimpleNamespace(control=control))))
    assert clock.now == 10 * iterations


def test_an_answer_with_too_many_entries_is_refused(runtime, monkeypatch):
    monkeypatch.setattr(sparse, "MOST_ENTRIES", 50)
    with pytest.raises(SparsecovError, match="a matrix can hold 50"):
        solved(SAMPLES, 0.99, runtime)


def test_coefficients_with_too_many_entries_are_refused(runtime, monkeypatch):
    covariance = posed(correlated(200, 100), runtime)
    weights = Penalty(0.01).weights(100, runtime.budget)
    whole = ScreenedProblem(covariance, weights, screen(covariance, weights, runtime))
    descent = Descent(whole.component(np.arange(100), runtime.budget), np.float64, 0.99, runtime)
    monkeypatch.setattr(sparse, "MOST_ENTRIES", 500)
    with pytest.raises(SparsecovError, match="a matrix can hold 500"):
        descent.sweep(Sweep(1e-4, 1e-4, 1.0, 1e-3))


def test_a_factor_with_too_many_entries_is_refused(monkeypatch):
    chain = sparse.symmetric(200, np.arange(199), np.arange(1, 200), np.ones(199))
    monkeypatch.setattr(sparse, "MOST_ENTRIES", factor.plan(chain).lower.nnz - 1)
    with pytest.raises(SparsecovError, match="a matrix can hold"):
        factor.plan(chain)
