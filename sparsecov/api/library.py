"""The functions that Python callers use."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sparsecov.models.registry import MODEL_OPTIONS
from sparsecov.problem.options import LAMBDA_ELSEWHERE, Option, nearest
from sparsecov.problem.settings import (
    LAMBDA,
    PAIR_FILES,
    WARM_START,
    Checkpointing,
    Choice,
    Reading,
    Resources,
    Settings,
)
from sparsecov.results.fit import Fit
from sparsecov.results.fit_file import read_fit
from sparsecov.results.path_file import FitPath, read_fits
from sparsecov.results.result import opening_result
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.control import Status
from sparsecov.runtime.errors import SettingError, SparsecovError
from sparsecov.runtime.events import Event, Notice
from sparsecov.runtime.launch import start
from sparsecov.runtime.machine import default_memory
from sparsecov.runtime.memory import Budget

_OPTIONS = [*Reading.options(), *Settings.options(), *Resources.options(), *PAIR_FILES, WARM_START]
_OPTIONS += Checkpointing.options()
FIT_OPTIONS = [*_OPTIONS, *MODEL_OPTIONS, *Choice.options()]
PATH_OPTIONS = [*_OPTIONS, *Choice.options("gamma", "time_series")]


def fit(X: Any, lam: float | None = None, **options: Any) -> Fit:
    """Minimise −log det A + tr(S A) + lam·Σ|Aij| over positive definite A, where S is the correlation of X.

    `X` is samples × variables: an array, a DataFrame, a scipy sparse matrix, or the path of a file. `options` are
    the long options of `sparsecov fit`, with underscores, such as `tol=1e-6`, `standardize=False` or `memory="2G"`.
    `penalties`, `weights`, `zeros` and `support` also take a p × p array or a list of pairs, and `warm_start` a `Fit`.
    In place of `lam`, `fdr=0.05` keeps the significant edges, `edges=K` finds the λ that gives K edges, and
    `select="ebic-refit"`, `"ebic"`, `"cv"` or `"stars"` chooses one.
    With `method="cwoa"`, `edges=K` gives exactly K edges and no penalty.

    Bad input raises ValueError, and a budget that is too small MemoryError. A fit that stops early is returned,
    with a warning and its `status`.
    """
    from sparsecov.api.fitting import fit_problem, pose  # `load` has no need of the solvers.

    refuse_unknown("fit", options, FIT_OPTIONS)
    values, choice = {**options, "data": X, "lambda": LAMBDA.convert(lam, "lam")}, Choice.pick(options)
    if all(way is None for way in (lam, choice.fdr, choice.edges, choice.select)):
        raise SettingError("lam must be given, or in its place `fdr=0.05`, `edges` or `select`")
    choice.require_one_way(lam)
    with library_run(values) as runtime:
        result = fit_problem(pose(values, runtime), runtime, options.get("warm_start"))
    return _handed_over([result])[0]


def path(X: Any, lambdas: Iterable[float] | None = None, **options: Any) -> FitPath:
    """A list of the fits at each of `lambdas`, by falling λ, which `.save(file)` writes as one result.

    The default grid has ten values, from the empty graph to a fairly dense one. `X` and `options` are as for `fit`,
    and `gamma` is that of each fit's `ebic`. A path that is stopped, or that fails part of the way, is returned as far
    as it got, with a warning.
    """
    from sparsecov.api.fitting import pose
    from sparsecov.api.paths import fit_path

    refuse_unknown("path", options, PATH_OPTIONS)
    values, fits = {**options, "data": X, "lambdas": lambdas}, []
    with library_run(values) as runtime:
        try:
            for each in fit_path(pose(values, runtime), runtime, options.get("warm_start")):
                fits.append(each)
        except SparsecovError as error:
            if not fits:
                raise
            warn(f"the path ends at lam={fits[-1].lam:g}, since the next fit failed: {error}")
    return FitPath(_handed_over(fits))


def load(path: str | os.PathLike[str], lam: float | None = None) -> Any:
    """The `Fit` in a result file. Of a path it is the one at `lam`; without that, all of them, as from `path`."""
    file, lam, budget = os.fspath(path), LAMBDA.convert(lam, "lam"), Budget(default_memory())
    with opening_result(file) as stored:
        whole = lam is None and stored.attrs["kind"] == "path"
    return FitPath(read_fits(file, budget)) if whole else read_fit(file, budget, lam)


def _handed_over(fits: Sequence[Fit]) -> list[Fit]:
    """Fits of the same data, with their names as one plain list, and a warning of each that is not optimal."""
    for each in fits:
        if each.status != Status.CONVERGED:
            stop = f"the fit at lam={each.lam:g} stopped early ({each.status}) with kkt {each.kkt:.1e}"
            warn(f"{stop}; its matrix is valid but not optimal")
    names = None if fits[0].variable_names is None else [*map(str, fits[0].variable_names)]
    return [replace(each, variable_names=names) for each in fits]


def refuse_unknown(function: str, given: Mapping[str, Any], options: Sequence[Option]) -> None:
    known, penalty = [option.name for option in options], "lambdas" if function == "path" else "lam"
    for name in given:
        if name not in known:
            meant = penalty if name in (*LAMBDA_ELSEWHERE, "lambda") else nearest(name, known)
            raise TypeError(f"{function}() has no option {name!r}; the nearest is {meant!r}")


@contextmanager
def library_run(values: Mapping[str, Any]) -> Iterator[Runtime]:
    """A run that prints nothing, and whose warnings go through the `warnings` module."""
    with start(**vars(Resources.pick(values)), observer=_pass_on_warnings) as runtime:
        yield runtime


def warn(text: str) -> None:
    """A `UserWarning` that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("sparsecov.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


def _pass_on_warnings(event: Event) -> None:
    if isinstance(event, Notice) and event.warning:
        warn(event.text)
