"""One fit, in two steps: `pose` reads the problem, and `fit_problem` solves it."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import scipy.sparse as sp

from sparsecov.api.inputs import is_path, penalty_of, read_data, warm_start_of
from sparsecov.io.fit import Fit
from sparsecov.io.result import history_columns
from sparsecov.problem.covariance import Covariance, covariance_of
from sparsecov.problem.data import Data
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.settings import Choice, Reading, Settings
from sparsecov.runtime.clock import Stopwatch
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.memory import peak_bytes
from sparsecov.solvers.solution import Solution
from sparsecov.solvers.solve import solve

_FILES = ("data", "penalties", "zeros", "support", "warm_start")


@dataclass(frozen=True)
class Problem:
    """`label` is what a message calls the data. `record` holds the resolved settings that a result keeps.

    Where λ is still to be found, as `choice` says, that of `penalty` is 0.
    """

    data: Data
    label: str
    penalty: Penalty
    settings: Settings
    choice: Choice
    record: dict[str, Any]


def pose(values: Mapping[str, Any], runtime: Runtime) -> Problem:
    """Read all that `values`, which are options under their Python names, refer to."""
    reading, settings, choice, lam = (
        Reading.pick(values),
        Settings.pick(values),
        Choice.pick(values),
        values.get("lambda"),
    )
    data, label = read_data(values["data"], reading, runtime, keep_samples=choice.select in ("cv", "stars"))
    penalty = penalty_of(lam or 0.0, {**values, **asdict(settings)}, data, runtime)
    files = {name: _located(values[name]) for name in _FILES if is_path(values.get(name))}
    record = {**files, "lambda": lam, **choice.record(), **asdict(reading), **asdict(settings)}
    record = {name: value for name, value in record.items() if value is not None}
    return Problem(data, label, penalty, settings, choice, record)


def fit_problem(problem: Problem, runtime: Runtime, warm_start: Any = None) -> Fit:
    clock, standardize = Stopwatch(), problem.settings.standardize
    covariance = covariance_of(problem.data, runtime, standardize=standardize)
    start: sp.csr_array | None = warm_start_of(warm_start, covariance, standardize, runtime)
    solution = solve(covariance, problem.penalty, problem.settings, runtime, warm_start=start)
    return fit_of(problem, covariance, solution, clock.seconds())


def fit_of(problem: Problem, covariance: Covariance, solution: Solution, seconds: float) -> Fit:
    return Fit(
        precision=solution.precision,
        variable_names=covariance.names,
        mean=covariance.mean,
        scale=covariance.scale,
        status=solution.status.value,
        method=problem.settings.method,
        lam=problem.penalty.lam,
        n_samples=covariance.n_samples,
        objective=float(solution.certificate.objective),
        kkt=float(solution.certificate.kkt),
        gap=float(solution.certificate.gap),
        iterations=int(solution.iterations),
        seconds=seconds,
        engines={name: int(size) for name, size in solution.engines.items()},
        history=history_columns(solution.history),
        settings=problem.record,
        _fingerprint=problem.data.fingerprint,
        _penalty=problem.penalty,
        _refit_support=solution.support,
        peak_memory_bytes=peak_bytes(),
    )


def _located(path: str | os.PathLike[str]) -> str:
    return "-" if path == "-" else os.path.abspath(path)
