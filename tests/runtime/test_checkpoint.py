import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from watching import judged

import sparsecov
from sparsecov.engines.driver import drive
from sparsecov.models.exact_edges import solve as exact_solve
from sparsecov.models.lasso import job, solve
from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import Samples
from sparsecov.problem.penalty import Penalty
from sparsecov.results.checkpoint import Checkpoint
from sparsecov.runtime.control import Stopped
from sparsecov.runtime.errors import BudgetError, InputError
from sparsecov.runtime.events import Notice, Progress
from sparsecov.runtime.launch import start
from sparsecov.runtime.memory import Budget
from sparsecov.screening import candidates, screen, tiles
from sparsecov.selection import cv, stars

BUDGET = Budget(2**40)
pytestmark = pytest.mark.filterwarnings("ignore:select=")


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or original(*arguments))
    return calls


@pytest.fixture
def line(cli, chain):
    """A command that has left its checkpoint."""
    line = f"fit {chain} --lambda 0.3 --checkpoint run.ck -o fit.h5 --json"
    assert cli(line).code == 0
    return line


def test_a_finished_run_is_not_solved_again(cli, line, monkeypatch):
    earlier, jobs = sparsecov.load("fit.h5"), counted(monkeypatch, solve, "solve_job")
    run = cli(f"{line} --threads 1 --method quic")
    assert (run.code, jobs, run.json["kkt"]) == (0, [], earlier.kkt) and "resuming" in run.err
    assert (sparsecov.load("fit.h5").precision != earlier.precision).nnz == 0


def test_a_tighter_tolerance_goes_on_from_the_checkpoint_with_any_method(cli, line, chain):
    before = sparsecov.load("fit.h5").iterations
    run = cli(f"{line} --tol 1e-9 --method bcd-ic")
    assert run.code == 0 and judged(chain, "fit.h5", 0.3) <= 1e-9
    history = sparsecov.load("fit.h5").history
    assert history["iteration"].tolist() == [*range(1, run.json["iterations"] + 1)] and history["kkt"][before] < 1e-3


@pytest.mark.parametrize(
    "change", ["--lambda 0.31", "--no-standardize", "--no-penalize-diagonal", "--refit", "--zeros z"]
)
def test_a_checkpoint_of_another_problem_is_refused_and_kept(cli, line, change):
    Path("z").write_text("0\t1\n")
    earlier = Path("run.ck").read_bytes()
    run = cli(f"{line} {change}")
    assert run.code == 1 and f"differs in {change.split()[0].replace('--no-', '--')};" in run.err
    assert Path("run.ck").read_bytes() == earlier


def test_a_checkpoint_of_other_data_is_refused():
    samples = np.random.default_rng(0).standard_normal((30, 8))
    sparsecov.fit(samples, 0.2, checkpoint="run.ck")
    samples[3, 4] += 1e-9
    with pytest.raises(ValueError, match="is of other data"):
        sparsecov.fit(samples, 0.2, checkpoint=Path("run.ck"))


def test_no_damage_to_any_byte_is_trusted():
    records = {"a": {"values": np.arange(5.0), "done": 3}, "b": {"values": np.arange(3, dtype=np.uint32), "done": None}}
    store = Checkpoint("run.ck", {"data": "abc"}, BUDGET)
    for name in records:
        store.write({name: records[name].copy})
    store.close()
    whole = Path("run.ck").read_bytes()
    flipped = [whole[:k] + bytes([whole[k] ^ (1 << k % 8)]) + whole[k + 1 :] for k in range(len(whole))]
    for damaged in [*flipped, *(whole[:k] for k in range(1, len(whole), 7))]:
        Path("run.ck").write_bytes(damaged)
        try:
            store = Checkpoint("run.ck", {"data": "abc"}, BUDGET)
        except InputError as error:
            assert "is damaged" in str(error)
        else:  # The byte was padding or a date.
            np.testing.assert_equal({name: store.read(name) for name in records}, records)
            store.close()


def test_other_files_are_never_taken_for_a_checkpoint_or_overwritten(cli, chain, line):
    Path("notes.txt").write_text("mine")
    np.savez("arrays.npz", x=np.ones(3))
    for name in "notes.txt", "arrays.npz", "fit.h5":
        earlier = Path(name).read_bytes()
        run = cli(f"{line} -o other.h5 --checkpoint {name}")
        assert run.code == 1 and "is not a checkpoint" in run.err and Path(name).read_bytes() == earlier
    for name in chain, "chain.lambda0.3.h5", "-", ".":
        assert cli(f"fit {chain} --lambda 0.3 --checkpoint {name}").code == 2
    assert "its directory does not exist" in cli(f"{line} --checkpoint absent/run.ck").err


def test_a_checkpoint_of_a_later_format_is_refused(cli, line):
    with zipfile.ZipFile("run.ck", "w") as archive:
        archive.writestr("manifest.json", json.dumps({"format": "sparsecov-checkpoint", "format_version": 2}))
    assert "too new" in cli(line).err


def test_an_empty_file_is_a_fresh_start_and_a_dry_run_writes_none(cli, line):
    Path("run.ck").write_bytes(b"")
    run = cli(line)
    assert run.code == 0 and "is empty" in run.err and Path("run.ck").stat().st_size > 0
    assert cli(f"{line} --checkpoint new.ck --dry-run").code == 0 and not Path("new.ck").exists()


