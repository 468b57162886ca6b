"""The values of annotations."""

import numpy as np

from sparsecov.problem.source import Source


def annotation(source: Source, title: str) -> np.ndarray:
    return source.annotations()[title]()


def is_numeric(column: np.ndarray) -> bool:
    return column.dtype.kind in "biuf"


def is_missing(column: np.ndarray) -> np.ndarray:
    return np.isnan(column) if is_numeric(column) else column == ""


def as_levels(column: np.ndarray) -> np.ndarray:
    """Each value as text, and the same whether a number is stored as 2 or as 2.0."""
    if not is_numeric(column):
        return column
    distinct, which = np.unique(column, return_inverse=True)
    return np.array([str(value).removesuffix(".0") for value in distinct + 0])[which]
