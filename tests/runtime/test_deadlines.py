"""The reading and the forming of S look out for a stop, and are timed."""

from pathlib import Path

import numpy as np
import pytest

import sparsecov
from sparsecov.problem import covariance, data
from sparsecov.problem.source import from_array
from sparsecov.runtime import clock
from sparsecov.runtime.control import Stopped


@pytest.fixture
def tall(monkeypatch):
    monkeypatch.setattr(data, "_SMALLEST_STREAMED", 0)
    return np.random.default_rng(0).standard_normal((1000, 6))


@pytest.mark.parametrize("line", ["fit x.h5", "fit x.csv", "path x.h5", "logistic x.csv", "logistic x.svm"])
def test_a_reading_that_outlasts_the_time_limit_is_given_up(cli, samples, monkeypatch, line):
    monkeypatch.setattr("sparsecov.runtime.control.READING_GRACE_SECONDS", 0)
    Path("x.csv").write_text("a,b,y\n1.5,2.5,0\n2.5,1.5,1\n3.5,0.25,0\n")
    Path("x.svm").write_text("1 1:0.5\n-1 2:0.5\n")
    run = cli(f"{line} --lambda{'s' * line.startswith('path')} 0.5 --time-limit 0 -o out.h5")
    assert run.code == 1 and "the time limit passed while the input was read" in run.err
    assert not Path("out.h5").exists()


def test_the_moments_of_tall_data_are_summed_in_steps_that_can_be_stopped(tall, runtime, monkeypatch):
    monkeypatch.setattr(data, "_PRODUCTS_AT_ONCE", 0)
    np.testing.assert_allclose(data.gather(from_array(tall), runtime).matrix, np.cov(tall.T, bias=True), atol=1e-12)
    calls = []
    monkeypatch.setattr(data, "dsyrk", lambda *_, **__: (calls.append(1), runtime.control.interrupt()))
    with pytest.raises(Stopped):
        data.gather(from_array(tall), runtime)
    assert len(calls) == 1


def test_a_stop_while_s_is_formed_leaves_it_to_the_samples(tall, runtime):
    held = data.Samples(np.ascontiguousarray(tall.T))
    assert covariance.covariance_of(held, runtime).entries.is_dense
    runtime.control.interrupt()
    entries = covariance.covariance_of(held, runtime).entries
    assert not entries.is_dense
    np.testing.assert_allclose(entries.block(slice(None), slice(None)), np.corrcoef(tall.T), atol=1e-12)


def test_seconds_include_forming_s_from_tall_data(tall, monkeypatch):
    now, original = [0.0], data.dsyrk

    def slow(*arguments, **options):
        now[0] += 100
        return original(*arguments, **options)

    monkeypatch.setattr(clock, "_now", lambda: now[0])
    monkeypatch.setattr(data, "dsyrk", slow)
    assert sparsecov.fit(tall, 0.5).seconds == 100
    assert [each.seconds for each in sparsecov.path(tall, [0.5, 0.4])] == [100, 0]
