"""Fits of one problem along a grid of λ."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sparsecov.api.fitting import Problem, fit_of, walk_of
from sparsecov.problem.data import stopwatch_for
from sparsecov.results.fit import Fit
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import STOPS
from sparsecov.selection import grid
from sparsecov.selection.likelihood import ebic


def fit_path(problem: Problem, runtime: Runtime, warm_start: Any = None) -> Iterator[Fit]:
    """Each fit as it is done, by falling λ. Its settings list the whole grid. The first's time has the screening."""
    clock = stopwatch_for(problem.data)
    choice = problem.choice
    walk = walk_of(problem, runtime, warm_start)
    lambdas = choice.lambdas or grid.default_grid(walk, grid.dense_end(walk))
    problem = replace(problem, record={**problem.record, "lambdas": list(lambdas), "gamma": choice.gamma})
    for step in walk.down(lambdas):
        score, solution = ebic(walk, step, choice.gamma), walk.answer(step)
        yield replace(
            fit_of(problem.at(step.lam), walk.covariance, solution, clock.seconds()),
            ebic=score,
            warnings=[*runtime.warnings],
        )
        if solution.status in STOPS:
            return
        clock = Stopwatch()
