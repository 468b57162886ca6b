"""Writing fits to a result file. What belongs to one fit is in one group; what belongs to the data is at the root."""

import h5py
import numpy as np
import scipy.sparse as sp

from sparsecov.models.registry import model_of
from sparsecov.problem.penalty import Pairs
from sparsecov.results.elements import write_array, write_csr, write_names
from sparsecov.results.preparation_file import write_preparation, write_warnings
from sparsecov.results.record import FitRecord, figures_of
from sparsecov.results.result import WEIGHTED_VERSION, creating_result, write_figures, write_history

PAIR_LISTS = ("overrides", "zeros", "support", "factors")
# The group whose attributes list the names of a fit's own `arrays` and `figures`, where it has any.
CONTENTS = "contents"


def write_fit(fit: FitRecord, path: str) -> None:
    with creating_result(path, "fit", {}, fit.settings, fit._fingerprint, format_version_of(fit)) as file:
        write_problem(file, fit)
        write_fit_group(file, fit)


def format_version_of(fit: FitRecord, *, in_path: bool = False) -> int:
    weighted = fit._penalty.factors is not None or (in_path and "reweight" in fit.settings)
    return max(model_of(fit.settings).format_version, WEIGHTED_VERSION if weighted else 1)


def write_problem(file: h5py.File, fit: FitRecord) -> None:
    """What every fit of the same data shares."""
    write_names(file, "variable_names", fit.variable_names, fit.n_variables)
    write_array(file, "mean", fit.mean)
    write_array(file, "scale", fit.scale)
    if fit.preparation is not None:
        write_preparation(file, fit.preparation, fit.n_variables)
    if "reweight" not in fit.settings:
        write_penalty(file, fit)


def write_fit_group(group: h5py.Group, fit: FitRecord) -> None:
    write_figures(group, figures_of(fit))
    write_csr(group, "precision", fit.precision)
    write_history(group, fit.history)
    write_warnings(group.file, fit.warnings)
    write_figures(group.create_group("engines", track_order=True), fit.engines)
    _write_pairs(group, "refit_support", fit._refit_support)
    if "reweight" in fit.settings:  # Each fit of a path then has its own.
        write_penalty(group, fit)
    write_selection(group, fit.selection or {})
    if fit.stability is not None:
        write_csr(group, "selection/stability", fit.stability)
    if fit.arrays or fit.figures:
        _write_contents(group, fit)


def _write_contents(group: h5py.Group, fit: FitRecord) -> None:
    listing = group.create_group(CONTENTS)
    listing.attrs["arrays"] = np.array([*fit.arrays], h5py.string_dtype())
    listing.attrs["figures"] = np.array([*fit.figures], h5py.string_dtype())
    for name, array in fit.arrays.items():
        if sp.issparse(array):
            write_csr(group, name, array)
        else:
            write_array(group, name, array)


def write_selection(group: h5py.Group, curve: dict[str, np.ndarray]) -> None:
    for name, column in curve.items():
        write_array(group, f"selection/{name}", column)


def write_penalty(group: h5py.Group, fit: FitRecord) -> None:
    for name in PAIR_LISTS:
        _write_pairs(group, name, getattr(fit._penalty, name))


def _write_pairs(group: h5py.Group, name: str, pairs: Pairs | None) -> None:
    penalty = group.require_group("penalty")
    for column, values in vars(pairs).items() if pairs is not None else ():
        if values is not None:
            write_array(penalty, f"{name}/{column}", values)
