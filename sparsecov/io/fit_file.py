"""Fits in a result file. What belongs to one fit is in one group; what belongs to the data is at the root."""

from dataclasses import replace

import h5py

from sparsecov.io.elements import read_array, read_csr, read_names, write_array, write_csr, write_names
from sparsecov.io.fit import Fit, figures_of
from sparsecov.io.result import (
    creating_result,
    opening_result,
    read_figures,
    read_history,
    read_settings,
    write_figures,
    write_history,
)
from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.runtime.memory import Budget

_PAIR_LISTS = ("overrides", "zeros", "support")


def write_fit(fit: Fit, path: str) -> None:
    with creating_result(path, "fit", {}, fit.settings, fit._fingerprint) as file:
        write_problem(file, fit)
        write_fit_group(file, fit)


def read_fit(path: str, budget: Budget) -> Fit:
    with opening_result(path, "fit") as file:
        return replace(read_fit_group(file, budget), output=path)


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


def read_fit_group(group: h5py.Group, budget: Budget) -> Fit:
    file, figures = group.file, read_figures(group)
    settings = read_settings(file)
    pairs = {name: _read_pairs(file, name, budget) for name in _PAIR_LISTS}
    plain = ("status", "method", "objective", "kkt", "gap", "iterations", "seconds", "peak_memory_bytes")
    fit = Fit(
        precision=read_csr(group["precision"], budget),
        variable_names=read_names(file["variable_names"], budget),
        mean=read_array(file["mean"], budget),
        scale=read_array(file["scale"], budget),
        lam=figures["lambda"],
        n_samples=figures["n_samples"] if isinstance(figures["n_samples"], int) else None,
        engines=read_figures(group["engines"]),
        history=read_history(group, budget),
        settings=settings,
        _fingerprint=file.attrs["fingerprint"],
        _penalty=Penalty(figures["lambda"], settings["penalize_diagonal"], **pairs),
        _refit_support=_read_pairs(group, "refit_support", budget),
        **{name: figures[name] for name in plain},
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
