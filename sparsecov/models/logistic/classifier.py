"""A fitted logistic regression, and its scores on new samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sparsecov.models.logistic.examples import BLOCK_BYTES, LARGEST_VALUE, unusable_value
from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import BudgetError, InputError
from sparsecov.runtime.events import Notice

_NAMES_SHOWN = 5


@dataclass(frozen=True)
class Classifier:
    """A positive score w·x + b predicts `classes[1]`.

    `first_index` is the LIBSVM index of the first feature, 0 or 1, if the model was fitted to such a file.
    """

    weights: np.ndarray
    intercept: float
    classes: np.ndarray
    names: Sequence[str] | None = None
    first_index: int | None = None


def scores_of(model: Classifier, source: Source, runtime: Runtime) -> Iterator[np.ndarray]:
    """The scores of the samples in order, a batch at a time. Only features with a weight are looked at."""
    weights = _aligned(model, source, runtime)
    runtime.budget.require(16 * source.shape[0] + 4 * BLOCK_BYTES, f"the scores of {source.label}")
    if (rows := _sparse_if_it_fits(source)) is not None:
        step = max(1, BLOCK_BYTES * rows.shape[0] // (12 * rows.nnz + 1))
        parts = (_part(rows[row : row + step], weights, source, row, 0) for row in range(0, rows.shape[0], step))
        yield from (part + model.intercept for part in parts)
        return
    held = np.zeros(0 if source.by_rows else source.shape[0])
    for row, column, values in source.blocks(BLOCK_BYTES):
        part = _part(values, weights[column : column + values.shape[1]], source, row, column)
        if source.by_rows:
            yield part + model.intercept
        else:
            held[row : row + len(part)] += part
    yield held + model.intercept


def _sparse_if_it_fits(source: Source) -> sp.csr_array | None:
    try:
        return None if source.sparse is None else source.sparse()
    except BudgetError:
        return None


def _part(values: np.ndarray | sp.csr_array, weights: np.ndarray, source: Source, row: int, column: int) -> np.ndarray:
    """values · weights, for a piece of the source that begins at (row, column)."""
    used = np.flatnonzero(weights)
    piece = values[:, used].astype(float)
    if not np.abs(piece.data if sp.issparse(piece) else piece).max(initial=0) <= LARGEST_VALUE:
        entries = sp.coo_array(piece)
        k = np.argmin(np.abs(entries.data) <= LARGEST_VALUE)
        raise unusable_value(source, row + entries.row[k], column + used[entries.col[k]], entries.data[k])
    return piece @ weights[used]


def _aligned(model: Classifier, source: Source, runtime: Runtime) -> np.ndarray:
    """A weight for each feature of the source: by name if both have names, else by position."""
    p = source.shape[1]
    if model.names is None or source.names is None:
        if p != len(model.weights):
            raise InputError(
                f"the model has {len(model.weights):,} features and {source.label} has {p:,}, and without names on "
                "both sides they go by position; give the same features, and set a column of labels aside with --labels"
            )
        if model.names is not None:
            runtime.emit(Notice(f"{source.label} has no feature names, so its features are taken in the model's order"))
        return model.weights
    wanted = {model.names[index]: model.weights[index] for index in np.flatnonzero(model.weights).tolist()}
    weights = np.fromiter((wanted.pop(name, 0.0) for name in source.names), float, p)
    if wanted:
        shown = ", ".join(map(repr, list(wanted)[:_NAMES_SHOWN])) + ", …" * (len(wanted) > _NAMES_SHOWN)
        raise InputError(f"{source.label} lacks {len(wanted):,} of the features that the model uses: {shown}; add them")
    return weights
