"""The functions that Python callers use."""

import inspect
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sparsecov.io.fit import Fit
from sparsecov.io.fit_file import read_fit
from sparsecov.problem.options import Option, nearest
from sparsecov.problem.settings import (
    LAMBDA,
    PENALTIES,
    SUPPORT,
    WARM_START,
    ZEROS,
    Choice,
    Reading,
    Resources,
    Settings,
)
from sparsecov.runtime.context import Runtime, start
from sparsecov.runtime.control import Status
from sparsecov.runtime.errors import SettingError
from sparsecov.runtime.events import Event, Notice
from sparsecov.runtime.machine import default_memory
from sparsecov.runtime.memory import Budget

_OPTIONS = [*Reading.options(), *Settings.options(), *Resources.options(), PENALTIES, ZEROS, SUPPORT, WARM_START]
FIT_OPTIONS = [*_OPTIONS, *Choice.options()]


def fit(X: Any, lam: float | None = None, **options: Any) -> Fit:
    """Minimise −log det A + tr(S A) + lam·Σ|Aij| over positive definite A, where S is the correlation of X.

    `X` is samples × variables: an array, a DataFrame, a scipy sparse matrix, or the path of a file. `options` are
    the long options of `sparsecov fit`, with underscores, such as `tol=1e-6`, `standardize=False` or `memory="2G"`.
    `penalties`, `zeros` and `support` also take a p × p array or a list of pairs, and `warm_start` a `Fit`.
    In place of `lam`, `edges=K` finds the λ that gives K edges, and `select="ebic"`, `"cv"` or `"stars"` chooses one.

    Bad input raises ValueError, and a budget that is too small MemoryError. A fit that stops early is returned,
    with a warning and its `status`.
    """
    from sparsecov.api.fitting import fit_problem, pose  # `load` has no need of the solvers.

    refuse_unknown("fit", options, FIT_OPTIONS)
    values, choice = {**options, "data": X, "lambda": LAMBDA.convert(lam, "lam")}, Choice.pick(options)
    if lam is None and choice.edges is None and choice.select is None:
        raise SettingError("lam must be given, or `edges` or `select` in its place")
    choice.require_one_way(lam)
    with library_run(values) as runtime:
        result = fit_problem(pose(values, runtime), runtime, options.get("warm_start"))
    if result.status != Status.CONVERGED:
        warn(f"the fit stopped early ({result.status}) with kkt {result.kkt:.1e}; its matrix is valid but not optimal")
    return replace(result, variable_names=None if result.variable_names is None else [*map(str, result.variable_names)])


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a result file."""
    return read_fit(os.fspath(path), Budget(default_memory()))


def refuse_unknown(function: str, given: Mapping[str, Any], options: Sequence[Option]) -> None:
    known = [option.name for option in options]
    for name in given:
        if name not in known:
            raise TypeError(f"{function}() has no option {name!r}; the nearest is {nearest(name, known)!r}")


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
