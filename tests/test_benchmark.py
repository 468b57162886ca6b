import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from click.testing import CliRunner

from benchmarks import judge
from benchmarks.cases import CASES, MIB, RECORDED_RATE, scaling_case
from benchmarks.data import largest_component, read_labelled, write_text_like
from benchmarks.main import main
from benchmarks.measure import Rates, RunError, watch
from benchmarks.outcome import assess
from benchmarks.peers import Peer
from benchmarks.report import outcome_line, plot_scaling
from benchmarks.runs import Run

LAM = 0.3
RATES = Rates(float32=200.0, float64=2 * RECORDED_RATE)
OURS = Run("sparsecov", seconds=2.0, process_seconds=100.0, peak_bytes=100 * MIB, kkt=1e-5)


@pytest.fixture
def pairs():
    """Samples of 20 variables that are correlated only in twos, and the optimum, which has a closed form."""
    noise = np.random.default_rng(0).standard_normal((50, 20))
    basis = np.linalg.qr(noise - noise.mean(axis=0))[0]
    samples = basis @ np.kron(np.eye(10), [[1, 0.8], [0, 0.6]])
    return 5 * samples + 3, np.kron(np.eye(10), np.linalg.inv([[1 + LAM, 0.8 - LAM], [0.8 - LAM, 1 + LAM]]))


@pytest.fixture(params=["factored", "sampled and iterated"])
def verdict(request, monkeypatch, pairs):
    if request.param != "factored":
        monkeypatch.setattr(judge, "ALL_COLUMNS_UP_TO", 0)
        monkeypatch.setattr(judge, "FACTOR_UP_TO", 0)
    return lambda matrix: judge.judge_precision(pairs[0], sp.csr_array(matrix), LAM, columns=8)


def test_judge_measures_the_distance_from_optimality(verdict, pairs):
    assert verdict(pairs[1]).kkt < 1e-8
    assert verdict(np.eye(20) / (1 + LAM)).kkt == pytest.approx((0.8 - LAM) / (1 + LAM))


def test_judge_names_the_faults_of_an_answer(verdict, pairs):
    lopsided = 2 * np.triu(pairs[1], 1) + np.diag(pairs[1].diagonal())
    assert "not symmetric" in verdict(lopsided).notes
    assert verdict(lopsided).kkt < 1e-8
    for value, fault in [(-1.0, "not positive definite"), (np.nan, "wrong shape or not finite")]:
        broken = pairs[1].copy()
        broken[13, 13] = value
        assert verdict(broken).kkt is None
        assert fault in verdict(broken).notes


def test_judge_of_weights():
    # Four samples of one feature, all of class 1: the optimum has 4 / (1 + exp(w)) = λ.
    features, labels = sp.csr_array(np.ones((4, 1))), np.ones(4)
    assert judge.judge_weights(features, labels, np.log([7.0]), 0.5).kkt < 1e-12
    assert judge.judge_weights(features, labels, np.zeros(1), 0.5).kkt == pytest.approx(3)


def test_largest_component(pairs):
    samples = np.column_stack([pairs[0], pairs[0][:, 4]])
    np.testing.assert_array_equal(largest_component(samples, LAM), samples[:, [4, 5, 20]])


def test_text_like_rows_have_unit_norm(tmp_path):
    write_text_like(tmp_path / "text.svm", 10, 50_000)
    features, labels = read_labelled(tmp_path / "text.svm")
    assert features.shape == (10, 50_000)
    np.testing.assert_allclose(features.power(2).sum(axis=1), 1)
    assert set(labels) == {-1, 1}


def test_peak_memory_is_the_childs_own(tmp_path):
    held = np.ones(100 * MIB, np.uint8)
    peak = watch([sys.executable, "-S", "-c", f"b'x' * {40 * MIB}"], tmp_path, 1, None).peak_bytes
    assert 40 * MIB < peak < held.nbytes


@pytest.mark.parametrize(
    ("code", "timeout", "message"),
    [("import time; time.sleep(60)", 0.1, "timed out"), ("raise SystemExit('broken')", None, "status 1: broken")],
)
def test_a_process_without_an_answer_is_reported(tmp_path, code, timeout, message):
    with pytest.raises(RunError, match=message):
        watch([sys.executable, "-S", "-c", code], tmp_path, 1, timeout)


@pytest.mark.parametrize(
    ("name", "ours", "peers", "expected"),
    [
        ("leukemia", OURS, [Run("glassoFast-component", 50), Run("SQUIC", 30)], "15.0× against SQUIC"),
        (
            "golub-dense",
            OURS,
            [Run("glassoFast"), Run("huge", 500)],
            "20.8× against glassoFast's recorded 83 s, scaled",
        ),
        ("golub", OURS, [Run("glassoFast", 9)], "MISSED: under 5×"),
        ("planar1m", OURS, [], "10.0× against one float32 BLAS pass, whole process; target 2× in 3072 MiB; met"),
        ("hubs50k", replace(OURS, peak_bytes=601 * MIB), [], "MISSED: over 600 MiB"),
        ("hubs50k", replace(OURS, kkt=2e-4), [], "MISSED: no optimal answer"),
        ("text1m", OURS, [Run("celer")], "no peer to compare with"),
    ],
)
def test_runs_are_set_against_the_target(name, ours, peers, expected):
    assert expected in outcome_line(assess(CASES[name], (200, 10**6), ours, peers, RATES))


def test_plot_has_a_curve_for_each_solver_that_ran(tmp_path):
    pytest.importorskip("matplotlib")
    peers = [Run("SQUIC", 9.0), Run("BigQuic")]
    outcomes = [assess(scaling_case(p), (200, p), OURS, peers, RATES) for p in (1_000, 10_000)]
    plot_scaling(outcomes, RATES, 2, tmp_path / "scaling.svg")
    drawing = (tmp_path / "scaling.svg").read_text()
    assert [solver in drawing for solver in ("sparsecov", "SQUIC", "BigQuic")] == [True, True, False]


def test_an_absent_peer_is_told_from_an_installed_one():
    assert Peer("json", "covariance").installed(sys.executable)
    assert not Peer("no_such_peer", "covariance").installed(sys.executable)


def test_tiny_case_from_end_to_end(tmp_path, monkeypatch):
    pytest.importorskip("sklearn")
    monkeypatch.setattr(Peer, "installed", lambda *_: True)  # Saves importing it in one more process.
    result = CliRunner().invoke(main, ["tiny", "stocks", "--repeats", "1", "--json", str(tmp_path / "figures.json")])
    assert result.exit_code == 0, result.output
    figures = json.loads((tmp_path / "figures.json").read_text())
    [outcome] = figures["outcomes"]
    assert outcome["ours"]["kkt"] <= 1e-4
    assert outcome["peers"][0]["kkt"] <= 1e-2
    assert outcome["reference"] == "scikit-learn"
    assert list(figures["skipped"]) == ["stocks"]
