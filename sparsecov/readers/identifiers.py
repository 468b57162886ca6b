"""Columns of numbers that name the samples, and so are no variables."""

import re
from collections.abc import Callable, Container, Sequence

import numpy as np

from sparsecov.readers.names import listed
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Notice

# A column is judged by this many of its first values.
JUDGED_ROWS = 200
# Fewer consecutive integers than this may well be data.
SURE_COUNT = 5

# What pandas, readr, data.table and Arrow call a column that had no title.
_UNTITLED = re.compile(r"|unnamed: \d+(\.\d+)?|\.\.\.1|__index_level_\d+__|row\.?names", re.IGNORECASE)
_THING = "sample|subject|patient|participant|case|cell|gene|probe|feature|entrez|row|obs|observation|record|trial"
_IDENTIFYING = re.compile(
    rf"(({_THING})s?[ _.-]?)?(id|name|no|nr|num|number|index|idx|symbol|#)\.?|({_THING})s?|.+[ _.]id|id_ref|level_0"
    r"|barcode|date|datetime|time|timestamp|timepoint|year|day|frame|rn",
    re.IGNORECASE,
)


def is_untitled(title: str) -> bool:
    return bool(_UNTITLED.fullmatch(title))


def is_identifying(title: str) -> bool:
    """Whether a column with this title would be expected to name the rows."""
    return bool(_IDENTIFYING.fullmatch(title))


def are_integers(values: np.ndarray) -> bool:
    return bool((np.isfinite(values) & (values == np.round(values))).all())


def counts_up(values: np.ndarray) -> bool:
    return len(values) > 1 and are_integers(values) and bool((np.diff(values) == 1).all())


def identifies_rows(title: str | None, values: np.ndarray) -> str | None:
    """What a leading column of numbers holds, if it is no variable. `title` is None without a header."""
    values = values.astype(float)
    ordered = len(values) > 2 and bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())
    if len(values) >= SURE_COUNT and counts_up(values):
        return "row numbers"
    if title is not None and (is_untitled(title) or (is_identifying(title) and (ordered or are_integers(values)))):
        return "the rows' identifiers"
    if ordered and all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d\.0", str(value)) for value in values):
        return "dates"
    return None


def left_out(column: str, holding: str, label: str) -> Notice:
    """The warning for a column of numbers that is taken to name the rows."""
    return Notice(
        f"{column} of {label} holds {holding}, so it is not read as a variable; if it is one, move it further right"
    )


def variables_among(
    titles: Sequence[str], numeric: Container[str], head: Callable[[str], np.ndarray], label: str, runtime: Runtime
) -> list[str]:
    """The columns of a typed table that are variables. `head` gives the first values of a `numeric` one."""
    names = [title for title in titles if title in numeric]
    if others := [repr(title) for title in titles if title not in numeric]:
        runtime.emit(Notice(f"left out the columns of {label} that are not stored as numbers: {listed(others)}"))
    for name in names[:-1]:
        if np.isnan(values := head(name).astype(float)).all():  # It may prove to be empty throughout.
            continue
        if not (holding := identifies_rows(name, values)):
            break
        runtime.emit(left_out(f"column {name!r}", holding, label))
        names.remove(name)
    return names