def screened(covariance, observer=lambda _: None, interrupt_after=None, monkeypatch=None):
    with start(threads=1, observer=observer) as runtime:
        runtime.journal.attach(Checkpoint("run.ck", {}, BUDGET), 3600)
        if interrupt_after is not None:
            original, calls = candidates.CandidateStore.offer, iter(range(interrupt_after))
            monkeypatch.setattr(
                candidates.CandidateStore,
                "offer",
                lambda *arguments: (original(*arguments), next(calls, None) is None and runtime.control.interrupt()),
            )
        return screen.screen(covariance, Penalty(0.5).weights(covariance.n_variables, runtime.budget), runtime)


@pytest.fixture
def crowded(runtime):
    """So few samples that every tile is searched in quarters, and the candidates overflow their store."""
    return covariance_of(Samples(np.random.default_rng(0).standard_normal((3100, 10))), runtime)


@pytest.mark.parametrize("pieces", [4, 41])
def test_a_stop_within_a_tile_neither_loses_nor_doubles_a_pair(crowded, runtime, monkeypatch, pieces):
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        screened(crowded, interrupt_after=pieces, monkeypatch=patch)
    events = []
    resumed = screened(crowded, events.append)
    assert next(event for event in events if isinstance(event, Progress)).done > 1
    s = crowded.entries.block(slice(None), slice(None))
    wanted = abs(s) > np.minimum.outer(resumed.floor, resumed.floor) + 1e-12
    np.fill_diagonal(wanted, False)
    kept = resumed.candidates.to_scipy().toarray()
    assert resumed.floor.max() > 0.45 and np.count_nonzero(kept) == resumed.candidates.nnz
    assert abs(kept - s)[wanted].max() < 1e-12


def test_other_tiles_start_the_screening_over(crowded, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        screened(crowded, interrupt_after=9, monkeypatch=patch)
    events, whole = [], tiles.Tile(range(3100), range(3100))
    monkeypatch.setattr(tiles, "grid", lambda _: [*tiles._split(whole, 4 * tiles.SMALLEST)])
    screened(crowded, events.append)
    assert isinstance(events[0], Notice) and events[1] == Progress("screening", 1, 6)


@pytest.mark.parametrize(("rule", "module", "task"), [("cv", cv, "held_out"), ("stars", stars, "graphs_of")])
def test_finished_resamples_are_kept(chain, monkeypatch, rule, module, task):
    options = {
        "select": rule,
        "lambdas": [0.6, 0.4, 0.3],
        "threads": 1,
        "subsamples" if rule == "stars" else "folds": 5,
    }
    whole, original, calls = sparsecov.fit(chain, **options), getattr(module, task), []

    def third_is_interrupted(work, part):
        calls.append(part)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return original(work, part)

    monkeypatch.setattr(module, task, third_is_interrupted)
    with pytest.raises(KeyboardInterrupt):
        sparsecov.fit(chain, checkpoint="run.ck", **options)
    resumed = sparsecov.fit(chain, checkpoint="run.ck", **options)
    assert len(calls) == 6
    np.testing.assert_equal(resumed.selection, whole.selection)


def test_resamples_that_run_one_by_one_do_not_take_the_fits_of_the_whole_data(chain, monkeypatch):
    options = {"select": "cv", "lambdas": [0.6, 0.3], "threads": 2}
    whole, original = sparsecov.fit(chain, **options), cv.held_out

    def needs_all_the_memory(work, part):
        if work.runtime.budget.ways > 1:
            raise BudgetError
        return original(work, part)

    monkeypatch.setattr(cv, "held_out", needs_all_the_memory)
    ours = sparsecov.fit(chain, checkpoint="run.ck", **options)
    np.testing.assert_allclose(ours.selection["log_likelihood"], whole.selection["log_likelihood"], rtol=1e-6)


@pytest.mark.parametrize("options", ["--lambda 0.3 --refit", "--edges 30", "--edges 10 --method cwoa"])
@pytest.mark.parametrize("share", [0.3, 0.7])
def test_other_kinds_of_fit_resume_to_the_same_answer(cli, chain, monkeypatch, options, share):
    iterations, stop_at = [], None

    def watch(runtime, states):
        for state in states:
            iterations.append(state)
            if len(iterations) == stop_at:
                runtime.control.interrupt()
            yield state

    def run(output, more=""):
        iterations.clear()
        ended = cli(f"fit {chain} {options} --tol 1e-7 --threads 1 --json -o {output} {more}")
        return ended.json["status"], len(iterations)

    for module in job, exact_solve:
        monkeypatch.setattr(module, "drive", lambda s, *a, **k: drive(watch(a[2], s), *a, **k))
    _, whole = run("whole.h5")
    stop_at = max(1, int(share * whole))
    assert run("stopped.h5", "--checkpoint run.ck")[0] == "interrupted"
    stop_at = None
    status, rest = run("resumed.h5", "--checkpoint run.ck")
    assert status == "converged" and 0 < rest < whole
    assert abs(sparsecov.load("resumed.h5").precision - sparsecov.load("whole.h5").precision).max() < 1e-5


@pytest.mark.filterwarnings("ignore")
def test_folds_that_fell_short_are_solved_again():
    walks = np.random.default_rng(0).standard_normal((60, 12)).cumsum(axis=1)
    options = {"select": "cv", "lambdas": [0.1, 0.01, 0.001], "folds": 2, "threads": 1}
    fresh = sparsecov.fit(walks, **options).selection["log_likelihood"]
    short = sparsecov.fit(walks, max_iter=1, checkpoint="run.ck", **options).selection["log_likelihood"]
    resumed = sparsecov.fit(walks, checkpoint="run.ck", **options).selection["log_likelihood"]
    assert abs(short - fresh).max() > 0.1
    np.testing.assert_allclose(resumed, fresh)
