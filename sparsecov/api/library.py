"""The functions that Python callers use."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sparsecov.models.joint.settings import SELECTION, Grouping
from sparsecov.models.registry import MODEL_OPTIONS, model_of
from sparsecov.problem.calling import library_run, warn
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
from sparsecov.problem.spelling import as_keywords, errors_in_keywords
from sparsecov.results.fit import Fit
from sparsecov.results.fit_file import read_fit
from sparsecov.results.joint_fit import JointFit, read_joint
from sparsecov.results.path_file import FitPath, read_fits
from sparsecov.results.result import opening_result
from sparsecov.results.shortfall import shortfall
from sparsecov.runtime.control import Status
from sparsecov.runtime.errors import SettingError, SparsecovError
from sparsecov.runtime.machine import default_memory
from sparsecov.runtime.memory import Budget

_OPTIONS = [*Reading.options(), *Settings.options(), *Resources.options(), *PAIR_FILES, WARM_START]
_OPTIONS += Checkpointing.options()
FIT_OPTIONS = [*_OPTIONS, *MODEL_OPTIONS, *Choice.options()]
PATH_OPTIONS = [*_OPTIONS, *Choice.options("gamma", "time_series")]
JOINT_OPTIONS = [*(each for each in _OPTIONS if each.name != "reweight"), *Grouping.options(), *SELECTION]


@errors_in_keywords()
def fit(X: Any, lam: float | None = None, **options: Any) -> Fit:
    """Minimise −log det A + tr(S A) + lam·Σ|Aij| over positive definite A, where S is the correlation of X.

    `X` is samples × variables: an array, a DataFrame, a scipy sparse matrix, or the path of a file. `options` are
    the long options of `sparsecov fit`, with underscores, such as `tol=1e-6`, `standardize=False` or `memory="2G"`.
    `penalties`, `weights`, `zeros` and `support` also take a p × p array or a list of pairs, and `warm_start` a `Fit`.
    `annotations` also takes a DataFrame, an array or a dict of columns. `where`, `variables` and their like take lists.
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


@errors_in_keywords("lambdas")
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
            cause = as_keywords(str(error), "lambdas")
            warn(f"the path ends at lam={fits[-1].lam:g}, since the next fit failed: {cause}")
    return FitPath(_handed_over(fits))


@errors_in_keywords()
def joint(X: Any, lam: float | None = None, **options: Any) -> JointFit:
    """Fit a graph to each of several groups, which borrow from each other by `coupling` at `strength`.

    `X` has an input for each group, each as for `fit`, in a list or in a dict by name. Or it is one input, and `groups`
    is the title of one of its columns, or has a value for each sample. `options` are the long options of
    `sparsecov joint`, with underscores. In place of `lam`, `select="ebic-refit"` chooses it and the strength.
    """
    from sparsecov.api.joining import fit_joint, pose_joint

    refuse_unknown("joint", options, JOINT_OPTIONS)
    labels = None if isinstance(options.get("groups"), str) else options.pop("groups", None)
    several = isinstance(X, Mapping | list | tuple) and labels is None and "groups" not in options
    values = {**options, "data": X if several else [X], "lambda": LAMBDA.convert(lam, "lam")}
    values["select"] = SELECTION[0].convert(options.get("select"))
    with library_run(values) as runtime:
        result = fit_joint(pose_joint(values, runtime, labels), runtime, options.get("warm_start"))
    names = _handed_over([result.first])[0].variable_names
    return replace(result, groups={name: replace(each, variable_names=names) for name, each in result.groups.items()})


@errors_in_keywords()
def load(path: str | os.PathLike[str], lam: float | None = None) -> Any:
    """What `fit`, `path` or `joint` returned, from its result file. Of a path, `lam` picks one `Fit`."""
    file, lam, budget = os.fspath(path), LAMBDA.convert(lam, "lam"), Budget(default_memory())
    with opening_result(file) as stored:
        kind = stored.attrs["kind"] if lam is None else "fit"
    if kind == "joint":
        return read_joint(file, budget)
    return FitPath(read_fits(file, budget)) if kind == "path" else read_fit(file, budget, lam)


def _handed_over(fits: Sequence[Fit]) -> list[Fit]:
    """Fits of the same data, with their names as one plain list, and a warning of each that is not optimal."""
    for each in fits:
        if each.status != Status.CONVERGED:
            warn(_early_stop(each))
    names = None if fits[0].variable_names is None else [*map(str, fits[0].variable_names)]
    return [replace(each, variable_names=names) for each in fits]


def _early_stop(stopped: Fit) -> str:
    where = f" at lam={stopped.lam:g}" if model_of(stopped.settings).penalised else ""
    evidence = "" if math.isnan(stopped.kkt) else f" with kkt {stopped.kkt:.1e}"
    undone = shortfall(stopped.status, stopped.kkt, stopped.settings)
    return f"the fit{where} stopped early ({stopped.status}){evidence}: {undone}"


def refuse_unknown(function: str, given: Mapping[str, Any], options: Sequence[Option]) -> None:
    known, penalty = [option.name for option in options], "lambdas" if function == "path" else "lam"
    for name in given:
        if name not in known:
            meant = penalty if name in (*LAMBDA_ELSEWHERE, "lambda") else nearest(name, known)
            raise TypeError(f"{function}() has no option {name!r}; the nearest is {meant!r}")
