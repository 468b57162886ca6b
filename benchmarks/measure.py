"""Times and peak memory, taken from outside the process; and the speed of the machine."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).resolve().parents[1]
WORKERS = ROOT / "benchmarks" / "workers"


class RunError(Exception):
    """A process gave no answer."""


class Finished(NamedTuple):
    seconds: float
    peak_bytes: int
    stdout: str


class Rates(NamedTuple):
    """Of a BLAS matrix product, in GFLOP/s."""

    float32: float
    float64: float


def watch(
    command: Sequence[str | Path], folder: Path, threads: int, timeout: float | None, accept: Sequence[int] = (0,)
) -> Finished:
    """Run `command` from the root of the repository, leaving a report in `folder`."""
    report = folder / "process.json"
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), str(threads))
    watcher = [sys.executable, "-I", "-S", str(WORKERS / "watch.py"), str(report), json.dumps(timeout)]
    done = subprocess.run(
        [*watcher, *command], cwd=ROOT, env=os.environ | limits, capture_output=True, text=True, errors="replace"
    )
    complaint = " ".join(done.stderr.split())[-200:]
    if done.returncode:
        raise RunError(f"did not start: {complaint}")
    figures = json.loads(report.read_text())
    if figures["status"] is None:
        raise RunError(f"timed out after {timeout:g} s")
    if figures["status"] not in accept:
        raise RunError(f"exit status {figures['status']}: {complaint}")
    return Finished(figures["seconds"], figures["peak_bytes"], done.stdout)


def blas_rates(threads: int) -> Rates:
    with threadpool_limits(threads):
        return Rates(_product_rate(np.float32), _product_rate(np.float64))


def _product_rate(dtype: type, p: int = 2048, n: int = 200) -> float:
    """The best of 20 products of a p × n matrix by an n × p one."""
    left, right = np.random.default_rng(0).standard_normal((2, p, n)).astype(dtype)
    product = left @ right.T
    times = []
    for _ in range(20):
        began = time.perf_counter()
        np.matmul(left, right.T, out=product)
        times.append(time.perf_counter() - began)
    return 2 * p * p * n / min(times) / 1e9
