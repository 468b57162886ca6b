"""Which row of a table of annotations belongs to each sample. A doubt is an error, since a shift would be silent."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sparsecov.problem.preparation.columns import is_numeric
from sparsecov.problem.preparation.wording import nearest_names, quoted
from sparsecov.problem.source import Annotations, Source
from sparsecov.readers.identifiers import are_integers, is_identifying, is_untitled
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice

# Numbers under such a title are a covariate, unless the samples have them as their names.
_TIME = re.compile(r"time|timestamp|timepoint|year|day|frame|trial", re.IGNORECASE)


class AnnotationTable(NamedTuple):
    """`texts` gives a column as it is written, for comparing with names."""

    label: str
    length: int
    columns: Annotations
    texts: Callable[[str], Sequence[str]]


def is_naming(title: str, column: np.ndarray) -> bool:
    """Whether a column would be taken to name the rows, if it came first."""
    if is_untitled(title):
        return True
    if len(np.unique(column)) < len(column):
        return False
    return not is_numeric(column) or (is_identifying(title) and are_integers(column) and not _TIME.fullmatch(title))


def matched(table: AnnotationTable, source: Source, runtime: Runtime) -> tuple[np.ndarray, str | None]:
    """The row for each sample, and the title of the column that has the samples' names, if they are matched by it."""
    names, first = source.sample_names(), next(iter(table.columns), None)
    naming = first if first is not None and is_naming(first, table.columns[first]()) else None
    key = None if names is None else _key(table, names, naming)
    if names is not None and key is not None:
        return _by_name(table, key, names, source.label), key
    if table.length != source.shape[0]:
        raise InputError(
            f"{table.label} has {table.length:,} rows, but {source.label} has {source.shape[0]:,} samples; without "
            "names on both sides they are matched by order, so there must be one row for each sample"
        )
    for own, label in (names, source.label), (None if naming is None else table.texts(naming), table.label):
        if own is not None and not _are_row_numbers(own) and _are_row_numbers(sorted(own, key=_by_size)):
            text = f"the row numbers of {label} are out of order, but annotations are matched by order all the same"
            runtime.emit(Notice(f"{text}; if only one side was sorted, sort it back, or name the rows of both"))
    return np.arange(table.length), None


def _key(table: AnnotationTable, names: Sequence[str], naming: str | None) -> str | None:
    """The column with the most of the samples' names. Row numbers are names only beside other numbers."""
    wanted, are_numbers = set(names), all(name.isdigit() for name in names)
    # Numbers that happen to be names are a coincidence, except in a column that is meant for names.
    titles = [title for title in table.columns if not are_numbers or title == naming or is_identifying(title)]
    shared = {title: len(wanted.intersection(table.texts(title))) for title in titles}
    best = max(shared, key=shared.__getitem__, default=None)
    if best is not None and (2 * shared[best] > len(wanted) or (shared[best] and not are_numbers)):
        return best
    if naming is None:
        return None
    theirs = table.texts(naming)
    if are_numbers and all(text.isdigit() for text in theirs):
        return naming
    return None if _are_row_numbers(names) or _are_row_numbers(theirs) else naming


def _by_name(table: AnnotationTable, key: str, names: Sequence[str], label: str) -> np.ndarray:
    theirs, where = table.texts(key), f"column {key!r} of {table.label}" if key else f"the row names of {table.label}"
    if list(theirs) == list(names) or (
        len(theirs) == len(names) and _are_row_numbers(theirs) and _are_row_numbers(names)
    ):
        return np.arange(len(names))
    rows = {name: row for row, name in enumerate(theirs)}
    if absent := [name for name in names if name not in rows]:
        raise InputError(
            f"{len(absent):,} of the {len(names):,} samples of {label} {'is' if len(absent) == 1 else 'are'} not in "
            f"{where}: {quoted(absent, 3)}; {nearest_names(absent[0], theirs)}. Give each sample a row, or take the "
            "names out of the table to match its rows by order"
        )
    ours = Counter(names)
    for counts, place in (Counter(theirs), where), (ours, label):
        if repeated := [name for name, count in counts.items() if count > 1 and name in ours]:
            raise InputError(
                f"the sample {repeated[0]!r} is in {place} more than once, so it cannot be matched by name"
            )
    return np.array([rows[name] for name in names])


def _by_size(number: str) -> tuple[int, str]:
    return len(number), number


def _are_row_numbers(names: Sequence[str]) -> bool:
    first = int(names[0] == "1")
    return all(name == str(number) for number, name in enumerate(names, first))
