"""Real processes, hit by real signals."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from watching import Moment, judged, progress_in, run

import sparsecov

STEPS = ["tile", "save", "sweep", "write", "tile", "small-components", "save", "certificate", "sweep", "route"]


def command(planar, method="bcd-ic", interval=0):
    resources = f"--threads 1 --checkpoint run.ck --checkpoint-interval {interval}"
    return f"fit {planar} --lambda 0.6 --method {method} {resources} -o fit.h5 --json"


@pytest.fixture(scope="module")
def undisturbed(planar, tmp_path_factory):
    """The steps of a whole run, by method."""
    steps = {}
    for method in "bcd-ic", "glasso":
        sparsecov.fit(planar, 0.6, method=method, threads=1)  # Loads the kernels for every fork.
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(tmp_path_factory.mktemp(method))
            steps[method] = run(command(planar, method)).steps
        assert steps[method]["tile"] >= 15 and steps[method]["sweep"] >= 3
    return steps


@pytest.mark.parametrize("seed", range(20))
def test_a_killed_run_resumes_and_repeats_only_what_was_not_saved(planar, undisturbed, seed):
    rng, method, step = np.random.default_rng(seed), ("bcd-ic", "glasso")[seed // 10], STEPS[seed % 10]
    whole, line = undisturbed[method], command(planar, method)
    delay = rng.uniform(0, 0.004) if step in ("tile", "sweep", "route") else 0
    first = run(line, Moment(step, rng.integers(whole[step]) + 1, delay), signal.SIGKILL)
    assert first.code == -signal.SIGKILL
    assert not os.path.exists("fit.h5")
    tiles, sweeps = progress_in("run.ck")
    tiles = whole["tile"] if tiles is None else tiles
    assert first.steps["tile"] - tiles <= 1 and first.steps["sweep"] <= sweeps

    second = run(line)
    assert second.code == 0
    assert second.steps["tile"] == whole["tile"] - tiles
    assert json.loads(second.out)["iterations"] >= sweeps + second.steps["sweep"]
    # An engine that restarts from an iterate has to find its stride again.
    assert second.steps["sweep"] <= whole["sweep"] - sweeps + (sweeps > 0)
    assert judged(planar, "fit.h5", 0.6) <= 1e-4
    assert not list(Path().glob(".run.ck*"))


@pytest.mark.parametrize(
    ("number", "moment"),
    [
        (signal.SIGTERM, Moment("tile", 6)),
        (signal.SIGUSR1, Moment("route")),
        (signal.SIGINT, Moment("small-components")),
        (signal.SIGUSR1, Moment("sweep", 2)),
    ],
)
def test_a_signal_leaves_a_valid_matrix_and_a_checkpoint(planar, undisturbed, number, moment):
    whole, line = undisturbed["bcd-ic"], command(planar, interval="1h")
    first = run(line, moment, number)
    figures, kkt = json.loads(first.out), judged(planar, "fit.h5", 0.6)
    assert (first.code, figures["status"], sparsecov.load("fit.h5").status) == (3, "interrupted", "interrupted")
    assert kkt > 1e-4
    assert figures["kkt"] >= kkt if moment.step == "sweep" else figures["kkt"] is figures["objective"] is None

    second = run(line)
    assert second.code == 0 and judged(planar, "fit.h5", 0.6) <= 1e-4
    assert first.steps["tile"] + second.steps["tile"] <= whole["tile"] + 1
    assert first.steps["sweep"] + second.steps["sweep"] <= whole["sweep"] + 1


def test_a_signal_during_the_write_does_not_spoil_a_finished_fit(planar, undisturbed):
    assert run(command(planar), Moment("write"), signal.SIGTERM).code == 0
    assert judged(planar, "fit.h5", 0.6) <= 1e-4


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGUSR1])
def test_a_signal_before_the_input_is_read_writes_nothing(planar, number):
    ended = run(command(planar), Moment("reading"), number)
    assert (ended.code, ended.out) == (1, "") and "interrupted" in ended.err
    assert {path.suffix for path in Path().iterdir()} == {".log"}


def test_the_installed_program_obeys_a_signal_from_outside(planar):
    line = f"fit {planar} --lambda 0.3 --tol 1e-12 -o fit.h5 --json"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-m", "sparsecov", *line.split()], **pipes) as process:
        next(row for row in process.stderr if row.startswith("budget"))
        while process.poll() is None:  # Again and again, up to the very end of the process.
            process.terminate()
            time.sleep(0.01)
        assert (process.returncode, json.load(process.stdout)["status"]) == (3, "interrupted")
    assert judged(planar, "fit.h5", 0.3) is not None


def test_an_interrupted_path_keeps_its_finished_fits(planar, undisturbed):
    line = f"path {planar} --lambdas 0.8,0.7,0.6 --tol 1e-6 --method bcd-ic --threads 1 -o path.h5 --json"
    whole = run(line)
    line += " --checkpoint run.ck"
    first = run(
        line,
        Moment("sweep", whole.steps["sweep"] - json.loads(whole.out)["fits"][-1]["iterations"] + 1),
        signal.SIGTERM,
    )
    assert first.code == 3
    assert [fit["status"] for fit in json.loads(first.out)["fits"]] == ["converged", "converged", "interrupted"]
    second = run(line)
    fits = json.loads(second.out)["fits"]
    assert (second.code, second.steps["tile"]) == (0, 0)
    assert first.steps["sweep"] + second.steps["sweep"] == sum(fit["iterations"] for fit in fits)
    for ours, theirs in zip(fits, json.loads(whole.out)["fits"], strict=True):
        assert ours["objective"] == pytest.approx(theirs["objective"], rel=1e-7)


def test_an_interrupted_logistic_regression_writes_its_model():
    rng = np.random.default_rng(0)
    features = rng.standard_normal((200, 50))
    with h5py.File("x.h5", "w") as file:
        file["X"], file["y"] = features, features[:, :5].sum(axis=1) > 0
    ended = run("logistic x.h5 --labels y --lambda 0.1 -o model.h5", Moment("sweep"), signal.SIGTERM)
    with h5py.File("model.h5") as file:
        assert (ended.code, file.attrs["status"]) == (3, "interrupted")


def small_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))


def test_a_kill_or_a_full_disk_during_the_write_leaves_the_earlier_result(planar, undisturbed):
    line = command(planar)
    assert run(line).code == 0
    earlier = Path("fit.h5").read_bytes()
    full = run(line, prepare=small_disk)
    assert full.code == 1 and "cannot write fit.h5" in full.err
    assert not list(Path().glob(".*.tmp"))
    assert run(line, Moment("write"), signal.SIGKILL).code == -signal.SIGKILL
    assert Path("fit.h5").read_bytes() == earlier


def test_a_checkpoint_that_outgrows_the_disk_stays_whole_and_the_run_goes_on(planar, undisturbed):
    ended = run(command(planar).replace("fit.h5", "/dev/null"), prepare=small_disk)
    assert "the checkpoint was not brought up to date" in ended.err
    assert ended.steps["sweep"] == undisturbed["bcd-ic"]["sweep"]
    assert 0 < progress_in("run.ck")[0] < undisturbed["bcd-ic"]["tile"]
    assert run(command(planar)).code == 0
