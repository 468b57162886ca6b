"""Walking a grid on parts of the samples, as pure tasks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from sparsecov.problem.covariance import Covariance, covariance_of
from sparsecov.problem.data import Samples
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.preparation.folds import split
from sparsecov.problem.settings import Settings
from sparsecov.runtime.context import Runtime, ignore
from sparsecov.runtime.control import Status, Stopped
from sparsecov.runtime.errors import BudgetError
from sparsecov.runtime.events import Notice, Progress
from sparsecov.runtime.journal import Journal
from sparsecov.selection import kept
from sparsecov.selection.path import Step, Walk

_NO_SAMPLES = np.empty(0, np.intp)

Figure = TypeVar("Figure")
# What a task finds at each λ, and how many of its fits fell short of the tolerance.
Measured = tuple[list[Figure], int]


@dataclass(frozen=True)
class Resampling:
    """What all the tasks share. In a time series, samples depend on each other within a run of `block`."""

    samples: Samples
    penalty: Penalty
    settings: Settings
    runtime: Runtime
    lambdas: Sequence[float] = ()
    block: int = 0

    def parts(self, chosen: np.ndarray, held_out: np.ndarray = _NO_SAMPLES) -> tuple[Samples, Samples]:
        """Those samples, with the steps of the preparation learnt on the `chosen` ones."""
        return split(self.samples, chosen, held_out, self.runtime)

    def covariance(self, part: Samples, *, standardize: bool) -> Covariance:
        """S of a part of the samples, about their own mean."""
        return covariance_of(part, replace(self.runtime, emit=ignore), standardize=standardize)

    def walk(self, chosen: np.ndarray) -> Walk:
        return self.walk_on(self.parts(chosen)[0])

    def walk_on(self, part: Samples) -> Walk:
        covariance = self.covariance(part, standardize=self.settings.standardize)
        return Walk(covariance, self.penalty, self.settings, replace(self.runtime, journal=Journal(ignore)))

    def measure(self, walk: Walk, figure: Callable[[Step], Figure]) -> Measured[Figure]:
        figures, short = [], 0
        for step in walk.down(self.lambdas):
            if step.stopped:
                raise Stopped(step.solution.status)
            figures.append(figure(step))
            short += step.solution.status != Status.CONVERGED
        return figures, short


Task = Callable[[Resampling, np.ndarray], Measured[Figure]]


def resample(task: Task[Figure], work: Resampling, parts: Sequence[np.ndarray], phase: str) -> Iterator[list[Figure]]:
    """The figures of each of `parts` in turn."""
    short = 0
    for done, (figures, missed) in enumerate(_resumed(task, work, parts, phase), 1):
        short += missed
        work.runtime.emit(Progress(phase, done, len(parts)))
        yield figures
    if short:
        work.runtime.emit(Notice(f"{short:,} of the fits to {phase} did not converge, and count as they are"))


def _resumed(
    task: Task[Figure], work: Resampling, parts: Sequence[np.ndarray], phase: str
) -> Iterator[Measured[Figure]]:
    """From the checkpoint where it has them, unless a fit fell short: this run may be allowed to get further."""
    journal = work.runtime.journal
    names = [kept.name_of(phase, part, work.lambdas, work.settings.tol) for part in parts]
    known = [kept.has_converged(journal.recall(name)) for name in names]
    fresh = _results(task, work, [part for part, skip in zip(parts, known, strict=True) if not skip])
    for name, skip in zip(names, known, strict=True):
        if skip and (record := journal.recall(name)) is not None:
            yield kept.measured_in(record)
        else:
            result = next(fresh)
            journal.keep(name, partial(kept.record_of, *result))
            yield result


def _results(task: Task[Figure], work: Resampling, parts: Sequence[np.ndarray]) -> Iterator[Measured[Figure]]:
    """Side by side while the budget allows, and then one at a time with all the threads and all the memory."""
    runtime, done = work.runtime, 0
    try:
        for result in runtime.executor.map(task, replace(work, runtime=runtime.for_task()), parts):
            yield result
            done += 1
    except BudgetError:
        if runtime.executor.workers == 1:
            raise
    alone = replace(work, runtime=replace(runtime, emit=ignore))
    yield from (task(alone, part) for part in parts[done:])
