"""Fits in a result file. What belongs to one fit is in one group; what belongs to the data is at the root."""

import math
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.results.elements import read_array, read_csr, read_names, write_array, write_csr, write_names
from sparsecov.results.fit import Fit, figures_of
from sparsecov.results.result import (
    creating_result,
    opening_result,
    read_figures,
    read_history,
    read_settings,
    write_figures,
    write_history,
)
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import Budget

_PAIR_LISTS = ("overrides", "zeros", "support")
# A λ that is typed as a table shows it, to six digits, picks its fit.
_SAME_LAMBDA = 1e-5


def write_fit(fit: Fit, path: str) -> None:
    with creating_result(path, "fit", {}, fit.settings, fit._fingerprint) as file:
        write_problem(file, fit)
        write_fit_group(file, fit)


def read_fit(path: str, budget: Budget, lam: float | None = None) -> Fit:
    with opening_result(path, "fit", "path") as file:
        return replace(read_fit_group(pick_fit(file, lam), budget), output=path)


def fit_groups(file: h5py.File) -> list[h5py.Group]:
    """The group of each fit, by falling λ."""
    return [file[f"fits/{k}"] for k in range(len(file["fits"]))] if file.attrs["kind"] == "path" else [file]


def stored_lambdas(path: str) -> list[float]:
    with opening_result(path, "fit", "path") as file:
        return [float(group.attrs["lambda"]) for group in fit_groups(file)]


def pick_fit(file: h5py.File, lam: float | None) -> h5py.Group:
    """The group of the fit at `lam`, or of the only fit."""
    groups = fit_groups(file)
    if lam is None and len(groups) == 1:
        return groups[0]
    lambdas = np.array([group.attrs["lambda"] for group in groups])
    listed = ", ".join(f"{each:.6g}" for each in lambdas)
    if lam is None:
        raise InputError(f"{file.filename} holds {len(groups)} fits; pick one with --lambda, from {listed}")
    if not math.isclose(lambdas[nearest := int(np.argmin(abs(lambdas - lam)))], lam, rel_tol=_SAME_LAMBDA):
        raise InputError(f"{file.filename} has no fit at lambda {lam:.15g}, only at {listed}")
    return groups[nearest]


def write_problem(file: h5py.File, fit: Fit) -> None:
    """What every fit of the same data shares."""
    write_names(file, "variable_names", fit.variable_names, fit.n_variables)
    write_array(file, "mean", fit.mean)
    write_array(file, "scale", fit.scale)
    for name in _PAIR_LISTS:
        _write_pairs(file, name, getattr(fit._penalty, name))


def write_fit_group(group: h5py.Group, fit: Fit) -> None:
    write_figures(group, figures_of(fit))
    write_csr(group, "precision", fit.precision)
    write_history(group, fit.history)
    write_figures(group.create_group("engines", track_order=True), fit.engines)
    _write_pairs(group, "refit_support", fit._refit_support)
    write_selection(group, fit.selection or {})
    if fit.stability is not None:
        write_csr(group, "selection/stability", fit.stability)


def write_selection(group: h5py.Group, curve: dict[str, np.ndarray]) -> None:
    for name, column in curve.items():
        write_array(group, f"selection/{name}", column)


def read_selection(group: h5py.Group) -> dict[str, np.ndarray] | None:
    """The columns `lambda`, `edges` and any score, in that order."""
    if (stored := group.get("selection")) is None:
        return None
    return {name: stored[name][()] for name in ("lambda", "edges", *stored) if name != "stability"}


def read_fit_group(group: h5py.Group, budget: Budget, sibling: Fit | None = None) -> Fit:
    """What belongs to the data is shared with `sibling`, a fit from the same file, rather than read again."""
    file, figures = group.file, read_figures(group)
    settings = read_settings(file)
    if sibling is None:
        pairs = {name: _read_pairs(file, name, budget) for name in _PAIR_LISTS}
        penalty = Penalty(figures["lambda"], settings["penalize_diagonal"], **pairs)
        shared: dict[str, Any] = {name: read_array(file[name], budget) for name in ("mean", "scale")}
        shared["variable_names"] = read_names(file["variable_names"], budget)
    else:
        penalty = sibling._penalty.with_lambda(figures["lambda"])
        shared = {name: getattr(sibling, name) for name in ("mean", "scale", "variable_names")}
    stability = group.get("selection/stability")
    plain = ("status", "method", "objective", "kkt", "gap", "iterations", "seconds", "peak_memory_bytes")
    fit = Fit(
        precision=read_csr(group["precision"], budget),
        lam=figures["lambda"],
        n_samples=figures["n_samples"] if isinstance(figures["n_samples"], int) else None,
        engines=read_figures(group["engines"]),
        history=read_history(group, budget),
        settings=settings,
        ebic=figures.get("ebic", math.nan),
        selection=read_selection(group),
        stability=None if stability is None else read_csr(stability, budget),
        _fingerprint=file.attrs["fingerprint"],
        _penalty=penalty,
        _refit_support=_read_pairs(group, "refit_support", budget),
        **{name: figures[name] for name in plain},
        **shared,
    )
    if {*fit.precision.shape, len(fit.mean), len(fit.scale), len(file["variable_names"])} != {fit.n_variables}:
        raise ValueError("its parts differ in size")
    return fit


def _write_pairs(group: h5py.Group, name: str, pairs: Pairs | None) -> None:
    penalty = group.require_group("penalty")
    for column, values in vars(pairs).items() if pairs is not None else ():
        if values is not None:
            write_array(penalty, f"{name}/{column}", values)


def _read_pairs(group: h5py.Group, name: str, budget: Budget) -> Pairs | None:
    if (stored := group.get(f"penalty/{name}")) is None:
        return None
    return Pairs(**{column: read_array(values, budget) for column, values in stored.items()})
