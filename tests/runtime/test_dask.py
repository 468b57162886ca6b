"""A real cluster of two worker processes, all of it on the loopback interface."""

import json
import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path

import dask
import distributed
import numpy as np
import on_workers
import psutil
import pytest
from watching import judged

import sparsecov
from sparsecov.api.fitting import fit_problem, pose
from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import Samples
from sparsecov.problem.penalty import Penalty
from sparsecov.runtime.cluster import address, connection, parcels
from sparsecov.runtime.control import Stopped
from sparsecov.runtime.errors import SparsecovError
from sparsecov.runtime.events import Notice, Progress
from sparsecov.runtime.launch import start
from sparsecov.screening import int8, tiles
from sparsecov.screening.screen import screen


@pytest.fixture(scope="module")
def cluster():
    # Dask drops spare copies of data from time to time. Here it does so at once.
    eager = dask.config.set({"distributed.scheduler.active-memory-manager.interval": "20ms"})
    with eager:
        local = connection._local_cluster(distributed, 2)
        yield local
        connection._close(local)  # Workers that a test has killed may be too slow to restart and end.


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as opened:
        opened.wait_for_workers(2)
        yield opened


@pytest.fixture(scope="module")
def alone(planar):
    return sparsecov.fit(planar, 0.6, threads=1)


def assert_same(ours, theirs):
    assert ours.status == "converged"
    assert np.array_equal(ours.precision.indices, theirs.precision.indices)
    np.testing.assert_allclose(ours.precision.data, theirs.precision.data, rtol=0, atol=1e-10)


def soon(condition):
    give_up = time.monotonic() + 60
    while not condition() and time.monotonic() < give_up:
        time.sleep(0.01)
    return condition()


def test_a_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    hosts = [each.laddr.ip for process in processes for each in process.net_connections() if each.status == "LISTEN"]
    assert set(hosts) == {"127.0.0.1"}


def test_a_cluster_gives_the_same_answer_and_gets_the_samples_once(cli, cluster, client, planar, alone):
    client.run(on_workers.count_arrivals)
    Path("run").mkdir()
    Path("run/dask.json").write_text(json.dumps({"address": cluster.scheduler_address}))
    Path("run/fit.yaml").write_text(f"data: {planar}\nlambda: 0.6\nthreads: 1\nscheduler: dask.json\noutput: fit.h5\n")
    assert cli("fit --config run/fit.yaml").code == 0
    assert_same(sparsecov.load("run/fit.h5"), alone)
    assert judged(planar, "run/fit.h5", 0.6) <= 1e-4
    assert [shapes.count((3100, 100)) for shapes in client.run(on_workers.arrived).values()] == [1, 1]
    assert soon(lambda: not any(client.has_what().values()))


def test_crowded_tiles_are_searched_again_without_sending_anything_again(cluster, client):
    client.run(on_workers.count_arrivals)
    samples = np.random.default_rng(0).standard_normal((12, 3100))
    with start(threads=1, scheduler=cluster.scheduler_address) as runtime:
        covariance = covariance_of(Samples(samples.T.copy()), runtime)
        weights = Penalty(0.5).weights(3100, runtime.budget)
        ours, theirs = (screen(covariance, weights, each) for each in (runtime, runtime.for_task()))
    assert ours.candidates.nnz > 0.1 * 3100**2 and all(map(np.array_equal, ours.candidates, theirs.candidates))
    assert all(len(shapes) == len(set(shapes)) for shapes in client.run(on_workers.arrived).values())


def test_edges_are_tested_on_the_cluster(cluster, client):
    client.run(on_workers.count_arrivals)
    samples = np.random.default_rng(0).standard_normal((100, 1100))
    samples[:, 1::2] += samples[:, ::2]
    ours, theirs = (
        sparsecov.fit(samples, fdr=0.05, scheduler=each, threads=1) for each in (cluster.scheduler_address, None)
    )
    assert ours.edges > 500
    np.testing.assert_allclose(ours.edge_list(), theirs.edge_list())
    # The samples, and then the residuals.
    assert max(shapes.count((1100, 100)) for shapes in client.run(on_workers.arrived).values()) >= 2


@pytest.mark.filterwarnings('ignore:select="cv" chose')
def test_resamples_run_on_the_cluster(cluster, client):
    client.run(on_workers.count_arrivals)
    samples = np.random.default_rng(0).standard_normal((400, 30)).cumsum(axis=1)
    options = {"select": "cv", "lambdas": [0.5, 0.2], "threads": 1}
    ours, theirs = (
        sparsecov.fit(samples, scheduler=cluster.scheduler_address, **options),
        sparsecov.fit(samples, **options),
    )
    np.testing.assert_allclose(ours.selection["log_likelihood"], theirs.selection["log_likelihood"], rtol=1e-9)
    assert [shapes.count((30, 400)) for shapes in client.run(on_workers.arrived).values()] == [1, 1]


