"""Messages say what happened, in the words of whoever called."""

from pathlib import Path

import numpy as np
import pytest

import sparsecov
from sparsecov.estimators import GraphicalLasso
from sparsecov.problem.spelling import as_keywords
from sparsecov.selection.path import Walk


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("use --memory 2.5G or more, or fewer --threads", 'use memory="2.5G" or more, or fewer `threads`'),
        ("try --lambda 0.3, or --method bcd-ic.", 'try lam=0.3, or method="bcd-ic".'),
        ("--max-iter 50 (--no-penalize-diagonal) --tol 1e-06", "max_iter=50 (penalize_diagonal=False) tol=1e-06"),
        ("give --edges K to `fit`", "give edges=K to `fit`"),
        ("--covariance needs --n-samples to go on", "covariance=True needs `n_samples` to go on"),
        ("give --checkpoint a file, or --select cv", 'give `checkpoint` a file, or select="cv"'),
        ("the data's name 'a --refit b' and --dataset 'X'", "the data's name 'a --refit b' and dataset='X'"),
        ("`dask --scheduler-file` read a--b.csv, --x.csv and --tol/y", None),
    ],
)
def test_flags_are_respelled_and_the_users_text_is_not(flags, keywords):
    assert as_keywords(flags) == (keywords or flags)


def test_every_way_in_from_python_names_keywords(samples):
    gapped = np.where(samples == samples[3, 3], np.nan, samples)
    sparsecov.path(samples, [0.5, 0.4]).save("path.h5")
    calls = {
        'missing="drop"': lambda: sparsecov.fit(gapped, 0.3),
        "`lam` and `edges`": lambda: sparsecov.fit(samples, 0.3, edges=2),
        "`n_samples` goes only with covariance=True": lambda: sparsecov.path(samples, n_samples=9),
        'memory="': lambda: GraphicalLasso(memory="10M").fit(samples),
        "`alpha`": lambda: GraphicalLasso(0).fit(samples[:5]),
        "`lam` picks": lambda: sparsecov.load("path.h5").save("a.tsv"),
    }
    for expected, call in calls.items():
        with pytest.raises((ValueError, MemoryError)) as raised:
            call()
        assert expected.strip("`") in str(raised.value) and "--" not in str(raised.value)
    with pytest.warns(UserWarning, match="if it is S, use covariance=True"):
        sparsecov.fit(np.cov(samples.T), 0.9)


@pytest.fixture
def stopped_after_a_fit(monkeypatch):
    def step(walk, lam):
        found = original(walk, lam)
        walk.runtime.control.interrupt()
        return found

    original = Walk.step
    monkeypatch.setattr(Walk, "step", step)


@pytest.mark.parametrize("search", ["--select ebic --lambdas 0.9,0.1,0.05", "--edges 40"])
def test_a_stopped_search_is_called_unfinished(cli, samples, stopped_after_a_fit, search):
    run = cli(f"fit x.h5 {search} -o r.h5 --json")
    assert run.code == 3 and run.json["kkt"] <= 1e-4 and cli("report r.h5").code == 0
    for text in run.err, cli("info r.h5").out, Path("r.html").read_text():
        assert "search for lambda is unfinished" in text and "not optimal" not in text and "--warm-start" not in text


def test_a_stopped_search_for_a_graph_is_called_unfinished(samples):
    with pytest.warns(UserWarning, match=r"the fit stopped early \(max_iter\).*graph is unfinished, though"):
        sparsecov.fit(samples, edges=20, method="cwoa", max_iter=1)
