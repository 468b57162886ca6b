"""Exactly K edges as a user meets it: the command, the result file, early stops and awkward data."""

import json

import numpy as np
import pytest

import sparsecov
from sparsecov.cli.main import main
from sparsecov.models.exact_edges.graph import Graph
from sparsecov.runtime.control import Control


@pytest.fixture(autouse=True)
def x(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(80, 24)) + rng.normal(size=(80, 4)) @ rng.normal(size=(4, 24))
    np.save("x.npy", values)
    return values


def run(options):
    return main(f"fit x.npy --method cwoa {options}".split())


def exact(x, edges, **options):
    return sparsecov.fit(x, method="cwoa", edges=edges, **options)


def pairs_of(fit):
    return {*zip(*(ends.tolist() for ends in fit.edge_list()[:2]), strict=True)}


def test_the_result_is_stored_and_checks(x, capsys):
    assert run("--edges 30 --json") == 0
    out, err = capsys.readouterr()
    figures = json.loads(out)
    assert [figures[name] for name in ("method", "lambda", "edges", "output")] == ["cwoa", 0, 30, "x.cwoa30.h5"]
    assert "exactly 30 edges" in err
    a = sparsecov.load("x.cwoa30.h5").precision.toarray()
    assert (a == a.T).all()
    assert abs(np.corrcoef(x.T) - np.linalg.inv(a))[a != 0].max() <= figures["kkt"] + 1e-13 <= 1e-4
    assert main(["check", "x.cwoa30.h5", "x.npy"]) == main(["info", "x.cwoa30.h5"]) == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--lambda 0.5", "--edges K"),
        ("--select ebic", "--edges K"),
        ("--edges 5 --refit", "--refit"),
        ("--edges 5 --penalties x.npy", "--penalties"),
        ("--edges 5 --block-size 8", "--block-size"),
        ("--edges 5 --no-multilevel", "--no-multilevel"),
        ("--edges 5 --dry-run", "--dry-run"),
        ("--edges 277", "only 276 pairs"),
    ],
)
def test_options_that_make_no_sense(options, cause, capsys):
    assert run(options) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(("limit", "status"), [("--max-iter 1", "max_iter"), ("--time-limit 0", "time_limit")])
def test_an_early_stop_writes_a_valid_matrix_to_go_on_from(limit, status):
    assert run(f"--edges 30 {limit} -o early.h5") == 3
    early = sparsecov.load("early.h5")
    assert early.status == status
    assert early.edges < 30
    assert np.linalg.eigvalsh(early.precision.toarray())[0] > 0
    assert run("--edges 30 --warm-start early.h5") == 0


def test_an_interruption_keeps_the_edges_so_far_and_a_checkpoint_resumes(x, monkeypatch):
    whole, apply = exact(x, 30), Graph.apply

    def interrupted(graph, change):
        apply(graph, change)
        if len(graph.values) > 24:
            Control.interrupt(graph.runtime.control)

    with monkeypatch.context() as patch:
        patch.setattr(Graph, "apply", interrupted)
        assert run("--edges 30 --checkpoint run.ckpt") == 3
    early = sparsecov.load("x.cwoa30.h5")
    assert (early.status, early.edges) == ("interrupted", 25)
    assert early.kkt <= 1e-4
    assert run("--edges 30 --checkpoint run.ckpt") == 0
    resumed = sparsecov.load("x.cwoa30.h5")
    assert resumed.history["seconds"][0] == early.history["seconds"][0]
    assert resumed.objective == pytest.approx(whole.objective)


def test_zeros_and_support_are_honoured(x):
    free = sorted(pairs_of(exact(x, 30)))
    barred = exact(x, 30, zeros=free)
    assert barred.edges == 30
    assert not pairs_of(barred) & {*free}
    allowed = [(i, j) for i in range(24) for j in range(i + 1, min(24, i + 3))]
    held = exact(x, 30, support=allowed, zeros=allowed[:3])
    assert held.edges == 30
    assert pairs_of(held) <= {*allowed[3:]}
    with pytest.warns(UserWarning, match="has 4 edges, not 30"):
        assert pairs_of(exact(x, 30, support=allowed[:4])) == {*allowed[:4]}


@pytest.mark.parametrize("p", [8, 24])
def test_duplicates_and_constants_stay_without_edges(x, p):
    x = x[:, :p]
    padded = np.column_stack([x, 5 - 3 * x[:, 2], x[:, 2], np.ones(80)]).astype(np.float32)
    with pytest.warns(UserWarning) as caught:
        fit = exact(padded, 14)
    assert sum("2 variables are duplicates" in str(warning.message) for warning in caught) == 1
    assert (fit.status, pairs_of(fit)) == ("converged", pairs_of(exact(x, 14)))


def test_dependent_variables_are_named(x):
    x[:, 7] = x[:, 3] + x[:, 5]
    with pytest.raises(ValueError, match="variables 3, 5, 7 are linearly dependent"):
        exact(x[:, :10], 30)


def test_a_matrix_that_is_no_covariance_is_refused():
    s = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    with pytest.raises(ValueError, match="not positive definite"):
        exact(s, 3, covariance=True)


def test_a_graph_that_fits_exactly_gets_no_more_edges():
    chain = 0.6 ** abs(np.subtract.outer(np.arange(6), np.arange(6)))
    with pytest.warns(UserWarning, match="has 5 edges, not 8"):
        assert pairs_of(exact(chain, 8, covariance=True)) == {(i, i + 1) for i in range(5)}
