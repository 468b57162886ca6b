"""The memory budget as a real bound, and the choice of engine that follows from it."""

import json
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from oracle import correlated, posed, solved

from sparsecov.models.lasso.forecast import forecast, warn_if_dense
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.settings import Settings
from sparsecov.runtime import memory
from sparsecov.runtime.errors import BudgetError
from sparsecov.runtime.events import Notice
from sparsecov.runtime.launch import start
from sparsecov.runtime.memory import MIB, Budget, committed_bytes, release_freed_memory

# Reports the peak size of the command as its parent sees it, in KiB.
WATCH = (
    "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:]);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code)"
)


def chain(p, n=100):
    return correlated(n, p, factors=0).astype(np.float32)


def watched_fit(tmp_path, samples, *flags):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["X"] = samples
    command = [
        sys.executable,
        "-c",
        WATCH,
        sys.executable,
        "-m",
        "sparsecov",
        "fit",
        "x.h5",
        "--json",
        "--threads",
        "2",
    ]
    done = subprocess.run([*command, *flags], cwd=tmp_path, capture_output=True, text=True)
    return done, int(done.stdout.splitlines()[-1]) * 1024


def with_room(size):
    release_freed_memory()
    return start(memory=committed_bytes() + size, threads=2)


@pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss is read in Linux's unit")
def test_a_fit_whose_w_would_take_1_gb_stays_inside_the_budget(tmp_path):
    done, peak = watched_fit(tmp_path, chain(16_000, 300), "--lambda", "0.3", "--memory", "500M")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[0])["edges"] > 15_000
    assert peak <= 500 * MIB


@pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss is read in Linux's unit")
def test_a_budget_that_cannot_work_is_refused_with_one_that_does(tmp_path):
    done, _ = watched_fit(tmp_path, chain(3000), "--lambda", "0.4", "--memory", "100M")
    assert done.returncode == 1
    enough = re.search(r"--memory (\d+)M or more", done.stderr)[1]
    done, peak = watched_fit(tmp_path, chain(3000), "--lambda", "0.4", "--memory", f"{enough}M")
    assert done.returncode == 0, done.stderr
    assert peak <= int(enough) * MIB


@pytest.mark.parametrize("method", ["glasso", "quic", "bcgd"])
def test_a_dense_method_beyond_the_budget_is_refused(method):
    with with_room(200 * MIB) as runtime, pytest.raises(BudgetError, match="--method bcd-ic"):
        solved(chain(11_000, 300), 0.25, runtime, method=method)


def test_an_answer_that_outgrows_the_budget_suggests_a_larger_lambda(monkeypatch):
    monkeypatch.setattr("sparsecov.engines.bcdic.engine.BYTES_PER_NONZERO", 10**5)
    with with_room(200 * MIB) as runtime, pytest.raises(BudgetError, match="larger --lambda"):
        solved(correlated(20, 400), 0.1, runtime, method="bcd-ic")


@pytest.fixture
def compilations(monkeypatch):
    """A process of 300M that has compiled nothing. Each call compiles a kernel that takes so many more bytes."""
    taken = []
    monkeypatch.setattr(memory, "_compilations", taken)
    monkeypatch.setattr(memory, "resident_bytes", lambda: 300 * MIB + sum(taken))
    return memory.compiler_took


def test_a_late_compilation_costs_a_run_only_what_it_took(compilations):
    budget = Budget(500 * MIB)
    compilations(40 * MIB)
    budget.require(100 * MIB, "the answer")
    assert budget.allows(20 * MIB) and not budget.allows(100 * MIB)
    with pytest.raises(BudgetError, match="may fit next time"):
        budget.require(120 * MIB, "the answer")
    with pytest.raises(BudgetError, match=r"or more$"):
        budget.require(200 * MIB, "the answer")


def test_plans_leave_room_for_the_kernels_that_are_still_to_compile(compilations):
    budget = Budget(1000 * MIB)
    compilations(40 * MIB)
    planned = budget.available()
    compilations(100 * MIB)
    assert budget.available() == planned


def test_auto_goes_by_how_local_the_graph_is(runtime):
    local, tangled = chain(5000, 300), correlated(30, 2500, factors=10)
    for samples, lam, method in (local, 0.27, "bcd-ic"), (tangled, 0.6, "glasso"):
        expected = forecast(posed(samples, runtime), Penalty(lam), Settings(), runtime)
        engines = solved(samples, lam, runtime).engines
        assert max(engines, key=engines.get) == expected.method == method


def test_a_lambda_far_below_the_noise_draws_a_warning_with_a_better_one(runtime, events):
    covariance = posed(np.random.default_rng(0).standard_normal((40, 5000)), runtime)
    warn_if_dense(covariance, 0.5, runtime)
    warn_if_dense(covariance, 0.1, runtime)
    (warning,) = (event.text for event in events if isinstance(event, Notice) and event.warning)
    better = float(warning.split("--lambda ")[1])
    assert 1000 < forecast(covariance, Penalty(better), Settings(), runtime).pairs < 6000


def test_the_lambda_that_is_advised_allows_for_real_correlations(runtime, events):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((100, 3000)) + rng.standard_normal((100, 1)) * rng.uniform(0, 2, 3000)
    warn_if_dense(posed(samples, runtime), 0.01, runtime)
    (warning,) = (event.text for event in events if isinstance(event, Notice) and event.warning)
    better = float(warning.split("--lambda ")[1])
    assert 20 < np.count_nonzero(abs(np.corrcoef(samples.T)) > better) / 3000 < 100


def test_auto_falls_back_when_a_dense_engine_outgrows_its_plan(runtime, monkeypatch):
    def no_room(descent):
        raise BudgetError("no room for float64")

    monkeypatch.setattr("sparsecov.engines.glasso.descent.Descent.refine", no_room)
    answer = solved(correlated(60, 50), 0.2, runtime, tol=1e-9)
    assert (answer.status, answer.engines) == ("converged", {"quic": 50})
    with pytest.raises(BudgetError):
        solved(correlated(60, 50), 0.2, runtime, tol=1e-9, method="glasso")
