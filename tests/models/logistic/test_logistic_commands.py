import io
import json
import sys
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.special import expit
from sklearn.datasets import dump_svmlight_file

from sparsecov.cli.main import main
from sparsecov.models.logistic import classifier, examples

ROOT = Path(__file__).resolve().parents[3]
RNG = np.random.default_rng(0)
X = (RNG.standard_normal((80, 6)) * (RNG.random((80, 6)) < 0.6) * [1, 1, 1, 1, 0.01, 1]).round(3)
Y = (X @ [2, -2, 1, 1, 0, -1] + 0.5 + RNG.logistic(size=80) > 0).astype(int)
WORDS = np.array(["healthy", "ill"])[Y]
TABLE = pd.DataFrame(X, columns=list("abcdef"))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder of inputs, and gives its standard output, or the errors of one that fails."""
    monkeypatch.chdir(tmp_path)
    dump_svmlight_file(X, Y, "x.svm", zero_based=False)
    TABLE.assign(state=WORDS).to_csv("x.csv", index=False)
    with h5py.File("x.h5", "w") as file:
        file["X"], file["y"] = X, Y

    def run(line, code=0):
        returned, (out, err) = main(line.split()), capsys.readouterr()
        assert returned == code, err
        return err if code in (1, 2) else out

    return run


def stored(path):
    with h5py.File(path) as file:
        return file["weights"][:], file["intercept"][()]


def predictions(text, separator="\t"):
    table = pd.read_csv(io.StringIO(text), sep=separator, dtype={"label": str})
    return table["label"].tolist(), table["probability"].to_numpy()


def test_every_format_gives_the_same_model(run, monkeypatch):
    monkeypatch.setattr(examples, "BLOCK_BYTES", 500)
    obs = pd.DataFrame({"state": pd.Categorical(WORDS)}, index=[f"cell{i}" for i in range(80)])
    anndata.AnnData(sp.csr_matrix(X), obs=obs).write_h5ad("x.h5ad")
    with h5py.File("wide.h5", "w") as file:
        file["counts"], file["group"] = X.T, Y > 0
    figures = json.loads(run("logistic x.svm --lambda 1 --json"))
    assert (figures["status"], figures["nonzeros"], figures["output"]) == ("converged", 5, "x.logistic.h5")
    weights, intercept = stored("x.logistic.h5")
    loss = np.logaddexp(0, (1 - 2 * Y) * (X @ weights + intercept)).sum()
    assert figures["objective"] == pytest.approx(loss + np.abs(weights).sum())
    for data in ("x.h5", "x.csv --labels state", "x.h5ad --labels state", "wide.h5 --transpose --labels group"):
        run(f"logistic {data} --lambda 1 -o other.h5")
        assert np.array_equal(stored("other.h5")[0], weights), data
        _, chances = predictions(run(f"predict other.h5 {data}"))
        np.testing.assert_allclose(chances, expit(X @ weights + intercept), rtol=1e-12)


def test_a_pipe_can_feed_both_commands(run, monkeypatch):
    for line in ("logistic - --lambda 1", "predict stdin.logistic.h5 -"):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("x.svm").read_bytes())))
        out = run(line)
    labels, chances = predictions(out)
    assert labels == np.where(chances > 0.5, "1", "0").tolist() and np.mean(np.array(labels, int) == Y) > 0.7


def test_the_example_config_runs(run):
    TABLE.assign(condition=WORDS).to_csv("cells.csv", index=False)
    figures = json.loads(run(f"logistic cells.csv --config {ROOT}/configs/logistic/cell-types.yaml --json"))
    assert (figures["status"], figures["lambda"]) == ("converged", 10)


@pytest.mark.parametrize(("limit", "status"), [("--max-iter 1", "max_iter"), ("--time-limit 0", "time_limit")])
def test_an_early_stop_writes_a_model_that_works(run, limit, status):
    assert json.loads(run(f"logistic x.svm --lambda 1 {limit} --json", 3))["status"] == status
    assert len(predictions(run("predict x.logistic.h5 x.svm"))[0]) == 80
    assert not json.loads(run("check x.logistic.h5 x.svm --json", 3))["optimal"]


def test_info_and_check_read_a_model(run):
    figures = json.loads(run("logistic x.csv --labels state --lambda 1 --no-intercept --json"))
    assert "5 of 6 weights" in run("info x.logistic.h5")
    assert json.loads(run("info x.logistic.h5 --json")).items() >= {**figures, "kind": "logistic"}.items()
    verdict = json.loads(run("check x.logistic.h5 x.csv --json"))
    assert verdict["optimal"] and verdict["kkt"] == pytest.approx(figures["kkt"], abs=1e-12)
    with h5py.File("x.logistic.h5", "r+") as file:
        file["weights"][4] = 1e-3
    run("check x.logistic.h5 x.csv", 3)
    TABLE.assign(state=WORDS[::-1]).to_csv("other.csv", index=False)
    assert "not the data" in run("check x.logistic.h5 other.csv", 1)


def test_predict_matches_features_by_name(run, monkeypatch):
    monkeypatch.setattr(classifier, "BLOCK_BYTES", 500)
    run("logistic x.csv --labels state --lambda 1")
    labels, chances = predictions(run("predict x.logistic.h5 x.csv"))
    assert set(labels) == {"healthy", "ill"}
    TABLE[list("fdcba")].assign(extra=[1.0, np.nan] * 40).to_csv("new.csv", index=False)
    np.testing.assert_allclose(predictions(run("predict x.logistic.h5 new.csv"))[1], chances, rtol=1e-12)
    TABLE.drop(columns="b").to_csv("new.csv", index=False)
    assert "lacks 1 of the features that the model uses: 'b'" in run("predict x.logistic.h5 new.csv", 1)
    TABLE.assign(c=TABLE["c"].where(TABLE.index != 70)).to_csv("new.csv", index=False)
    assert "sample 71, feature 'c'" in run("predict x.logistic.h5 new.csv -o out.tsv", 1)
    assert not Path("out.tsv").exists()


def test_predict_goes_by_position_without_names(run):
    np.savetxt("bare.csv", np.column_stack([Y, X]), delimiter=",")
    np.savetxt("unlabelled.csv", X, delimiter=",")
    np.save("short.npy", X[:, :5])
    run("logistic bare.csv --labels 0 --lambda 1 -o m.h5")
    expected = predictions(run("predict m.h5 bare.csv"))[1]
    for data in ("unlabelled.csv", "x.h5", "x.svm"):
        np.testing.assert_allclose(predictions(run(f"predict m.h5 {data}"))[1], expected, rtol=1e-12)
    assert "the model has 6 features and short.npy has 5" in run("predict m.h5 short.npy", 1)


@pytest.mark.parametrize("zero_based", [False, True])
def test_a_libsvm_index_means_what_it_did_in_the_fit(run, zero_based):
    dump_svmlight_file(X, Y, "x.svm", zero_based=zero_based)
    run("logistic x.svm --lambda 1")
    weights, intercept = stored("x.logistic.h5")
    Path("new.svm").write_text("0 2:1 50:7\n0\n0 2:-1e9\n")
    scores = np.array([1, 0, -1e9]) * weights[1 + zero_based] + intercept
    np.testing.assert_allclose(predictions(run("predict x.logistic.h5 new.svm"))[1], expit(scores), rtol=1e-12)


def test_a_label_stays_text_in_a_spreadsheet(run):
    TABLE.assign(y=np.array(["=1+1", "a,b"])[Y]).to_csv("odd.csv", index=False)
    run("logistic odd.csv --lambda 1")
    run("predict odd.logistic.h5 odd.csv -o out.csv")
    assert set(predictions(Path("out.csv").read_text(), ",")[0]) == {"'=1+1", "a,b"}


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("logistic x.svm", 2, "--lambda"),
        ("logistic x.svm --lambda 0", 2, "above 0"),
        ("logistic x.svm --lambda 1 -o -", 2, "HDF5"),
        ("logistic x.svm --lambda 1 --memory 10M", 1, "--memory"),
        ("logistic x.h5 --lambda 1 -o x.h5", 1, "never overwritten"),
        ("logistic x.csv --lambda 1", 1, "--labels"),
        ("logistic x.csv --lambda 1 --labels a", 1, "exactly two"),
        ("predict x.h5 x.svm", 1, "not a sparsecov result"),
        ("predict x.h5 x.svm -o out.npz", 2, ".tsv or .csv"),
        ("predict x.h5 x.csv -o x.csv", 1, "never overwritten"),
    ],
)
def test_a_mistake_is_named(run, line, code, cause):
    assert cause in run(line, code)


@pytest.mark.parametrize(
    ("name", "place", "value", "cause"),
    [
        ("X", (2, 1), np.nan, "sample 3, feature 2 of x.h5:X is missing"),
        ("X", (0, 5), -np.inf, "sample 1, feature 6 of x.h5:X is -inf"),
        ("y", 4, np.nan, "sample 5"),
    ],
)
def test_a_value_that_is_not_finite_is_located(run, name, place, value, cause):
    with h5py.File("x.h5", "w") as file:
        file["X"], file["y"] = X, Y.astype(float)
        file[name][place] = value
    assert cause in run("logistic x.h5 --lambda 1", 1)
