"""Reading the fits of a result file."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.problem.preparation.wording import nearest_names
from sparsecov.results.elements import read_array, read_csr, read_names
from sparsecov.results.fit import Fit
from sparsecov.results.fit_writing import CONTENTS, PAIR_LISTS
from sparsecov.results.preparation_file import read_lines, read_preparation
from sparsecov.results.result import (
    open_result,
    opening_result,
    read_figures,
    read_history,
    read_settings,
    reporting_damage,
)
from sparsecov.results.streamed import stream_csr
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import Budget

# A λ that is typed as a table shows it, to six digits, picks its fit.
_SAME_LAMBDA = 1e-5


def read_fit(path: str, budget: Budget, lam: float | None = None, group: str | None = None) -> Fit:
    with opening_result(path, *_kinds(group)) as file:
        return replace(read_fit_group(pick_fit(file, lam, group), budget), output=path)


@contextmanager
def streaming_fit(path: str, budget: Budget, lam: float | None = None, group: str | None = None) -> Iterator[Fit]:
    """For exports and reports. Its sparse matrices are `StreamedCsr`, and its lists of pairs are left empty."""
    with open_result(path, *_kinds(group)) as file:
        with reporting_damage(path):
            fit = read_fit_group(pick_fit(file, lam, group), budget, streamed=True)
        yield replace(fit, output=path)


def fit_groups(file: h5py.File) -> list[h5py.Group]:
    """The group of each fit, by falling λ."""
    return [file[f"fits/{k}"] for k in range(len(file["fits"]))] if file.attrs["kind"] == "path" else [file]


def joint_groups(file: h5py.File) -> list[h5py.Group]:
    return [file[f"groups/{k}"] for k in range(len(file["groups"]))]


def is_of_all_groups(path: str, lam: float | None, group: str | None) -> bool:
    """Whether the result is of `joint`, and nothing picks one fit from it."""
    with opening_result(path) as file:
        return file.attrs["kind"] == "joint" and lam is None and group is None


def _kinds(group: str | None) -> tuple[str, ...]:
    return ("fit", "path") if group is None else ("joint",)


def stored_lambdas(path: str) -> list[float]:
    with opening_result(path, "fit", "path") as file:
        return [float(group.attrs["lambda"]) for group in fit_groups(file)]


def pick_fit(file: h5py.File, lam: float | None, name: str | None = None) -> h5py.Group:
    """The group of the fit at `lam`, or of the only fit. `name` is that of one of the groups of a joint fit."""
    groups = fit_groups(file) if name is None else [_named_group(file, name)]
    if lam is None and len(groups) == 1:
        return groups[0]
    lambdas = np.array([group.attrs["lambda"] for group in groups])
    listed = ", ".join(f"{each:.6g}" for each in lambdas)
    if lam is None:
        raise InputError(f"{file.filename} holds {len(groups)} fits; pick one with --lambda, from {listed}")
    if not math.isclose(lambdas[nearest := int(np.argmin(abs(lambdas - lam)))], lam, rel_tol=_SAME_LAMBDA):
        raise InputError(f"{file.filename} has no fit at lambda {lam:.15g}, only at {listed}")
    return groups[nearest]


def _named_group(file: h5py.File, name: str) -> h5py.Group:
    groups = {group.attrs["name"]: group for group in joint_groups(file)}
    if name not in groups:
        raise InputError(f"{file.filename} has no group {name!r}; {nearest_names(name, groups)}")
    return groups[name]


def read_selection(group: h5py.Group) -> dict[str, np.ndarray] | None:
    """The columns `lambda`, `edges` and any score, in that order."""
    if (stored := group.get("selection")) is None:
        return None
    return {name: stored[name][()] for name in ("lambda", "edges", *stored) if name != "stability"}


def read_fit_group(group: h5py.Group, budget: Budget, sibling: Fit | None = None, *, streamed: bool = False) -> Fit:
    """What belongs to the data is shared with `sibling`, a fit from the same file, rather than read again."""
    file, figures = group.file, read_figures(group)
    settings = read_settings(file)
    read_matrix, read_pairs = (stream_csr, _no_pairs) if streamed else (read_csr, _read_pairs)
    if sibling is None or "reweight" in settings:
        pairs = {name: read_pairs(group if "reweight" in settings else file, name, budget) for name in PAIR_LISTS}
        penalty = Penalty(figures["lambda"], settings["penalize_diagonal"], **pairs)
    else:
        penalty = sibling._penalty.with_lambda(figures["lambda"])
    if isinstance(inputs := settings.get("data"), list):  # Each group of a joint fit has its own.
        settings["data"] = inputs[joint_groups(file).index(group)]
    stability = group.get("selection/stability")
    contents = group[CONTENTS].attrs if CONTENTS in group else {}
    plain = ("status", "method", "objective", "kkt", "gap", "iterations", "seconds", "peak_memory_bytes")
    fit = Fit(
        precision=read_matrix(group["precision"], budget),
        lam=figures["lambda"],
        n_samples=figures["n_samples"] if isinstance(figures["n_samples"], int) else None,
        engines=read_figures(group["engines"]),
        history=read_history(group, budget),
        settings=settings,
        ebic=figures.get("ebic", math.nan),
        selection=read_selection(group),
        stability=None if stability is None else read_matrix(stability, budget),
        arrays={name: _read_either(group[name], read_matrix, budget) for name in contents.get("arrays", ())},
        figures={name: figures[name] for name in contents.get("figures", ())},
        warnings=read_lines(file, "warnings"),
        _fingerprint=group.attrs.get("fingerprint", file.attrs["fingerprint"]),
        _penalty=penalty,
        _refit_support=read_pairs(group, "refit_support", budget),
        **{name: figures[name] for name in plain},
        **_of_the_data(group, sibling, budget),
    )
    if {*fit.precision.shape, len(fit.mean), len(fit.scale), len(file["variable_names"])} != {fit.n_variables}:
        raise ValueError("its parts differ in size")
    return fit


def _of_the_data(group: h5py.Group, sibling: Fit | None, budget: Budget) -> dict[str, Any]:
    """The groups of a joint fit have their own mean and scale, and may have their own preparation."""
    file, found = group.file, {}
    for name in "mean", "scale":
        is_shared = sibling is not None and name not in group
        found[name] = getattr(sibling, name) if is_shared else read_array(group.get(name, file.get(name)), budget)
    if sibling is None or "variable_index" in group:
        preparation = read_preparation(group if "variable_index" in group else file, budget)
    else:
        preparation = sibling.preparation
    names = read_names(file["variable_names"], budget) if sibling is None else sibling.variable_names
    return {**found, "variable_names": names, "preparation": preparation}


def _read_either(stored: h5py.HLObject, read_matrix: Callable[..., Any], budget: Budget) -> np.ndarray | sp.csr_array:
    return read_matrix(stored, budget) if isinstance(stored, h5py.Group) else read_array(stored, budget)


def _no_pairs(group: h5py.Group, name: str, budget: Budget) -> Pairs | None:
    return Pairs(np.empty(0, np.int64), np.empty(0, np.int64)) if f"penalty/{name}" in group else None


def _read_pairs(group: h5py.Group, name: str, budget: Budget) -> Pairs | None:
    if (stored := group.get(f"penalty/{name}")) is None:
        return None
    return Pairs(**{column: read_array(values, budget) for column, values in stored.items()})
