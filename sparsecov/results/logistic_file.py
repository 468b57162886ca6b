"""A logistic regression in a result file."""

from typing import Any, NamedTuple

import h5py
import numpy as np

from sparsecov.models.logistic.classifier import Classifier
from sparsecov.results.elements import read_array, read_names, write_array, write_names
from sparsecov.results.result import (
    History,
    creating_result,
    opening_result,
    read_figures,
    read_history,
    read_settings,
    write_history,
)
from sparsecov.runtime.memory import Budget

KIND = "logistic"


class LogisticResult(NamedTuple):
    """`figures` are what `--json` prints, and `settings` the options under their Python names."""

    model: Classifier
    figures: dict[str, Any]
    settings: dict[str, Any]
    history: History
    fingerprint: str


def write_logistic(result: LogisticResult, path: str) -> None:
    model = result.model
    with creating_result(path, KIND, result.figures, result.settings, result.fingerprint) as file:
        write_array(file, "weights", model.weights)
        file["intercept"] = float(model.intercept)
        if model.classes.dtype.kind in "biuf":
            write_array(file, "classes", model.classes)
        else:
            write_names(file, "classes", model.classes.tolist(), 2)
        if model.names is not None:
            write_names(file, "variable_names", model.names, len(model.weights))
        if model.first_index is not None:
            file["weights"].attrs["first_index"] = model.first_index
        write_history(file, result.history)


def read_logistic(path: str, budget: Budget) -> LogisticResult:
    with opening_result(path, KIND) as file:
        model, history = _read_model(file, budget), read_history(file, budget)
        return LogisticResult(model, read_figures(file), read_settings(file), history, file.attrs["fingerprint"])


def _read_model(file: h5py.File, budget: Budget) -> Classifier:
    weights, intercept = read_array(file["weights"], budget).astype(float, copy=False), float(file["intercept"][()])
    worded = h5py.check_string_dtype(file["classes"].dtype) is not None
    classes = np.array((read_names if worded else read_array)(file["classes"], budget))
    names = read_names(file["variable_names"], budget) if "variable_names" in file else None
    if weights.ndim != 1 or not len(weights) or classes.shape != (2,) or (names and len(names) != len(weights)):
        raise ValueError("its parts differ in size")
    if not (np.isfinite(weights).all() and np.isfinite(intercept)):
        raise ValueError("a weight is not finite")
    first = file["weights"].attrs.get("first_index")
    return Classifier(weights, intercept, classes, names, None if first is None else int(first))
