"""Columns as annotations hold them: float64 with NaN for a missing value, or text with "" for one."""

from typing import Any

import numpy as np

from sparsecov.readers.names import as_names
from sparsecov.readers.tables.cells import Notation

# In a column of text, a word such as "none" or a dash may well be a value.
_MISSING_TEXT = frozenset(("NA", "N/A", "n/a", "NaN", "nan", "#N/A", "<NA>", "NaT"))
_TRUTH_VALUES = frozenset(("true", "false"))


def none_annotated(title: str) -> bool:
    """No column is asked for as an annotation."""
    return False


def of_values(values: np.ndarray, missing: np.ndarray | bool = False) -> np.ndarray:
    """Truth values become text, and so do dates, in the ISO form."""
    if values.dtype.kind in "iuf":
        return np.where(missing, np.nan, values.astype(float))
    if values.dtype.kind == "M":
        values, missing = np.datetime_as_string(values, unit="auto"), missing | np.isnat(values)
    return np.where(missing, "", np.array(as_names(values), str))


def of_cells(cells: list[str], notation: Notation) -> np.ndarray:
    """Numbers if every cell is one or is missing."""
    values, words = notation.numbers(cells)
    if not words and not any(cell.lower() in _TRUTH_VALUES for cell in cells):
        return values
    return np.array(["" if cell in _MISSING_TEXT else cell for cell in cells], str)


def of_series(series: Any) -> np.ndarray:
    """A column or an index of pandas. A categorical one is text, even if its categories are numbers."""
    if series.dtype == object:
        series = series.infer_objects()
    if series.dtype.kind in "iuf":
        return series.to_numpy(float, na_value=np.nan)
    dates = isinstance(series.dtype, np.dtype) and series.dtype.kind == "M"
    return of_values(series.to_numpy(None if dates else object), np.asarray(series.isna()))