def test_tasks_get_the_workers_own_runtime_and_writable_arrays(cluster):
    small, large = np.frombuffer(bytes(8)), np.frombuffer(bytes(2**20))
    with start(threads=2, memory=2**40, scheduler=cluster.scheduler_address) as runtime:
        seen = [*runtime.executor.map(on_workers.inspect, (runtime, small, large), range(30))]
        assert runtime.executor.workers == 2
    items, processes, threads, limits, *writable = zip(*seen, strict=True)
    assert items == tuple(range(30)) and len({*processes} - {os.getpid()}) == 2
    assert {*threads} == {1} and max(limits) < 2**40 and all(map(all, writable))


def test_large_results_and_errors_arrive_in_order(cluster):
    seen = []
    with start(scheduler=cluster.scheduler_address) as runtime, pytest.raises(ZeroDivisionError, match="the worker"):
        for result in runtime.executor.map(on_workers.bulky, parcels.REPLY_BYTES // 2, range(60)):
            seen.append(result[0])
    assert seen == [*range(40)]


def test_a_stop_does_not_wait_for_the_workers_and_frees_them(cluster, tmp_path):
    began, ended = tmp_path / "began", tmp_path / "ended"
    with start(scheduler=cluster.scheduler_address) as runtime, pytest.raises(Stopped):
        threading.Thread(target=lambda: soon(began.exists) and runtime.control.interrupt()).start()
        next(runtime.executor.map(on_workers.until_stopped, (runtime, began, ended), [0]))
    assert soon(ended.exists)


def test_a_worker_of_another_version_is_refused(cli, cluster, chain, monkeypatch):
    monkeypatch.setattr("sparsecov.runtime.cluster.crew.__version__", "99")
    run = cli(f"fit {chain} --lambda 0.3 --scheduler {cluster.scheduler_address}")
    assert run.code == 1 and "cannot run sparsecov 99" in run.err


@pytest.mark.parametrize("victim", [0, 1])
def test_the_tasks_of_a_killed_worker_are_done_again(cluster, client, planar, alone, victim):
    """One of the two is the worker that was sent the data first, and passed it on."""
    processes, events = client.run(os.getpid), []
    doomed = processes[[*client.nthreads()][victim]]

    def observer(event):
        events.append(event)
        if event == Progress("screening", 3, 15):
            os.kill(doomed, signal.SIGKILL)

    with start(threads=1, scheduler=cluster.scheduler_address, observer=observer) as runtime:
        assert_same(fit_problem(pose({"data": planar, "lambda": 0.6}, runtime), runtime), alone)
    assert any(isinstance(event, Notice) and "was lost" in event.text for event in events)


def test_a_task_that_kills_every_worker_is_given_up(cluster, client, monkeypatch):
    monkeypatch.setattr("sparsecov.runtime.cluster.executor._ATTEMPTS", 2)
    with start(scheduler=cluster.scheduler_address) as runtime, pytest.raises(SparsecovError, match="2 times over"):
        next(runtime.executor.map(on_workers.die, None, [0]))


def test_a_scheduler_without_workers_or_one_that_ends_is_an_error(monkeypatch):
    monkeypatch.setattr("sparsecov.runtime.cluster.crew.PATIENCE_SECONDS", 0.2)
    monkeypatch.setattr(connection, "_CONNECT_SECONDS", 1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=0, **options) as empty, start(scheduler=empty.scheduler_address) as runtime:
        with pytest.raises(SparsecovError, match="has had no workers"):
            next(runtime.executor.map(on_workers.die, None, [0]))
        empty.close()
        with pytest.raises(SparsecovError, match="lost the Dask scheduler"):
            next(runtime.executor.map(on_workers.die, None, [0]))


def test_an_unreachable_scheduler_is_an_error(cli, chain, monkeypatch):
    monkeypatch.setattr(connection, "_CONNECT_SECONDS", 0.2)
    monkeypatch.setattr(address, "_FILE_SECONDS", 0)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        run = cli(f"fit {chain} --lambda 0.3 --scheduler tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert run.code == 1 and "cannot reach a Dask scheduler" in run.err and run.err.count("\n") == 1
    assert "cannot use the scheduler file absent.json" in cli(f"fit {chain} --lambda 0.3 --scheduler absent.json").err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "'cluster' extra" in cli(f"fit {chain} --lambda 0.3 --scheduler local").err
    assert not list(Path().iterdir())


def test_a_worker_without_the_instructions_searches_in_float32(planar, runtime, monkeypatch):
    covariance = covariance_of(pose({"data": planar, "lambda": 0.6}, runtime).data, runtime)
    search, tile = tiles.prepare(covariance, 0.3, runtime), tiles.grid(covariance)[0]
    if search.quantised is None:
        pytest.skip("this processor has no int8 kernel")
    expected = tiles.search_tile(search, tile)
    # What the int8 kernel does where it was compiled without its instructions.
    monkeypatch.setattr(int8, "suspects", lambda *_: np.empty((2, 0), np.uint32))
    monkeypatch.setattr(tiles, "_levels_here", set)
    assert len(expected.values) > 0 and sorted(tiles.search_tile(search, tile).values) == sorted(expected.values)
