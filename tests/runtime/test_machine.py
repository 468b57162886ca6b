import os
import time

import pytest
from watching import judged

from sparsecov.runtime import machine

GIB = 1024**3
V2 = "30 24 0:26 / {top}/unified rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """31 24 0:27 {root} {top}/cpu rw - cgroup cgroup rw,cpu,cpuacct
32 24 0:28 {root} {top}/memory rw - cgroup cgroup rw,memory"""


@pytest.fixture
def node(tmp_path, monkeypatch):
    """Builds the files of a node with 64 processors and 256G."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(machine, "PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 2**26, "SC_PAGE_SIZE": 2**12}.get)

    def build(files, root="/"):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n".format(top=tmp_path, root=root))
        return machine.default_threads(), round(machine.default_memory() / 0.8 / GIB, 3)

    return build


def test_without_limits_the_machine_counts(node):
    assert node({}) == (64, 256)


def test_the_limits_of_version_2_may_sit_on_any_ancestor(node):
    files = {"cgroup": "0::/slurm/job_7/step_0/task_0", "mountinfo": V2}
    files |= {"unified/slurm/memory.max": 200 * GIB, "unified/slurm/job_7/memory.max": 8 * GIB}
    files |= {"unified/slurm/job_7/step_0/task_0/memory.max": "max", "unified/slurm/job_8/memory.max": GIB}
    files |= {"unified/slurm/cpu.max": "250000 100000", "unified/slurm/job_7/cpu.max": "max 100000"}
    assert node(files) == (3, 8)


@pytest.mark.parametrize(("root", "seen"), [("/", "pod/box/"), ("/pod/box", "")])
def test_the_limits_of_version_1_on_a_host_and_in_a_container(node, root, seen):
    files = {"cgroup": "5:memory:/pod/box/step\n3:cpu,cpuacct:/pod/box/step\n2:cpuset:/\n0::/", "mountinfo": V1}
    files |= {f"memory/{seen}memory.limit_in_bytes": 4 * GIB, f"memory/{seen}step/memory.limit_in_bytes": 2**63 - 4096}
    for group, quota in (seen, 50000), (f"{seen}step/", -1):
        files |= {f"cpu/{group}cpu.cfs_quota_us": quota, f"cpu/{group}cpu.cfs_period_us": 100000}
    assert node(files, root) == (1, 4)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"CPUS_PER_TASK": "4", "MEM_PER_NODE": "2048"}, (4, 2)),
        ({"CPUS_PER_TASK": "4", "MEM_PER_CPU": "1024"}, (4, 4)),
        ({"CPUS_ON_NODE": "8", "MEM_PER_CPU": "1024"}, (64, 8)),
        ({"CPUS_PER_TASK": "100", "MEM_PER_NODE": "0"}, (64, 256)),
        ({"CPUS_PER_TASK": "many", "MEM_PER_NODE": ""}, (64, 256)),
    ],
)
def test_the_grant_of_slurm(node, monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert node({}) == expected


@pytest.mark.parametrize(
    ("left", "wanted", "allowed"),
    [(86400, None, 86340), (600, 9000, 570), (600, 10, 10), (20, None, 15), (-2, None, 0), (-9000, None, None)],
)
def test_the_end_of_a_job_is_a_time_limit(monkeypatch, left, wanted, allowed):
    monkeypatch.setattr(time, "time", lambda: 1_800_000_000)
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(1_800_000_000 + left))
    assert machine.time_limit(wanted) == allowed


def test_a_job_at_its_end_still_writes_a_valid_matrix(cli, planar, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time())))
    run = cli(f"fit {planar} --lambda 0.6 -o fit.h5 --json")
    assert (run.code, run.json["status"], run.json["kkt"]) == (3, "time_limit", None)
    assert judged(planar, "fit.h5", 0.6) is not None
