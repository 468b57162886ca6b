"""A logistic regression from a file: fitting one, and checking a stored one."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from sparsecov.models.logistic.classifier import Classifier
from sparsecov.models.logistic.examples import Examples
from sparsecov.models.logistic.settings import LogisticSettings
from sparsecov.models.logistic.solve import LogisticCertificate, certificate_of, solve
from sparsecov.readers.labelled import input_of, read_examples
from sparsecov.results.logistic_file import LogisticResult
from sparsecov.results.result import history_columns
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.memory import peak_bytes


def settings_of(values: Mapping[str, Any]) -> LogisticSettings:
    return LogisticSettings.pick({**values, "lam": values["lambda"]})


def read_whole(values: Mapping[str, Any], runtime: Runtime) -> tuple[Examples, int | None]:
    with runtime.control.reading():
        return read_examples(input_of(values), runtime)


def fit_logistic(
    examples: Examples, first_index: int | None, values: Mapping[str, Any], runtime: Runtime
) -> LogisticResult:
    """`values` are the options under their Python names."""
    given, settings = input_of(values), settings_of(values)
    solution = solve(examples, settings, runtime)
    n, p = examples.features.shape
    figures = {
        "status": solution.status.value,
        "method": settings.method,
        "lambda": settings.lam,
        "n_samples": int(n),
        "n_variables": int(p),
        "nonzeros": int(np.count_nonzero(solution.weights)),
        "objective": solution.certificate.objective,
        "kkt": solution.certificate.kkt,
        "iterations": len(solution.history),
        "seconds": solution.seconds,
        "peak_memory_bytes": peak_bytes(),
        "output": values["output"],
    }
    record = given._asdict() | {"lambda" if name == "lam" else name: value for name, value in asdict(settings).items()}
    record["data"] = "-" if given.data == "-" else os.path.abspath(given.data)
    model = Classifier(solution.weights, solution.intercept, examples.classes, examples.names, first_index)
    return LogisticResult(model, figures, record, history_columns(solution.history), examples.fingerprint)


def check_logistic(stored: LogisticResult, values: Mapping[str, Any], runtime: Runtime) -> LogisticCertificate:
    """The certificate of a stored model, for the data and the settings in `values`."""
    examples, _ = read_examples(input_of(values), runtime)
    if examples.fingerprint != stored.fingerprint:
        raise InputError("this is not the data that the model was fitted to; give the same samples, in the same order")
    model = stored.model
    return certificate_of(examples, model.weights, model.intercept, settings_of(values), runtime)
