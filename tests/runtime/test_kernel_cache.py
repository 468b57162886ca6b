"""The cache of compiled kernels, tried on one small kernel that stands in for an installation."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

MODULE = """
from sparsecov.runtime.compilation import kernel

@kernel
def twice(x):
    return 2 * x
"""
# Each job compiles the signatures that it is given.
JOB = """
import sys, numpy
sys.path.insert(0, "installed")
from small import twice
print("ready", flush=True)
sys.stdin.read()
print(sum(int(twice(numpy.dtype(name).type(21))) for name in sys.argv[1:]), sum(twice.stats.cache_hits.values()))
"""
TYPES = ["int8", "int16", "int32", "int64", "uint8", "uint16", "float32", "float64"]


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    for name in "SPARSECOV_CACHE_DIR", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR":
        monkeypatch.delenv(name, raising=False)
    for name in "home", "temporary", "installed":
        Path(name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    Path("installed/small.py").write_text(MODULE)
    # Permissions would not stop the superuser, but a file in the place of a directory does.
    Path("installed/__pycache__").touch()
    yield
    assert sorted(os.listdir("installed")) == ["__pycache__", "small.py"]


def jobs(*arguments):
    """Lets them all go at once. Returns each one's sum, and how many kernels it found in the cache."""
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    started = [subprocess.Popen([sys.executable, "-c", JOB, *each], text=True, **pipes) for each in arguments]
    assert {job.stdout.readline() for job in started} == {"ready\n"}
    for job in started:
        job.stdin.close()
    answers = [tuple(map(int, job.stdout.read().split())) for job in started]
    assert {job.wait() for job in started} == {0}
    return answers


def test_eight_jobs_on_one_cold_cache_all_leave_their_kernel():
    assert jobs(*([name] for name in TYPES)) == [(42, 0)] * 8
    assert jobs(TYPES) == [(8 * 42, 8)]
    assert len([*Path("home/.cache/sparsecov").rglob("*.kernel")]) == 8


def test_without_a_writable_home_the_cache_is_private_and_survives_damage(monkeypatch):
    monkeypatch.setenv("HOME", os.devnull)
    assert jobs(["int8"]) == [(42, 0)]
    [private] = Path("temporary").iterdir()
    assert private.stat().st_mode & 0o077 == 0
    [file] = private.rglob("*.kernel")
    file.write_bytes(file.read_bytes()[:400])
    assert jobs(["int8"]) == [(42, 0)]
    assert jobs(["int8"]) == [(42, 1)]


def test_without_any_safe_place_nothing_is_cached(monkeypatch):
    monkeypatch.setenv("HOME", os.devnull)
    monkeypatch.setenv("LOGNAME", "someone")
    Path("temporary/sparsecov-someone").mkdir()
    Path("temporary/sparsecov-someone").chmod(0o777)
    assert jobs(["int8"]) == [(42, 0)]
    assert not [*Path().rglob("*.kernel")]
