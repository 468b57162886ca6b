"""Running one solver on one problem."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import h5py
import numpy as np

from benchmarks.cases import TOLERANCE, Case
from benchmarks.data import SPARSECOV, largest_component
from benchmarks.judge import Verdict
from benchmarks.measure import Finished, RunError, watch
from benchmarks.peers import PEERS
from benchmarks.problems import Covariance, Problem

SHORT_SECONDS = 10


@dataclass(frozen=True)
class Settings:
    threads: int
    repeats: int
    timeout: float
    peer_python: str


@dataclass(frozen=True)
class Run:
    """`seconds` is from data in memory to the answer. It is None if there was no answer, and `notes` say why."""

    solver: str
    seconds: float | None = None
    process_seconds: float | None = None
    peak_bytes: int | None = None
    kkt: float | None = None
    nonzeros: int | None = None
    repeats: int = 0
    notes: tuple[str, ...] = ()

    @property
    def optimal(self) -> bool:
        return self.kkt is not None and self.kkt <= TOLERANCE and "not symmetric" not in self.notes


# Both work in the folder that they are given. An attempt returns the solver's own time, and the process's figures.
Attempt = Callable[[Path], tuple[float, Finished]]
Judge = Callable[[Path], Verdict]


def run_sparsecov(case: Case, path: Path, problem: Problem, settings: Settings) -> Run:
    options = [*case.arguments, *(["--no-intercept"] if case.command == "logistic" else [])]
    command = [*SPARSECOV, case.command, str(path), "--threads", str(settings.threads)]

    def attempt(folder: Path) -> tuple[float, Finished]:
        output = ["--json", "-o", str(folder / "result.h5")]
        # Status 3 is an early stop, which leaves an answer to judge.
        process = watch([*command, *options, *output], folder, settings.threads, timeout=None, accept=(0, 3))
        return json.loads(process.stdout)["seconds"], process

    def judge(folder: Path) -> Verdict:
        with h5py.File(folder / "result.h5") as result:
            return problem.judge_result(result)

    return _repeat("sparsecov", attempt, judge, settings.repeats)


def run_peer(name: str, problem: Problem, settings: Settings) -> Run:
    peer = PEERS[name]
    if not peer.installed(settings.peer_python):
        return Run(name, notes=("absent",))
    if peer.component and isinstance(problem, Covariance):
        problem = replace(problem, samples=largest_component(problem.samples, problem.lam))

    def attempt(folder: Path) -> tuple[float, Finished]:
        problem.write_for_peer(folder)
        arguments = map(str, (folder, *problem.shape, problem.lam, settings.threads))
        process = watch([*peer.command(settings.peer_python), *arguments], folder, settings.threads, settings.timeout)
        if not (folder / "seconds").exists():
            raise RunError("ended without an answer")
        return float((folder / "seconds").read_text()), process

    return _repeat(
        name, attempt, lambda folder: problem.judge_peer(np.fromfile(folder / "answer.f8")), settings.repeats
    )


def _repeat(solver: str, attempt: Attempt, judge: Judge, repeats: int) -> Run:
    """Medians over `repeats` processes if the solve is short, which also discounts a first run that compiles."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        try:
            attempts = [attempt(folder)]
            if attempts[0][0] < SHORT_SECONDS:
                attempts += [attempt(folder) for _ in range(repeats - 1)]
        except RunError as error:
            return Run(solver, notes=(str(error),))
        verdict = judge(folder)
    return Run(
        solver,
        seconds=median(seconds for seconds, _ in attempts),
        process_seconds=median(process.seconds for _, process in attempts),
        peak_bytes=int(median(process.peak_bytes for _, process in attempts)),
        kkt=verdict.kkt,
        nonzeros=verdict.nonzeros,
        repeats=len(attempts),
        notes=verdict.notes,
    )
