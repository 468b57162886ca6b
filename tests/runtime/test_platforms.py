"""What differs on macOS, on Linux for ARM and between SLURM sites, by simulation."""

import gc
import mmap
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from sparsecov.cli.main import main
from sparsecov.runtime import machine, memory, signals
from sparsecov.runtime.memory import MIB, Budget

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def without_proc(tmp_path, monkeypatch):
    for module in memory, machine:
        monkeypatch.setattr(module, "PROCESS", tmp_path / "absent")


def test_without_proc_freed_memory_is_available_again(without_proc, monkeypatch):
    monkeypatch.setattr(memory, "_compilations", [])  # After one, plans leave room for more.
    gc.collect()
    memory.release_freed_memory()  # Or what earlier tests have left would be freed meanwhile.
    budget = Budget(memory.committed_bytes() + 96 * MIB)
    with mmap.mmap(-1, 64 * MIB) as held:
        for _ in range(64):
            held.write(bytes(MIB))
        assert not budget.allows(64 * MIB)
        resident = memory.resident_bytes()
    assert budget.allows(64 * MIB)
    assert memory.peak_bytes() > resident - MIB > memory.resident_bytes()


def test_without_proc_a_fit_runs(without_proc, cli, samples):
    run = cli("fit x.h5 --lambda 0.3 --json")
    assert run.code == 0 and run.json["peak_memory_bytes"] > 50 * MIB


def test_the_program_holds_apples_blas_to_one_thread(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(sys, "argv", ["sparsecov", "--version"])
    monkeypatch.setattr(signals, "_SIGNALS", ())
    monkeypatch.setattr("gc.freeze", lambda: None)
    assert main() == 0 and os.environ == {"VECLIB_MAXIMUM_THREADS": "1"}


@pytest.mark.parametrize(
    ("system", "processor", "needed"),
    [("linux", "x86_64", {"pymetis"}), ("linux", "aarch64", set()), ("darwin", "arm64", {"pymetis", "psutil"})],
)
def test_a_platform_requires_only_what_has_a_wheel_and_is_needed(system, processor, needed):
    listed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"])
    platform = {"sys_platform": system, "platform_machine": processor}
    assert {each.name for each in listed if each.marker and each.marker.evaluate(platform)} == needed


@pytest.mark.parametrize(
    ("grant", "half"),
    [({"MEM_PER_NODE": "4000"}, 2000), ({"MEM_PER_CPU": "500"}, 1000), ({"MEM_PER_NODE": "0"}, 4096), ({}, 4096)],
)
def test_the_dask_script_finds_the_memory_of_its_node(tmp_path, grant, half):
    stand_ins = {"dask": ":", "srun": ":", "sparsecov": 'echo "$@"'}
    stand_ins["getconf"] = '[ "$1" = PAGE_SIZE ] && echo 4096 || echo 2097152'
    for name, body in stand_ins.items():
        Path(name).write_text(f"#!/bin/sh\n{body}\n")
        Path(name).chmod(0o755)
    Path("out.h5.7.scheduler.json").write_text("{}")
    variables = {f"SLURM_{name}": value for name, value in {"JOB_ID": "7", "CPUS_PER_TASK": "4", **grant}.items()}
    variables |= {"INTERFACE": "lo", "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", ROOT / "scripts/dask.sbatch", "x.h5", "0.5", "out.h5"]
    assert f"--memory {half}M " in subprocess.check_output(command, env=variables, text=True)
