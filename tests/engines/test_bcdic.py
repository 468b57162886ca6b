"""BCD-IC where W does not decay."""

import math

import numpy as np
import pytest
from oracle import assert_optimal, correlated, covariance_matrix, judge, solved, uniform

from sparsecov.engines.bcdic.sweeper import Sweeper
from sparsecov.linalg import deflated_cg
from sparsecov.runtime.launch import start

SAMPLES, LAMBDA = correlated(40, 900), 0.4
S, WEIGHTS = covariance_matrix(SAMPLES), uniform(900, LAMBDA)


@pytest.fixture
def sweeps(monkeypatch):
    """The edges after each sweep."""
    edges, sweep = [], Sweeper.sweep

    def counted(*arguments):
        swept = sweep(*arguments)
        edges.append(swept.a.edges)
        return swept

    monkeypatch.setattr(Sweeper, "sweep", counted)
    return edges


def test_neighbours_are_estimated_and_any_number_of_threads_agrees(sweeps, monkeypatch):
    calls, estimate, answers = [], deflated_cg.estimate, []
    monkeypatch.setattr(deflated_cg, "estimate", lambda *arguments: calls.append(1) or estimate(*arguments))
    for threads in 1, 2:
        with start(threads=threads) as runtime:
            answers.append(solved(SAMPLES, LAMBDA, runtime, method="bcd-ic"))
    assert calls
    assert len(sweeps) <= 2 * 16
    assert_optimal(answers[0], S, WEIGHTS)
    assert abs(answers[0].precision - answers[1].precision).max() < 1e-3


def test_a_stop_inside_the_first_cycle_keeps_its_work(runtime, monkeypatch):
    sweep, done = Sweeper.sweep, []

    def stopping(self, component, a, *rest):
        if a.size > 500:
            done.append(1)
        if len(done) == 3:
            runtime.control.interrupt()
        return sweep(self, component, a, *rest)

    monkeypatch.setattr(Sweeper, "sweep", stopping)
    answer = solved(SAMPLES, LAMBDA, runtime, method="bcd-ic")
    assert answer.status == "interrupted"
    objective = judge(S, WEIGHTS, answer.precision)[1]
    assert objective < 900 * (1 + math.log(1 + LAMBDA)) - 50
    assert np.linalg.eigvalsh(answer.precision.toarray())[0] > 0
