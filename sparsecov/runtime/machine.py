"""The threads, memory and time that this process may use by default: the least that any of its keepers allows."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from sparsecov.runtime import restart
from sparsecov.runtime.memory import MIB, PROCESS

_MEMORY_SHARE = 0.8
# A run stops this share of its job's remaining time early, within these bounds in seconds, to write what it has.
_MARGIN_SHARE, _LEAST_MARGIN, _MOST_MARGIN = 0.05, 5.0, 60.0
# A job that is alive this long after its end was extended, or the variable is left over from another.
_STALE_SECONDS = 300.0


def default_threads() -> int:
    """The least of the affinity mask, the quota of each cgroup above the process, and SLURM's grant."""
    limits = [_processors(), _variable("SLURM_CPUS_PER_TASK")]
    for group in _cgroups("cpu"):
        quota, period = _numbers(group / "cpu.max") or [
            *(_numbers(group / "cpu.cfs_quota_us") or [0]),
            *(_numbers(group / "cpu.cfs_period_us") or [0]),
        ]
        limits.append(math.ceil(quota / period) if period > 0 else 0)
    return min(limit for limit in limits if limit > 0)


def default_memory() -> int:
    """A share of the least of the machine's memory, the limit of each cgroup above the process, and SLURM's grant."""
    processors = _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE") or 1
    limits = [
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        MIB * (_variable("SLURM_MEM_PER_NODE") or _variable("SLURM_MEM_PER_CPU") * processors),
    ]
    for group in _cgroups("memory"):
        for name in "memory.max", "memory.high", "memory.limit_in_bytes":
            limits += _numbers(group / name)
    return int(_MEMORY_SHARE * min(limit for limit in limits if limit > 0))


def time_limit(wanted: float | None) -> float | None:
    """`wanted` seconds, or fewer if the SLURM job ends sooner."""
    wanted = None if wanted is None else max(0.0, wanted - restart.earlier_seconds())
    left = _variable("SLURM_JOB_END_TIME") - time.time()
    if left < -_STALE_SECONDS:
        return wanted
    allowed = max(0.0, left - min(_MOST_MARGIN, max(_LEAST_MARGIN, _MARGIN_SHARE * left)))
    return allowed if wanted is None else min(wanted, allowed)


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _variable(name: str) -> int:
    """A whole number from the environment, or 0."""
    text = os.environ.get(name, "").strip()
    return int(text) if text.isdecimal() else 0


def _numbers(file: Path) -> list[int]:
    """The whole numbers in a file; there are none if it is absent or says "max"."""
    with suppress(OSError, ValueError):
        return [*map(int, file.read_text().split())]
    return []


def _cgroups(controller: str) -> Iterator[Path]:
    """The directories of the process's cgroups and of their ancestors, in version 2 and in version 1."""
    memberships = {}
    for line in _lines("cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            memberships["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines("mountinfo"):
        fields = line.split()
        (root, mount), (kind, options) = fields[3:5], (fields[fields.index("-") + 1], fields[-1])
        if kind in memberships and (kind == "cgroup2" or controller in options.split(",")):
            # A container may see only its own part of the tree, mounted at the top.
            own = memberships[kind].relative_to(root) if memberships[kind].is_relative_to(root) else PurePosixPath()
            yield from (Path(mount, part) for part in (own, *own.parents))


def _lines(name: str) -> list[str]:
    with suppress(OSError):
        return os.fsdecode((PROCESS / name).read_bytes()).splitlines()
    return []
