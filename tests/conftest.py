import json
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pytest
import scipy.sparse as sp

from sparsecov.cli.main import main
from sparsecov.problem import gallery
from sparsecov.problem.penalty import Penalty
from sparsecov.results.fit import Fit
from sparsecov.results.result import history_columns
from sparsecov.runtime.events import Iteration
from sparsecov.runtime.launch import start

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and the outside judge, which are not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public data in ../shared is absent")
    return SHARED


@pytest.fixture
def events():
    """What the `runtime` fixture has emitted."""
    return []


@pytest.fixture
def runtime(events):
    with start(threads=2, observer=events.append) as opened:
        yield opened


@pytest.fixture
def check_estimator(monkeypatch):
    """scikit-learn's. Its version 1.6 asks for this variable on import, wherever array-api-compat is installed."""
    import sklearn.base  # noqa: F401  (loads SciPy first, so that the variable does not change it)

    with monkeypatch.context() as patch:
        patch.setenv("SCIPY_ARRAY_API", "1")
        from sklearn.utils.estimator_checks import check_estimator
    return check_estimator


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out.count("\n") == 1, self
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def in_own_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    # So that a time limit of 0 gets past the reading, however busy the machine is.
    monkeypatch.setattr("sparsecov.runtime.control.READING_GRACE_SECONDS", 3600)


@pytest.fixture
def cli(capsys):
    """Runs a command line, whose words hold no spaces, in this process."""
    return lambda line: Run(main(line.split()), *capsys.readouterr())


@pytest.fixture
def samples():
    """200 samples of a chain of 12 variables in unequal units, which x.h5 holds too."""
    values = np.vstack([*gallery.simulate("chain", 12, 200)[1]]) * np.arange(1, 13) + 5
    with h5py.File("x.h5", "w") as file:
        file["X"] = values
    return values


@pytest.fixture
def make_fit():
    """Builds a `Fit` of a random graph without solving anything."""

    def make(p, names=None, **changes):
        rng = np.random.default_rng(0)
        scaling = sp.diags_array(2.0 ** rng.integers(-3, 3, p))
        precision = (scaling @ gallery.random(p, rng) @ scaling / 3).tocsr().sorted_indices()
        parts = {"precision": precision, "variable_names": names, "mean": rng.random(p), "scale": 1 + rng.random(p)}
        parts |= {"status": "converged", "method": "auto", "lam": 0.5, "n_samples": 9, "objective": 1.5, "kkt": 1e-5}
        parts |= {"gap": np.nan, "iterations": 1, "seconds": 0.1, "peak_memory_bytes": 2**33, "engines": {"glasso": p}}
        parts |= {"history": history_columns([Iteration(0, 1, 0.1, np.nan, 1e-5, 3)]), "_penalty": Penalty(0.5)}
        parts |= {"settings": {"standardize": True, "penalize_diagonal": True, "transform": "none"}}
        return Fit(**parts | changes, _fingerprint="abc")

    return make
