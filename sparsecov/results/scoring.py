"""The density of other samples under a fit."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sparsecov.linalg import sparse
from sparsecov.linalg.definite import Indefinite
from sparsecov.linalg.inversion import log_det
from sparsecov.models.latent.certificate import hidden_part
from sparsecov.models.latent.factors import times
from sparsecov.problem.covariance import covariance_of
from sparsecov.problem.data import Data
from sparsecov.problem.parts import named_variables
from sparsecov.problem.preparation.prepare import Purpose
from sparsecov.problem.preparation.record import Preparation
from sparsecov.problem.preparation.steps.annotation_columns import AnnotationColumns, taken_variables
from sparsecov.problem.preparation.steps.where import Condition, Where
from sparsecov.problem.preparation.wording import quoted
from sparsecov.problem.settings import Reading, Resources
from sparsecov.problem.source import Source
from sparsecov.readers.prepared import is_path, read_data
from sparsecov.results.record import FitRecord
from sparsecov.runtime.context import Runtime, ignore
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice
from sparsecov.selection.likelihood import trace

SCORE_OPTIONS = Reading.options("dataset", "transpose", "annotations", "where")
SCORE_OPTIONS += Resources.options("memory", "threads")


class _NewWhere(Where):
    """No fit has looked at these conditions, so a value that no sample has is refused here."""

    def apply(self, source: Source, runtime: Runtime) -> Source:
        self.learn(source, runtime)
        return super().apply(source, runtime)


def read_others(
    fit: FitRecord, given: Any, changes: Mapping[str, Any], runtime: Runtime, columns: Sequence[str] = ()
) -> Data:
    """The samples of `given` after the steps that the fit learnt, with its variables and the annotations `columns`."""
    settings, stored = {**fit.settings, "covariance": False, "n_samples": None}, fit.preparation
    settings |= {"variables": None, "exclude": None, "mask": None}  # The steps have what these chose.
    if not is_path(given):
        settings["dataset"] = None
    if not is_path(given) or os.path.abspath(given) != fit.settings.get("data"):
        settings["annotations"] = None
    if fit.settings.get("covariance"):
        runtime.emit(Notice("the fit is of a covariance, so it takes the mean of every variable to be 0"))
    purpose = Purpose(keep_samples=bool(columns), standardize=fit.settings["standardize"])
    reading = Reading.pick({**settings, "where": None, **changes})
    asked = reading.where or ()
    kept = _kept_conditions(fit, asked, runtime)
    read = {} if stored is None else _as_before(stored, own_annotations="annotations" not in fit.settings)
    if stored is not None:
        picks = [kind(conditions=conditions) for kind, conditions in ((_NewWhere, asked), (Where, kept)) if conditions]
        read["steps"] = [*picks, *(step for step in read["steps"] if not isinstance(step, Where))]
    reading = replace(reading, where=(*asked, *kept) or None)
    data, label = read_data(given, reading, runtime, purpose, columns=columns, **read)
    return _matched(fit, data, label, runtime)


def log_likelihood(fit: FitRecord, data: Data, runtime: Runtime) -> float:
    """The mean over the samples, in the units of `data`."""
    a, v = fit.precision, fit.loadings
    covariance = covariance_of(data, replace(runtime, emit=ignore), standardize=False)
    entries, shift = covariance.entries.subset(slice(None), 1 / fit.scale), (covariance.mean - fit.mean) / fit.scale
    misfit = trace(entries, a) + shift @ (a @ shift) - np.vdot(v, times(entries, v)) - np.sum((shift @ v) ** 2)
    standardised = (_log_det(fit, runtime) - misfit - len(shift) * math.log(2 * math.pi)) / 2
    return float(standardised - np.log(fit.scale).sum())


def _kept_conditions(fit: FitRecord, asked: Sequence[str], runtime: Runtime) -> tuple[str, ...]:
    """Those of the fit, on the columns that have no new one."""
    replaced = {Condition.of(text).title for text in asked}
    kept = tuple(text for text in fit.settings.get("where", ()) if Condition.of(text).title not in replaced)
    if kept:
        text = f"as in the fit, --where keeps only {quoted(kept)}; a new --where replaces that of its column"
        runtime.emit(Notice(text, warning=False))
    return kept


def _as_before(stored: Preparation, *, own_annotations: bool) -> dict[str, Any]:
    """The options of `read_data` that line the columns up with those of the fit's input."""
    steps = [step for step in stored.steps if not isinstance(step, AnnotationColumns) or step.taken]
    read: dict[str, Any] = (
        {"steps": steps} if stored.read_index is None else {"steps": steps, "mask": stored.read_index}
    )
    if own_annotations:
        read["annotated"] = (stored.annotations.keys() - taken_variables(steps)).__contains__
    return read


def _matched(fit: FitRecord, data: Data, label: str, runtime: Runtime) -> Data:
    names = fit.variable_names
    if names is None or data.names is None:
        if data.n_variables != fit.n_variables:
            raise InputError(f"{label} has {data.n_variables:,} variables, and the fit {fit.n_variables:,}")
        return data
    found = set(data.names)
    if absent := [name for name in names if name not in found]:
        raise InputError(f"{label} lacks {len(absent):,} of the fit's variables: {quoted(absent)}")
    data = named_variables(data, names, runtime.budget)
    places = np.arange(len(names)) if data.preparation.variable_index is None else data.preparation.variable_index
    learnt = [
        value for step in data.preparation.steps for value in vars(step).values() if isinstance(value, np.ndarray)
    ]
    if learnt and not np.array_equal(places, fit.variable_index):
        raise InputError(f"the fit's preparation goes by the places of the columns, and {label} has them elsewhere")
    return data


def _log_det(fit: FitRecord, runtime: Runtime) -> float:
    """Of A − L."""
    with suppress(Indefinite):
        if (hidden := hidden_part(fit.precision, fit.loadings)) is not None:
            return log_det(sparse.from_scipy(fit.precision), runtime) + hidden[1]
    raise InputError(f"the matrix of {fit.output or 'the fit'} is not positive definite, so it has no density")
