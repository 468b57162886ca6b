"""One fit, in two steps: `pose` reads the problem, and `fit_problem` solves it."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from sparsecov.api.inputs import located_files, penalty_of, warm_start_of
from sparsecov.api.resuming import check_checkpoint, resume
from sparsecov.models.lasso.forecast import warn_if_dense
from sparsecov.models.model import Model
from sparsecov.models.registry import model_of, settings_of
from sparsecov.models.solution import Solution
from sparsecov.problem.covariance import Covariance, covariance_of
from sparsecov.problem.data import Data, Samples, fingerprinted, stopwatch_for
from sparsecov.problem.penalty import Penalty
from sparsecov.problem.preparation.prepare import Purpose
from sparsecov.problem.settings import Choice, Reading, Settings
from sparsecov.readers.prepared import read_data
from sparsecov.results.fit import Fit
from sparsecov.results.result import history_columns
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import SettingError
from sparsecov.runtime.memory import peak_bytes
from sparsecov.selection import grid
from sparsecov.selection.autocorrelation import mean_bartlett_factor
from sparsecov.selection.path import Walk

if TYPE_CHECKING:
    from sparsecov.selection.choose import Chosen


@dataclass(frozen=True)
class Problem:
    """`label` is what a message calls the data. `record` holds the resolved settings that a result keeps.

    Where λ is still to be found, as `choice` says, that of `penalty` is 0.
    """

    data: Data
    label: str
    model: Model
    penalty: Penalty
    settings: Settings
    choice: Choice
    record: dict[str, Any]

    def at(self, lam: float) -> "Problem":
        return replace(self, penalty=self.penalty.with_lambda(lam))


def pose(values: Mapping[str, Any], runtime: Runtime) -> Problem:
    """Read all that `values`, which are options under their Python names, refer to."""
    reading, choice = Reading.pick(values), Choice.pick(values)
    settings = replace(settings_of(values), **choice.implied())
    choice.require_samples(reading)
    model = _usable_model({**values, **asdict(settings), **asdict(choice)})
    lam = values.get("lambda")
    check_checkpoint(values)
    with runtime.control.reading():
        data, label = read_data(values["data"], reading, runtime, _purpose(choice, settings, model))
        penalty = penalty_of(lam or 0.0, {**values, **asdict(settings)}, data, runtime)
        data = fingerprinted(data, runtime.control)
    files = located_files(values)
    record = {**files, "lambda": lam, **model.record(), **choice.record(), **reading.record(), **asdict(settings)}
    record = {name: value for name, value in record.items() if value is not None}
    resume(values, data, penalty, record, runtime)
    return Problem(data, label, model, penalty, settings, choice, record)


def _purpose(choice: Choice, settings: Settings, model: Model) -> Purpose:
    return Purpose(
        keep_samples=choice.needs_samples,
        resampled=choice.select in ("cv", "stars"),
        standardize=settings.standardize,
        time_series=choice.time_series,
        fits_factors=model.fits_factors,
        warned=True,
    )


def _usable_model(values: Mapping[str, Any]) -> Model:
    model = model_of(values)
    for name in ("fdr", "reweight") if model.penalised else ("fdr", "reweight", "weights"):
        if values.get(name) is not None and not model.searchable:
            raise SettingError(f"--{name} cannot go with {model.flag}: it belongs to the plain graphical lasso")
    model.require_usable(values)
    if model.penalised and not model.searchable and values.get("lambda") is None:
        raise SettingError(f"{model.flag} needs --lambda; it cannot go with a path or a search for lambda")
    return model


def fit_problem(problem: Problem, runtime: Runtime, warm_start: Any = None) -> Fit:
    search = _search_of(problem)
    clock = stopwatch_for(problem.data)
    walk = walk_of(problem, runtime, warm_start)
    if search is None:
        result = fit_of(problem, walk.covariance, _at_given_lambda(problem, walk), clock.seconds())
    else:
        chosen = search(walk)
        result = fit_of(problem.at(chosen.lam), walk.covariance, chosen.solution, clock.seconds())
        result = replace(result, selection=chosen.curve, stability=chosen.stability)
    return replace(result, warnings=[*runtime.warnings])


def _search_of(problem: Problem) -> Callable[[Walk], "Chosen"] | None:
    """What decides the graph, if one solve does not. Only then are the rules and the tests imported."""
    choice, data, lam = problem.choice, problem.data, problem.record.get("lambda")
    if choice.fdr is not None:
        from sparsecov.selection.inference.fdr import with_fdr

        assert isinstance(data, Samples)
        return partial(with_fdr, samples=data, rate=choice.fdr, lam=lam, time_series=choice.time_series)
    if lam is not None or not problem.model.penalised:
        return None
    from sparsecov.selection.choose import choose
    from sparsecov.selection.edges import with_edges

    if choice.edges is not None:
        return partial(with_edges, wanted=choice.edges)
    return partial(choose, data=data, choice=choice)


def _at_given_lambda(problem: Problem, walk: Walk) -> Solution:
    if problem.settings.reweight is not None:
        return walk.answer(walk.step(problem.penalty.lam))
    return problem.model.solve(walk.covariance, problem.penalty, walk.settings, walk.runtime, walk.start)


def walk_of(problem: Problem, runtime: Runtime, warm_start: Any = None) -> Walk:
    """S and the warm start, ready for a fit at any λ."""
    standardize, lambdas = problem.settings.standardize, problem.choice.lambdas
    covariance = covariance_of(problem.data, runtime, standardize=standardize)
    if lambdas and problem.penalty.support is None:
        warn_if_dense(covariance, lambdas[-1], runtime)
    start = warm_start_of(warm_start, covariance, standardize, runtime, lambdas[0] if lambdas else problem.penalty.lam)
    return Walk(covariance, problem.penalty, problem.settings, runtime, start, redundancy=_redundancy(problem))


def _redundancy(problem: Problem) -> float:
    data = problem.data
    return mean_bartlett_factor(data.values) if problem.choice.time_series and isinstance(data, Samples) else 1.0


def densest_lambda(problem: Problem, covariance: Covariance, runtime: Runtime) -> float:
    """The λ to forecast: the one that is given, or about the smallest that the run will meet."""
    from sparsecov.selection.edges import screening_level
    from sparsecov.selection.inference.fdr import first_lambda

    walk, choice = Walk(covariance, problem.penalty, problem.settings, runtime), problem.choice
    if "lambda" in problem.record or choice.lambdas:
        return min(choice.lambdas or [problem.penalty.lam])
    if choice.fdr is not None:
        return first_lambda(replace(walk, redundancy=_redundancy(problem)))
    level = 0.0 if choice.edges is None else screening_level(walk, choice.edges)
    return grid.rounded(level or grid.default_end(walk), 3)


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
        arrays=solution.arrays,
        figures=solution.figures,
        preparation=problem.data.preparation,
        _fingerprint=problem.data.fingerprint,
        _penalty=solution.penalty or problem.penalty,
        _refit_support=solution.support,
        peak_memory_bytes=peak_bytes(),
    )
